"""A spec's model as a plant."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.models import linear_description
from mpc_service.dynamics.network import wiener_correction
from mpc_service.errors import InputError, suggest
from mpc_service.plants.rig import Rig
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.models import TransferMatrix, Wiener
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Output

_SUBSTEPS = 5
_DELAY_STATES = 500  # a shorter step needs more of them, and each step costs their square


class LinearPlant:
    """The model of `spec`, in steady state at its nominal values, advancing exactly in steps of `interval`."""

    def __init__(self, spec: Spec, interval: float) -> None:
        step = spec.sample_time if math.isclose(interval, spec.sample_time) else interval
        self._system = discretise(linear_description(spec), spec.signals, step)
        self._added = (
            wiener_correction(spec.model.network, self._system, spec.signals)
            if isinstance(spec.model, Wiener)
            else None
        )
        self._interval = interval
        self._drivers = {each.name: each.nominal for each in (*spec.inputs, *spec.disturbances)}
        self._driver_nominals = np.array(list(self._drivers.values()))
        self._outputs = [each.name for each in spec.outputs]
        self._output_nominals = np.array([each.nominal for each in spec.outputs])
        self._state = np.zeros(len(self._system.A))
        self._held = np.zeros(len(self._drivers))

    def read(self) -> dict[str, float]:
        """The value of every signal now."""
        outputs = self._output_nominals + self._system.C @ self._state + self._system.D @ self._held
        if self._added:
            outputs += self._added(self._state, self._held)
        return dict(zip(self._outputs, outputs.tolist(), strict=True)) | self._drivers

    def write(self, values: Mapping[str, float]) -> None:
        """Set some inputs and disturbances."""
        for name in values.keys() - self._drivers.keys():
            raise InputError(f"{name}: no such input or disturbance; {suggest(name, self._drivers)}")
        self._drivers.update(values)
        self._held = np.array(list(self._drivers.values())) - self._driver_nominals

    def advance(self, duration: float) -> None:
        """Let a whole number of intervals pass."""
        for _ in range(_whole_steps("duration", duration, self._interval)):
            self._state = self._system.A @ self._state + self._system.B @ self._held


def linear_rig(spec: Spec) -> Rig:
    """The model of `spec` as a plant, with the spec's limits and a setpoint step on each output."""
    if spec.model is None:
        raise InputError(f"plant: the spec {spec.name!r} has no model to simulate")
    return Rig(
        name=spec.name,
        inputs=spec.inputs,
        outputs=spec.outputs,
        disturbances=spec.disturbances,
        start=lambda _, interval: LinearPlant(spec, interval),
        substeps=partial(_substeps, spec),
        scenarios={"setpoint-steps": setpoint_steps(spec)},
        note=f"The plant is the model of the spec {spec.name}.",
    )


def _whole_steps(field: str, duration: float, interval: float) -> int:
    steps = round(duration / interval)
    if steps < 0 or not math.isclose(steps * interval, duration):
        raise InputError(f"{field}: must be a multiple of the plant's step of {interval:g} s, got {duration:g}")
    return steps


def _substeps(spec: Spec, sample_time: float) -> int:
    model = linear_description(spec)
    if model.time == "discrete":
        return _whole_steps("sample_time", sample_time, spec.sample_time)
    longest: dict[str, float] = {}
    for entry in model.entries if isinstance(model, TransferMatrix) else ():
        longest[entry.input] = max(longest.get(entry.input, 0), entry.delay / sample_time)
    if (states := sum(longest.values())) > 4 * _DELAY_STATES:
        raise InputError(
            f"sample_time: at {sample_time:g} s the plant's dead times need {states:.0f} states, "
            f"more than the limit of {4 * _DELAY_STATES}"
        )
    return max(1, min(_SUBSTEPS, int(_DELAY_STATES / max(states, 1))))


def setpoint_steps(spec: Spec) -> Scenario:
    """A scenario in which each setpoint of `spec` steps in turn."""
    lead = 5 * spec.sample_time
    gap = max(2 * spec.lookahead, 40) * spec.sample_time
    stepped = [output for output in spec.outputs if output.weight > 0]
    return Scenario.from_dict(
        {
            "name": "setpoint-steps",
            "description": "Each setpoint steps in turn.",
            "duration": lead + gap * len(stepped),
            "setpoints": {
                output.name: [{"kind": "step", "at": lead + gap * turn, "by": _step_size(output)}]
                for turn, output in enumerate(stepped)
            },
        },
        InputError,
    )


def _step_size(output: Output) -> float:
    """One scale, but at most half way to a limit, and upwards unless there is more room below."""
    up = output.scale if output.max is None else min(output.scale, (output.max - output.nominal) / 2)
    down = output.scale if output.min is None else min(output.scale, (output.nominal - output.min) / 2)
    return up if up >= down else -down
