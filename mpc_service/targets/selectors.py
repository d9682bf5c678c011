"""Which class chooses the target for each kind of model."""

from collections.abc import Callable

from mpc_service.dynamics.linear import LinearModel
from mpc_service.dynamics.model import Model
from mpc_service.dynamics.wiener import WienerModel
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.schema import Spec
from mpc_service.targets.least_squares import LeastSquaresTarget
from mpc_service.targets.selector import TargetSelector
from mpc_service.targets.wiener import WienerTarget

SELECTORS: dict[type[Model], Callable[[Spec, AugmentedModel], TargetSelector]] = {
    LinearModel: LeastSquaresTarget,
    WienerModel: WienerTarget,
}
