"""Which class serves each kind of estimator."""

from collections.abc import Callable

from mpc_service.dynamics.model import Model
from mpc_service.estimation.estimator import Estimator
from mpc_service.estimation.extended import ExtendedKalmanFilter
from mpc_service.estimation.kalman import KalmanFilter
from mpc_service.estimation.moving_horizon import MovingHorizonEstimator
from mpc_service.estimation.output_bias import OutputBiasObserver
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.schema import Spec


def _kalman(spec: Spec, plant: Model) -> Estimator:
    return (ExtendedKalmanFilter if isinstance(spec.model, EquationsModel) else KalmanFilter)(spec, plant)


ESTIMATORS: dict[str, Callable[[Spec, Model], Estimator]] = {
    "kalman": _kalman,
    "moving_horizon": MovingHorizonEstimator,
    "output_bias": OutputBiasObserver,
}
