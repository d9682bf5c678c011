"""The moving-horizon estimator."""

from contextlib import suppress

import numpy as np

from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.model import DomainError, Model
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.estimation.estimator import Estimate, Estimator
from mpc_service.estimation.extended import Condition, ExtendedKalmanFilter, Filtered, is_bounded
from mpc_service.estimation.window import BoundViolation, Window, WindowSolver
from mpc_service.spec import limits
from mpc_service.spec.estimators import MovingHorizon
from mpc_service.spec.schema import Spec

_IMPLAUSIBLE_NOISE, _IMPLAUSIBLE_DISTURBANCE = 10, 3  # standard deviations
_RELIEVED = 0.25  # of those, where a contradiction ends. At 1, noise would switch the control to and fro


class MovingHorizonEstimator(ExtendedKalmanFilter):
    """The most likely trajectory, within the bounds, over a window of the last samples.

    Its memory is the filter's, followed by the window. The filter itself crosses a gap that is longer than the window,
    and takes a sample for which the window has no solution.

    If the readings contradict the bounds, a controller that believed the bounds would be blind to the plant. So the
    filter's z, from which the control works, is then the one without them. What is reported still keeps to them.
    """

    def __init__(self, spec: Spec, plant: Model) -> None:
        assert isinstance(spec.estimator, MovingHorizon)
        self._length = length = spec.estimator.window
        super().__init__(spec, plant)
        self._solver = WindowSolver(self.noise, length)
        sensed = [each.measured for group in (spec.outputs, spec.disturbances) for each in group]
        numbers = [each.tolist() for each in (self.model.layout.nominal, self.model.layout.scale, self.model.bounds())]
        self._problem = spec.model, spec.estimator, spec.sample_time, sensed, numbers
        order = self.model.system.order
        unknowns = order + length * self._solver.G.shape[1]
        entries = (length + 1) * (order + len(spec.outputs)) * unknowns
        for count, limit, what in (
            (unknowns, limits.QP_VARIABLES, "unknowns (states + window x noises)"),
            (entries, limits.WINDOW_ENTRIES, "(window x (states + outputs) x unknowns)"),
        ):
            if count > limit:
                remedy = "shorten the window, or use kalman"
                raise SpecError(f"estimator.window: {count} {what} is more than the limit of {limit}; {remedy}")

    def advance(self, memory: Memory, sample: Sample, scaled: Array) -> Memory:
        reading = self.model.reading(scaled)
        last = Filtered(*memory[:3]) if memory else None
        row = np.nan_to_num(scaled)[None]
        present = reading.present[None] * 1.0
        with np.errstate(all="ignore"):
            with suppress(DomainError, np.linalg.LinAlgError):
                condition = Condition.NONE
                if not last or self._is_lost(last, reading):
                    condition = Condition.RESTARTED if last else condition
                    state, covariance, corrected, surprised = self._start(reading)
                    condition |= Condition.NOT_AT_REST * surprised
                    window = self._opening(state, covariance, row, present * (not corrected))
                elif sample.missed > self._length:
                    prior = self._predicted(last, reading.before, sample.missed + 1)
                    window = self._opening(prior.state, prior.covariance, row, present)
                    condition = prior.condition
                else:
                    window = self._extended(Window(*memory[3]), row, present, sample.missed)
                window, covariance, converged, violation = self._solver.solve(window)
                condition |= Condition.NOT_CONVERGED * (not converged) | _judged(violation, last)
                state = window.trajectory[-1]
                if Condition.INFEASIBLE in Condition(condition) and self.model.is_defined_at(
                    violation.unbounded, reading.now
                ):
                    state = violation.unbounded
                filtered = Filtered.of(state, covariance, condition)
                usable = is_bounded(filtered) and is_bounded(Filtered.of(window.arrival, window.covariance))
                if usable and self.model.is_defined_at(filtered.state, reading.now):
                    return *filtered, window
            filtered = self._filter(last, reading, sample.missed + 1)
        return self._continuing(
            Filtered.of(filtered.state, filtered.covariance, filtered.condition | Condition.NO_WINDOW)
        )

    def adopt(self, old: Estimator, memory: Memory, last: Sample, horizon: int) -> Memory:
        if isinstance(old, MovingHorizonEstimator) and self._problem == old._problem:
            return memory  # only the law was re-tuned
        return super().adopt(old, memory, last, horizon)

    def fits(self, memory: Memory) -> bool:
        if shapes(memory[3:]) != [None] or not super().fits(memory[:3]):
            return False
        order = self.model.system.order
        values = len(self.model.layout.scale)
        outputs = len(self.model.measured)
        return any(
            shapes(memory[3]) == [(order,), (order, order), (count, values), (count, outputs), (count, order)]
            for count in range(1, self._length + 1)
        )

    def _estimate(self, memory: Memory, scaled: Array) -> Estimate:
        if Condition.INFEASIBLE not in Filtered(*memory[:3]).condition:
            return super()._estimate(memory, scaled)
        reported = super()._estimate((Window(*memory[3]).trajectory[-1], *memory[1:]), scaled)
        return reported._replace(memory=memory, point=np.concatenate((memory[0], scaled)), degraded=True)

    def _continuing(self, filtered: Filtered) -> Memory:
        # The one sample of this window has no measurement that counts, so its values do not matter.
        row = np.zeros((1, len(self.model.layout.scale)))
        present = np.zeros((1, len(self.model.measured)))
        window = self._opening(filtered.state, filtered.covariance, row, present)
        return *filtered._replace(state=window.trajectory[0]), window

    def _opening(self, state: Array, covariance: Array, row: Array, present: Array) -> Window:
        return Window(state, covariance, row, present, self._solver.clipped(state)[None])

    def _extended(self, window: Window, row: Array, present: Array, missed: int) -> Window:
        """With the new sample, after one with no measurement for each that was missed. The model predicts their z."""
        layout = self.model.layout
        rows = np.repeat(row, missed + 1, axis=0)
        rows[:-1, layout.disturbances] = row[0, layout.previous_disturbances]
        samples = np.vstack([window.samples, rows])
        if not window.present[0].any():  # its outputs are not needed, but they must be defined
            samples[0, layout.drivers] = samples[1, layout.previous_drivers]
        trajectory = list(window.trajectory)
        drivers = row[0, layout.previous_drivers]
        for _ in rows:
            trajectory.append(self._solver.clipped(self.model.next_state(trajectory[-1], drivers).value))
        return window._replace(
            samples=samples,
            present=np.vstack([window.present, np.zeros((missed, present.size)), present]),
            trajectory=np.array(trajectory),
        )


def _judged(violation: BoundViolation, last: Filtered | None) -> Condition:
    """Whether the readings contradict the bounds, or a bound holds a disturbance back enough to leave an offset."""
    share = max(violation.noise / _IMPLAUSIBLE_NOISE, violation.disturbance / _IMPLAUSIBLE_DISTURBANCE)
    if share > (_RELIEVED if last and Condition.INFEASIBLE in last.condition else 1):
        return Condition.INFEASIBLE
    return Condition.HELD_BACK if violation.disturbance > 1 else Condition.NONE
