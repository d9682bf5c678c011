"""The Kalman filter on the augmented model."""

from typing import Any

import numpy as np

from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.model import Model
from mpc_service.dynamics.riccati import riccati
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.estimation.augmented import AugmentedModel, Mask
from mpc_service.estimation.disturbances import choose_disturbances
from mpc_service.estimation.estimator import Estimator
from mpc_service.estimation.observer import NO_COVARIANCE, Belief, Observer
from mpc_service.estimation.transfer import same_states, scale_ratios
from mpc_service.spec.estimators import Kalman
from mpc_service.spec.schema import Spec

_LARGEST_GROWTH = 1e10
_MANY_STATES = 200
_NEAR_STEADY = 9  # times the steady variance


class KalmanFilter(Observer):
    """With the covariance P of z, Q of the process noise and R of the sensors:

        P⁻ = A P A' + Q
        K = P⁻ C' (C P⁻ C' + R)^-1
        P = (I - K C) P⁻ (I - K C)' + K R K'

    It runs on the steady K. While measurements are missing, and until it has recovered, it carries P and computes K
    at every sample. For a Wiener model, C is the Jacobian of the outputs.
    """

    def __init__(self, spec: Spec, plant: Model) -> None:
        assert isinstance(spec.estimator, Kalman)
        self._settings = settings = spec.estimator
        model = AugmentedModel(plant, choose_disturbances(settings.disturbance_models, plant))
        system, measured = model.system, model.measured
        self._sensor_noise, self._Q = sensor_noise(settings, model), process_noise(settings, model)
        self._A = _sparse_if_large(system.A)
        prior = riccati(system.A.T, system.C[measured].T / self._sensor_noise[measured], self._Q)
        if prior is None:
            raise SpecError(
                "estimator: the Kalman filter has no steady gain; check the scales of the signals, and that "
                "disturbance_sizes and sensor_noise are not many orders of magnitude apart"
            )
        gain = np.zeros((system.order, len(measured)))
        gain[:, measured], self._steady_covariance = correction(prior, system.C[measured], self._sensor_noise[measured])
        super().__init__(model, gain)
        self._steady_deviations = self._deviations(self._steady_covariance)

    def standard_deviations(self, memory: Memory) -> dict[str, float]:
        _, transient_covariance = memory
        return self._deviations(transient_covariance) if transient_covariance.size else self._steady_deviations.copy()

    def adopt(self, old: Estimator, memory: Memory, last: Sample, horizon: int) -> Memory:
        adopted = super().adopt(old, memory, last, horizon)
        same_filter = isinstance(old, KalmanFilter) and old._settings == self._settings
        same_filter = same_filter and same_states(self.model, old.model)
        if adopted and same_filter and all(ratio == 1 for ratio in scale_ratios(self.model, old.model)):
            return Belief(*memory)._replace(state=adopted[0])
        return adopted

    def _correct(self, last: Belief, samples: int, C: Array, present: Mask) -> tuple[Array, Array]:
        P = last.transient_covariance if last.transient_covariance.size else self._steady_covariance
        prior = _predict_covariance(self._A, self._Q, P, samples)
        steady = self._steady_covariance.diagonal()
        # An unstable mode that goes unmeasured for long must not overflow.
        growth = prior.diagonal().max(initial=0) / (_LARGEST_GROWTH * (steady.max(initial=0) + 1))
        gain, P = correction(prior / max(1.0, growth), C[present], self._sensor_noise[present])
        recovered = (np.abs(P.diagonal() - steady) <= 1e-4 * steady + 1e-14).all()
        return gain, NO_COVARIANCE if recovered else P

    def _first_covariance(self, present: Mask) -> Array:
        """A slow filter that started on its steady gain would trust one noisy sample as much as a long record."""
        drivers = np.zeros(self.model.system.B.shape[1])
        errors = np.array([self.model.steady_state(drivers, noise, present) for noise in np.diag(self._sensor_noise)])
        near = (errors**2).sum(axis=0) <= _NEAR_STEADY * self._steady_covariance.diagonal() + 1e-14
        return NO_COVARIANCE if near.all() else self._steady_covariance + errors.T @ errors


def sensor_noise(settings: Kalman, model: AugmentedModel) -> Array:
    """The scaled standard deviation of each output's noise: R is the diagonal of their squares."""
    return np.array([settings.sensor_noise.get(each.name, each.scale) / each.scale for each in model.signals.outputs])


def process_noise(settings: Kalman, model: AugmentedModel) -> Array:
    """Q. The noise drives the disturbance states, and a trace of it the modes that integrate or are unstable."""
    signals, order = [each.signal for each in model.disturbances], model.plant_order
    sizes = [settings.disturbance_sizes.get(each.name, each.scale) / each.scale for each in signals]
    Q = np.diag(np.concatenate([np.zeros(order), np.square(sizes)]))
    # Such a mode would never be corrected if no noise excited it.
    trace = model.plant.modes.unstable_basis * sensor_noise(settings, model)[model.measured].min(initial=1.0) / 10
    Q[:order, :order] = trace @ trace.T
    return Q


def correction(prior: Array, C: Array, noise: Array) -> tuple[Array, Array]:
    """K and P from P⁻, for measurements whose noise has these standard deviations."""
    cross, variances = C @ prior, noise**2
    K = np.linalg.solve(cross @ C.T + np.diag(variances), cross).T
    if len(prior) < _MANY_STATES:
        keep = np.eye(len(prior)) - K @ C
        P = keep @ prior @ keep.T + K * variances @ K.T  # Joseph's form stays positive whatever the rounding
    else:  # the same, without a product of two square matrices
        P = prior - K @ cross
        P -= (P @ C.T - K * variances) @ K.T
    return K, (P + P.T) / 2


def _sparse_if_large(A: Array) -> Any:
    """Many states are mostly those of dead times, which A only shifts."""
    if len(A) < _MANY_STATES or np.count_nonzero(A) > A.size / 50:
        return A
    from scipy.sparse import csr_array

    return csr_array(A)


def _predict_covariance(A: Any, Q: Array, P: Array, samples: int) -> Array:
    """P = A P A' + Q, `samples` times, by repeated doubling. A may be sparse."""
    while True:
        if samples % 2:
            P = A @ P @ A.T + Q
        if not (samples := samples // 2):
            return P
        A, Q = A @ A, A @ Q @ A.T + Q
        if not isinstance(A, np.ndarray) and A.nnz > Q.size / 20:
            A = A.toarray()
