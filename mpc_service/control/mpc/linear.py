"""Linear model predictive control: one QP per sample, with a constant Hessian."""

import math
from bisect import bisect_left
from dataclasses import replace
from typing import Self

import numpy as np

from mpc_service.control.mpc.base import RecedingHorizon, without_outputs
from mpc_service.control.mpc.growing import LARGEST_GROWTH, GrowingModes, horizon_for_growth
from mpc_service.control.mpc.prediction import Prediction
from mpc_service.control.mpc.qp import Qp, Solution, weights
from mpc_service.control.mpc.terminal import terminal_root
from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array, LinearSystem, static_system
from mpc_service.errors import SpecError
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.solvers.base import OutOfTimeError, SolverError
from mpc_service.spec import limits
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.targets.selector import Target

_WORST_CONDITION = 1e8
_SAFE_GROWTH = 1e3
_VARIANTS = 4


class LinearMpc(RecedingHorizon):
    """The QP's terms are linear in the point and in the target, so two constant matrices give them."""

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        settings, signals, self._spec = self.settings, spec.signals, spec
        self._variants: dict[tuple[tuple[int, ...], int], Self] = {}
        self._growing = growing = _growing_modes(model, settings)
        self._outputs = Prediction(model, model.system, settings, growing)
        # Each of these takes the target's (inputs, outputs, state) to a part of it.
        inputs = len(spec.inputs)
        outputs = len(spec.outputs)
        order = model.system.order
        target_inputs, target_outputs, target_state = np.split(np.eye(inputs + outputs + order), [inputs, -order])

        self._terminal = terminal_G = terminal_F = terminal_at_target = None
        if settings.terminal_cost:
            costed = _terminal_system(spec, model, settings)
            self._terminal, self._last = Prediction(model, costed, settings, growing), slice(-len(costed.C), None)
            terminal_G = self._terminal.G[self._last]
            terminal_F = self._terminal.F[self._last]
            terminal_at_target = -(costed.C @ target_state + costed.D[:, :inputs] @ target_inputs)
        self.qp = Qp(signals, settings, self._outputs.G, growing.moves_by_variables if growing else None, terminal_G)

        setpoints = self._setpoints_by_point()
        self.by_point = self.qp.terms(
            free=self._outputs.F,
            references=None if self._economic else setpoints,
            setpoints=setpoints,
            applied=model.select(model.layout.applied),
            base=growing.moves_by_point if growing else None,
            terminal=terminal_F,
        )
        by_target = self.qp.terms(
            references=np.tile(target_outputs, (settings.prediction_horizon, 1)) if self._economic else None,
            targets=np.tile(target_inputs, (settings.control_horizon, 1)),
            terminal=terminal_at_target,
        )
        used = np.flatnonzero(by_target.any(axis=0))
        self.by_target = by_target[: self.qp.variables, : used.max(initial=-1) + 1].copy()
        """Takes as much of the target's values as the cost uses, which may be none, to g."""

    def linear_form(self, held: tuple[int, ...] = ()) -> LinearSystem:
        """The `held` inputs do not move."""
        model = self.model
        inputs = len(self._scales)
        (size, used) = self.by_target.shape
        by_target = np.zeros((len(self.by_point), inputs + len(model.signals.outputs) + model.system.order))
        by_target[:size, :used] = self.by_target
        move = self.qp.unconstrained(np.hstack([self.by_point, by_target]), held)[:inputs]
        move[:, : self.by_point.shape[1]] += model.select(self._layout.applied)
        return static_system(move)

    def _plan(self, memory: Memory, sample: Sample, point: Array, target: Target) -> Solution:
        horizon = self.settings.prediction_horizon
        if sample.uncontrolled:
            return self._variant(sample.uncontrolled, horizon)._solve(sample, point, target)
        return self._solve(sample, point, target)

    def _solve(self, sample: Sample, point: Array, target: Target) -> Solution:
        try:
            return self.qp.solve(self._terms(sample, point, target), sample, self._relaxation(target))
        except OutOfTimeError:
            raise
        except SolverError:
            # If the limits keep the moves from catching an unstable mode, the cost is its growth and nothing else. A
            # shorter horizon asks for the same, in numbers that a solver can hold.
            safe = self._dead_time + horizon_for_growth(self.model, _SAFE_GROWTH)
            if not safe + 1 < self.settings.prediction_horizon:
                raise
        solution = self._variant((), horizon := math.ceil(safe))._solve(sample, point, target)
        warning = (
            "controller: within their limits the planned moves cannot catch the unstable plant, so the horizon is cut "
            f"to {horizon} samples; if this lasts, raise control_horizon or widen the limits"
        )
        return solution._replace(warnings=(*solution.warnings, warning))

    def _predict(self, memory: Memory, last: Sample, point: Array, inputs: Array) -> Array:
        return self._outputs.simulate(point[: self.model.system.order], inputs, self._disturbances(last, point))

    def _setpoints_by_point(self) -> Array:
        """The matrix that takes the point to the setpoints at samples 1..P."""
        return np.tile(self.model.select(self._layout.setpoints), (self.settings.prediction_horizon, 1))

    def _disturbances(self, sample: Sample, point: Array) -> Array:
        """At samples 0..P."""
        ahead = self._layout.ahead(sample, self.settings.prediction_horizon).disturbances
        return point[self.model.system.order :][self._layout.disturbances] + ahead

    def _terms(self, sample: Sample, point: Array, target: Target) -> Array:
        terms: Array = self.by_point.dot(point)
        if used := self.by_target.shape[1]:
            terms[: self.qp.variables] += self.by_target.dot(target.values[:used])
        if (prices := self._prices(sample)) is not None:
            terms[: self.qp.variables] += self.qp.price_terms(prices)
        return terms + self._preview_terms(sample, target) if sample.previews else terms

    def _preview_terms(self, sample: Sample, target: Target) -> Array:
        """What the previews add to the terms."""
        horizon = self.settings.prediction_horizon
        inputs = len(self._scales)
        outputs = len(target.outputs)
        disturbances, setpoints = self._layout.ahead(sample, horizon)
        ahead = target.change_ahead(horizon)
        parts = {
            "free": self._outputs.previewed(disturbances),
            "references": ahead[:, inputs : inputs + outputs] if self._economic else setpoints,
            "setpoints": setpoints,
            "targets": ahead[: self.settings.control_horizon, :inputs],
        }
        if self._growing:
            parts["base"] = self._growing.previewed(disturbances)[0]
        if self._terminal:
            C, D = self._terminal.observed
            at_target = C @ ahead[-1, inputs + outputs :] + D[:, :inputs] @ ahead[-1, :inputs]
            parts["terminal"] = self._terminal.previewed(disturbances)[self._last] - at_target
        return self.qp.terms(**{name: part.reshape(-1, 1) for name, part in parts.items()})[:, 0]

    def _variant(self, uncontrolled: tuple[int, ...], horizon: int) -> Self:
        """This law without some outputs, or with a shorter horizon. The model and the estimate stay as they are."""
        if (key := (uncontrolled, horizon)) not in self._variants:
            outputs = without_outputs(self._spec.outputs, uncontrolled)
            spec = self._spec.model_copy(update={"outputs": outputs, "controller": self.settings.cut_to(horizon)})
            if len(self._variants) >= _VARIANTS:
                self._variants.clear()
            try:
                with np.errstate(all="ignore"):
                    self._variants[key] = type(self)(spec, self.model)
            except (ValueError, ArithmeticError) as failure:
                raise SolverError(str(failure)) from None
        return self._variants[key]


