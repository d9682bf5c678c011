"""Open-loop experiments on the gasifier: the pulses that train and test the network, and the paper's figures 3 to 6."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from scipy.signal import dlsim

from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.equations import Point
from mpc_service.dynamics.models import linear_description
from mpc_service.dynamics.modes import Modes
from mpc_service.dynamics.network import wiener_correction
from mpc_service.dynamics.system import Array, nominals
from mpc_service.plants.alstom import alstom_plant, equilibrium, published
from mpc_service.plants.equation_plant import EquationPlant
from mpc_service.reports import figures, page
from mpc_service.spec.models import Wiener
from mpc_service.spec.schema import Spec

Run = dict[str, Array]

_SAMPLES = 120
_PULSE_SECONDS = (2, 30)
_AMPLITUDES = {"WCHR": 0.5, "WAIR": 2.0, "WCOL": 1.0, "WSTM": 1.2}  # kg/s; about what the pressure tests call for
_PURPOSES = {"training": 40, "validation": 10, "test": 10}  # runs at each load


@cache
def _steady_plant(load: float) -> tuple[EquationPlant, Point]:
    return alstom_plant(load, max_step=0.2), equilibrium(load)[1]


def respond(load: float, changes: Mapping[str, Array], interval: float = published.SAMPLE_TIME) -> Run:
    """Every signal, sampled, when some inputs or disturbances leave their steady values by `changes`."""
    plant, steady = _steady_plant(load)
    plant.reset(steady)
    written = {name: steady.values[name] + each for name, each in changes.items()}
    readings = []
    for values in zip(*written.values(), strict=True):
        readings.append(plant.read())
        plant.write(dict(zip(written, values, strict=True)))
        plant.advance(interval)
    return {name: np.array([each[name] for each in readings]) for name in readings[0]} | written


def pulse_runs(load: int, purpose: str) -> list[Run]:
    """Runs for `training`, `validation` or `test`, in which every input gets pulses of random height and length.

    PGAS is referred to the sink pressure of 0% load. The controllers' models know no sink pressure and leave it to
    the output bias, so neither is charged with the 7.45 bar by which it differs between loads.
    """
    random = np.random.default_rng([load, *purpose.encode()])
    steady = _steady_plant(load)[1].values
    # The errors at no load are a tenth of the others, so it takes more runs there for them to count.
    count = _PURPOSES[purpose] * (1 if load else 3)
    return [
        _referred(respond(load, {name: _pulses(name, steady[name], _SAMPLES, random) for name in published.INPUTS}))
        for _ in range(count)
    ]


def crossing_run() -> Run:
    """Pulses during and after a ramp from half to full load, when the slow states are far from steady at any load."""
    random = np.random.default_rng(0)
    samples = 1500
    start, end = (_steady_plant(load)[1].values for load in (50, 100))
    changes = {name: np.minimum(np.arange(samples) / 600, 1) * (end[name] - start[name]) for name in start}
    for name in published.INPUTS:
        pulsed = changes[name] + _pulses(name, end[name], samples, random)
        changes[name] = pulsed.clip(*np.subtract(published.INPUT_LIMITS[name], start[name]))
    return _referred(respond(50, changes))


def _referred(run: Run) -> Run:
    return run | {"PGAS": run["PGAS"] - run["PSINK"] + _steady_plant(0)[1].values["PSINK"]}


def _pulses(name: str, steady: float, samples: int, random: np.random.Generator) -> Array:
    """An input's distance from its steady value, within its limits and its rate."""
    size = _AMPLITUDES[name]
    rate = published.INPUT_RATES[name]
    wanted = np.repeat(random.uniform(-size, size, samples), random.integers(*_PULSE_SECONDS, samples))
    trajectory = [0.0]
    for level in wanted[: samples - 1].clip(*np.subtract(published.INPUT_LIMITS[name], steady)).tolist():
        trajectory.append(min(max(level, trajectory[-1] - rate), trajectory[-1] + rate))
    return np.array(trajectory)


def predictions(spec: Spec, run: Run) -> dict[str, Array]:
    """PGAS from a run's inputs alone, by the `linear` part of a Wiener model and by the whole `wiener` model."""
    assert isinstance(spec.model, Wiener)
    system = discretise(linear_description(spec), spec.signals, spec.sample_time)
    row = published.OUTPUTS.index("PGAS")
    inputs = np.column_stack([run[name] for name in published.INPUTS]) - nominals(spec.inputs)
    states = dlsim((system.A, system.B, system.C, system.D, 1), inputs, x0=Modes(system).steady_state @ inputs[0])[2]
    linear = states @ system.C[row] + spec.outputs[row].nominal
    added = wiener_correction(spec.model.network, system, spec.signals)(states, inputs)
    return {"linear": linear, "wiener": linear + added[:, row]}


def prediction_errors(spec: Spec, runs: Sequence[Run]) -> dict[str, float]:
    """The root mean square error of each of `predictions`, in Pa, once an output bias has removed each run's mean."""
    predicted = [predictions(spec, run) for run in runs]
    variances = {
        model: [np.var(each[model] - run["PGAS"]) for each, run in zip(predicted, runs, strict=True)]
        for model in predicted[0]
    }
    return {model: float(np.sqrt(np.mean(each))) for model, each in variances.items()}


def open_loop_sections(spec: Spec, tests: Mapping[int, Sequence[Run]]) -> list[page.Html]:
    """The paper's figures 3 to 6, for the Wiener model of `spec` and the test runs at each load."""
    cases = {"0% load, 1 kg/s more air": respond(0, {"WAIR": 1.0 * (np.arange(31) >= 5)})}
    cases |= {f"{load}% load, pulses that training never saw": runs[0] for load, runs in tests.items()}
    keys = [("plant", figures.TRUTH, "solid"), ("linear", figures.colour(1), "solid")]
    keys += [("wiener", figures.colour(0), "solid")]
    charts = []
    for title, run in cases.items():
        time = np.arange(len(run["PGAS"]), dtype=float)
        trajectories = {"plant": run["PGAS"]} | predictions(spec, run)
        trend = figures.Trend(time[-1])
        for name, colour, _ in keys:
            trend.line(name, time, trajectories[name] - trajectories[name][0], colour)
        charts.append(page.chart(title, "change of PGAS, Pa", trend.figure()))

    time = np.arange(0, 100.1, 0.2)
    sink = {load: respond(load, {"PSINK": published.PSINK_STEP * (time >= 30)}, 0.2) for load in published.LOADS}
    slow = np.arange(0, published.SETTLING_TIME + 1, 10)
    air = {100: respond(100, {"WAIR": np.full_like(slow, 0.2 * published.STEADY_INPUTS["WAIR"][-1])}, 10)}
    return [
        page.section("Predicting PGAS (the paper's figures 4 and 5)", page.legend(keys), page.charts(charts)),
        _responses("No control, 20% more air (the paper's figure 3)", slow, air),
        _responses("No control, 0.2 bar less sink pressure (the paper's figure 6)", time, sink),
    ]


def _responses(title: str, time: Array, runs: Mapping[int, Run]) -> page.Html:
    keys = [(f"{load}% load", figures.colour(index), "solid") for index, load in enumerate(runs)]
    charts = []
    for name in published.OUTPUTS:
        trend = figures.Trend(time[-1])
        for (label, colour, _), run in zip(keys, runs.values(), strict=True):
            trend.line(label, time, run[name] - run[name][0], colour)
        charts.append(page.chart(f"Change of {name}", published.UNITS[name], trend.figure()))
    return page.section(title, page.legend(keys), page.charts(charts))
