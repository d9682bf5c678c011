"""Which class serves each kind of model."""

from mpc_service.dynamics.linear import LinearModel
from mpc_service.dynamics.model import Model
from mpc_service.dynamics.wiener import WienerModel
from mpc_service.errors import SpecError
from mpc_service.spec.models import StateSpace, TransferMatrix
from mpc_service.spec.schema import Spec

MODELS: dict[str, type[Model]] = {"state_space": LinearModel, "transfer_matrix": LinearModel, "wiener": WienerModel}


def make_model(spec: Spec) -> Model:
    """The spec's model, sampled and scaled. Raises SpecError."""
    return _kind(spec)(spec)


def linear_description(spec: Spec) -> StateSpace | TransferMatrix:
    """The linear model that stands for the spec's, of whatever kind, at its operating point. Raises SpecError."""
    return _kind(spec).linear_description(spec)


def _kind(spec: Spec) -> type[Model]:
    if spec.model is None:
        raise SpecError(f"model: the spec {spec.name!r} has none, and this needs one")
    if spec.model.kind not in MODELS:
        raise SpecError(f"model.kind: no controller can be made from {spec.model.kind}")
    return MODELS[spec.model.kind]
