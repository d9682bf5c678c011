"""Model predictive control as a network service. The names in `__all__` are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

from mpc_service.errors import (
    AccessError,
    AlreadyExistsError,
    ConflictError,
    Error,
    InputError,
    LimitError,
    NotFoundError,
    SequenceError,
    SpecError,
    TokenError,
    UnavailableError,
)

# The other names load on first use, so that a command pays only for the libraries that it needs.
_MODULES = {
    "Controller": "runtime.local",
    "Economics": "targets.selector",
    "Mode": "control.move",
    "Move": "control.move",
    "Plan": "control.move",
    "Plant": "plants.protocol",
    "Review": "analysis.findings",
    "Revision": "runtime.rules",
    "Spec": "spec.schema",
    "Status": "control.move",
    "analyse": "analysis.analyse",
    "assess": "assessment.assess",
    "connect": "client.service",
    "connect_async": "client.aio",
    "identify": "identification.pipeline",
    "load_spec": "spec.loading",
    "model_from_system": "dynamics.convert",
    "reduce": "analysis.reduce",
    "review": "analysis.review",
    "simulate": "simulation",
    "spec_from_equations": "dynamics.linearised_spec",
    "train_network": "identification.network",
    "tune": "tuning.tune",
}

if TYPE_CHECKING:
    from mpc_service.analysis.analyse import analyse
    from mpc_service.analysis.findings import Review
    from mpc_service.analysis.reduce import reduce
    from mpc_service.analysis.review import review
    from mpc_service.assessment.assess import assess
    from mpc_service.client.aio import connect_async
    from mpc_service.client.service import connect
    from mpc_service.control.move import Mode, Move, Plan, Status
    from mpc_service.dynamics.convert import model_from_system
    from mpc_service.dynamics.linearised_spec import spec_from_equations
    from mpc_service.identification.network import train_network
    from mpc_service.identification.pipeline import identify
    from mpc_service.plants.protocol import Plant
    from mpc_service.runtime.local import Controller
    from mpc_service.runtime.rules import Revision
    from mpc_service.simulation import simulate
    from mpc_service.spec.loading import load_spec
    from mpc_service.spec.schema import Spec
    from mpc_service.targets.selector import Economics
    from mpc_service.tuning.tune import tune
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "AccessError",
    "AlreadyExistsError",
    "ConflictError",
    "Controller",
    "Economics",
    "Error",
    "InputError",
    "LimitError",
    "Mode",
    "Move",
    "NotFoundError",
    "Plan",
    "Plant",
    "Review",
    "Revision",
    "SequenceError",
    "Spec",
    "SpecError",
    "Status",
    "TokenError",
    "UnavailableError",
    "analyse",
    "assess",
    "connect",
    "connect_async",
    "identify",
    "load_spec",
    "model_from_system",
    "reduce",
    "review",
    "simulate",
    "spec_from_equations",
    "train_network",
    "tune",
]
