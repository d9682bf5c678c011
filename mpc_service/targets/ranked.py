"""The steady state inside the limits that best meets the ranks, then the prices, then the ideals."""

import math

import numpy as np

from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.targets.goals import Conditions, Goals
from mpc_service.targets.least_squares import LeastSquaresTarget
from mpc_service.targets.levels import NoSolutionError
from mpc_service.targets.pacing import paced
from mpc_service.targets.selector import Economics, Target, TargetSelector

_STEADY = 1e-6
_UNBOUNDED = "target: no limit bounds the prices, so they are ignored; give the priced signals limits"
_UNVERIFIED = "target: is inside the hard limits, but may not be the best; check the scales"
_FAILED = "target: could not be solved inside the limits, so it ignores them; check the scales"


class RankedTarget(TargetSelector):
    """The optimum of `Goals` for a model whose steady state is linear, or is linearised at each sample.

    Without economics, that is the least-squares target wherever this keeps to the limits, which is much quicker. The
    memory is the last target's (x_u, u), and only economics need it.
    """

    def __init__(self, spec: Spec, unlimited: LeastSquaresTarget) -> None:
        super().__init__(model := unlimited.model)
        assert isinstance(spec.controller, Mpc)
        self._unlimited, self._signals, self._economic = unlimited, spec.signals, spec.signals.economic
        approach = spec.controller.approach_time
        self._share = -math.expm1(-spec.sample_time / approach) if approach else 1.0
        self._free = model.unstable_order + len(spec.inputs)
        self._goals: dict[tuple[tuple[int, ...], tuple[int, ...]], Goals] = {}
        self._order, self._outputs_now = model.system.order, model.on_point(model.system)
        # The least-squares target serves where margins (its inputs, its outputs, its arguments) >= least.
        signals, arguments = (*spec.inputs, *spec.outputs), unlimited.steady.shape[1]
        limited = np.eye(len(signals), len(signals) + arguments)
        limited[self._outputs, -len(spec.outputs) :] -= np.diag([each.band is not None for each in spec.outputs])
        imbalance = np.pad(model.steady_equations @ unlimited.steady, ((0, 0), (len(signals), 0)))
        rows = np.vstack([limited, imbalance])
        lower, upper = np.array([each.scaled_limits for each in signals] + [(-_STEADY, _STEADY)] * len(imbalance)).T
        finite = np.isfinite(least := np.r_[lower, -upper] - 1e-12)
        self._margins, self._least = np.vstack([rows, -rows])[finite], least[finite]

    def select(self, memory: Memory, sample: Sample, point: Array) -> Target:
        arguments = self._unlimited.arguments(sample, point)
        values = self._unlimited.solve(arguments, point) if not self._economic else None
        if values is not None and not (sample.held or sample.uncontrolled):
            margins = np.concatenate((values[..., : self._state.start], arguments), axis=-1).dot(self._margins.T)
            if (margins >= self._least).all():
                return self.target(values)
        try:
            return self._ranked(memory, sample, point, np.atleast_2d(arguments))
        except (NoSolutionError, np.linalg.LinAlgError):
            return self.target(self._unlimited.solve(arguments, point))._replace(warnings=(_FAILED,))

    def explain(self, sample: Sample, point: Array) -> Economics | None:
        arguments = np.atleast_2d(self._unlimited.arguments(sample, point))[0]
        goals, gains, constant = self._local(sample, point)
        conditions = self._conditions(arguments, point, gains, constant)
        try:
            s, active = goals.best(conditions)
        except (NoSolutionError, np.linalg.LinAlgError):
            return None
        best, layout = self.target(self._values(s, arguments, gains, constant)), self.model.layout
        outputs = self.model.outputs(point[: self._order], point[self._order :][layout.drivers]).value
        return Economics(
            best.by_name,
            goals.limit_prices(active),
            goals.given_up(best.outputs, conditions.setpoints),
            goals.total_cost(conditions.applied, outputs),
            goals.total_cost(best.inputs, best.outputs),
        )

    def linear_form(self) -> Array:
        return self._unlimited.linear_form()

    def margins_form(self) -> Array:
        """The matrix on (the point, 1) whose rows are all at least 0 wherever `linear_form` gives the target."""
        form = self.linear_form()
        margins = self._margins @ np.vstack(
            [form[: self._state.start], np.eye(form.shape[1])[self._unlimited.in_point]]
        )
        return np.column_stack([margins, -self._least])

    def fits(self, memory: Memory) -> bool:
        return shapes(memory) == [(self._free,)]

    def _ranked(self, memory: Memory, sample: Sample, point: Array, arguments: Array) -> Target:
        """The target for each row of arguments: now, and at the samples that previews reach."""
        goals, gains, constant = self._local(sample, point)
        last, rows, past = memory[0] if memory else None, [], []
        for index, row in enumerate(arguments):
            if index == 0 or (row != arguments[index - 1]).any():
                conditions = self._conditions(row, point, gains, constant)
                s, active = goals.best(conditions)
                if self._economic:
                    s = paced(goals, conditions, s, last, self._share)
                values = self._values(s, row, gains, constant)
                beyond = goals.past_limits(values[self._outputs], conditions.setpoints)
                if index == 0:
                    memory = (s,)
                    warnings = (_UNBOUNDED,) * active.unbounded + (_UNVERIFIED,) * (not active.verified)
                    warnings += self._unsteady(s, conditions, values, point)
                    given_up = goals.given_up(values[self._outputs], conditions.setpoints) if self._economic else {}
            rows.append(values)
            past.append(beyond)
        target = self.target(np.array(rows) if sample.previews else rows[0])
        if not self._economic:
            return target._replace(warnings=warnings)
        given_way = np.array(past)
        return target._replace(
            given_way=given_way if np.abs(given_way).max() > 1e-9 else None,
            active_limits=tuple(path for path in given_up if not path.endswith(".setpoint")),
            warnings=warnings + ((f"target: gives up {', '.join(given_up)}",) if given_up else ()),
            memory=memory,
        )

    def _local(self, sample: Sample, point: Array) -> tuple[Goals, Array, Array]:
        """The goals at this sample, and the steady outputs as gains (x_u, u, d, w) + constant."""
        gains, constant = self._unlimited.steady_outputs(point)
        key, linear = (sample.held, sample.uncontrolled), gains is self.model.steady_outputs
        goals = self._goals.get(key)
        if goals is None:
            goals = Goals(self._signals, self.model.steady_equations[:, : self._free], gains[:, : self._free], *key)
            if linear:
                self._goals = {**dict(list(self._goals.items())[-3:]), key: goals}
        return goals, gains, constant

    def _conditions(self, arguments: Array, point: Array, gains: Array, constant: Array) -> Conditions:
        disturbances, setpoints = arguments[: -len(constant)], arguments[-len(constant) :]
        return Conditions(
            self.model.steady_equations[:, self._free :].dot(disturbances),
            gains[:, self._free :].dot(disturbances) + constant,
            setpoints,
            point[self._order :][self.model.layout.applied],
            self._outputs_now.dot(point),
        )

    def _values(self, s: Array, arguments: Array, gains: Array, constant: Array) -> Array:
        """The target's (inputs, outputs, state) at s = (x_u, u)."""
        whole = np.concatenate((s, arguments[: -len(constant)]))
        outputs, state = gains.dot(whole) + constant, self.model.steady_states.dot(whole)
        return np.concatenate((s[self.model.unstable_order :], outputs, state))

    def _unsteady(self, s: Array, conditions: Conditions, values: Array, point: Array) -> tuple[str, ...]:
        """A warning if the target is no steady state, which names the outputs that run."""
        model = self.model
        if not model.unstable_order:
            return ()
        if np.abs(model.steady_equations[:, : self._free].dot(s) + conditions.imbalance).max() <= _STEADY:
            return ()
        state, drivers = (
            values[self._state],
            np.r_[values[self._inputs], point[self._order :][model.layout.disturbances]],
        )
        rates = np.abs(model.system.C @ (model.system.A @ state + model.system.B @ drivers - state))
        names = [
            each.name for each, rate in zip(self._signals.outputs, rates, strict=True) if rate >= 1e-3 * rates.max()
        ]
        return (
            f"target: no inputs within their limits give {', '.join(names)} a zero rate, so there is no steady state",
        )
