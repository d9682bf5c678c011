"""The steady state inside the limits that best meets the ranks, then the prices, then the ideals."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.dynamics.varying import later, signals_now, without_fixed_courses
from mpc_service.solvers.base import SolverError
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.targets.idle import IDLE, OVER_TIME, idle_prices
from mpc_service.targets.least_squares import LeastSquaresTarget
from mpc_service.targets.priorities import Priorities
from mpc_service.targets.selector import Economics, Target, TargetSelector, held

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
        approach = spec.controller.approach_time
        self._order = self.model.system.order
        self._share = float(-np.expm1(-spec.sample_time / approach)) if approach else 1.0
        """How much of the way to a new optimum the target goes in one sample."""
        self._horizon = spec.controller.prediction_horizon
        self._steers = any(spec.signals.target_weights) or bool(spec.controller.terminal_cost)
        """Whether the moves depend on the target."""
        idle = idle_prices(spec.signals, self.model)
        self._idle_prices = (f"target: {IDLE.format(', '.join(idle))}; {OVER_TIME}",) if idle else ()

    @abstractmethod
    def _optimum(self, memory: Memory, sample: Sample, point: Array, arguments: Array, paced: bool) -> Optimum:
        """For the arguments (d, w, r). Unless it is `paced`, it is the best. Raises FAILURES."""

    def explain(self, sample: Sample, point: Array, memory: Memory = ()) -> Economics | None:
        arguments = np.atleast_2d(self._unlimited.arguments(sample, point))[0]
        scaled = point[self._order :]
        try:
            with np.errstate(all="ignore"):
                values, priorities, limit_prices, *_ = self._optimum(memory, sample, point, arguments, paced=False)
                prices = limit_prices()
            outputs = self._outputs_now(point)
        except FAILURES:
            return None
        best = self.target(values)
        setpoints = scaled[self.model.layout.setpoints]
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
        rows = arguments.reshape(-1, arguments.shape[-1])
        samples = [sample]
        if sample.varying and self._steers:
            sample = sample._replace(varying=without_fixed_courses(sample.varying, self._horizon))
            length = min(max(map(len, sample.varying.values())), self._horizon)
            rows = held(rows, max(length, len(rows)))
            samples = [
                sample._replace(varying={key: each[:1] for key, each in later(sample.varying, i).items()})
                for i in range(length)
            ]
        found = [self._optimum(memory, samples[0], point, rows[0], True)]
        for row in range(1, len(rows)):
            before, now = (samples[min(each, len(samples) - 1)] for each in (row - 1, row))
            same = before.varying == now.varying and (rows[row] == rows[row - 1]).all()
            found.append(found[-1] if same else self._optimum(found[-1].memory, now, point, rows[row], paced=True))
        values, priorities, _, warnings, memory, at_extremum = found[0]
        target = self.target(np.array([each.values for each in found]) if len(found) > 1 else values)
        relaxation = None
        limits: tuple[str, ...] = ()
        if self._economic or at_extremum:
            setpoints = rows[:, -len(target.outputs) :]
            past = np.array(
                [
                    each.priorities.past_limits(each.values[self._outputs], r)
                    for each, r in zip(found, setpoints, strict=True)
                ]
            )
            if given_up := priorities.given_up(target.outputs, setpoints[0], past[0]):
                warnings += (f"target: gives up {', '.join(given_up)}",)
                limits = tuple(path for path in given_up if not path.endswith(".setpoint"))
            if self._economic and np.vdot(past, past) > 1e-18:
                relaxation = past
            warnings += self._idle_prices
        return target._replace(
            relaxation=relaxation, active_limits=limits, warnings=warnings, memory=memory, at_extremum=at_extremum
        )

    def _priorities_for(self, sample: Sample) -> Priorities:
        signals = signals_now(self._signals, sample.varying) if sample.varying else self._signals
        return Priorities(signals, sample.held, sample.uncontrolled)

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
