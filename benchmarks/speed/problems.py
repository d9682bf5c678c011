"""The problems that are timed, each with the samples of one closed-loop run."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

import mpc_service
from mpc_service.control.stages import Stages
from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.estimation.observer import Observer
from mpc_service.runtime.arguments import Readings
from mpc_service.spec.loading import SpecSource
from mpc_service.targets.least_squares import LeastSquaresTarget

SAMPLES = 300
FORMS = ("linear", "soft bands", "Wiener")


def random_spec(form: str = "linear", states: int = 16, horizon: int = 20) -> dict[str, Any]:
    """A seeded stable plant with 4 inputs and 4 outputs, M = 7."""
    chance = np.random.default_rng(0)
    basis = np.linalg.qr(chance.normal(size=(states, states)))[0]
    A = basis * np.linspace(0.5, 0.95, states) @ basis.T
    B, C = chance.normal(size=(states, 4)) / 4, chance.normal(size=(4, states)) / states**0.5
    model: dict[str, Any] = {"kind": "state_space", "time": "discrete", "A": A, "B": B, "C": C}
    if form == "Wiener":  # 16-10-10-1, a gentle bend of the third output
        first = np.vstack([C[2], chance.normal(size=(9, states)) / 8]) / 2
        weights = first, np.eye(10) + chance.normal(size=(10, 10)) / 50, np.r_[2, chance.normal(size=9) / 20][None]
        layers = [{"weights": each, "biases": np.zeros(len(each))} for each in weights]
        model = {"kind": "wiener", "linear": model, "network": {"outputs": ["y2"], "layers": layers}}
    return {
        "name": form,
        "sample_time": 1,
        "inputs": [{"name": f"u{i}", "min": -2, "max": 2, "max_rate": 0.05} for i in range(4)],
        "outputs": [{"name": f"y{i}", "band": 0.25 if form == "soft bands" else None} for i in range(4)],
        "model": model,
        "controller": {"kind": "mpc", "prediction_horizon": horizon, "control_horizon": 7},
    }


def delayed_spec(size: int, horizon: int) -> dict[str, Any]:
    """A seeded square plant of first-order lags, with every pair coupled and dead times of up to 10 samples."""
    chance = np.random.default_rng(0)
    entries = [
        {
            "output": f"y{i}",
            "input": f"u{j}",
            "num": [1.0 if i == j else chance.normal() / size],
            "den": [chance.uniform(3, 20), 1],
            "delay": chance.uniform(0, 10),
        }
        for i in range(size)
        for j in range(size)
    ]
    return {
        "sample_time": 1,
        "inputs": [{"name": f"u{i}", "min": -2, "max": 2, "max_rate": 0.15} for i in range(size)],
        "outputs": [{"name": f"y{i}"} for i in range(size)],
        "model": {"kind": "transfer_matrix", "time": "continuous", "entries": entries},
        "controller": {"kind": "mpc", "prediction_horizon": horizon, "control_horizon": 7},
    }


class Problem:
    """A spec, what its controller was told at each sample of a run, and its scaled matrices."""

    def __init__(self, spec: SpecSource, plant: str | None = None, scenario: Any = None) -> None:
        self.spec = spec = mpc_service.load_spec(spec)
        if plant is None:
            chance = np.random.default_rng(1)
            steps = {
                each.name: [{"kind": "step", "at": at, "to": chance.uniform(-0.3, 0.3)} for at in range(5, SAMPLES, 20)]
                for each in spec.outputs
            }
            scenario = {"duration": SAMPLES - 1, "setpoints": steps, "noise": dict.fromkeys(steps, 0.003)}
        recorder = _Recorder(spec)
        mpc_service.simulate(plant or spec, recorder, scenario)
        self.samples = recorder.samples[:SAMPLES]
        """The measurements, setpoints and applied inputs, by name."""
        self.moves, self.start = recorder.moves[:SAMPLES], recorder.start

    @cached_property
    def arrays(self) -> list[tuple[Array, Array, Array]]:
        """The same samples as the hand-written loops take them: scaled, in order, and with 0 if unmeasured."""
        groups = self.spec.outputs, self.spec.outputs, self.spec.inputs

        def scaled(sample: tuple[dict[str, float], ...]) -> Iterator[Array]:
            for values, group in zip(sample, groups, strict=True):
                yield (np.array([values.get(s.name, s.nominal) for s in group]) - nominals(group)) / scales(group)

        return [tuple(scaled(sample)) for sample in self.samples]  # type: ignore[misc]

    @cached_property
    def matrices(self) -> tuple[Array, ...]:
        """A, B, C, D of the model with its disturbance states, the filter's gain, and the inputs' target.

        The target is a matrix on (state, setpoints). These are design-time facts that every contender shares.
        """
        observer, inputs = Stages(self.spec).estimator, len(self.spec.inputs)
        assert isinstance(observer, Observer)
        model, system, gain = observer.model, observer.model.system, observer.gain
        target = LeastSquaresTarget(self.spec, model).steady[model.unstable_order :][
            :inputs, len(self.spec.disturbances) :
        ]
        target = np.hstack([np.zeros((inputs, model.plant_order)), target])
        return system.A, system.B[:, :inputs], system.C, system.D[:, :inputs], gain, target


class _Recorder(mpc_service.Controller):
    def __init__(self, spec: SpecSource) -> None:
        super().__init__(spec)
        self.samples: list[tuple[dict[str, float], ...]] = []
        self.moves: list[mpc_service.Move] = []

    def step(self, *_: Any, **sample: Any) -> mpc_service.Move:
        self.samples.append((sample["measurements"], sample["setpoints"], sample["applied"]))
        if not self.moves:
            warm_up(super(), *self.samples[0])
            self.start = self._state.memory[0][0]  # the steady state that explains the first sample
        self.moves.append(super().step(**sample))
        return self.moves[-1]


def warm_up(controller: Any, measurements: Readings, setpoints: Readings, applied: Readings) -> None:
    """Repeat a sample in manual until the Kalman filter is on its steady gain, since the loops have only that."""
    controller.set_mode("manual")
    before = None
    while before != (before := controller.step(measurements, setpoints, None, applied).standard_deviations):
        pass
    controller.set_mode("auto")


def all_problems() -> dict[str, Problem]:
    """The three forms of the random plant, and the two gasifiers."""
    return {form: Problem(random_spec(form)) for form in FORMS} | {
        "ALSTOM": Problem("alstom-linear", "alstom", "sine-50"),
        "Shell": Problem("shell-inferential", "shell", "both"),
    }
