"""Multi-loop PID control."""

from typing import NamedTuple

import numpy as np

from mpc_service.control.law import Decision, Law
from mpc_service.control.move import Status
from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.dynamics.system import Array, LinearSystem, scales
from mpc_service.spec.controllers import Pid
from mpc_service.spec.schema import Spec
from mpc_service.targets.selector import Target

_NEVER, _OUT = -1e9, -2e9  # a loop has had no reading yet, or none since its output was out of service


class PidMemory(NamedTuple):
    """In the user's units. A flag is 1 or 0."""

    bias: Array
    """Of each input: the sum of its integrals."""
    demand: Array
    """Of each input: the last move, before any limit."""
    errors: Array
    """Of each loop, like the next three."""
    readings: Array
    slopes: Array
    """The filtered dy/dt."""
    fresh: Array
    """1 if the reading is the last sample's, and one less for each sample since; or `_NEVER` or `_OUT`."""
    realign: Array
    """One flag: whether the bias must first be aligned with the applied inputs."""


class MultiLoopPid(Law):
    """u = bias + sum over loops of ratio (kp e - kd dy/dt) + feedforward, with the integrals summed in the bias.

    Whenever the applied input differs from the demand, the bias is drawn by that difference over the loop's
    integral time. So it cannot wind up behind a limit, a rate limit or a stuck actuator. The bias of an input
    that is out of service tracks it exactly. A slow analyser's error stands, and is integrated, for its `interval`.
    """

    def __init__(self, spec: Spec) -> None:
        settings = spec.controller
        assert isinstance(settings, Pid)
        self._layout = Layout(spec.signals)
        self._sample_time = spec.sample_time
        inputs, outputs, disturbances = (
            [each.name for each in group] for group in (spec.inputs, spec.outputs, spec.disturbances)
        )
        self._rows = [outputs.index(loop.output) for loop in settings.loops]
        intervals = [(spec.outputs[row].interval or 0) / spec.sample_time for row in self._rows]
        self._intervals = np.ceil(np.array(intervals) - 1e-6).clip(1, -_NEVER / 2)
        """In samples."""
        ratios = np.zeros((len(inputs), len(settings.loops)))
        for column, loop in enumerate(settings.loops):
            for name, ratio in {loop.input: 1, **loop.also}.items():
                ratios[inputs.index(name), column] = ratio
        self._kp, self._ki, self._kd = (
            ratios * [getattr(loop, gain) for loop in settings.loops] for gain in ("kp", "ki", "kd")
        )
        self._ki *= spec.sample_time
        filters = np.array([loop.filter_time for loop in settings.loops])
        self._smoothing = filters / (filters + spec.sample_time)
        integral, proportional = (abs(gains) @ scales(spec.outputs)[self._rows] for gains in (self._ki, self._kp))
        self._tracking = integral / np.maximum(integral + proportional, 1e-300)
        self._feedforward = np.zeros((len(inputs), len(disturbances)))
        for each in settings.feedforward:
            self._feedforward[inputs.index(each.input), disturbances.index(each.disturbance)] += each.gain

    def decide(self, memory: Memory, sample: Sample, point: Array, target: Target | None) -> Decision:
        if following := self._advance(memory, sample, manual=False):
            return Decision(following, following.demand.tolist())
        return Decision((), sample.values[self._layout.applied], Status.FALLBACK)

    def follow(self, memory: Memory, sample: Sample, point: Array) -> Memory:
        return self._advance(memory, sample, manual=True) or ()

    def adopt(self, old: Law, memory: Memory, last: Sample) -> Memory:
        values = np.array(last.values)
        readings = values[self._layout.measurements][self._rows]
        errors = np.nan_to_num(values[self._layout.setpoints][self._rows] - readings)
        slopes = np.zeros(len(readings))
        fresh = np.where(np.isnan(readings), _NEVER, 1.0)
        readings = np.nan_to_num(readings)
        if isinstance(old, MultiLoopPid) and memory:
            before = PidMemory(*memory)
            for loop, row in enumerate(old._rows):
                same = np.equal(self._rows, row)
                errors[same] = before.errors[loop]
                slopes[same] = before.slopes[loop]
                readings[same] = before.readings[loop]
                fresh[same] = before.fresh[loop]
        demand = self._action(errors, slopes, values)
        return PidMemory(np.zeros(len(demand)), demand, errors, readings, slopes, fresh, np.ones(1))

    def fits(self, memory: Memory) -> bool:
        inputs, loops = self._kp.shape
        return shapes(memory) == [(inputs,)] * 2 + [(loops,)] * 4 + [(1,)]

    def linear_form(self) -> LinearSystem:
        layout = self._layout
        (inputs, loops) = self._kp.shape
        # Each quantity is the matrix that takes (the state, the scaled sample) to it.
        sizes = np.cumsum([inputs, inputs, loops, loops])
        bias, demand, previous, slopes, sample = np.split(np.eye(sizes[-1] + len(layout.scale)), sizes)
        sample = layout.scale[:, None] * sample
        readings = sample[layout.measurements][self._rows]
        smoothing = self._smoothing[:, None]
        errors = sample[layout.setpoints][self._rows] - readings
        slopes = smoothing * slopes + (1 - smoothing) * (readings - previous) / self._sample_time
        bias = bias + self._tracking[:, None] * (sample[layout.applied] - demand) + self._ki @ errors
        demand = bias + self._kp @ errors - self._kd @ slopes
        A, B = np.hsplit(np.vstack([bias, demand, readings, slopes]), [sizes[-1]])
        C, D = np.hsplit(demand / layout.scale[layout.applied, None], [sizes[-1]])
        return LinearSystem(A, B, C, D)

    def _advance(self, memory: Memory, sample: Sample, manual: bool) -> PidMemory | None:
        """The memory after this sample, or None if the demand overflows."""
        values = np.array(sample.values)
        layout = self._layout
        applied = values[layout.applied]
        readings = values[layout.measurements][self._rows]
        zeros = np.zeros(len(self._rows))
        never = np.full(len(self._rows), _NEVER)
        last = PidMemory(*memory) if memory else PidMemory(applied, applied, zeros, zeros, zeros, never, np.zeros(1))
        # After a re-tune or a gap, take up wherever the actuators are.
        bias = last.bias + (applied - last.demand) * (1 if last.realign.item() or sample.missed else self._tracking)

        present = ~np.isnan(readings)
        errors = np.where(present, values[layout.setpoints][self._rows] - readings, last.errors)
        since = 2 - last.fresh + sample.missed  # samples since the last reading
        changes = np.where(present & (since <= self._intervals), readings - last.readings, 0)
        slopes = self._smoothing * last.slopes + (1 - self._smoothing) * changes / self._sample_time
        fresh = np.where(present, 1.0, np.where(last.fresh > _NEVER, np.maximum(1 - since, _NEVER), last.fresh))
        if sample.uncontrolled:
            fresh[np.isin(self._rows, sample.uncontrolled)] = _OUT
        # What an error did while its output was out of service gives no proportional kick.
        bias = bias - self._kp @ ((errors - last.errors) * (last.fresh == _OUT))
        action = self._action(errors, slopes, values)
        bias = applied - action if manual else bias + self._ki @ (errors * (1 - fresh < self._intervals))
        if held := [each for each in sample.held if each not in sample.stuck]:
            bias[held] = (applied - action)[held]
        demand = bias + action
        readings = np.where(present, readings, last.readings)
        if not np.abs(demand).max() < 1e100:
            return None
        return PidMemory(bias, demand, errors, readings, slopes, fresh, np.zeros(1))

    def _action(self, errors: Array, slopes: Array, values: Array) -> Array:
        disturbances = (values - self._layout.nominal)[self._layout.disturbances]
        action: Array = self._kp @ errors - self._kd @ slopes + self._feedforward @ disturbances
        return action
