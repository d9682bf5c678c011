"""Step responses of stable systems in s or δ, at times that suit both their fast and their slow modes."""

import math

import numpy as np
from scipy import linalg

from mpc_service.analysis.systems import decay
from mpc_service.dynamics.system import Array, LinearSystem

_PER_OCTAVE = 128
_DOUBLINGS = 18  # from the first step of a continuous response to its duration


class TimeGrid:
    """Times from 0 to `duration` whose spacing doubles whenever the time does, and weights to integrate over them."""

    def __init__(self, duration: float, period: float) -> None:
        self.period = period
        self._step = period or duration / 2**_DOUBLINGS
        steps = max(1, round(duration / self._step))
        self._doublings = math.floor(math.log2(steps)) + 1
        # A clock, stepped like any other system, gives the times.
        counts = self._propagate(np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[0.0], [1.0]]))[0]
        self.times: Array = counts[counts <= steps] * self._step
        self.weights: Array = np.gradient(self.times)
        if not period:
            self.weights[[0, -1]] /= 2

    @classmethod
    def until_settled(cls, system: LinearSystem) -> "TimeGrid":
        """For twice the time that a channel takes to stay within 2% of its largest distance from its steady state."""
        shortest = 4 * system.order * system.period
        long = cls(shortest + (20 + system.order) / decay(system.poles, system.period).min(), system.period)
        distance = abs(long.step_response(system) - system.gain.item())
        settled = long.times[distance >= 0.02 * distance.max()].max()
        return cls(max(float(f"{2 * settled:.2g}"), shortest, long.times[1]), system.period)

    def free_response(self, A: Array, start: Array) -> Array:
        """The state at each time, along the last axis, from the column `start`. Leading axes are a batch."""
        transition = np.eye(A.shape[-1]) + self.period * A if self.period else linalg.expm(A * self._step)
        return self._propagate(transition, start)[..., : len(self.times)]

    def step_response(self, system: LinearSystem) -> Array:
        """One channel's output after a unit step."""
        states = self.free_response(system.A, np.linalg.solve(system.A, system.B))
        return np.asarray((system.gain + system.C @ states)[0])

    def _propagate(self, transition: Array, start: Array) -> Array:
        pieces = [start]
        even = start
        for _ in range(self._doublings):
            pieces.append(transition @ even)
            even = np.concatenate([even, pieces[-1]], axis=-1)
            even = even[..., ::2] if even.shape[-1] > _PER_OCTAVE else even
            transition = transition @ transition
        return np.concatenate(pieces, axis=-1)
