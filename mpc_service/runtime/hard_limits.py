"""The last stage of a step: whatever the law wants, the move keeps to the hard limits."""

import math

from mpc_service.dynamics.varying import Varying
from mpc_service.spec.signals import Signals

_Limits = tuple[float, float, float, float, dict[str, tuple[str]]]


class HardLimits:
    """Each input's `min`, `max` and `max_rate`."""

    def __init__(self, signals: Signals) -> None:
        # In the user's units: the limits, the largest change in a sample, and how near a limit counts as at work.
        self._limits: list[_Limits] = [
            (
                -math.inf if each.min is None else each.min,
                math.inf if each.max is None else each.max,
                (each.max_rate or math.inf) * signals.sample_time,
                1e-7 * each.scale,
                {side: (each.limit_path(side),) for side in ("min", "max", "max_rate")},
            )
            for each in signals.inputs
        ]

    def enforce(self, wanted: list[float], last: list[float], varying: Varying) -> tuple[list[float], tuple[str, ...]]:
        """Finite inputs inside their limits and rates, which count from `last` and win; and the limits at work."""
        inputs: list[float] = []
        active: tuple[str, ...] = ()
        limits = self._tightened(varying) if varying else self._limits
        for value, now, (low, high, step, near, path) in zip(wanted, last, limits):  # noqa: B905 - strict is slow
            if not low + near < value < high - near:
                if not math.isfinite(value):
                    value = now
                if value >= high - near:
                    value, active = min(value, high), active + path["max"]
                if value <= low + near:
                    value, active = max(value, low), active + path["min"]
            if not near - step < value - now < step - near:
                value = now + step if value > now + step else now - step if value < now - step else value
                active += path["max_rate"]
            inputs.append(value)
        return inputs, active

    def _tightened(self, varying: Varying) -> list[_Limits]:
        """By the first values of a step's limits."""
        found: list[_Limits] = []
        for place, (low, high, step, near, path) in enumerate(self._limits):
            lower, upper = (
                min(max(varying.get(3 * place + side, (own,))[0], low), high) for side, own in enumerate((low, high))
            )
            found.append((min(lower, upper), upper, step, near, path))
        return found
