"""The steady state inside the limits that best meets the ranks, then the prices, then the ideals."""

from abc import abstractmethod
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.targets.goals import Goals
from mpc_service.targets.hierarchy import ActiveSet
from mpc_service.targets.least_squares import LeastSquaresTarget
from mpc_service.targets.levels import NoSolutionError
from mpc_service.targets.selector import Economics, Target, TargetSelector

FAILURES = (NoSolutionError, DomainError, np.linalg.LinAlgError)
UNBOUNDED = "target: no limit bounds the prices, so they are ignored; give the priced signals limits"
_UNVERIFIED = "target: is inside the hard limits, but may not be the best; check the scales"


class Optimum(NamedTuple):
    """The target for one set of disturbances and setpoints."""

    values: Array
    goals: Goals | None
    """None, like `active`, only if there are no economics and no limit is at work."""
    active: ActiveSet | None
    warnings: tuple[str, ...]
    memory: Memory
    at_extremum: bool = False


class RankedTarget(TargetSelector):
    """The optimum of `Goals`, now and at each sample that a preview reaches. A kind of model says how it is found."""

    def __init__(self, spec: Spec, unlimited: LeastSquaresTarget) -> None:
        super().__init__(unlimited.model)
        assert isinstance(spec.controller, Mpc)
        self._unlimited, self._signals, self._economic = unlimited, spec.signals, spec.signals.economic
        approach, self._order = spec.controller.approach_time, self.model.system.order
        self._share = float(-np.expm1(-spec.sample_time / approach)) if approach else 1.0
        """How much of the way to a new optimum the target goes in one sample."""

    @abstractmethod
    def _optimum(self, memory: Memory, sample: Sample, point: Array, arguments: Array, paced: bool) -> Optimum:
        """For the arguments (d, w, r). Unless it is `paced`, it is the best, and has its goals. Raises FAILURES."""

    def explain(self, sample: Sample, point: Array, memory: Memory = ()) -> Economics | None:
        arguments, scaled = np.atleast_2d(self._unlimited.arguments(sample, point))[0], point[self._order :]
        try:
            values, goals, active, *_ = self._optimum(memory, sample, point, arguments, paced=False)
            outputs = self._outputs_now(point)
        except FAILURES:
            return None
        assert goals
        assert active
        best, setpoints = self.target(values), scaled[self.model.layout.setpoints]
        return Economics(
            best.by_name,
            goals.limit_prices(active),
            goals.given_up(best.outputs, setpoints, goals.past_limits(best.outputs, setpoints)),
            goals.total_cost(scaled[self.model.layout.applied], outputs),
            goals.total_cost(best.inputs, best.outputs),
        )

    def linear_form(self) -> Array:
        return self._unlimited.linear_form()

    def _ranked(self, memory: Memory, sample: Sample, point: Array, arguments: Array) -> Target:
        """The target for the arguments, or with previews for each row of them. Raises FAILURES."""
        setpoints, rows = arguments[..., -len(self._signals.outputs) :], np.atleast_2d(arguments)
        values, goals, active, warnings, memory, at_extremum = last = self._optimum(
            memory, sample, point, rows[0], True
        )
        if len(rows) > 1:
            ahead = [values]
            for before, row in pairwise(rows):
                last = last if (row == before).all() else self._optimum(last.memory, sample, point, row, paced=True)
                ahead.append(last.values)
            values = np.array(ahead)
        target, given_way = self.target(values), None
        limits: tuple[str, ...] = ()
        if active and not active.verified:
            warnings += (_UNVERIFIED,)
        if goals and (self._economic or at_extremum):
            past = np.atleast_2d(goals.past_limits(values[..., self._outputs], setpoints))
            if given_up := goals.given_up(target.outputs, rows[0, -len(target.outputs) :], past[0]):
                warnings += (f"target: gives up {', '.join(given_up)}",)
                limits = tuple(path for path in given_up if not path.endswith(".setpoint"))
            if self._economic and np.vdot(past, past) > 1e-18:
                given_way = past
        return Target(*target[:6], given_way, limits, warnings, memory, at_extremum)

    def _outputs_now(self, point: Array) -> Array:
        return self.model.outputs(point[: self._order], point[self._order :][self.model.layout.drivers]).value

    def _unsteady(self, state: Array, drivers: Array) -> tuple[str, ...]:
        """The warning for a target that is no steady state, which names the outputs that run."""
        model = self.model
        rates = np.abs(
            model.outputs(model.next_state(state, drivers).value, drivers).value - model.outputs(state, drivers).value
        )
        names = [y.name for y, rate in zip(self._signals.outputs, rates, strict=True) if rate >= 1e-3 * rates.max()]
        return (f"target: no inputs within their limits give {', '.join(names)} a zero rate, so none is steady",)
