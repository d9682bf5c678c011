"""Why a signal is unhealthy. Programs match on these phrases, so they do not change."""

from collections.abc import Mapping

OUT_OF_SERVICE = "out of service"
MISSING = "missing"
OVERDUE = "overdue"
OUT_OF_RANGE = "out of range"
JUMPED = "jumped"
FROZEN = "frozen"
TOO_OLD = "too old"
OUTSIDE_LIMITS = "outside its limits"
NOT_FOLLOWING = "not following"


def in_words(health: Mapping[str, str]) -> str:
    """A move's health on one line, such as `steam: not following; top: frozen`."""
    return "; ".join(f"{name}: {reason}" for name, reason in health.items())
