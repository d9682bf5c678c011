"""A spec in service: the health of its signals, and the time that a server allows its solver."""

from typing import Any

from mpc_service.spec.controllers import Mpc, Scheduled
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


def with_time_limits(spec: Spec) -> Spec:
    """The spec in which a solver that has no time limit gets the sample time, or a second if that is longer."""

    def limited(owner: Any) -> Any:
        law = owner.controller
        if isinstance(law, Scheduled):
            law = law.model_copy(update={"designs": tuple(map(limited, law.designs))})
        elif isinstance(law, Mpc) and not law.time_limit and law.solver != "casadi":  # which cannot keep one
            law = law.model_copy(update={"time_limit": max(spec.sample_time, 1.0)})
        return owner.model_copy(update={"controller": law})

    bounded: Spec = limited(spec)
    return bounded
