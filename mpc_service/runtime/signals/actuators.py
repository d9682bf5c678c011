"""The checks on an input's read-back, and what a read-back may do to a command."""

import math
from dataclasses import dataclass
from enum import Enum, auto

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


OURS = Authority.OURS  # looking up a member of an enum is slow
_RELEASED = (Authority.OTHERS, Authority.UNKNOWN)


@dataclass(slots=True)
class Position:
    """What the checks make of one read-back."""

    reading: float
    """The read-back, or what stands in for one that is missing or not believed."""
    command: float
    """From which the move starts and `max_rate` counts: the last move, or the position at a take-over."""
    value: float
    """Where the input is taken to be."""
    start: float
    """The command, as far as it is within the dead band of that."""
    track: Track | None = None
    """None for an input that is exactly where it was sent."""
    fault: str = ""
    """Why the read-back was not believed."""
    stuck: bool = False
    displaced: bool = False
    """Whether someone else has moved it in automatic."""


class Actuator:
    """One input's valid range, `max_jump`, dead band and hard limits, as they bear on its read-back."""

    def __init__(self, signal: Input, sample_time: float) -> None:
        self.name = signal.name
        self._max_jump = signal.max_jump or math.inf
        self._lowest, self._highest = valid_range(signal)
        self._low = -math.inf if signal.min is None else signal.min
        self._high = math.inf if signal.max is None else signal.max
        self._step = (signal.max_rate or math.inf) * sample_time
        span = self._high - self._low
        usual = min(span / 20, 5 * signal.scale) if 0 < span < math.inf else signal.scale / 5
        self._tracker = Tracker(signal.deadband or usual)

    def check(self, old: Track | None, before: float, move: float, reading: float, authority: Authority) -> Position:
        """Judge a read-back, or NaN for none. The last was `before`, or NaN at the start, and the last move `move`."""
        released = authority in _RELEASED
        differs = not (reading == move or math.isnan(reading))
        if not (old or released or differs):
            return Position(move, move, move, move)
        track = old.copy() if old else Track.at(move if math.isnan(before) else before)
        fault, jumps = self._doubt(track, before, move, reading, authority) if differs else ("", 0.0)
        if math.isinf(reading) and not fault:  # for which the step is refused
            return Position(reading, move, reading, move)

        command = move
        displaced = False
        silent = track.silent + 1
        if fault or math.isnan(reading):
            if not (track.following.stuck and authority is OURS and silent < _SILENCE):
                self._tracker.unread(track, move)
            reading = track.position
        elif not (differs or track.following.stuck or track.precision.error):
            track.bias = 0.0
            self._tracker.unread(track, move)
        elif old is None and reading == before and authority is OURS:
            command = self._tracker.after_a_lost_command(track, move, reading)
            silent = 0
        elif math.isnan(before):
            track = Track.at(reading)
            command = reading
            silent = 0
        else:
            in_control = authority is OURS and not (track.released or track.following.stuck)
            command = self._follow(track, before, move, reading, authority)
            displaced = in_control and command != move
            silent = 0
        if silent >= _SILENCE and not (released or jumps or track.bias or track.precision.error):
            return Position(reading, command, reading, command, None, fault)
        track.released = float(released)
        track.jumps = jumps
        track.silent = silent
        start = self._tracker.start(track, command)
        return Position(reading, command, track.position, start, track, fault, bool(track.following.stuck), displaced)

    def plan_from(self, now: Position, still: bool) -> tuple[float, float]:
        """The command that the law adds its change to, and how far from that the position is expected to settle."""
        if not now.track:
            return now.command, 0.0
        if still:
            return now.command, now.value - now.command
        if now.stuck:
            return now.value - now.track.bias, now.track.bias
        return now.start, now.track.offset

    def held_back(self, now: Position, wanted: float) -> float:
        """The move for a law that wants `wanted`. A command that is past the dead band gets no further ahead."""
        if now.start == now.command:
            return wanted
        return min(wanted, now.command) if now.start < now.command else max(wanted, now.command)

    def probe(self, now: Position, wanted: float) -> float:
        """The move for a stuck actuator: the way that it is wanted, and far enough to be seen if it comes free."""
        assert now.track
        tolerance = self._tracker.tolerance(now.track)
        position = now.value - now.track.bias
        change = wanted - position
        direction = math.copysign(1, change if abs(change) > tolerance / 100 else now.command - position)
        above = self._high - position
        below = position - self._low
        if (above if direction > 0 else below) < tolerance / 10:
            direction = math.copysign(1, above - below)
        insisting = min(tolerance / 5 + _INSISTENCE * abs(change), 2 * tolerance)
        return position + direction * max(insisting, 3 * now.track.precision.error, direction * change)

    def miscalibrated(self, now: Position) -> bool:
        """Whether the read-back's bias is more than an ordinary valve has."""
        return bool(now.track and now.track.bias and abs(now.track.bias) > self._tracker.tolerance(now.track))

    def _follow(self, track: Track, before: float, move: float, reading: float, authority: Authority) -> float:
        """Update the track with a believed reading, and return the command from which to go on."""
        if authority in _RELEASED:
            return self._tracker.in_other_hands(track, before, move, reading)
        ours = authority is OURS or (authority is Authority.OURS_AFTER_A_GAP and track.following.stuck)
        if track.released or not ours:
            return self._tracker.taking_over(track, move, reading)
        if (command := self._tracker.in_automatic(track, before, move, reading)) == move:
            return move
        low, high = self._allowed(move)
        return min(max(command, low - self._step), high + self._step)

    def _allowed(self, move: float) -> tuple[float, float]:
        """No move may leave these, which are the limits unless the input is on its way back to them."""
        return min(self._low, move), max(self._high, move)

    def _doubt(
        self, track: Track, before: float, move: float, reading: float, authority: Authority
    ) -> tuple[str, float]:
        """Why a read-back is not believed, if it is not, and the count of doubtful ones."""
        if not self._lowest <= reading <= self._highest:
            return reasons.OUT_OF_RANGE, track.jumps
        position = reading - track.bias
        if self._low <= position <= self._high and self._max_jump == math.inf:
            return "", 0
        position -= self._tracker.bias_shown(track, before, move, reading)
        low, high = self._allowed(move)
        outside = max(low - position, position - high)
        tolerance = self._tracker.tolerance(track)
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
