"""How precise a read-back is, learnt from the read-back itself. Distances are in the user's units."""

import math
from typing import NamedTuple

_FORGETTING = 0.998  # of the noise, at each sample
_FINEST = 1e-3  # dead bands: a smaller change is taken for rounding


class Precision(NamedTuple):
    """The noise and the resolution of one read-back."""

    noise: float = 0
    """The recent peak of its jitter."""
    divisor: float = 0
    """The greatest common divisor of its changes."""
    changes: float = 0
    """How many changes that rests on."""
    change: float = 0
    """Its last change."""
    turned: float = 0
    """1 if that change went the other way from the one before."""

    @property
    def resolution(self) -> float:
        """The step in which it reads, once it has shown one."""
        return self.divisor if self.changes > 1 else 0.0

    @property
    def error(self) -> float:
        """How far a reading may be from the position, apart from its bias."""
        noise, divisor, changes, _, _ = self
        return divisor / 2 if changes > 1 and divisor > 2 * noise else noise

    def with_noise(self, change: float, unexplained: float, deadband: float) -> "Precision":
        """After a `change` of the reading, of which no command accounts for the part `unexplained`.

        Noise goes back and forth unasked, again and again. A spike or an operator's correction turns only once, and a
        move past the dead band is someone else's.
        """
        noise = _FORGETTING * self.noise
        turned = change * self.change < 0
        if turned and self.turned and abs(unexplained) <= deadband + noise:
            noise = max(noise, 2 * min(abs(unexplained), abs(self.change), deadband))
        return Precision(noise * (noise > _FINEST * deadband), self.divisor, self.changes, change, float(turned))

    def with_resolution(self, change: float, deadband: float) -> "Precision":
        """After a `change` of the reading. The equal changes of a ramp say nothing about the resolution."""
        finest = _FINEST * deadband
        settled = self.changes and not self.divisor
        if settled or abs(change) <= finest or abs(change - self.change) <= finest:
            return self
        divisor = _common_divisor(abs(change), self.divisor, finest)
        return self._replace(divisor=divisor, changes=self.changes + 1 if divisor <= deadband else 1)


def _common_divisor(a: float, b: float, finest: float) -> float:
    """Euclid's algorithm, with remainders up to `finest` taken for rounding. 0 if the divisor is hardly more."""
    while b > finest:
        a, b = b, abs(math.remainder(a, b))
    return a if a > 30 * finest else 0.0
