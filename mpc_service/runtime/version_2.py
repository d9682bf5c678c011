"""A spec as release 0.2.0 reads it, so that its library restores what a newer server saves."""

from typing import Any

from mpc_service.runtime.state import State
from mpc_service.spec.schema import Spec

_LATER = ("economics", "economic_weight", "uncertain")


def spec_document(spec: Spec) -> dict[str, Any]:
    """Without the later keys of an MPC, which have defaults."""
    document = spec.to_dict()
    for owner in (document, *document["controller"].get("designs", ())):
        owner["controller"] = {key: value for key, value in owner["controller"].items() if key not in _LATER}
    return document


def is_too_new(spec: Spec, state: State) -> bool:
    """Whether that release would drop something that decides the moves."""
    laws = [each.controller for each in getattr(spec.controller, "designs", ())] or [spec.controller]
    later = any(getattr(law, "economics", "") == "dynamic" or getattr(law, "uncertain", None) for law in laws)
    return later or bool(state.sample.varying)
