"""How far each input may go in one round of a successive linearisation."""

import numpy as np

from mpc_service.dynamics.system import Array

_TOLERANCE = 1e-3  # scales: what is left after a Newton step of this size is about its square
_SMALLEST = _TOLERANCE / 8
_QUIET_ROUNDS = 4  # a limit that keeps doubling passes the tolerance within these


class MoveLimits:
    """An input's limit halves when it swings back, and doubles when it holds the input up twice in one direction."""

    def __init__(self, radii: Array, usual: Array) -> None:
        self.radii, self._usual = radii, usual
        self.closed_in = False
        """Whether a move limit held the last step, so that curvature and not a limit decides the optimum."""
        self._last: Array = np.zeros(len(radii))
        self._swung, self._quiet = np.zeros(len(radii), dtype=bool), 0

    def update(self, step: Array) -> bool:
        """Take note of a round's step, and say whether the search has converged."""
        sizes = np.abs(step)
        held, small = sizes >= 0.999 * self.radii, sizes.max() < _TOLERANCE
        self.closed_in = bool(held.any())
        relaxed = np.maximum(self.radii, np.minimum(2 * self.radii, self._usual))
        if small and not self.closed_in:
            self.radii = relaxed
            return True
        swung = (step * self._last < 0) & (sizes > np.abs(self._last) / 2)
        onward = (step * self._last > 0) & ~self._swung
        grown = np.where(held, np.where(onward, 2, 1) * self.radii, relaxed)
        self.radii = np.maximum(np.where(swung, sizes / 2, grown), _SMALLEST)
        self._last, self._swung, self._quiet = step, swung, (self._quiet + 1) * small
        return self._quiet >= _QUIET_ROUNDS or bool(small and (swung == held).all())

    def retreat(self) -> bool:
        """Shorten the last step, which left the model's steady states. False if it cannot be shorter."""
        self.radii = np.maximum(np.minimum(self.radii, np.abs(self._last)) / 4, _SMALLEST)
        return bool(np.abs(self._last).max() > 2 * _SMALLEST)
