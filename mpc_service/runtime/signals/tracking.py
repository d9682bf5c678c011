"""An input's command and its position are two signals. This keeps track of how they relate.

The read-back is position + bias + noise. A valve only ever moves towards its commands, so a reading that leaves the
span of the last reading and the recent commands shows either a bias or another hand on the valve. A reading that stays
behind shows a valve that is slow, sticky or stuck. Only another hand makes the command follow the read-back.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter

from mpc_service.runtime.signals.following import DEAD_TIME, Following
from mpc_service.runtime.signals.precision import Precision

_LEARNING = 0.1  # the share of its error that the offset takes up at each sample
_COASTING = 10  # samples for which a gap that is closing is expected to go on closing at the same speed
_ALIKE = 1.25  # the ratio within which two jumps are as far as each other
_ALIKE_IF_SMALL = 2  # the same inside the dead band, where noise that is not learnt yet counts for more
_NO_COMMANDS = (math.nan,) * DEAD_TIME
_UNKNOWN = Precision()


@dataclass(slots=True)
class Track:
    """What is remembered of an input whose read-back has differed from its command. Values are in the user's units."""

    position: float
    """Where it is taken to be: the value nearest to the expected one that the read-back's precision allows."""
    following: Following
    precision: Precision = _UNKNOWN
    earlier: tuple[float, ...] = _NO_COMMANDS
    """The controller's commands before the last, newest first, which may still be on their way. NaN for none."""
    bias: float = 0
    """By how much the read-back has been seen to pass its commands."""
    offset: float = 0
    """Where the position is expected to settle, less the command: the bias, and what friction or a stop keeps back."""
    jump: float = 0
    """How far the last take-over moved the command, for as long as the read-back may answer that."""
    since_jump: float = 0
    """Samples since then."""
    released: float = 0
    """1 if the input was in other hands at the last sample."""
    echo: float = 0
    """While it is: how far the read-back may be from the command and still be only its echo."""
    jumps: float = 0
    """How many readings in a row have passed `max_jump`, as for a sensor."""
    silent: float = 0
    """For how many samples in a row the read-back has been missing, or exactly the command."""

    @classmethod
    def at(cls, position: float) -> "Track":
        """Of an input of which only the position is known."""
        return cls(position, Following(position))

    def copy(self) -> "Track":
        """A state's tracks are never changed, so each sample works on a copy."""
        return Track(*_FIELDS(self))


_FIELDS = attrgetter(*Track.__slots__)


