"""The Kalman filter on the augmented model."""

import numpy as np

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
        A, reached = self.model.system.A, self.noise.reached
        self._A = sparse_if_large(A)
        self._reached_A = sparse_if_large(A[np.ix_(reached, reached)]) if len(reached) < len(A) else self._A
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
        noise, reached = self.noise, self.noise.reached
        if len(reached) == len(P) or np.delete(P.diagonal(), reached).any():
            gain, P = noise.corrected(predict_covariance(self._A, noise.Q, P, samples), C, present)
        else:  # the same on the only block of P that is not zero
            block = np.ix_(reached, reached)
            prior = predict_covariance(self._reached_A, noise.Q[block], P[block], samples)
            gain = np.zeros((len(P), present.sum()))
            P = np.zeros(P.shape)
            gain[reached], P[block] = noise.corrected(prior, C[:, reached], present)
        return gain, self._unless_steady(P)

    def _first_covariance(self, present: Mask) -> Array:
        return self._unless_steady(self.noise.first_covariance(present))

    def _unless_steady(self, P: Array) -> Array:
        return NO_COVARIANCE if self.noise.is_steady(P) else P
