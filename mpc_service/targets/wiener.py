"""The least-squares target of a Wiener model."""

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.dynamics.wiener import WienerModel
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.schema import Spec
from mpc_service.targets.least_squares import LeastSquaresTarget


class WienerTarget(LeastSquaresTarget):
    """The linear model's target for the setpoints r - c, where c is the network's correction at that target.

    With the network linearised at its present inputs φ, and φ_t(r) its inputs at the linear target,

        c = c(φ) + slope (φ_t(r - c) - φ)   so   (I + slope dφ_t/dr) c = c(φ) + slope (φ_t(r) - φ)

    The matrix on the left is the ratio of the Wiener model's steady gain to the linear model's. Where that is past
    `gain_limit`, the slope fades to zero.
    """

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        assert isinstance(model.plant, WienerModel)
        self._wiener, features = model.plant, model.observing(model.plant.features)
        self._features = model.on_point(features)
        steady_features = features.C @ model.steady_states
        steady_features[:, model.steady_drivers] += features.D
        self._target_features = steady_features @ self._steady
        """Takes the arguments to φ_t."""
        setpoints = len(self._arguments) - len(spec.outputs) + np.array(model.plant.rows)
        self._features_by_setpoint = self._target_features[:, setpoints]
        self._by_correction = -self._matrix[:, setpoints].T
        self._by_correction[:, self._outputs] += np.eye(len(spec.outputs))[model.plant.rows]

    def _solve(self, arguments: Array, point: Array) -> Array:
        at = self._wiener.network_at(self._features.dot(point))
        change = (arguments.dot(self._target_features.T) - at.features).dot(at.trusted_slope.T)
        loop = at.trusted_slope.dot(self._features_by_setpoint)
        if len(loop) == 1:
            ratio = 1 + float(loop[0, 0])
            trust = self._wiener.trust_in_gain(ratio, ratio)
            correction = (at.correction + trust * change) / (1 + trust * (ratio - 1))
        else:
            identity = np.eye(len(loop))
            ratios = np.linalg.eigvals(np.nan_to_num(identity + loop))
            trust = self._wiener.trust_in_gain(ratios.real.min(), np.abs(ratios).max())
            correction = np.linalg.solve(identity + trust * loop, (at.correction + trust * change).T).T
        values: Array = super()._solve(arguments, point) + correction.dot(self._by_correction)
        return values
