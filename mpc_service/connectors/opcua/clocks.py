"""When the bridge takes a sample: by the real time, or by a simulator's."""

import math
import time
from collections.abc import Callable

FORGET = 1_000
"""A gap of this many samples makes an estimator trust the measurements over its past."""

_POLL_SECONDS = 0.02
_RETRY_SECONDS = 1.0
_ROUNDING = 0.01  # of a sample; a simulator's time may be a sum of rounded steps


class RealTime:
    """Samples on a fixed grid, numbered from 0. Those that pass during a delay are skipped, not caught up."""

    def __init__(self, sample_time: float) -> None:
        self._sample_time = sample_time
        self._sample = -1
        self._origin = 0.0

    def wait(self) -> int:
        """The number of the next sample, when it is due."""
        if self._sample < 0:
            self._origin = time.monotonic()
        # A sample that is half over is skipped too, lest two moves come in quick succession.
        while (now := self._now()) < (due := max(self._sample + 1, math.floor(now + 0.5))):
            time.sleep(min((due - now) * self._sample_time, 60))
        self._sample = due
        return due

    def still_due(self) -> bool:
        """Whether the sample that `wait` returned is not yet over."""
        return self._now() < self._sample + 1

    def _now(self) -> float:
        return (time.monotonic() - self._origin) / self._sample_time


class SimulatedTime:
    """Samples by a simulator's clock, which may freeze, run fast or be set back. `read` may raise."""

    def __init__(self, sample_time: float, read: Callable[[], float]) -> None:
        self._sample_time = sample_time
        self._read = read
        self._sample = -1
        self._origin: float | None = None
        self._failed = False

    def wait(self) -> int:
        """The number of the next sample, when it is due."""
        if self._failed:
            time.sleep(_RETRY_SECONDS)
        self._failed = True
        while (sample := self._now()) == self._sample:
            time.sleep(_POLL_SECONDS)
        if sample < self._sample:  # it was reset, to a state that has nothing to do with the last
            self._origin = None
            self._sample += FORGET
            sample = self._now()
        self._sample = sample
        self._failed = False
        return sample

    def still_due(self) -> bool:
        """Whether the sample that `wait` returned is not yet over."""
        return self._now() == self._sample

    def _now(self) -> int:
        samples = self._read() / self._sample_time
        if self._origin is None:
            self._origin = samples - (self._sample + 1)
        return math.floor(samples - self._origin + _ROUNDING)
