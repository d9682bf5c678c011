"""The models of alstom-wiener-tuned and its linear twin, and the experiments that they are trained on."""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import cont2discrete

from mpc_service import Controller, Spec, train_network
from mpc_service.analysis.systems import balanced
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.papers.alstom_open_loop import Run
from mpc_service.plants.alstom import published
from training import alstom_tuning as tuning
from training.alstom_tuning import Document

DESIGN_LOAD = 50  # percent
HORIZON, ORDER = 18, 14
BENT, LAYERS = ("CVGAS", "PGAS", "TGAS"), (16, 16)  # the gains of MASS hardly change with the load
SLOWEST = 200  # s; over hours, slower modes would carry the network's inputs to where no experiment has been
BANDS = published.OUTPUT_BANDS | {"MASS": 10.0}  # the controllers hold MASS to a few kg, far inside its band

# Each run's first and last load, in percent.
_RAMPS = list(pairwise((0, 17, 33, 50, 67, 83, 100)))
_LOADS = {
    "training": [(load, load) for load in (0, 0, 0, 0, 0, 8, 17, 33, 50, 67, 83, 100) * 2]
    + [*_RAMPS, *((last, first) for first, last in _RAMPS)],
    "validation": [(0, 0), (0, 0), (0, 0), (25, 25), (50, 50), (50, 67), (83, 100), (100, 100)],
    "test": [(load, load) for load in published.LOADS * 3],
}
_SAMPLES = 200
# The largest height of each signal's pulses, and their longest length in samples.
_PULSES = {
    "WCHR": (0.4, 30),
    "WAIR": (0.6, 10),
    "WCOL": (0.4, 20),
    "WSTM": (0.4, 10),
    "PSINK": (2.5e4, 30),
    "coal_quality": (4.0, 150),
}


class Model(NamedTuple):
    """A discrete model from the inputs and both disturbances, and the load at which its signals are nominal."""

    document: Document
    load: int


@cache
def experiments(purpose: str) -> list[Run]:
    """Runs for `training`, `validation` or `test`. None is a test of the benchmark."""
    random = np.random.default_rng([*purpose.encode()])
    return [_experiment(first, last, random) for first, last in _LOADS[purpose]]


def _experiment(first: float, last: float, random: np.random.Generator) -> Run:
    """Random pulses on both disturbances and on the moves of alstom-linear, as the load goes from `first` to `last`.

    Feedback keeps the outputs where a controller will have them. It does not bias the fit, because there is no noise
    and the disturbances are recorded.
    """
    plant, controller = tuning.QUICK_RIG.start({"load": first}, 1), Controller("alstom-linear")
    start, end = tuning.steady(first), tuning.steady(last)
    planned = {name: np.linspace(start[name], end[name], _SAMPLES) for name in start}
    pulses = {name: _pulses(*shape, random) for name, shape in _PULSES.items()}
    samples = []
    for now in range(_SAMPLES):
        plant.write({name: planned[name][now] + pulses[name][now] for name in ("PSINK", "coal_quality")})
        plant.write({"load": planned["load"][now]})
        reading = plant.read()
        ramped = {name: each[now] - each[0] for name, each in planned.items()}
        measurements = {name: reading[name] - ramped[name] for name in published.OUTPUTS}
        setpoints = {name: start[name] for name in published.OUTPUTS}
        applied = None if now else {name: start[name] for name in published.INPUTS}
        move = controller.step(measurements, setpoints, applied=applied).inputs
        inputs = {
            name: min(max(move[name] + ramped[name] + pulses[name][now], low), high)
            for name, (low, high) in published.INPUT_LIMITS.items()
        }
        plant.write(inputs)
        plant.advance(published.SAMPLE_TIME)
        samples.append({**reading, **inputs})
    return {name: np.array([each[name] for each in samples]) for name in samples[0]}


def _pulses(height: float, longest: int, random: np.random.Generator) -> Array:
    levels = np.repeat(random.uniform(-height, height, _SAMPLES), random.integers(1, longest, _SAMPLES))
    return np.concatenate([[0], levels[: _SAMPLES - 1]])


@cache
def _first_model() -> Document:
    """The linear part before training: ORDER states from which the outputs at every load can be read.

    The plant's pressure settles in 1.4 s at no load and 3.1 s at full load, and no static map turns one lag into the
    other. So the three linearisations are put side by side and cut down by balanced truncation.
    """
    bands, sizes = np.array([*BANDS.values()])[:, None], np.array([1, 1, 1, 1, 1e4, 2])
    As, Bs, Cs = [], [], []
    for load in published.LOADS:
        A, B, C, _ = tuning.local_model(load)
        poles, vectors = np.linalg.eig(A)
        A = A + (vectors * np.minimum(0, -1 / SLOWEST - poles.real) @ np.linalg.inv(vectors)).real
        units = np.abs(np.linalg.solve(A, B * sizes)).max(axis=1)
        As.append(A * units / units[:, None])
        Bs.append(B * sizes / units[:, None])
        Cs.append(C * units / bands)
    A, B, C = block_diag(*As), np.vstack(Bs), block_diag(*Cs)
    fading = 2 / HORIZON  # 1/s; the Gramians then see little beyond the horizon
    whole, _ = balanced(LinearSystem(A - fading * np.eye(len(A)), B, C, np.zeros((len(C), len(sizes))), period=0))
    C = np.split(whole.C, len(published.LOADS))[published.LOADS.index(DESIGN_LOAD)]
    kept = slice(ORDER)
    return tuning.state_space(whole.A[kept, kept] + fading * np.eye(ORDER), whole.B[kept] / sizes, bands * C[:, kept])


def signals(load: int) -> Document:
    """The benchmark's signals at `load` percent, with both disturbances, and with the bands for training."""
    document = tuning.signals(load)
    for each in document["outputs"]:
        each["band"] = BANDS[each["name"]]
    sink = {"name": "PSINK", "unit": "Pa", "nominal": tuning.steady(load)["PSINK"], "scale": 1e4}
    return document | {"disturbances": [sink, {"name": "coal_quality", "unit": "%"}]}


def untrained() -> Document:
    """The spec that training starts from."""
    controller = {"kind": "mpc", "prediction_horizon": HORIZON, "control_horizon": 1}
    return signals(DESIGN_LOAD) | {"model": _first_model(), "controller": controller}


def train(layers: tuple[int, ...], seed: int = 0) -> Spec:
    """`untrained`, with a network and a linear part that are trained together."""
    runs, validation = experiments("training"), experiments("validation")
    return train_network(untrained(), runs, BENT, validation=validation, layers=layers, train_linear=True, seed=seed)


def wiener_model(seed: int) -> Model:
    """The trained Wiener model."""
    return Model(train(LAYERS, seed).model_dump(mode="json", exclude_defaults=True)["model"], DESIGN_LOAD)


def no_load_model() -> Model:
    """The plant's linearisation at no load, where the bands are hardest to keep."""
    A, B, C, D = tuning.local_model(0)
    A, B, *_ = cont2discrete((A, B, C, D), published.SAMPLE_TIME)
    return Model(tuning.state_space(A, B, C) | {"time": "discrete"}, 0)
