"""The steady state inside the limits that best meets the ranks, then the prices, then the ideals."""

from abc import abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.solvers.base import SolverError
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.targets.least_squares import LeastSquaresTarget
from mpc_service.targets.priorities import Priorities
from mpc_service.targets.selector import Economics, Target, TargetSelector

FAILURES = (SolverError, DomainError, np.linalg.LinAlgError)
UNBOUNDED = "target: no limit bounds the prices, so they are ignored; give the priced signals limits"


class Optimum(NamedTuple):
    """The target for one set of disturbances and setpoints."""

    values: Array
    priorities: Priorities
    limit_prices: Callable[[], dict[str, float]]
    """What widening each limit that holds the target by one of the user's units would save."""
    warnings: tuple[str, ...]
    memory: Memory
    at_extremum: bool = False


class RankedTarget(TargetSelector):
    """The optimum of the `Priorities`, now and at each sample of a preview. A kind of model says how it is found."""

    def __init__(self, spec: Spec, unlimited: LeastSquaresTarget) -> None:
        super().__init__(unlimited.model)
        assert isinstance(spec.controller, Mpc)
        self._unlimited, self._signals, self._economic = unlimited, spec.signals, spec.signals.economic
        approach, self._order = spec.controller.approach_time, self.model.system.order
        self._share = float(-np.expm1(-spec.sample_time / approach)) if approach else 1.0
        """How much of the way to a new optimum the target goes in one sample."""

    @abstractmethod
    def _optimum(self, memory: Memory, sample: Sample, point: Array, arguments: Array, paced: bool) -> Optimum:
        """For the arguments (d, w, r). Unless it is `paced`, it is the best. Raises FAILURES."""

    def explain(self, sample: Sample, point: Array, memory: Memory = ()) -> Economics | None:
        arguments, scaled = np.atleast_2d(self._unlimited.arguments(sample, point))[0], point[self._order :]
        try:
            with np.errstate(all="ignore"):
                values, priorities, limit_prices, *_ = self._optimum(memory, sample, point, arguments, paced=False)
                prices = limit_prices()
            outputs = self._outputs_now(point)
        except FAILURES:
            return None
        best, setpoints = self.target(values), scaled[self.model.layout.setpoints]
        return Economics(
            best.by_name,
            prices,
            priorities.given_up(best.outputs, setpoints, priorities.past_limits(best.outputs, setpoints)),
            priorities.total_cost(scaled[self.model.layout.applied], outputs),
            priorities.total_cost(best.inputs, best.outputs),
        )

    def best(self, sample: Sample, point: Array) -> Array:
        """The values of the optimum, however far from the last target. Raises FAILURES."""
        return self._optimum((), sample, point, self._unlimited.arguments(sample, point), paced=False).values

    def linear_form(self) -> Array:
        return self._unlimited.linear_form()

    def _ranked(self, memory: Memory, sample: Sample, point: Array, arguments: Array) -> Target:
        """The target for the arguments, or with previews for each row of them. Raises FAILURES."""
        setpoints, rows = arguments[..., -len(self._signals.outputs) :], np.atleast_2d(arguments)
        values, priorities, _, warnings, memory, at_extremum = last = self._optimum(
            memory, sample, point, rows[0], True
        )
        if len(rows) > 1:
            ahead = [values]
            for before, row in pairwise(rows):
                last = last if (row == before).all() else self._optimum(last.memory, sample, point, row, paced=True)
                ahead.append(last.values)
            values = np.array(ahead)
        target, relaxation = self.target(values), None
        limits: tuple[str, ...] = ()
        if self._economic or at_extremum:
            past = np.atleast_2d(priorities.past_limits(values[..., self._outputs], setpoints))
            if given_up := priorities.given_up(target.outputs, rows[0, -len(target.outputs) :], past[0]):
                warnings += (f"target: gives up {', '.join(given_up)}",)
                limits = tuple(path for path in given_up if not path.endswith(".setpoint"))
            if self._economic and np.vdot(past, past) > 1e-18:
                relaxation = past
        return target._replace(
            relaxation=relaxation, active_limits=limits, warnings=warnings, memory=memory, at_extremum=at_extremum
        )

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
