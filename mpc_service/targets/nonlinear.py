"""The ranked target on the steady states of a model of equations."""

from contextlib import suppress
from functools import partial

import numpy as np

from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.schema import Spec
from mpc_service.targets.least_squares import LeastSquaresTarget
from mpc_service.targets.manifold import Manifold
from mpc_service.targets.nonlinear_problem import Problem
from mpc_service.targets.pacing import share_of_step
from mpc_service.targets.priorities import NOTICEABLE, Priorities
from mpc_service.targets.ranked import FAILURES, UNBOUNDED, Optimum, RankedTarget
from mpc_service.targets.selector import Target
from mpc_service.targets.sqp import Solution
from mpc_service.targets.tracking import TrackingTarget

_UNSETTLED = "target: the search for the best steady state has not converged yet"
_NONE = "target: no steady state was found, so there is none, and a target_weight holds its input where it is"


class NonlinearTarget(RankedTarget):
    """Each sample's search starts from the last one's optimum. It is over the commands, to which offsets add as loads.

    The memory is that optimum's state and inputs, an item that only release 0.2.0 reads, and the last target's inputs.
    """

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, LeastSquaresTarget(spec, model))
        assert isinstance(model.plant, NonlinearModel)
        self._plant = model.plant
        self._priorities = Priorities(spec.signals)
        self._unread = np.ones(len(spec.inputs))
        self._tracking = (
            None if self._economic or self._plant.integrates else TrackingTarget(self._plant, self._priorities)
        )

    def select(self, memory: Memory, sample: Sample, point: Array) -> Target:
        try:
            with np.errstate(all="ignore"):
                return self._ranked(memory, sample, point, self._unlimited.arguments(sample, point))
        except FAILURES:
            scaled = point[self._order :]
            layout = self.model.layout
            target = self.target(
                np.concatenate((scaled[layout.applied], scaled[layout.setpoints], point[: self._order]))
            )
            return target._replace(by_name={}, warnings=(_NONE, *self._idle_prices))

    def fits(self, memory: Memory) -> bool:
        return shapes(memory) == [(self.model.plant_order,), *[(len(self._signals.inputs),)] * 3]

    def _optimum(self, memory: Memory, sample: Sample, point: Array, arguments: Array, paced: bool) -> Optimum:
        model = self.model
        count = len(self._signals.inputs)
        measured = len(self._signals.disturbances)
        w = arguments[measured : -len(self._signals.outputs)]
        setpoints = arguments[-len(self._signals.outputs) :]
        lasting = model.lasting(w)
        input_offsets = model.layout.offsets(sample)
        _, loads, offsets = model.loads(w)
        loads[: count + measured] += np.concatenate((input_offsets, arguments[:measured]))
        in_service = not (sample.held or sample.uncontrolled or sample.varying)
        priorities = self._priorities if in_service else self._priorities_for(sample)

        tracking = paced and memory and in_service and self._tracking
        if tracking and (found := tracking(setpoints - offsets, loads, *memory[:2])) is not None:
            u, x = found[self._inputs], found[self._state]
            y: Array = found[self._outputs] + offsets
            if not np.count_nonzero(priorities.past_limits(y, setpoints)):
                tracked = np.concatenate((u + input_offsets, y, x, lasting))
                return Optimum(tracked, priorities, dict, (), (x, u, self._unread, u))

        applied = point[self._order :][model.layout.applied] - input_offsets
        order = model.plant_order
        now = self._outputs_now(point) if self._plant.integrates else None
        problem = Problem(Manifold(self._plant, loads, offsets), priorities, setpoints, applied, now)
        starts = [np.concatenate(memory[:2])] if memory else []
        nominal = np.zeros(order + count)
        best, unbounded = self._best(problem, [*starts, np.r_[point[:order], applied], nominal])
        # Past a peak, a limit can hold the optimum away from a setpoint that the other side reaches.
        if problem.is_at_a_limit(best) and (missed := problem.shortfalls(best)).max(initial=0) > NOTICEABLE:
            with suppress(DomainError):
                other = self._best(problem, [nominal])
                if self._is_in_bounds(other[0]) and _is_better(problem.shortfalls(other[0]), missed):
                    best, unbounded = other
        chosen = self._paced(problem, best, memory, loads) if paced and self._economic else best

        u, y, imbalance = np.split(chosen.point.q, [count, count + len(setpoints)])
        state = np.concatenate((chosen.point.v[:order], lasting))
        warnings: tuple[str, ...] = (UNBOUNDED,) if unbounded else ()
        if not all(best.converged):
            warnings += (_UNSETTLED,)
        if np.abs(imbalance).max(initial=0) > 1e-6 and self._plant.has_steady_state:
            warnings += self._unsteady(state, np.r_[u + input_offsets, arguments[:measured]])
        memory = best.point.v[:order], best.point.q[:count], self._unread, u
        prices = partial(problem.limit_prices, best.point.v)
        values = np.concatenate((u + input_offsets, y, state))
        return Optimum(values, priorities, prices, warnings, memory, at_extremum=bool(len(best.locked)))

    def _best(self, problem: Problem, starts: list[Array]) -> tuple[Solution, bool]:
        """From the first (x, u) that leads to a steady state inside the states' bounds, or else to any."""
        found = []
        for start in starts:
            with suppress(DomainError):
                found.append(problem.best(np.pad(start, (0, self._plant.integrating_rates.shape[1]))))
                if self._is_in_bounds(found[-1][0]):
                    return found[-1]
        if not found:
            raise DomainError
        return found[0]

    def _is_in_bounds(self, solution: Solution) -> bool:
        low, high = self._plant.bounds
        state = solution.point.v[: len(low)]
        return bool(((low - 1e-3 <= state) & (state <= high + 1e-3)).all())

    def _paced(self, problem: Problem, best: Solution, memory: Memory, loads: Array) -> Solution:
        """Some of the way from the last target to the best. The first is led from the applied inputs."""
        count = len(problem.applied)
        prices = problem.priorities.prices
        last = memory[3] if memory else problem.applied
        inputs = best.point.q[:count]
        slopes = np.zeros(count)
        with suppress(DomainError):
            drivers = loads + np.pad(inputs, (0, len(loads) - count))
            steady = self._plant.settle(drivers, best.point.v[: self.model.plant_order], np.inf)
            slopes = prices[:count] + prices[count:] @ steady.gains[:, len(steady.imbalance) :][:, :count]
        share = share_of_step(slopes * bool(memory), inputs - last, self._share)
        return problem.nearest(best.point.v, last + share * (inputs - last)) if share < 1 else best


def _is_better(shortfalls: Array, others: Array) -> bool:
    """By the first rank in which they differ noticeably."""
    differences = shortfalls - others
    return bool(next((each < 0 for each in differences if abs(each) > NOTICEABLE), False))
