"""The last stage of a step: whatever the law wants, the move keeps to the hard limits."""

import math

from mpc_service.dynamics.varying import Varying
from mpc_service.spec.signals import Signals

_Texts = tuple[str, ...]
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

    def enforce(self, wanted: list[float], last: list[float], varying: Varying) -> tuple[list[float], _Texts, _Texts]:
        """Finite inputs inside their limits and rates, the limits at work, and warnings.

        The rates count from `last`, and win over the limits.
        """
        inputs: list[float] = []
        active: _Texts = ()
        warnings: _Texts = ()
        limits = self._tightened(varying) if varying else self._limits
        for value, now, (low, high, step, near, path) in zip(wanted, last, limits):  # noqa: B905 - strict is slow
            if not low + near < value < high - near:
                if not math.isfinite(value):
                    value = now
                if value >= high - near:
                    value = min(value, high)
                    active = active + path["max"]
                if value <= low + near:
                    value = max(value, low)
                    active = active + path["min"]
            if not near - step < value - now < step - near:
                value = now + step if value > now + step else now - step if value < now - step else value
                active += path["max_rate"]
                if not low - near <= value <= high + near:
                    (limit,) = path["min" if value < low else "max"]
                    warnings += (f"{limit}: the move is outside this limit, and returns to it at max_rate",)
            inputs.append(value)
        return inputs, active, warnings

    def no_further_out(self, index: int, value: float, last: float, varying: Varying) -> float:
        """An input's value, as far as it is inside the limits or no further outside them than its `last` move."""
        low, high, *_ = self._tightened(varying)[index]
        return min(max(value, min(low, last)), max(high, last))

    def _tightened(self, varying: Varying) -> list[_Limits]:
        """By the first values of a step's limits."""
        found: list[_Limits] = []
        for place, (low, high, step, near, path) in enumerate(self._limits):
            lower, upper = (
                min(max(varying.get(3 * place + side, (own,))[0], low), high) for side, own in enumerate((low, high))
            )
            found.append((min(lower, upper), upper, step, near, path))
        return found