class Tracker:
    """Each method takes a believed reading, updates the track, and returns the command from which to go on."""

    def __init__(self, deadband: float) -> None:
        self._deadband = deadband
        self._rounding = 1e-9 * deadband

    def tolerance(self, track: Track) -> float:
        """How far a healthy actuator's reading may be from where its command leads."""
        return self._deadband + track.precision.error

    def in_automatic(self, track: Track, before: float, command: float, reading: float) -> float:
        """The reading went from `before` to `reading` while the controller was sending `command`."""
        change = reading - before
        deadband = self._deadband
        goals = _goals(track, command)
        beyond = _beyond(reading, (*goals, before, track.position))
        track.precision = track.precision.with_resolution(change, deadband).with_noise(change, beyond, deadband)
        error = track.precision.error
        shown = self.bias_shown(track, before, command, reading)
        _age(track, command)

        beyond -= _nearest(beyond, 0.0, error)
        if shown:
            beyond = shown
            track.offset = track.bias + shown
            track.jump = 0
        elif abs(beyond) > deadband:
            cancels_the_bias = abs(track.bias + beyond) < abs(track.bias)
            if not (cancels_the_bias or _answers(track, beyond, deadband)):
                return _restart(track, command, reading)
            track.offset += beyond
            track.jump = 0
        bias = track.bias + beyond

        following = track.following.after(reading, command + bias - reading, goals, track.precision, deadband)
        if track.following.stuck and not following.stuck:
            return self.taking_over(track, command, reading)
        track.position = _nearest(track.position if following.stuck else command + track.offset, reading, error)
        track.following = following
        track.bias = bias
        self._learn_offset(track, command, change, precise=not error)
        return command

    def bias_shown(self, track: Track, before: float, command: float, reading: float) -> float:
        """The further bias, if this reading answers the last take-over; or else 0.

        It does if it has changed as one of the commands since then did, and is as far from that command as the
        take-over jumped. That holds even while the law is moving back, and behind a dead time.
        """
        if track.jump:
            commands = (command, *track.earlier)[: int(track.since_jump) + 2]
            for newer, older in pairwise(commands):
                gap = reading - (newer + track.bias)
                followed = abs(reading - before - (newer - older)) <= abs(newer - older) / 4 + 2 * track.precision.error
                if followed and _answers(track, gap, self._deadband):
                    return gap
        return 0.0

    def after_a_lost_command(self, track: Track, command: float, reading: float) -> float:
        """An actuator that has been perfect so far has not moved at all, so the last command may never have come."""
        self.in_automatic(track, reading, command, reading)
        track.offset = 0
        return reading

    def in_other_hands(self, track: Track, before: float, command: float, reading: float) -> float:
        """The command follows the position. The plant may be applying it, so its own echo must not count as a move."""
        if not track.released:
            if self._is_at(track, command, reading):
                track.earlier = _NO_COMMANDS
            else:
                _age(track, command)
            return self.taking_over(track, command, reading)
        beyond = _beyond(reading, _goals(track, command))
        track.precision = track.precision.with_noise(reading - before, beyond, self._deadband)
        _age(track, math.nan)
        if abs(beyond) > track.precision.error + track.echo + self._rounding:
            if not _answers(track, beyond, self._deadband):
                return _restart(track, command, reading)
            track.echo = max(self._deadband, _ALIKE * abs(beyond))
            track.jump = 0
        track.position = reading
        return command

    def taking_over(self, track: Track, command: float, reading: float) -> float:
        """Go on from the position, unless the input is where the last command would have left it.

        A known bias stays known if the input is near there. Otherwise each take-over would add it to the command.
        """
        gap = reading - (command + track.bias)
        if self._is_at(track, command, reading):
            gap = 0.0
        elif not track.bias or abs(gap) > self._deadband:
            return _restart(track, command, reading)
        _settle(track, reading, track.bias)
        track.echo = 0
        if gap:
            track.jump = gap
            track.since_jump = 0
        return command + gap

    def unread(self, track: Track, command: float) -> None:
        """Without a read-back the input is at its command, but for a bias that has lasted. That fades."""
        lasting = min(track.bias, track.offset, key=abs) if track.bias * track.offset > 0 else 0.0
        bias = (1 - _LEARNING) * lasting * (abs(lasting) > 1e-3 * self._deadband)
        _age(track, math.nan if track.released else command)
        _settle(track, command + bias, bias)

    def start(self, track: Track, command: float) -> float:
        """The command, as far as it is within the dead band of the position. The law plans from here."""
        return _nearest(command, track.position - track.bias, self._deadband)

    def _is_at(self, track: Track, command: float, reading: float) -> bool:
        return abs(reading - (command + track.bias)) <= track.precision.error + self._rounding

    def _learn_offset(self, track: Track, command: float, change: float, precise: bool) -> None:
        """offset += share (where it will settle - command - offset).

        It settles where it is, unless it is closing its gap: then further on, up to where the command leads. Only a
        precise read-back shows that speed.
        """
        start = self.start(track, command)
        previous = track.earlier[1]
        closing = change if start != command or math.isnan(previous) else change - (command - previous)
        coasting = _COASTING * closing / 2 if precise else 0.0
        settling = _nearest(start + track.bias, track.position + coasting, abs(coasting))
        track.offset += _LEARNING * (settling - start - track.offset)


def _settle(track: Track, position: float, bias: float) -> None:
    """The input has arrived at this position."""
    track.position = position
    track.following = Following(position)
    track.bias = track.offset = bias


def _restart(track: Track, command: float, reading: float) -> float:
    """Take the reading as the command. If it has a bias, the next one shows that by jumping as far again."""
    _settle(track, reading, 0)
    track.jump = reading - command
    track.since_jump = track.echo = 0
    return reading


def _goals(track: Track, command: float) -> list[float]:
    """The readings that the recent commands lead to."""
    bias = track.bias
    return [each + bias for each in (command, *track.earlier) if not math.isnan(each)]


def _age(track: Track, command: float) -> None:
    """One sample on. `command` is the last, or NaN if it was not the controller's own."""
    track.earlier = (command, *track.earlier[:-1])
    if track.since_jump <= DEAD_TIME:
        track.since_jump += 1
    else:
        track.jump = 0


def _answers(track: Track, jump: float, deadband: float) -> bool:
    """Whether the read-back has jumped as far again as the last take-over."""
    ratio = _ALIKE if abs(jump) > deadband else _ALIKE_IF_SMALL
    slack = (1 - 1 / ratio) * max(abs(jump), abs(track.jump)) + 2 * track.precision.error
    return jump * track.jump > 0 and abs(jump - track.jump) <= slack


def _beyond(value: float, span: Iterable[float]) -> float:
    """How far `value` lies above (+) or below (-) all of `span`."""
    ends = sorted(span)
    return value - ends[0] if value < ends[0] else value - ends[-1] if value > ends[-1] else 0.0


def _nearest(value: float, centre: float, radius: float) -> float:
    """The point within `radius` of `centre` that is nearest to `value`."""
    return centre - radius if value < centre - radius else centre + radius if value > centre + radius else value
