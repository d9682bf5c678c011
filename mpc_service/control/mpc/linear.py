"""Linear model predictive control: one QP per sample, with a constant Hessian."""

import numpy as np

from mpc_service.control.mpc.base import RecedingHorizon
from mpc_service.control.mpc.prediction import Prediction
from mpc_service.control.mpc.qp import Qp, Solution
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array, LinearSystem, static_system
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.schema import Spec
from mpc_service.targets.selector import Target


class LinearMpc(RecedingHorizon):
    """The QP's terms are linear in the point and in the target inputs, so two constant matrices give them."""

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        self._outputs = Prediction(model, model.system, self.settings)
        self.qp = Qp(spec.signals, self.settings, self._outputs.G)
        inputs, samples, F = len(spec.inputs), self.settings.control_horizon, self._outputs.F
        self._setpoints = np.tile(model.select(model.layout.setpoints), (self.settings.prediction_horizon, 1))
        applied, no_target = model.select(model.layout.applied), np.zeros((samples * inputs, F.shape[1]))
        self._by_point = self.qp.terms(F, self._setpoints, applied, no_target)
        nothing, held = np.zeros((len(F), inputs)), np.tile(np.eye(inputs), (samples, 1))
        self._by_target = self.qp.terms(nothing, nothing, np.zeros((inputs, inputs)), held)

    def linear_form(self) -> LinearSystem:
        """With no limit at work, Δu = -H^-1 g."""
        model, inputs = self.model, len(self._scales)
        terms, applied = self._by_point, model.select(self._layout.applied)
        if self.needs_target:
            unused = np.zeros((len(terms), len(model.signals.outputs) + model.system.order))
            terms = np.hstack([terms, self._by_target, unused])
        move = -np.linalg.solve(self.qp.problem.hessian, terms[: self.qp.variables])[:inputs]
        move[:, : applied.shape[1]] += applied
        return static_system(move)

    def _plan(self, sample: Sample, point: Array, target: Target | None) -> Solution:
        return self.qp.solve(self._terms(sample, point, target), sample.values[self._layout.applied])

    def _predict(self, point: Array, inputs: Array, disturbances: Array) -> Array:
        return self._outputs.simulate(point[: self.model.system.order], inputs, disturbances)

    def _terms(self, sample: Sample, point: Array, target: Target | None) -> Array:
        terms: Array = self._by_point.dot(point)
        if target:
            terms += self._by_target.dot(target.inputs)
        if sample.previews:
            ahead, inputs = self._layout.ahead(sample, self.settings.prediction_horizon), len(self._scales)
            targets: Array = np.zeros((self.settings.control_horizon, inputs))
            if target and target.inputs_ahead is not None:
                targets = target.inputs_ahead
            parts = self._outputs.previewed(ahead.disturbances), ahead.setpoints, np.zeros(inputs), targets
            terms += self.qp.terms(*(part.reshape(-1, 1) for part in parts))[:, 0]
        return terms
