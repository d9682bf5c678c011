"""The Kalman filter on the augmented model."""

from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.model import Model
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import Mask
from mpc_service.estimation.estimator import Estimator
from mpc_service.estimation.noise import NO_COVARIANCE, Noise, predict_covariance, sparse_if_large
from mpc_service.estimation.observer import Belief, Observer
from mpc_service.estimation.transfer import transferred_covariance
from mpc_service.spec.schema import Spec


class KalmanFilter(Observer):
    """With the covariance P of z, Q of the process noise and R of the sensors:

        P⁻ = A P A' + Q
        K = P⁻ C' (C P⁻ C' + R)^-1
        P = (I - K C) P⁻ (I - K C)' + K R K'

    It runs on the steady K. While measurements are missing, and until it has recovered, it carries P and computes K
    at every sample. For a Wiener model, C is the Jacobian of the outputs.
    """

    noise: Noise

    def __init__(self, spec: Spec, plant: Model) -> None:
        self.noise = Noise(spec, plant)
        super().__init__(self.noise.model, self.noise.gain)
        self._A = sparse_if_large(self.model.system.A)
        self._steady_deviations = self._deviations(self.noise.steady_covariance, self.reported)

    def standard_deviations(self, memory: Memory) -> dict[str, float]:
        _, transient = memory
        return self._deviations(transient, self.reported) if transient.size else self._steady_deviations.copy()

    def adopt(self, old: Estimator, memory: Memory, last: Sample, horizon: int) -> Memory:
        if not (adopted := super().adopt(old, memory, last, horizon)):
            return ()
        return Belief(adopted[0], self._unless_steady(transferred_covariance(self.noise, old.noise, memory)))

    def _correct(self, last: Belief, samples: int, C: Array, present: Mask) -> tuple[Array, Array]:
        P = last.transient_covariance if last.transient_covariance.size else self.noise.steady_covariance
        gain, P = self.noise.corrected(predict_covariance(self._A, self.noise.Q, P, samples), C, present)
        return gain, self._unless_steady(P)

    def _first_covariance(self, present: Mask) -> Array:
        return self._unless_steady(self.noise.first_covariance(present))

    def _unless_steady(self, P: Array) -> Array:
        return NO_COVARIANCE if self.noise.is_steady(P) else P
