"""Telling an actuator that has stuck from one that lags, or whose read-back is coarse or noisy.

A healthy actuator of any speed moves some of the way that it is asked. So one is stuck when it has been asked for more
than its dead band for several samples, and has not moved that way by more than its read-back's noise.
"""

import math
from typing import NamedTuple

from mpc_service.spec.signals import Input

_PATIENCE = 4  # samples, which allows a dead time of three
_EVIDENCE = 40  # times the noise: asked for so much in all, a lag of ten samples moves by twice what counts as moving
_FORGETTING = 0.995  # of the noise, at each sample


class Motion(NamedTuple):
    """What is remembered of how one actuator follows. Distances are in the user's units."""

    anchor: float
    """Where it was when it last moved or had nowhere to go."""
    waited: float = 0
    """For how many samples since then it has been asked to move."""
    asked: float = 0
    """The sum over those samples of move - position."""
    stuck: float = 0
    """1 if it does not follow."""
    noise: float = 0
    """The recent peak of the read-back's jitter."""
    grain: float = 0
    """The greatest common divisor of the read-back's changes."""
    changes: float = 0
    """How many changes that rests on."""
    change: float = 0
    """The last change of the read-back."""
    move_before: float = math.nan
    """The move before the last, which an actuator with dead time may be following."""
    move_before_that: float = math.nan

    def strayed(self, before: float, move: float, position: float) -> float:
        """How far a position lies outside all that a lag or a dead time could explain."""
        reachable = [each for each in (before, move, self.move_before, self.move_before_that) if not math.isnan(each)]
        return max(min(reachable) - position, position - max(reachable), 0.0)


class Follower:
    """Watches one input's position against its moves."""

    def __init__(self, signal: Input, low: float, high: float, step: float) -> None:
        """`low`, `high` and `step` are its hard limits and its largest change in a sample."""
        self._low, self._high, self._step = low, high, step
        usual = min((high - low) / 200, signal.scale / 2) if 0 < high - low < math.inf else signal.scale / 50
        # A move is never further than one step from the position, so a wider band would hide every fault.
        self._deadband = signal.deadband or min(usual, step / 2)

    def tolerance(self, motion: Motion) -> float:
        """How far from its move a healthy actuator may rest."""
        return max(self._deadband, motion.noise, min(_quantum(motion), self._step / 2))

    def observe(self, motion: Motion, before: float, move: float, position: float) -> Motion:
        """The actuator went from `before` to `position` when it was given `move`."""
        motion = self._learn(motion, before, move, position)
        gap, travel = move - position, position - motion.anchor
        # Creeping by a hundredth of what is asked is not following.
        visible = max((3 if motion.stuck else 2) * motion.noise, min(abs(gap) / 100, self._deadband))
        anchor, followed = motion.anchor, False
        if abs(travel) > visible:
            recent = (move, motion.move_before, motion.move_before_that)
            anchor, followed = position, any((each - motion.anchor) * travel > 0 for each in recent)
        waited, asked, stuck = motion.waited + 1, motion.asked + gap, motion.stuck
        if followed or not (stuck or abs(gap) > self.tolerance(motion)):
            anchor, waited, asked, stuck = position, 0, 0, 0
        elif waited >= _PATIENCE and abs(asked) >= _EVIDENCE * max(motion.noise, _quantum(motion) / 3):
            stuck = 1
        return motion._replace(
            anchor=anchor,
            waited=waited,
            asked=asked,
            stuck=stuck,
            move_before=move,
            move_before_that=motion.move_before,
        )

    def probe(self, motion: Motion, position: float, last_move: float, wanted: float) -> float:
        """The move for a stuck actuator: the way that it is wanted, and far enough to be seen if it comes free."""
        tolerance, change = self.tolerance(motion), wanted - position
        direction = math.copysign(1, change if abs(change) > tolerance / 10 else last_move - position)
        above, below = self._high - position, position - self._low
        if (above if direction > 0 else below) < tolerance:
            direction = math.copysign(1, above - below)
        return position + direction * max(2 * tolerance, _EVIDENCE / 8 * motion.noise, direction * change)

    def _learn(self, motion: Motion, before: float, move: float, position: float) -> Motion:
        """Update the read-back's noise and resolution."""
        change, noise, grain, changes = position - before, _FORGETTING * motion.noise, motion.grain, motion.changes
        if change * motion.change < 0:
            # Noise goes back and forth unasked. A valve that slams shut goes one way. The lesser of the two
            # distances understates the peak.
            noise = max(noise, 1.5 * min(motion.strayed(before, move, position), abs(motion.change)))
        finest = self._deadband / 100
        # The equal changes of a ramp say nothing about the resolution.
        if abs(change) > finest and abs(change - motion.change) > finest and (grain or not changes):
            grain, changes = _common_divisor(abs(change), grain, finest), changes + 1
        return motion._replace(noise=noise, grain=grain, changes=changes, change=change)


def _quantum(motion: Motion) -> float:
    """The read-back's resolution, once it has shown one."""
    return motion.grain if motion.changes > 1 else 0.0


def _common_divisor(a: float, b: float, finest: float) -> float:
    """Euclid's algorithm, with remainders up to `finest` taken for rounding. 0 if the divisor is hardly more."""
    while b > finest:
        a, b = b, abs(math.remainder(a, b))
    return a if a > 30 * finest else 0.0
