"""The time by which a step must end. The numerical layers read the clock only through this."""

import math
from time import perf_counter


class Deadline:
    """So many seconds from now, or never."""

    def __init__(self, seconds: float | None) -> None:
        self._end = perf_counter() + seconds if seconds else math.inf

    @property
    def passed(self) -> bool:
        """Whether the time is up."""
        return perf_counter() > self._end
