"""MPC on a Wiener model, after Al Seyab and Cao: the network is linearised at each sample, and the step stays a QP."""

import numpy as np

from mpc_service.control.mpc.linear import LinearMpc
from mpc_service.control.mpc.prediction import Prediction
from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.dynamics.wiener import NetworkPoint, WienerModel
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.schema import Spec
from mpc_service.targets.selector import Target


class WienerMpc(LinearMpc):
    """With the network's inputs φ predicted as Φ = F_φ point + G_φ Δu, its outputs are predicted as

        Y = (the linear prediction) + c(φ[k]) + slope (Φ - φ[k])

    So on their rows the free response gains δ = c + slope (F_φ point - φ[k]), and the dynamic matrix ΔG = slope G_φ.
    With the linear model's free error e, the QP becomes

        H = (the other rows' part) + (G + ΔG)' Q (G + ΔG)
        g = (the linear model's) + ΔG' Q e + (G + ΔG)' Q δ
    """

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        assert isinstance(model.plant, WienerModel)
        self._wiener = model.plant
        qp = self.qp
        horizon = self.settings.prediction_horizon
        features = model.observing(model.plant.features)
        self._features = Prediction(model, features, self.settings, self._growing)
        self._features_now = model.on_point(features)

        # The network's rows of Y. From here on they, and Φ, are ordered by signal and then sample.
        self._rows = (np.array(model.plant.rows)[:, None] + np.arange(horizon) * len(spec.outputs)).ravel()
        count = len(features.C)
        by_feature = np.arange(horizon * count).reshape(horizon, count).T
        self._feature_drift = (self._features.F[by_feature] - self._features_now[:, None]).reshape(count * horizon, -1)
        self._feature_G = qp.in_variables(self._features.G)[by_feature].reshape(count, -1)
        self._errors = (self._outputs.F - (0 if self._economic else self._setpoints_by_point()))[self._rows]
        self._G, self._Q = qp.G[self._rows], qp.Q[self._rows]
        self._other_hessian = qp.problem.hessian - self._G.T * self._Q @ self._G
        self._limited, self._soft_rows = qp.soft_rows(self._rows)

    def _terms(self, sample: Sample, point: Array, target: Target) -> Array:
        terms = super()._terms(sample, point, target)
        qp = self.qp
        horizon = self.settings.prediction_horizon
        errors = self._errors.dot(point)
        drift = self._feature_drift.dot(point).reshape(-1, horizon)
        if sample.previews:
            disturbances, setpoints = self._layout.ahead(sample, horizon)
            errors += (self._outputs.previewed(disturbances) - (0 if self._economic else setpoints.ravel()))[self._rows]
            drift += self._features.previewed(disturbances).reshape(horizon, -1).T
        if self._economic:
            references = target.outputs + target.change_ahead(horizon)[:, len(self._scales) :][:, : len(target.outputs)]
            errors -= references.ravel()[self._rows]

        at = self._network_at(point)
        delta = (at.correction[:, None] + at.trusted_slope.dot(drift)).ravel()
        delta_G = at.trusted_slope.dot(self._feature_G).reshape(self._G.shape)
        G = self._G + delta_G
        GQ = G.T * self._Q
        terms[: qp.variables] += (self._Q * errors).dot(delta_G) + GQ.dot(delta)
        if (prices := self._prices(sample)) is not None:
            terms[: qp.variables] += prices[:, len(self._scales) :].ravel()[self._rows] @ delta_G / (2 * qp.cost_unit)

        rows = qp.problem.rows
        if len(self._limited):
            terms[qp.variables + self._soft_rows] -= delta[self._limited]
            rows = rows.copy()
            rows[self._soft_rows] = G[self._limited]
        qp.solver.replace(self._other_hessian + GQ.dot(G), rows)
        return terms

    def _predict(self, memory: Memory, last: Sample, point: Array, inputs: Array) -> Array:
        outputs = super()._predict(memory, last, point, inputs)
        at = self._network_at(point)
        features = self._features.simulate(point[: self.model.system.order], inputs, self._disturbances(last, point))
        outputs[:, self._wiener.rows] += at.correction + (features - at.features) @ at.trusted_slope.T
        return outputs

    def _model_warnings(self, point: Array) -> tuple[str, ...]:
        return self._network_at(point).warnings

    def _network_at(self, point: Array) -> NetworkPoint:
        return self._wiener.network_at(self._features_now.dot(point))
