"""The time by which this thread's step must end. Whatever iterates or loops over samples asks here."""

import math
import threading
from time import perf_counter

from mpc_service.solvers.base import OutOfTimeError


class _Step(threading.local):
    end = math.inf


_step = _Step()


def start(seconds: float | None) -> None:
    """From now. None lifts it."""
    _step.end = perf_counter() + seconds if seconds else math.inf


def has_passed() -> bool:
    """Whether the time is up."""
    return perf_counter() > _step.end


def require_time() -> None:
    """Raises OutOfTimeError if the time is up."""
    if has_passed():
        raise OutOfTimeError
