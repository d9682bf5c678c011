"""Which class serves each kind of controller."""

from collections.abc import Callable

from mpc_service.control.law import Law
from mpc_service.control.mpc.linear import LinearMpc
from mpc_service.control.mpc.wiener import WienerMpc
from mpc_service.control.pid import MultiLoopPid
from mpc_service.control.sliding import SlidingModeLaw
from mpc_service.dynamics.linear import LinearModel
from mpc_service.dynamics.model import Model
from mpc_service.dynamics.wiener import WienerModel
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.schema import Spec

MakeLaw = Callable[[Spec, AugmentedModel], Law]

MPC_BY_MODEL: dict[type[Model], MakeLaw] = {LinearModel: LinearMpc, WienerModel: WienerMpc}

LAWS: dict[str, MakeLaw] = {
    "mpc": lambda spec, model: MPC_BY_MODEL[type(model.plant)](spec, model),
    "sliding_mode": SlidingModeLaw,
}
LAWS_WITHOUT_A_MODEL: dict[str, Callable[[Spec], Law]] = {"pid": MultiLoopPid}
