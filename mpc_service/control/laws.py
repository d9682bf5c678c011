"""Which class serves each kind of controller."""

from collections.abc import Callable
from pkgutil import resolve_name

from mpc_service.control.law import Law
from mpc_service.control.pid import MultiLoopPid
from mpc_service.control.sliding import SlidingModeLaw
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec

# By the kind of model, unless the solver has a law of its own. A module is imported only when a spec asks for it.
MPC = {
    "state_space": "mpc_service.control.mpc.linear:LinearMpc",
    "transfer_matrix": "mpc_service.control.mpc.linear:LinearMpc",
    "wiener": "mpc_service.control.mpc.wiener:WienerMpc",
    "equations": "mpc_service.control.mpc.gauss_newton:GaussNewtonMpc",
    "uncertain": "mpc_service.control.mpc.robust:RobustMpc",
    "ipopt": "mpc_service.control.mpc.ipopt:IpoptMpc",
}


def _mpc(spec: Spec, model: AugmentedModel) -> Law:
    assert isinstance(spec.controller, Mpc)
    assert spec.model
    kind = "uncertain" if spec.controller.uncertain else spec.model.kind
    law: Law = resolve_name(MPC.get(spec.controller.solver) or MPC[kind])(spec, model)
    return law


LAWS: dict[str, Callable[[Spec, AugmentedModel], Law]] = {"mpc": _mpc, "sliding_mode": SlidingModeLaw}
LAWS_WITHOUT_A_MODEL: dict[str, Callable[[Spec], Law]] = {"pid": MultiLoopPid}
