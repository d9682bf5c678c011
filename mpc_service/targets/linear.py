"""The ranked target of a model whose steady state is linear, or is linearised at each sample."""

from functools import partial

import numpy as np

from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.dynamics.wiener import WienerModel
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.targets import pacing
from mpc_service.targets.goals import Conditions, Goals
from mpc_service.targets.least_squares import LeastSquaresTarget
from mpc_service.targets.ranked import FAILURES, UNBOUNDED, Optimum, RankedTarget
from mpc_service.targets.selector import Target, TargetSelector
from mpc_service.targets.wiener import WienerTarget

_STEADY = 1e-6
_UNVERIFIED = "target: is inside the hard limits, but may not be the best; check the scales"
_FAILED = "target: could not be solved inside the limits, so it ignores them; check the scales"


def linear_selector(spec: Spec, model: AugmentedModel) -> TargetSelector:
    """A law other than MPC knows no soft limits, and steers to the setpoints as hard as its inputs allow."""
    unlimited = (WienerTarget if isinstance(model.plant, WienerModel) else LeastSquaresTarget)(spec, model)
    return LinearTarget(spec, unlimited) if isinstance(spec.controller, Mpc) else unlimited


class LinearTarget(RankedTarget):
    """Without economics it is the least-squares target wherever that keeps to the limits, which is much quicker.

    The memory is the last target's s = (x_u, u), and only economics need it.
    """

    def __init__(self, spec: Spec, unlimited: LeastSquaresTarget) -> None:
        super().__init__(spec, unlimited)
        model = self.model
        self._free = model.unstable_order + len(spec.inputs)
        self._E, self._imbalance = np.hsplit(model.steady_equations, [self._free])
        self._goals: dict[object, Goals] = {}
        self._linear_outputs = model.on_point(model.system)
        # The least-squares target serves where margins (its inputs, its outputs, its arguments) >= least.
        signals = (*spec.inputs, *spec.outputs)
        arguments = unlimited.steady.shape[1]
        limited = np.eye(len(signals), len(signals) + arguments)
        limited[self._outputs, -len(spec.outputs) :] -= np.diag([each.band is not None for each in spec.outputs])
        imbalance = np.pad(model.steady_equations @ unlimited.steady, ((0, 0), (len(signals), 0)))
        rows = np.vstack([limited, imbalance])
        lower, upper = np.array([each.scaled_limits for each in signals] + [(-_STEADY, _STEADY)] * len(imbalance)).T
        finite = np.isfinite(least := np.r_[lower, -upper] - 1e-12)
        self._margins = np.vstack([rows, -rows])[finite]
        self._least = least[finite]

    def select(self, memory: Memory, sample: Sample, point: Array) -> Target:
        arguments = self._unlimited.arguments(sample, point)
        if not (self._economic or sample.held or sample.uncontrolled or sample.varying):
            values = self._unlimited.solve(arguments, sample, point)
            checked = np.concatenate((values[..., : self._state.start], arguments), axis=-1)
            if sample.offsets:
                checked[..., self._inputs] -= self.model.layout.offsets(sample)
            if (checked.dot(self._margins.T) >= self._least).all():
                return self.target(values)
        try:
            return self._ranked(memory, sample, point, arguments)
        except FAILURES:
            return self.target(self._unlimited.solve(arguments, sample, point))._replace(warnings=(_FAILED,))

    @property
    def by_offsets(self) -> Array:
        """What the inputs' scaled offsets add to the values of `linear_form`."""
        return self._unlimited.values_by_offsets

    def margins(self, target: Array, point: Array, one: Array) -> Array:
        """Rows that are all at least 0 wherever the least-squares target, with its inputs as commands, is the target.

        The arguments are matrices on the same variables, and so is the result.
        """
        checked = np.vstack([target[: self._state.start], point[self._unlimited.in_point]])
        return np.asarray(self._margins @ checked - self._least[:, None] * one)

    def fits(self, memory: Memory) -> bool:
        return shapes(memory) == [(self._free,)]

    def _optimum(self, memory: Memory, sample: Sample, point: Array, arguments: Array, paced: bool) -> Optimum:
        model = self.model
        scaled = point[self._order :]
        gains, constant = self._unlimited.steady_outputs(point)
        disturbances = arguments[: -len(constant)]
        setpoints = arguments[-len(constant) :]
        offsets = gains[:, self._free :].dot(disturbances) + constant
        now = self._linear_outputs.dot(point) if model.unstable_order else offsets  # only an integrator needs them
        conditions = Conditions(
            self._imbalance.dot(disturbances),
            offsets,
            setpoints,
            scaled[model.layout.applied],
            now,
            model.layout.offsets(sample) if sample.offsets else None,
        )
        goals = self._goals_for(sample, gains)
        s, active = goals.best(conditions)
        if paced and self._economic:
            s = pacing.paced(goals, conditions, s, memory[0] if memory else None, self._share)
        whole = np.concatenate((s, disturbances))
        inputs = s[model.unstable_order :]
        state = model.steady_states.dot(whole)
        warnings = (UNBOUNDED,) * active.unbounded + (_UNVERIFIED,) * (not active.verified)
        if model.unstable_order and np.abs(model.steady_equations.dot(whole)).max() > _STEADY:
            warnings += self._unsteady(state, whole[model.steady_drivers])
        values = np.concatenate((inputs, gains.dot(whole) + constant, state))
        return Optimum(
            values, goals.priorities, partial(goals.limit_prices, active), warnings, (s,) if self._economic else ()
        )

    def _goals_for(self, sample: Sample, gains: Array) -> Goals:
        """While the gains are constant, those of the last few patterns of service are kept with their active sets."""
        key = sample.held, sample.uncontrolled, tuple((key, each[0]) for key, each in sample.varying.items())
        if (goals := self._goals.get(key)) is None:
            goals = Goals(self._priorities_for(sample), self._E, gains[:, : self._free])
            if self.model.plant.is_linear:
                self._goals = {**dict(list(self._goals.items())[-3:]), key: goals}
        return goals
