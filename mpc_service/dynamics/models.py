"""Which class serves each kind of model."""

from pkgutil import resolve_name

from mpc_service.dynamics.model import Model
from mpc_service.errors import SpecError
from mpc_service.spec.models import StateSpace, TransferMatrix
from mpc_service.spec.schema import Spec

# A module is imported only when a spec asks for it, since equations need CasADi.
MODELS = {
    "state_space": "mpc_service.dynamics.linear:LinearModel",
    "transfer_matrix": "mpc_service.dynamics.linear:LinearModel",
    "wiener": "mpc_service.dynamics.wiener:WienerModel",
    "equations": "mpc_service.dynamics.nonlinear:NonlinearModel",
}


def make_model(spec: Spec) -> Model:
    """The spec's model, sampled and scaled. Raises SpecError."""
    return _kind(spec)(spec)


def linear_description(spec: Spec) -> StateSpace | TransferMatrix:
    """The linear model that stands for the spec's, of whatever kind, at its operating point. Raises SpecError."""
    return _kind(spec).linear_description(spec)


def _kind(spec: Spec) -> type[Model]:
    if spec.model is None:
        raise SpecError(f"model: the spec {spec.name!r} has none, and this needs one")
    kind: type[Model] = resolve_name(MODELS[spec.model.kind])
    return kind
