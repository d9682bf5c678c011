"""A spec apart from the health of its signals."""

from mpc_service.spec.schema import Spec

HEALTH_KEYS = frozenset(
    ("in_service", "critical", "valid_min", "valid_max", "max_jump", "frozen_after", "interval", "deadband")
)
"""They act on each sample, and no design depends on them."""

_GROUPS = ("inputs", "outputs", "disturbances")


def same_design(first: Spec, second: Spec) -> bool:
    """Whether two specs differ in health keys at most."""
    health = {group: {"__all__": set(HEALTH_KEYS)} for group in _GROUPS}
    return first.model_dump(exclude=health) == second.model_dump(exclude=health)
