"""Which class serves each kind of estimator."""

from collections.abc import Callable

from mpc_service.dynamics.model import Model
from mpc_service.estimation.estimator import Estimator
from mpc_service.estimation.extended import ExtendedKalmanFilter
from mpc_service.estimation.kalman import KalmanFilter
from mpc_service.estimation.moving_horizon import MovingHorizonEstimator
from mpc_service.estimation.output_bias import NonlinearOutputBias, OutputBiasObserver
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.schema import Spec

MakeEstimator = Callable[[Spec, Model], Estimator]


def _by_model(linear_dynamics: MakeEstimator, equations: MakeEstimator) -> MakeEstimator:
    return lambda spec, plant: (equations if isinstance(spec.model, EquationsModel) else linear_dynamics)(spec, plant)


ESTIMATORS: dict[str, MakeEstimator] = {
    "kalman": _by_model(KalmanFilter, ExtendedKalmanFilter),
    "moving_horizon": MovingHorizonEstimator,
    "output_bias": _by_model(OutputBiasObserver, NonlinearOutputBias),
}
