"""What the Kalman filters and the moving-horizon estimator assume about the noise, and the steady filter for it."""

from copy import copy
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.model import Model
from mpc_service.dynamics.modes import Modes
from mpc_service.dynamics.riccati import riccati
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.estimation.augmented import AugmentedModel, Mask
from mpc_service.estimation.disturbances import choose_disturbances
from mpc_service.estimation.motion import hidden_modes, prior_deviation
from mpc_service.estimation.state_loads import with_state_loads
from mpc_service.kernels.library import call
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.estimators import NoiseSettings
from mpc_service.spec.schema import Spec

if TYPE_CHECKING:
    from mpc_service.dynamics.nonlinear import NonlinearModel

NO_COVARIANCE: Array = np.zeros((0, 0))

_LARGEST_GROWTH = 1e10
_MANY_STATES = 200
_TRACE = 0.1  # of a sensor's noise
_LARGEST_TRACE, _SEEN_WITHIN = 1e-2, 20  # of a state's size; samples
UNCERTAINTY = 0.1  # of a state's size, where nothing else says how well it is known
_STATE_NOISE = 0.5  # of its output's disturbance: what a measured state does that no lasting load explains
_DRIFT = 0.01  # of its prior deviation: a parameter's change per sample, by default
_NEAR_STEADY = 9  # times the steady variance


class Noise:
    """The augmented model, with the covariances Q of its process noise and R of its sensors. All are scaled."""

    def __init__(self, spec: Spec, plant: Model) -> None:
        assert isinstance(spec.estimator, NoiseSettings)
        settings = spec.estimator
        states = spec.model.states if isinstance(spec.model, EquationsModel) else ()
        hidden = hidden_modes(plant)
        disturbances = choose_disturbances(settings.disturbance_models, plant)
        if states:
            plant, disturbances = with_state_loads(
                cast("NonlinearModel", plant), disturbances, settings.disturbance_models
            )
        self._hidden = hidden
        self.model = AugmentedModel(plant, disturbances, states)
        self.parameters = np.flatnonzero(~self.model.seen_at_rest)
        """Where the parameters that only motion reveals are in z."""
        self._priors = np.array([prior_deviation(each.signal) for each in disturbances if not each.seen_at_rest])
        self._design(spec)

    def with_sizes(self, spec: Spec) -> Self:
        """The same model, for a spec with other `disturbance_sizes` or `sensor_noise`."""
        twin = copy(self)
        twin._design(spec)
        return twin

    def _design(self, spec: Spec) -> None:
        settings = spec.estimator
        model = self.model
        hidden = self._hidden
        assert isinstance(settings, NoiseSettings)
        self.settings = settings.disturbance_models, settings.disturbance_sizes, settings.sensor_noise
        self.sensors = np.array([settings.sensor_noise.get(y.name, y.scale) / y.scale for y in spec.outputs])
        """The standard deviation of each output's noise: R is the diagonal of their squares."""
        self.Q = self._process_noise(settings)
        system, measured = model.system, model.measured
        A, Q, C = system.A, self.Q, system.C * model.seen_at_rest
        if hidden.size or self.parameters.size:
            # The steady filter learns nothing of these. To it they are new at each sample, and have no effect.
            hidden = np.pad(hidden, ((0, len(model.disturbances)), (0, 0)))
            A, Q = (A - A @ hidden @ hidden.T) * model.seen_at_rest, Q + UNCERTAINTY**2 * hidden @ hidden.T
            Q[self.parameters, self.parameters] = self._priors**2
        self.reached = reached = _reached(system.A, Q)
        """The states that the noise reaches. The others are known exactly, and so have no variance."""
        block = np.ix_(reached, reached)
        C = C[np.ix_(measured, reached)]
        prior = riccati(A[block].T, C.T / self.sensors[measured], Q[block])
        if prior is None:
            raise SpecError(
                "estimator: the Kalman filter has no steady gain; check the scales of the signals, and that "
                "disturbance_sizes and sensor_noise are not many orders of magnitude apart"
            )
        self.gain = np.zeros((system.order, len(measured)))
        """The steady K of the linear approximation, with a column for every output."""
        self.steady_covariance: Array = np.zeros(self.Q.shape)
        self.gain[np.ix_(reached, measured)], self.steady_covariance[block] = correction(
            prior, C, self.sensors[measured]
        )
        self._steady_variances: list[float] = self.steady_covariance.diagonal().tolist()
        self._largest_variance = _LARGEST_GROWTH * (max(self._steady_variances, default=0) + 1)

    def corrected(self, prior: Array, C: Array, present: Mask) -> tuple[Array, Array]:
        """K and P from P⁻, for the `present` measurements."""
        if self.parameters.size:  # with no data, a parameter's variance does not grow past the prior one
            factors = np.ones(len(prior))
            factors[self.parameters] = np.minimum(1, self._priors / np.sqrt(prior.diagonal()[self.parameters]))
            prior = prior * np.outer(factors, factors)
        if (growth := self.growth(prior)) > 1:
            prior = prior / growth
        return correction(prior, C.compress(present, axis=0), self.sensors[present])

    def growth(self, P: Array) -> float:
        """P as a share of the largest that is kept, so that an unstable mode that goes unmeasured cannot overflow."""
        return float(max(P.diagonal().tolist(), default=0) / self._largest_variance)

    def is_steady(self, P: Array) -> bool:
        """Whether the steady covariance can stand for this one."""
        pairs = zip(P.diagonal().tolist(), self._steady_variances, strict=True)
        return all(abs(variance - steady) <= 1e-4 * steady + 1e-14 for variance, steady in pairs)

    def first_covariance(self, present: Mask) -> Array:
        """The covariance of the steady state that explains one sample.

        A slow filter that started on its steady gain would trust one noisy sample as much as a long record.
        """
        drivers = np.zeros(self.model.system.B.shape[1])
        errors = np.array([self.model.steady_state(drivers, noise, present) for noise in np.diag(self.sensors)])
        near = (errors**2).sum(axis=0) <= _NEAR_STEADY * self.steady_covariance.diagonal() + 1e-14
        return self.steady_covariance if near.all() else self.steady_covariance + errors.T @ errors

    def _process_noise(self, settings: NoiseSettings) -> Array:
        """The noise drives the disturbance states, and a trace of it the modes that integrate or are unstable."""
        model = self.model
        order = self.model.plant_order
        usual = np.ones(model.system.order)
        usual[self.parameters] = _DRIFT * self._priors
        if self.parameters.size:  # a load that may change by more than the readings do would explain every error
            for place, each in enumerate(model.disturbances, order):
                if (output := each.column - len(model.signals.drivers)) >= 0:
                    usual[place] = min(self.sensors[output], 1)
        directions = np.eye(model.system.order)
        deviations = np.zeros(model.system.order)
        deviations[: len(model.states)] = [(each.noise or 0) / each.size for each in model.states]
        for place, (signal, column, _, _, shift) in enumerate(model.disturbances, order):
            deviations[place] = settings.disturbance_sizes.get(signal.name, usual[place] * signal.scale) / signal.scale
            if shift is not None:
                directions[:order, place] = shift
                state = model.equations.state_of_output[column - len(model.signals.drivers)]
                if model.states[state].noise is None:
                    deviations[state] = _STATE_NOISE * deviations[place] * abs(shift[state])
        root = (directions * deviations)[:, deviations > 0]
        Q: Array = root @ root.T
        # Such a mode would never be corrected if no noise excited it.
        trace = _unstable_basis(model) * self.sensors[model.measured].min(initial=1.0) * _TRACE
        trace[[index for index, each in enumerate(model.states) if each.noise is not None]] = 0
        Q[:order, :order] += trace @ trace.T
        if model.states and not model.equations.is_affine:
            # Nonlinear equations may be unstable at another point, so no state may be left without noise.
            quiet = [i for i in np.flatnonzero(~_excited(model.system.A, Q)[:order]) if model.states[i].noise is None]
            seen = np.abs(model.plant.system.observability(_SEEN_WITHIN) / self.sensors[:, None])[:, model.measured]
            Q[quiet, quiet] = (_TRACE / seen.max(axis=(0, 1), initial=_TRACE / _LARGEST_TRACE)[quiet]) ** 2
        return Q


