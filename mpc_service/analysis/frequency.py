"""A sampled loop in the frequency domain, broken at the plant's inputs. Frequencies are in radians per sample."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from mpc_service.analysis.closed_loop import UNSTABLE
from mpc_service.analysis.systems import Complex
from mpc_service.dynamics.modes import balancing
from mpc_service.dynamics.system import Array, LinearSystem


def grid(longest_delay: float = 0) -> Array:
    """Frequencies from 0 to π, close enough together to follow the phase of a dead time of so many samples."""
    evenly = np.linspace(0, np.pi, int(np.clip(6 * longest_delay, 100, 1500)))
    return np.unique(np.r_[evenly, np.geomspace(1e-6, 1, 180)])


def contour(frequencies: Array) -> Complex:
    """z, just outside the unit circle, so that an integrator's pole is inside."""
    return np.asarray(UNSTABLE * np.exp(1j * frequencies))


class Response:
    """C (z I - A)^-1 B + D, through a Schur form, in which each frequency is one triangular solve."""

    def __init__(self, system: LinearSystem) -> None:
        sizes = balancing(system.A) if system.order else np.ones(0)
        balanced = system.A * sizes / sizes[:, None]
        form: tuple[Any, Any] = linalg.rsf2csf(*linalg.schur(balanced)) if system.order else (balanced, balanced)
        self._T, basis = form
        self._B, self._C, self._D = basis.conj().T @ (system.B / sizes[:, None]), system.C * sizes @ basis, system.D

    def __call__(self, z: Complex) -> Complex:
        """With a leading axis over z."""
        order, columns = self._B.shape
        gaps = np.repeat(z, columns) - self._T.diagonal()[:, None]
        states = np.tile(self._B, len(z)).astype(complex)
        for row in range(order - 1, -1, -1):  # back substitution, at every z at once
            states[row] += self._T[row, row + 1 :] @ states[row + 1 :]
            states[row] /= gaps[row]
        return np.asarray((self._C @ states).reshape(len(self._C), len(z), columns).transpose(1, 0, 2) + self._D)


def plant_response(plant: LinearSystem, z: Complex) -> Complex:
    """P, from the moves to the measurements. A measurement comes before the move, so D acts a sample later."""
    return np.asarray(Response(plant)(z) + plant.D * (1 / z - 1)[:, None, None])


class Loop(NamedTuple):
    """u = Q d + R r, where d is whatever the plant P adds to its outputs. All have a leading axis over z."""

    z: Complex
    P: Complex
    Q: Complex
    R: Complex

    @classmethod
    def closing(cls, z: Complex, P: Complex, controller: Complex) -> "Loop":
        """`controller` takes (the measurements, its own last move, the setpoints) to the move."""
        outputs, inputs = P.shape[1:]
        by_y, by_last, by_setpoints = np.split(controller, [outputs, outputs + inputs], axis=2)
        both = np.linalg.solve(
            np.eye(inputs) - by_last / z[:, None, None] - by_y @ P, np.concatenate((by_y, by_setpoints), axis=2)
        )
        return cls(z, P, both[:, :, :outputs], both[:, :, outputs:])

    def is_stable_on(self, plant: Complex) -> bool:
        """Nyquist's criterion for another plant with the same unstable poles, if the loop is stable on its own.

        det(I - Q (plant - P)) must not go round the origin.
        """
        change = self.Q @ (plant - self.P)
        phase = np.unwrap(np.angle(np.linalg.det(np.eye(change.shape[1]) - change)))
        return bool(abs(phase[-1] - phase[0]) < np.pi / 2)

    def input_noise(self, sensors: Array) -> Array:
        """Each input's standard deviation under white noise of these sizes on the outputs."""
        return deviations(self.z, self.Q * sensors)


def deviations(z: Complex, response: Complex) -> Array:
    """Of each row under white noise of unit variance in each column, by Parseval's theorem."""
    return np.asarray(np.sqrt(np.trapezoid((np.abs(response) ** 2).sum(axis=2), np.abs(np.angle(z)), axis=0) / np.pi))


def delayed(z: Complex, samples: Array) -> Complex:
    """What a further dead time multiplies a response by. Within a sample it shares a move between two."""
    whole = np.floor(samples)
    z = z.reshape(-1, *[1] * np.ndim(samples))
    return np.asarray(z**-whole * (1 + (samples - whole) * (1 / z - 1)))
