"""The last stage of a step: whatever the law wants, the move keeps to the hard limits."""

import math
from typing import NamedTuple

from mpc_service.spec.signals import Signals


class _Limits(NamedTuple):
    """One input's, in the user's units."""

    low: float
    high: float
    step: float
    """The largest change in one sample."""
    near: float
    """Within this distance a limit counts as at work."""
    path: str


class HardLimits:
    """Each input's `min`, `max` and `max_rate`."""

    def __init__(self, signals: Signals) -> None:
        self._limits = [
            _Limits(
                -math.inf if each.min is None else each.min,
                math.inf if each.max is None else each.max,
                (each.max_rate or math.inf) * signals.sample_time,
                1e-7 * each.scale,
                f"inputs.{each.name}",
            )
            for each in signals.inputs
        ]

    def enforce(self, wanted: list[float], applied: list[float]) -> tuple[list[float], tuple[str, ...]]:
        """Finite inputs inside their limits and rates, and the limits at work. The rate limit wins."""
        inputs: list[float] = []
        active: tuple[str, ...] = ()
        for value, now, (low, high, step, near, path) in zip(wanted, applied, self._limits):  # noqa: B905 - strict is slow
            if not low + near < value < high - near:
                if not math.isfinite(value):
                    value = now
                if value >= high - near:
                    value, active = min(value, high), (*active, f"{path}.max")
                if value <= low + near:
                    value, active = max(value, low), (*active, f"{path}.min")
            if not near - step < value - now < step - near:
                value = now + step if value > now + step else now - step if value < now - step else value
                active += (f"{path}.max_rate",)
            inputs.append(value)
        return inputs, active
