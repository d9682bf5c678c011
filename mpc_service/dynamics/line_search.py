"""The step control that every damped Newton and Gauss-Newton iteration shares.

The sections cited are those of Nocedal and Wright, Numerical Optimization, 2nd edition.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from mpc_service.dynamics.model import DomainError

T = TypeVar("T")

_SUFFICIENT = 0.25  # of the predicted decrease. With much less, steps that overshoot by nearly twice would pass
_HALVINGS = 12
_ROUNDING = 1e-12  # of the merit


def backtrack(
    trial: Callable[[float], tuple[float, T]], merit: float, decrease: float, longest: float = 1.0
) -> tuple[float, T] | None:
    """The first trial, at the step lengths t = longest, longest/2, ..., that meets Armijo's condition (section 3.1):

        merit(t) <= merit - c t decrease

    Args:
        trial: Takes t to the merit there, and to whatever else the caller wants back. It may raise DomainError.
        merit: At t = 0.
        decrease: What the caller's model predicts for t = 1.
        longest: The first t.
    """
    for halvings in range(_HALVINGS + 1):
        length = longest / 2**halvings
        with suppress(DomainError):
            found = trial(length)
            if found[0] <= merit - _SUFFICIENT * length * decrease + _ROUNDING * abs(merit):
                return found
    return None


def raised_penalty(penalty: float, cost_decrease: float, defect: float) -> float:
    """The weight in the merit function cost + weight x defect, for a step that removes the `defect` of some equations.

    It never falls, and is large enough for the step to lower the merit even if it raises the cost (equation 18.36).
    """
    return max(penalty, -2 * cost_decrease / defect) if defect > 0 else penalty
