"""Multi-loop PID control."""

import numpy as np

from mpc_service.control.law import Decision, Law, Memory
from mpc_service.control.move import Status
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.dynamics.system import Array, LinearSystem, scales
from mpc_service.spec.controllers import Pid
from mpc_service.spec.schema import Spec


class MultiLoopPid(Law):
    """u = bias + sum over loops of ratio (kp e - kd dy/dt) + feedforward, with the integrals summed in the bias.

    Whenever the applied input differs from the demand, the bias is drawn by that difference over the loop's
    integral time. So it cannot wind up behind a limit, a rate limit or a stuck actuator.

    The memory is each input's bias and demand, and each loop's error, measurement and filtered slope, then
    whether each loop's measurement is fresh, and whether the bias must be aligned with the applied input.
    """

    def __init__(self, spec: Spec, settings: Pid) -> None:
        self._layout, self._sample_time = Layout(spec.signals), spec.sample_time
        inputs, outputs, disturbances = (
            [each.name for each in group] for group in (spec.inputs, spec.outputs, spec.disturbances)
        )
        self._measured = [(row, each.name) for row, each in enumerate(spec.outputs) if each.measured]
        self._rows = [outputs.index(loop.output) for loop in settings.loops]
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

    def decide(self, memory: Memory, sample: Sample, manual: bool) -> Decision:
        values, layout = np.array(sample.values), self._layout
        applied, readings = values[layout.applied], values[layout.measurements][self._rows]
        loops = np.zeros(len(self._rows))
        bias, demand, errors, previous, slopes, fresh, pending = memory or (
            applied, applied, loops, loops, loops, loops, np.zeros(1)
        )  # fmt: skip
        # After a re-tune or a gap, take up wherever the actuators are.
        bias = bias + (applied - demand) * (1 if pending[0] or sample.missed else self._tracking)

        present = ~np.isnan(readings)
        errors = np.where(present, values[layout.setpoints][self._rows] - readings, errors)
        changes = np.where(present & (fresh > 0) & (not sample.missed), readings - previous, 0)
        slopes = self._smoothing * slopes + (1 - self._smoothing) * changes / self._sample_time
        action = self._action(errors, slopes, values)
        bias = applied - action if manual else bias + self._ki @ (errors * present)
        demand = bias + action
        if not np.abs(demand).max() < 1e100:
            return Decision((), applied.tolist(), Status.FALLBACK, {}, {})
        memory = (bias, demand, errors, np.where(present, readings, previous), slopes, present * 1.0, np.zeros(1))
        estimates = {name: sample.values[row] for row, name in self._measured if not np.isnan(values[row])}
        return Decision(memory, demand.tolist(), Status.OPTIMAL, estimates, {})

    def adopt(self, old: Law, memory: Memory, last: Sample) -> Memory:
        old, memory = old.in_charge(memory)
        values = np.array(last.values)
        readings = values[self._layout.measurements][self._rows]
        errors, slopes = np.nan_to_num(values[self._layout.setpoints][self._rows] - readings), np.zeros(len(readings))
        if isinstance(old, MultiLoopPid) and memory:
            for row, error, slope in zip(old._rows, memory[2], memory[4], strict=True):
                same = np.equal(self._rows, row)
                errors[same], slopes[same] = error, slope
        demand = self._action(errors, slopes, values)
        return (
            np.zeros(len(demand)),
            demand,
            errors,
            np.nan_to_num(readings),
            slopes,
            1.0 - np.isnan(readings),
            np.ones(1),
        )

    def fits(self, memory: Memory) -> bool:
        inputs, loops = self._kp.shape
        return [item.shape for item in memory] == [(inputs,)] * 2 + [(loops,)] * 4 + [(1,)]

    def feedback(self) -> LinearSystem:
        layout, (inputs, loops) = self._layout, self._kp.shape
        by_output, by_input = layout.scale[layout.measurements, None], layout.scale[layout.applied, None]
        # Each quantity is the matrix that takes (state, what the law sees) to it.
        sizes = np.cumsum([inputs, inputs, loops, loops, len(by_output), inputs])
        bias, demand, previous, slopes, y, applied, r = np.split(np.eye(sizes[-1] + len(by_output)), sizes)
        readings, errors, smoothing = (
            (by_output * y)[self._rows],
            (by_output * (r - y))[self._rows],
            self._smoothing[:, None],
        )
        slopes = smoothing * slopes + (1 - smoothing) * (readings - previous) / self._sample_time
        bias = bias + self._tracking[:, None] * (by_input * applied - demand) + self._ki @ errors
        demand = bias + self._kp @ errors - self._kd @ slopes
        A, B = np.hsplit(np.vstack([bias, demand, readings, slopes]), [sizes[3]])
        return LinearSystem(A, B, *np.hsplit(demand / by_input, [sizes[3]]))

    def _action(self, errors: Array, slopes: Array, values: Array) -> Array:
        disturbances = (values - self._layout.nominal)[self._layout.disturbances]
        action: Array = self._kp @ errors - self._kd @ slopes + self._feedforward @ disturbances
        return action
