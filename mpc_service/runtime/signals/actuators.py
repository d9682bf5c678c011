"""The checks on an input's read-back, and its move when it cannot be planned."""

import math
from enum import Enum, auto
from typing import NamedTuple

from mpc_service.runtime.signals import reasons
from mpc_service.runtime.signals.following import Follower, Motion
from mpc_service.runtime.signals.sensors import jumped, valid_range
from mpc_service.spec.signals import Input

_UNSEEN = 5  # samples without a read-back, after which a stuck actuator is taken to follow again
_OVERRULED = 5  # tolerances


class Hands(Enum):
    """Who has been moving an input."""

    OURS = auto()
    OTHERS = auto()
    """Before the first sample, in manual, in an advisory step, or while the plant reports it out of service."""
    UNKNOWN = auto()
    """The spec has it out of service, and the plant may still be applying its moves."""


class ActuatorTrack(NamedTuple):
    """What is remembered of an input whose position has differed from its move."""

    motion: Motion
    jumps: float = 0
    """As for a sensor."""
    unseen: float = 0
    """For how many samples in a row it has had no position that is believed."""


class Position(NamedTuple):
    """What the checks make of one read-back."""

    value: float
    """Where the input is taken to be."""
    track: ActuatorTrack | None
    fault: str = ""
    """Why the read-back was not believed."""

    @property
    def stuck(self) -> bool:
        return bool(self.track and self.track.motion.stuck)


class Actuator:
    """One input's valid range, `max_jump` and hard limits, as they bear on its read-back."""

    def __init__(self, signal: Input, sample_time: float) -> None:
        self.name, self._max_jump = signal.name, signal.max_jump or math.inf
        self._lowest, self._highest = valid_range(signal)
        self._low = -math.inf if signal.min is None else signal.min
        self._high = math.inf if signal.max is None else signal.max
        self._step = (signal.max_rate or math.inf) * sample_time
        self.follower = Follower(signal, self._low, self._high, self._step)

    def check(self, track: ActuatorTrack | None, before: float, move: float, reading: float, hands: Hands) -> Position:
        """Judge a read-back, or NaN for none. The input was at `before`, or NaN at the start, and was given `move`."""
        if reading == move or (math.isnan(reading) and not (track and track.motion.stuck)):
            return Position(move, _arrived(track, move))
        track = track or ActuatorTrack(Motion(before))
        fault, jumps = ("", 0.0) if math.isnan(reading) else self._doubt(track, before, move, reading, hands)
        if fault or math.isnan(reading):
            stuck, unseen = track.motion.stuck, track.unseen + 1
            position = before if stuck else move
            if not (stuck and hands is Hands.OURS and unseen < _UNSEEN):
                track = track._replace(motion=_at_rest(track.motion, position))
            return Position(position, ActuatorTrack(track.motion, jumps, unseen), fault)
        if hands is not Hands.OURS or math.isinf(reading):  # for which the step is refused
            return Position(reading, ActuatorTrack(_at_rest(track.motion, reading)))
        return Position(reading, ActuatorTrack(self.follower.observe(track.motion, before, move, reading)))

    def hold(self, old: ActuatorTrack | None, before: float, move: float, now: Position, begun: bool) -> float:
        """The move that keeps the input still, once the hold has `begun` or at its first sample.

        It stops where it is, and after that the move repeats unless someone else moves it. A move that tracked the
        read-back would wander with its noise, and cycle with its dead time. It does keep within `max_rate` of it.
        """
        moved = False
        if now.track and not now.stuck:
            tolerance = self.follower.tolerance(now.track.motion)
            strayed = (old.motion if old else Motion(before)).strayed(before, move, now.value)
            moved = strayed > _OVERRULED * tolerance if begun else abs(now.value - move) > tolerance
        held = now.value if moved else min(max(move, now.value - self._step), now.value + self._step)
        return min(max(held, min(self._low, move)), max(self._high, move))

    def _doubt(
        self, track: ActuatorTrack, before: float, move: float, reading: float, hands: Hands
    ) -> tuple[str, float]:
        """Why a read-back is not believed, if it is not, and the count of doubtful ones."""
        if not self._lowest <= reading <= self._highest:
            return reasons.OUT_OF_RANGE, track.jumps
        # No move may leave these, which are the limits unless the input is on its way back to them.
        low, high = min(self._low, move), max(self._high, move)
        apart, margin = self._high - self._low, self.follower.tolerance(track.motion)
        if not min(self._low - apart, low - margin) <= reading <= max(self._high + apart, high + margin):
            return reasons.OUTSIDE_LIMITS, track.jumps
        if hands is Hands.OURS and (reading - self._step > high or reading + self._step < low):
            return reasons.OUTSIDE_LIMITS, track.jumps
        if hands is Hands.UNKNOWN and not low <= reading <= high:
            fault = reasons.OUTSIDE_LIMITS
        elif not math.isnan(before) and max(min(before, move) - reading, reading - max(before, move)) >= self._max_jump:
            fault = reasons.JUMPED  # going where it was sent is no jump
        else:
            return "", 0
        jumps = jumped(track.jumps, reading - move)
        return fault if jumps else "", jumps


def _at_rest(motion: Motion, position: float) -> Motion:
    """Forget all but what is known of the read-back."""
    return Motion(position, noise=motion.noise, grain=motion.grain, changes=motion.changes)


def _arrived(track: ActuatorTrack | None, position: float) -> ActuatorTrack | None:
    """The track of an input that is exactly where it was sent, if there is anything to remember."""
    if track and (track.motion.noise or (track.motion.grain and track.motion.changes > 1)):
        return ActuatorTrack(_at_rest(track.motion, position))
    return None
