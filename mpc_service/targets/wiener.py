"""The least-squares target of a Wiener model."""

import numpy as np

from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.dynamics.wiener import NetworkPoint, WienerModel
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
        self._wiener = model.plant
        features = model.observing(model.plant.features)
        self._features = model.on_point(features)
        self._steady_features = steady_features = features.C @ model.steady_states
        steady_features[:, model.steady_drivers] += features.D
        self._target_features = steady_features @ self.steady
        """Takes the arguments to φ_t."""
        setpoints = len(self.in_point) - len(spec.outputs) + np.array(model.plant.rows)
        self._features_by_setpoint = self._target_features[:, setpoints]
        self._by_correction = -self._matrix[:, setpoints].T
        self._by_correction[:, self._outputs] += np.eye(len(spec.outputs))[model.plant.rows]

    def solve(self, arguments: Array, sample: Sample, point: Array) -> Array:
        at = self._wiener.network_at(self._features.dot(point))
        slope = self._steady_slope(at)
        features = arguments.dot(self._target_features.T)
        if sample.offsets:
            features += self._steady_features @ self.by_offsets @ self.model.layout.offsets(sample)
        wanted = at.correction + (features - at.features).dot(slope.T)
        loop = slope.dot(self._features_by_setpoint)
        correction = (
            wanted / (1 + loop.item()) if len(loop) == 1 else np.linalg.solve(np.eye(len(loop)) + loop, wanted.T).T
        )
        values: Array = super().solve(arguments, sample, point) + correction.dot(self._by_correction)
        return values

    def steady_outputs(self, point: Array) -> tuple[Array, Array]:
        at = self._wiener.network_at(self._features.dot(point))
        rows = self._wiener.rows
        slope = self._steady_slope(at)
        (gains, constant) = (each.copy() for each in super().steady_outputs(point))
        gains[rows] += slope @ self._steady_features
        constant[rows] = at.correction - slope @ at.features
        return gains, constant

    def _steady_slope(self, at: NetworkPoint) -> Array:
        """The slope, as far as the steady gain that it gives can be trusted."""
        loop = at.trusted_slope.dot(self._features_by_setpoint)
        if len(loop) == 1:
            least = most = 1 + loop.item()
        else:
            ratios = np.linalg.eigvals(np.nan_to_num(np.eye(len(loop)) + loop))
            least, most = ratios.real.min(), np.abs(ratios).max()
        trust = self._wiener.trust_in_gain(least, most)
        return at.trusted_slope if trust == 1 else trust * at.trusted_slope