def _growing_modes(model: AugmentedModel, settings: Mpc) -> GrowingModes | None:
    """The modes that must be predicted backward, if there are any. Raises SpecError if even that cannot serve."""

    def attempt(horizon: int) -> tuple[GrowingModes | None, bool]:
        if horizon <= horizon_for_growth(model, LARGEST_GROWTH):
            return None, True
        try:
            growing = GrowingModes(model, settings.cut_to(horizon))
        except np.linalg.LinAlgError:
            return None, False
        return growing, growing.condition < _WORST_CONDITION and bool(np.abs(growing.by_point).max() < 1e50)

    growing, serves = attempt(settings.prediction_horizon)
    if not serves:
        longest = bisect_left(range(1, settings.prediction_horizon), True, key=lambda each: not attempt(each)[1])
        raise SpecError(
            f"controller.prediction_horizon: over {settings.prediction_horizon} samples the plant grows past what "
            "double precision can hold, because the planned moves cannot catch all its unstable modes at once; the "
            f"longest horizon that works is {longest}, or raise control_horizon"
        )
    return growing


def _terminal_system(spec: Spec, model: AugmentedModel, settings: Mpc) -> LinearSystem:
    """The model with the terminal cost's rows L (x, u) as its outputs."""
    order = model.plant_order
    inputs = len(spec.inputs)
    if (entries := settings.prediction_horizon * (order + inputs) ** 2) > limits.TERMINAL_ENTRIES:
        raise SpecError(
            f"controller.terminal_cost: {entries} (horizon x (states + inputs) squared) is more than the limit of "
            f"{limits.TERMINAL_ENTRIES}; shorten the horizon, or reduce the model"
        )
    L = terminal_root(model.plant.system, *weights(spec.signals))
    L = L if len(L) else np.zeros((1, order + inputs))
    C, D = np.zeros((len(L), model.system.order)), np.zeros((len(L), model.system.B.shape[1]))
    C[:, :order] = L[:, :order]
    D[:, :inputs] = L[:, order:]
    return replace(model.system, C=C, D=D)
