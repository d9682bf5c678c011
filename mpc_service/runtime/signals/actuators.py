"""The checks on an input's read-back, and what a read-back may do to a command."""

import math
from enum import Enum, auto
from typing import NamedTuple

from mpc_service.runtime.signals import reasons
from mpc_service.runtime.signals.sensors import jumped, valid_range
from mpc_service.runtime.signals.tracking import Track, Tracker
from mpc_service.spec.signals import Input

_SILENCE = 5  # samples without a read-back, after which an actuator is taken to follow perfectly again
_INSISTENCE = 30  # times the wanted change, up to two dead bands: how far a stuck valve is pushed to break it free


class Authority(Enum):
    """Who has been moving an input."""

    OURS = auto()
    OURS_AFTER_A_GAP = auto()
    """Over the missed samples anything may have happened."""
    NOT_OURS = auto()
    """Before the first sample, or in an advisory step: the last move was not applied."""
    OTHERS = auto()
    """In manual, or while the plant reports it out of service."""
    UNKNOWN = auto()
    """The spec has it out of service, and the plant may still be applying its moves."""


class Position(NamedTuple):
    """What the checks make of one read-back."""

    reading: float
    """The read-back, or what stands in for one that is missing or not believed."""
    command: float
    """From which the move starts and `max_rate` counts: the last move, or the position at a take-over."""
    track: Track | None = None
    """None for an input that is exactly where it was sent."""
    fault: str = ""
    """Why the read-back was not believed."""

    @property
    def value(self) -> float:
        """Where the input is taken to be."""
        return self.track.position if self.track else self.reading

    @property
    def stuck(self) -> bool:
        return bool(self.track and self.track.following.stuck)


class Actuator:
    """One input's valid range, `max_jump`, dead band and hard limits, as they bear on its read-back."""

    def __init__(self, signal: Input, sample_time: float) -> None:
        self.name, self._max_jump = signal.name, signal.max_jump or math.inf
        self._lowest, self._highest = valid_range(signal)
        self._low = -math.inf if signal.min is None else signal.min
        self._high = math.inf if signal.max is None else signal.max
        self._step = (signal.max_rate or math.inf) * sample_time
        span = self._high - self._low
        usual = min(span / 20, 5 * signal.scale) if 0 < span < math.inf else signal.scale / 5
        self._tracker = Tracker(signal.deadband or usual)

    def check(self, old: Track | None, before: float, move: float, reading: float, authority: Authority) -> Position:
        """Judge a read-back, or NaN for none. The last was `before`, or NaN at the start, and the last move `move`."""
        released = authority in (Authority.OTHERS, Authority.UNKNOWN)
        if not (old or released) and (reading == move or math.isnan(reading)):
            return Position(move, move)
        track = old or Track.at(move if math.isnan(before) else before)
        fault, jumps = "", 0.0
        if not (reading == move or math.isnan(reading)):
            fault, jumps = self._doubt(track, before, move, reading, authority)
        if math.isinf(reading) and not fault:  # for which the step is refused
            return Position(reading, move)

        command, silent = move, track.silent + 1
        if fault or math.isnan(reading):
            still_stuck = track.following.stuck and authority is Authority.OURS and silent < _SILENCE
            track = track if still_stuck else self._tracker.unread(track, move)
            reading = track.position
        elif reading == move and not (track.following.stuck or track.precision.error):
            track = self._tracker.unread(track._replace(bias=0.0), move)
        elif old is None and reading == before and authority is Authority.OURS:
            (track, command), silent = self._tracker.after_a_lost_command(track, move, reading), 0
        else:
            (track, command), silent = self._follow(track, before, move, reading, authority), 0
        track = track._replace(released=float(released), jumps=jumps, silent=silent)
        forgotten = silent >= _SILENCE and not (released or jumps or track.bias or track.precision.error)
        return Position(reading, command, None if forgotten else track, fault)

    def plan_from(self, now: Position, still: bool) -> tuple[float, float]:
        """The command that the law adds its change to, and how far from that the position is expected to settle."""
        if not now.track:
            return now.command, 0.0
        if still:
            return now.command, now.value - now.command
        if now.stuck:
            return now.value - now.track.bias, now.track.bias
        return self._tracker.start(now.track, now.command), now.track.offset

    def held_back(self, now: Position, wanted: float) -> float:
        """The move for a law that wants `wanted`. A command that is past the dead band gets no further ahead."""
        if not now.track:
            return wanted
        start = self._tracker.start(now.track, now.command)
        if start == now.command:
            return wanted
        return min(wanted, now.command) if start < now.command else max(wanted, now.command)

    def probe(self, now: Position, wanted: float) -> float:
        """The move for a stuck actuator: the way that it is wanted, and far enough to be seen if it comes free."""
        assert now.track
        tolerance, position = self._tracker.tolerance(now.track), now.value - now.track.bias
        change = wanted - position
        direction = math.copysign(1, change if abs(change) > tolerance / 100 else now.command - position)
        above, below = self._high - position, position - self._low
        if (above if direction > 0 else below) < tolerance / 10:
            direction = math.copysign(1, above - below)
        insisting = min(tolerance / 5 + _INSISTENCE * abs(change), 2 * tolerance)
        return position + direction * max(insisting, 3 * now.track.precision.error, direction * change)

    def miscalibrated(self, now: Position) -> bool:
        """Whether the read-back's bias is more than an ordinary valve has."""
        return bool(now.track and abs(now.track.bias) > self._tracker.tolerance(now.track))

    def _follow(
        self, track: Track, before: float, move: float, reading: float, authority: Authority
    ) -> tuple[Track, float]:
        """The track after a believed reading, and the command from which to go on."""
        if math.isnan(before):
            return Track.at(reading), reading
        if authority in (Authority.OTHERS, Authority.UNKNOWN):
            return self._tracker.in_other_hands(track, before, move, reading)
        interrupted = authority is Authority.OURS_AFTER_A_GAP and not track.following.stuck
        if track.released or authority is Authority.NOT_OURS or interrupted:
            return self._tracker.taking_over(track, move, reading)
        track, command = self._tracker.in_automatic(track, before, move, reading)
        low, high = self._allowed(move)
        return track, min(max(command, low - self._step), high + self._step)

    def _allowed(self, move: float) -> tuple[float, float]:
        """No move may leave these, which are the limits unless the input is on its way back to them."""
        return min(self._low, move), max(self._high, move)

    def _doubt(
        self, track: Track, before: float, move: float, reading: float, authority: Authority
    ) -> tuple[str, float]:
        """Why a read-back is not believed, if it is not, and the count of doubtful ones."""
        if not self._lowest <= reading <= self._highest:
            return reasons.OUT_OF_RANGE, track.jumps
        (low, high), position = self._allowed(move), reading - track.bias
        outside, tolerance = max(low - position, position - high), self._tracker.tolerance(track)
        apart = self._high - self._low
        if outside > tolerance and not self._low - apart <= position <= self._high + apart:
            return reasons.OUTSIDE_LIMITS, track.jumps
        if authority in (Authority.OURS, Authority.OURS_AFTER_A_GAP) and outside > max(self._step, tolerance):
            return reasons.OUTSIDE_LIMITS, track.jumps
        goal = move + track.bias
        if authority is Authority.UNKNOWN and outside > 0:
            fault = reasons.OUTSIDE_LIMITS
        elif not math.isnan(before) and max(min(before, goal) - reading, reading - max(before, goal)) >= self._max_jump:
            fault = reasons.JUMPED  # going where it was sent is no jump
        else:
            return "", 0
        jumps = jumped(track.jumps, reading - move)
        return fault if jumps else "", jumps
