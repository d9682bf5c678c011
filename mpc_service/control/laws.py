"""Which law runs each kind of controller."""

from mpc_service.control.law import Law
from mpc_service.control.mpc.linear import LinearMpc
from mpc_service.control.mpc.wiener import WienerMpc
from mpc_service.control.pid import MultiLoopPid
from mpc_service.control.scheduled import Schedule
from mpc_service.control.sliding import SlidingModeLaw
from mpc_service.spec import controllers
from mpc_service.spec.models import Wiener
from mpc_service.spec.schema import Spec


def make_law(spec: Spec) -> Law:
    """Design the spec's controller. Raises SpecError."""
    match settings := spec.controller:
        case controllers.Mpc():
            return (WienerMpc if isinstance(spec.model, Wiener) else LinearMpc)(spec, settings)
        case controllers.Pid():
            return MultiLoopPid(spec, settings)
        case controllers.SlidingMode():
            return SlidingModeLaw(spec, settings)
        case controllers.Scheduled():
            return Schedule(spec, settings, make_law)
