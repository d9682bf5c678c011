"""Which class chooses the target for each kind of model."""

from collections.abc import Callable

from mpc_service.dynamics.linear import LinearModel
from mpc_service.dynamics.model import Model
from mpc_service.dynamics.wiener import WienerModel
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.targets.least_squares import LeastSquaresTarget
from mpc_service.targets.ranked import RankedTarget
from mpc_service.targets.selector import TargetSelector
from mpc_service.targets.wiener import WienerTarget


def _linear(spec: Spec, model: AugmentedModel) -> TargetSelector:
    """A law other than MPC knows no soft limits, and steers to the setpoints as hard as its inputs allow."""
    unlimited = (WienerTarget if isinstance(model.plant, WienerModel) else LeastSquaresTarget)(spec, model)
    return RankedTarget(spec, unlimited) if isinstance(spec.controller, Mpc) else unlimited


SELECTORS: dict[type[Model], Callable[[Spec, AugmentedModel], TargetSelector]] = {
    LinearModel: _linear,
    WienerModel: _linear,
}
