"""Which class serves each kind of estimator."""

from collections.abc import Callable

from mpc_service.dynamics.model import Model
from mpc_service.estimation.estimator import Estimator
from mpc_service.estimation.kalman import KalmanFilter
from mpc_service.estimation.output_bias import OutputBiasObserver
from mpc_service.spec.schema import Spec

ESTIMATORS: dict[str, Callable[[Spec, Model], Estimator]] = {"kalman": KalmanFilter, "output_bias": OutputBiasObserver}