def _reached(A: Array, Q: Array) -> NDArray[np.intp]:
    """With few states it is not worth finding out, and this gives them all."""
    return np.arange(len(A)) if len(A) < _MANY_STATES or not Q.any() else np.flatnonzero(_excited(A, Q))


def _excited(A: Array, Q: Array) -> Mask:
    """The states that some noise drives, directly or through others."""
    excited = newly = Q.diagonal() > 0
    while newly.any():
        newly = A[:, newly].any(axis=1) & ~excited
        excited = excited | newly
    return excited


def _unstable_basis(model: AugmentedModel) -> Array:
    """A basis of several modes depends on the states' units. This is the one for the user's own, whatever the sizes."""
    if not model.states or model.plant.modes.unstable.order < 2:
        return model.plant.modes.unstable_basis
    sizes = np.array([each.size for each in model.states])
    in_own_units = Modes(model.plant.system.projected(np.diag(sizes), np.diag(1 / sizes)))
    return np.asarray(in_own_units.unstable_basis / sizes[:, None])


def correction(prior: Array, C: Array, noise: Array) -> tuple[Array, Array]:
    """K and P from P⁻, for measurements whose noise has these standard deviations."""
    K, P = np.empty(C.shape[::-1]), np.empty(prior.shape)
    if not call("mpc_correct", (0, len(prior)), prior, C, noise**2, K, P):
        raise np.linalg.LinAlgError
    return K, P


def sparse_if_large(A: Array) -> Any:
    """Many states are mostly those of dead times, which A only shifts."""
    if len(A) < _MANY_STATES or np.count_nonzero(A) > A.size / 50:
        return A
    from scipy.sparse import csr_array

    return csr_array(A)


def predict_covariance(A: Any, Q: Array, P: Array, samples: int) -> Array:
    """P = A P A' + Q, `samples` times, by repeated doubling. A may be sparse."""
    while True:
        if samples % 2:
            P = A.dot(P) @ A.T + Q
        if not (samples := samples // 2):
            return P
        A, Q = A @ A, A @ Q @ A.T + Q
        if not isinstance(A, np.ndarray) and A.nnz > Q.size / 20:
            A = A.toarray()
