"""How far each input may go in one round of a successive linearisation."""

import numpy as np

from mpc_service.dynamics.system import Array

_TOLERANCE = 1e-3  # scales: what is left after a Newton step of this size is about its square
_SMALLEST = _TOLERANCE / 8
_QUIET_ROUNDS = 6  # from the smallest, a limit that doubles at each round after the first passes the tolerance in these


class MoveLimits:
    """An input's limit halves when it swings back, and doubles as it goes on in one direction.

    The step before a turn went past the optimum. So the limit grows again only once the input has come back by the
    whole of that step; any sooner, and the growth could undo the halving in a cycle that never ends.
    """

    def __init__(self, radii: Array, usual: Array) -> None:
        self.radii, self._usual = radii, usual
        self.closed_in = False
        """Whether a move limit held the last step, so that curvature and not a limit decides the optimum."""
        self._last: Array = np.zeros(len(radii))
        self._way_back: Array = np.zeros(len(radii))
        """What is left of the step before each input's last turn."""
        self._quiet = 0

    def update(self, step: Array) -> bool:
        """Take note of a round's step, and say whether the search has converged."""
        sizes = np.abs(step)
        held, small = sizes >= 0.999 * self.radii, sizes.max() < _TOLERANCE
        self.closed_in = bool(np.count_nonzero(held))
        relaxed = np.maximum(self.radii, np.minimum(2 * self.radii, self._usual))
        if small and not self.closed_in:
            self.radii = relaxed
            return True
        turned, onward = step * self._last < 0, step * self._last > 0
        swung = turned & (sizes > np.abs(self._last) / 2)
        way_back = np.where(turned, 0.999 * np.abs(self._last), self._way_back)
        grown = np.where(held, np.where(onward, 2, 1) * self.radii, relaxed)
        grown = np.where(way_back > 0, self.radii, grown)
        self.radii = np.maximum(np.where(swung, sizes / 2, grown), _SMALLEST)
        self._last, self._way_back, self._quiet = step, way_back - sizes, (self._quiet + 1) * small
        return self._quiet >= _QUIET_ROUNDS or bool(small and (swung == held).all())

    def retreat(self) -> bool:
        """Shorten the last step, which left the model's steady states. False if it cannot be shorter."""
        self.radii = np.maximum(np.minimum(self.radii, np.abs(self._last)) / 4, _SMALLEST)
        return bool(np.abs(self._last).max() > 2 * _SMALLEST)
