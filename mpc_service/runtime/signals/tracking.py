"""An input's command and its position are two signals. This keeps track of how they relate.

The read-back is position + bias + noise. A valve only ever moves towards its commands, so a reading that leaves the
span of the last reading and the recent commands shows either a bias or another hand on the valve. A reading that stays
behind shows a valve that is slow, sticky or stuck. Only another hand makes the command follow the read-back.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from mpc_service.runtime.signals.following import DEAD_TIME, Following
from mpc_service.runtime.signals.precision import Precision

_LEARNING = 0.1  # the share of its error that the offset takes up at each sample
_COASTING = 10  # samples for which a gap that is closing is expected to go on closing at the same speed
_ALIKE = 1.25  # the ratio within which two jumps are as far as each other
_ALIKE_IF_SMALL = 2  # the same inside the dead band, where noise that is not learnt yet counts for more
_NO_COMMANDS = (math.nan,) * DEAD_TIME


class Track(NamedTuple):
    """What is remembered of an input whose read-back has differed from its command. Values are in the user's units."""

    position: float
    """Where it is taken to be: the value nearest to the expected one that the read-back's precision allows."""
    following: Following
    precision: Precision = Precision()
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


class Tracker:
    """Each method takes a believed reading, and returns the new track with the command from which to go on."""

    def __init__(self, deadband: float) -> None:
        self._deadband = deadband

    def tolerance(self, track: Track) -> float:
        """How far a healthy actuator's reading may be from where its command leads."""
        return self._deadband + track.precision.error

    def in_automatic(self, track: Track, before: float, command: float, reading: float) -> tuple[Track, float]:
        """The reading went from `before` to `reading` while the controller was sending `command`."""
        change, deadband = reading - before, self._deadband
        goals = _goals(track, command)
        beyond = _beyond(reading, (*goals, before, track.position))
        precision = track.precision.with_resolution(change, deadband).with_noise(change, beyond, deadband)
        track = _aged(track._replace(precision=precision), command)

        beyond = _shrunk(beyond, precision.error)
        if abs(beyond) > deadband:
            cancels_the_bias = abs(track.bias + beyond) < abs(track.bias)
            if not (cancels_the_bias or _answers(track, beyond, self._deadband)):
                return self._from(track, command, reading)
            track = track._replace(offset=track.offset + beyond, jump=0)
        bias = track.bias + beyond

        gap = command + bias - reading
        following = track.following.after(reading, gap, goals, precision, deadband)
        if track.following.stuck and not following.stuck:
            return self.taking_over(track, command, reading)
        expected = track.position if following.stuck else command + track.offset
        position = _nearest(expected, reading, precision.error)
        track = track._replace(position=position, following=following, bias=bias)
        return self._with_offset(track, command, change), command

    def after_a_lost_command(self, track: Track, command: float, reading: float) -> tuple[Track, float]:
        """An actuator that has been perfect so far has not moved at all, so the last command may never have come."""
        return self.in_automatic(track, reading, command, reading)[0]._replace(offset=0), reading

    def in_other_hands(self, track: Track, before: float, command: float, reading: float) -> tuple[Track, float]:
        """The command follows the position. The plant may be applying it, so its own echo must not count as a move."""
        if not track.released:
            arrived = abs(reading - track.bias - command) <= track.precision.error
            track = track._replace(earlier=_NO_COMMANDS) if arrived else _aged(track, command)
            return self.taking_over(track, command, reading)
        beyond = _beyond(reading, _goals(track, command))
        precision = track.precision.with_noise(reading - before, beyond, self._deadband)
        track = _aged(track._replace(precision=precision), math.nan)
        if abs(beyond) > precision.error + track.echo:
            if not _answers(track, beyond, self._deadband):
                return self._from(track, command, reading)
            track = track._replace(echo=max(self._deadband, _ALIKE * abs(beyond)), jump=0)
        return track._replace(position=reading), command

    def taking_over(self, track: Track, command: float, reading: float) -> tuple[Track, float]:
        """Go on from the position, unless the input is where the last command would have left it."""
        expected = command + track.bias
        if abs(reading - expected) > track.precision.error + 1e-9 * self._deadband:
            return self._from(track, command, reading)
        return track._replace(position=reading, following=Following(reading), offset=track.bias, echo=0), command

    def unread(self, track: Track, command: float) -> Track:
        """Without a read-back the input is at its command, but for a bias that has lasted. That fades."""
        lasting = min(track.bias, track.offset, key=abs) if track.bias * track.offset > 0 else 0.0
        bias = (1 - _LEARNING) * lasting * (abs(lasting) > 1e-3 * self._deadband)
        track = _aged(track, math.nan if track.released else command)
        return track._replace(position=command + bias, following=Following(command + bias), bias=bias, offset=bias)

    def start(self, track: Track, command: float) -> float:
        """The command, as far as it is within the dead band of the position. The law plans from here."""
        return _nearest(command, track.position - track.bias, self._deadband)

    def _with_offset(self, track: Track, command: float, change: float) -> Track:
        """offset += share (where it will settle - command - offset).

        It settles where it is, unless it is closing its gap: then further on, up to where the command leads. Only a
        precise read-back shows that speed.
        """
        start, position, previous = self.start(track, command), track.position, track.earlier[1]
        closing = change if start != command or math.isnan(previous) else change - (command - previous)
        coasting = 0.0 if track.precision.error else _COASTING * closing / 2
        settling = _nearest(start + track.bias, position + coasting, abs(coasting))
        return track._replace(offset=track.offset + _LEARNING * (settling - start - track.offset))

    @staticmethod
    def _from(track: Track, command: float, reading: float) -> tuple[Track, float]:
        """Take the reading as the command. If it has a bias, the next one shows that by jumping as far again."""
        fresh = Track(reading, Following(reading), track.precision, track.earlier, jump=reading - command)
        return fresh, reading


def _goals(track: Track, command: float) -> list[float]:
    """The readings that the recent commands lead to."""
    return [each + track.bias for each in (command, *track.earlier) if not math.isnan(each)]


def _aged(track: Track, command: float) -> Track:
    """One sample on. `command` is the last, or NaN if it was not the controller's own."""
    awaited = track.since_jump <= DEAD_TIME
    return track._replace(
        earlier=(command, *track.earlier[:-1]), jump=track.jump * awaited, since_jump=track.since_jump + awaited
    )


def _answers(track: Track, jump: float, deadband: float) -> bool:
    """Whether the read-back has jumped as far again as the last take-over."""
    ratio = _ALIKE if abs(jump) > deadband else _ALIKE_IF_SMALL
    slack = (1 - 1 / ratio) * max(abs(jump), abs(track.jump)) + 2 * track.precision.error
    return jump * track.jump > 0 and abs(jump - track.jump) <= slack


def _beyond(value: float, span: Iterable[float]) -> float:
    """How far `value` lies above (+) or below (-) all of `span`."""
    ends = sorted(span)
    return value - min(max(value, ends[0]), ends[-1])


def _nearest(value: float, centre: float, radius: float) -> float:
    return min(max(value, centre - radius), centre + radius)


def _shrunk(value: float, by: float) -> float:
    return value - _nearest(value, 0.0, by)
