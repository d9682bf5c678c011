"""The checks on the readings of an output or a measured disturbance."""

import math
from typing import NamedTuple

from mpc_service.runtime.signals import reasons
from mpc_service.spec.signals import Disturbance, Output, Signal

LASTING = 3
"""A jump is believed at this many readings in a row."""

_FAULTS = ("", reasons.OUT_OF_RANGE, reasons.FROZEN, reasons.TOO_OLD, reasons.JUMPED)


class SensorTrack(NamedTuple):
    """What is remembered of one sensor. Times are in seconds: the number of a sample times the sample time."""

    good: float
    """The last reading that was believed, or NaN."""
    heard: float
    """When that arrived, or else when the wait for it began."""
    value: float
    """The last reading, believed or not, or NaN."""
    taken: float
    """When that was taken."""
    changed: float
    """When the readings last changed."""
    jumps: float = 0
    """How many readings in a row have jumped: positive upwards, negative downwards."""
    fault: float = 0
    """What was wrong with the last reading, by its place in `_FAULTS`."""

    @classmethod
    def starting(cls, value: float, time: float) -> "SensorTrack":
        """The track that begins with one good reading, or with NaN for none."""
        return cls(value, time, value, time, time)

    @property
    def sound(self) -> bool:
        """Whether a stored track is one that the checks could have made."""
        return self.fault in range(len(_FAULTS)) and all(map(math.isfinite, (self.heard, self.taken, self.changed)))


Verdict = tuple[SensorTrack, str, bool]
"""The new track; why the signal is unhealthy, if it is; and whether there is a reading that is new and good."""


class Sensor:
    """One signal's `valid_min`, `valid_max`, `max_jump`, `frozen_after` and `interval`."""

    def __init__(self, signal: Output | Disturbance, sample_time: float) -> None:
        self.name, self._sample_time = signal.name, sample_time
        self.lowest, self.highest = valid_range(signal)
        interval = signal.interval if isinstance(signal, Output) else None
        keys = (signal.valid_min, signal.valid_max, signal.max_jump, signal.frozen_after, interval)
        self.has_checks = any(key is not None for key in keys)
        self._max_jump = signal.max_jump
        self._interval = interval or 0.0
        self._rounding = 1e-6 * sample_time
        self._frozen_after = (signal.frozen_after or math.inf) - self._rounding

    def check(self, track: SensorTrack, value: float, now: float, ago: float | None, too_old: bool) -> Verdict:
        """Judge a reading, or NaN for none, that arrives `now`. `ago` is its age, if the plant gave one."""
        if math.isnan(value):
            return track, self._without_a_reading(track, now), False
        taken = now - (ago or 0.0)
        same = value == track.value
        frozen = same and self.frozen(track, now)
        if same and self._repeats(track, taken, ago is not None):
            # The plant's clock may drift against the count of samples, so a stated time is followed.
            track = track if ago is None else track._replace(taken=taken)
            reason = reasons.FROZEN if frozen else _FAULTS[int(track.fault)]
            return track, reason or self._without_a_reading(track, now), False

        changed = track.changed if same else now
        jumps = track.jumps
        if not self.lowest <= value <= self.highest:
            reason = reasons.OUT_OF_RANGE
        elif frozen:
            reason = reasons.FROZEN
        elif too_old:
            reason = reasons.TOO_OLD
        elif (
            self._max_jump
            and abs(value - track.good) >= self._max_jump
            and (jumps := jumped(jumps, value - track.good))
        ):
            reason = reasons.JUMPED
        else:
            return SensorTrack(value, now, value, taken, changed), "", True
        return SensorTrack(track.good, track.heard, value, taken, changed, jumps, _FAULTS.index(reason)), reason, False

    def frozen(self, track: SensorTrack, now: float) -> bool:
        """Whether the last reading has stood for too long."""
        return now - track.changed >= self._frozen_after and not math.isnan(track.value)

    def _repeats(self, track: SensorTrack, taken: float, dated: bool) -> bool:
        """Whether an unchanged value is the last reading again, as a tag holds an analyser's result until the next."""
        if dated:
            return abs(taken - track.taken) < self._sample_time / 2
        return taken - track.taken < self._interval - self._rounding

    def _without_a_reading(self, track: SensorTrack, now: float) -> str:
        if not self._interval:
            return reasons.MISSING
        if now - track.heard <= self._interval + self._rounding:
            return ""
        return _FAULTS[int(track.fault)] or reasons.OVERDUE


def valid_range(signal: Signal) -> tuple[float, float]:
    """`valid_min` and `valid_max`, infinite where there is none."""
    return (
        -math.inf if signal.valid_min is None else signal.valid_min,
        math.inf if signal.valid_max is None else signal.valid_max,
    )


def jumped(jumps: float, jump: float) -> float:
    """The signed count of doubtful readings after one more, or 0 once they have lasted.

    They need only lie on one side of the last good one. If they had to agree, a real runaway would never be believed.
    """
    count = abs(jumps) + 1 if jumps * jump > 0 else 1
    return math.copysign(count, jump) if count < LASTING else 0
