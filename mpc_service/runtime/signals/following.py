"""Telling an actuator that has stuck from one that lags, or whose read-back is coarse or noisy.

A healthy actuator of any speed moves some of the way that it is asked. So one is stuck when it has been asked for more
than its dead band for several samples, and has not moved that way by more than its read-back's noise.
"""

from collections.abc import Iterable
from typing import NamedTuple

from mpc_service.runtime.signals.precision import Precision

DEAD_TIME = 3
"""For how many samples a healthy actuator may not answer a command."""
_EVIDENCE = 40  # times the noise: asked for so much in all, a lag of ten samples moves by twice what counts as moving


class Following(NamedTuple):
    """How one actuator has been following its commands. Distances are in the user's units."""

    anchor: float
    """Its reading when it last moved or had nowhere to go."""
    waited: float = 0
    """For how many samples since then it has been asked to move."""
    asked: float = 0
    """The sum over those samples of how far."""
    stuck: float = 0
    """1 if it does not follow."""

    def after(
        self, reading: float, gap: float, goals: Iterable[float], precision: Precision, deadband: float
    ) -> "Following":
        """With one more reading, which is `gap` short of the last command. `goals` are where recent commands lead."""
        travel = reading - self.anchor
        anchor = self.anchor
        # Noise neither starts the wait nor ends it.
        if not self.stuck and abs(gap) <= deadband + (0 if self.waited else precision.error):
            return Following(reading)
        # Creeping by a hundredth of what is asked is not following.
        visible = max((3 if self.stuck else 2) * precision.noise, min(abs(gap) / 100, deadband))
        if abs(travel) > visible:
            if any((goal - anchor) * travel > 0 for goal in goals):
                return Following(reading)
            anchor = reading
        waited = self.waited + 1
        asked = self.asked + gap
        proven = waited > DEAD_TIME and abs(asked) >= _EVIDENCE * max(precision.noise, precision.resolution / 3)
        return Following(anchor, waited, asked, float(self.stuck or proven))
