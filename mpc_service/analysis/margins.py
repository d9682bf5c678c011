"""How much error a linear loop stands, from T = Q P, which takes a load on the inputs to the moves."""

import math
from collections.abc import Callable

import numpy as np

from mpc_service.analysis.findings import Margin
from mpc_service.analysis.frequency import Loop, Response, contour, delayed, plant_response
from mpc_service.analysis.systems import Complex
from mpc_service.dynamics.system import Array, LinearSystem, scales
from mpc_service.spec.schema import Spec

GAIN = 0.2
"""The error in a gain that every loop should stand, beside one more sample of dead time."""
_USUAL_NOISE = 0.01  # scales


class Margins:
    """Those of a loop that is stable. The plant is in the controller's scaled signals."""

    def __init__(self, spec: Spec, controller: LinearSystem, plant: LinearSystem, frequencies: Array) -> None:
        self._spec = spec
        response = Response(controller)

        def loop_at(points: Array) -> Loop:
            return Loop.closing(z := contour(points), plant_response(plant, z), response(z))

        loop = loop_at(frequencies)
        for _ in range(2):  # bring the grid close to each crossing
            diagonal = np.einsum("fij,fji->fi", loop.Q, loop.P)
            added = np.concatenate([_crossings(frequencies, diagonal, each)[0] for each in (_off_axis, _off_circle)])
            frequencies, order = np.unique(np.r_[frequencies, added], return_index=True)
            loop = (
                Loop(*(np.concatenate(pair)[order] for pair in zip(loop, loop_at(added), strict=True)))
                if len(added)
                else loop
            )
        self.frequencies = frequencies
        self._loop = loop
        self._T = loop.Q @ loop.P

    def of_inputs(self) -> dict[str, Margin]:
        """Each input's, with the other loops closed."""
        spec = self._spec
        stated = getattr(spec.estimator, "sensor_noise", {})
        sensors = np.array([stated.get(each.name, _USUAL_NOISE * each.scale) / each.scale for each in spec.outputs])
        noises = self._loop.input_noise(sensors) * scales(spec.inputs)
        found = {}
        for column, each in enumerate(spec.inputs):
            T = self._T[:, column, column, None]
            # With the factor k the loop has a pole where (k - 1) T = 1, so where T is real.
            real = np.r_[T[[0, -1], 0], _crossings(self.frequencies, T, _off_axis)[1]].real
            factors = 1 + 1 / real[np.abs(real) > 1e-9]
            lowest = factors[factors < 1].max(initial=0)
            gain = float(lowest * (lowest > 1e-3)), float(factors[factors > 1].min(initial=math.inf))
            # With a dead time τ it has one where exp(-j ω τ) = 1 + 1/T, so where that has size 1.
            frequencies, crossing = _crossings(self.frequencies, T, _off_circle)
            samples = (-np.angle(1 + 1 / crossing) % (2 * np.pi) / np.maximum(frequencies, 1e-12)).min(initial=math.inf)
            found[each.name] = Margin(gain, float(samples * spec.sample_time), float(noises[column]))
        return found

    def disks(self) -> Array:
        """The disk margin at each frequency, 1 / μ(I/2 + T) (Seiler, Packard and Gahinet, 2020).

        μ is bounded from above by the largest singular value after Osborne's diagonal scaling.
        """
        M = self._T + np.eye(self._T.shape[1]) / 2
        squares = np.abs(M) ** 2 * (1 - np.eye(M.shape[1])) + 1e-30
        sizes = np.ones(M.shape[:2])
        for _ in range(8):
            for row in range(M.shape[1]):
                sizes[:, row] = np.sqrt(
                    (squares[:, :, row] * sizes).sum(axis=1) / (squares[:, row] / sizes).sum(axis=1)
                )
        roots = np.sqrt(sizes)
        return np.asarray(1 / np.linalg.norm(M * roots[:, :, None] / roots[:, None], 2, axis=(1, 2)))

    def weaknesses(self) -> list[str]:
        """The ordinary errors that make the loop unstable: on single inputs, or else on all at once."""
        loop = self._loop
        names = np.array([each.name for each in self._spec.inputs])
        errors = {
            f"{GAIN:.0%} more gain": 1 + GAIN + 0 * loop.z,
            f"{GAIN:.0%} less gain": 1 - GAIN + 0 * loop.z,
            "one more sample of dead time": delayed(loop.z, np.array(1.0)),
        }
        found = []
        for error, factor in errors.items():
            phases = np.unwrap(np.angle(1 - (factor[:, None] - 1) * np.einsum("fii->fi", self._T)), axis=0)
            if (weak := np.abs(phases[-1] - phases[0]) > np.pi / 2).any():
                found.append(f"{error} on {' or '.join(names[weak])}")
            elif not loop.is_stable_on(loop.P * factor[:, None, None]):
                found.append(f"{error} on every input")
        return found


def _off_axis(T: Complex) -> Array:
    return np.asarray(T.imag)


def _off_circle(T: Complex) -> Array:
    """Zero where |1 + 1/T| = 1."""
    return np.asarray(T.real + 0.5)


def _crossings(frequencies: Array, T: Complex, distance: Callable[[Complex], Array]) -> tuple[Array, Complex]:
    """The frequencies at which the `distance` of any column of T changes its sign, and that column's value there."""
    values = distance(T)
    rows, columns = np.nonzero((values[:-1] * values[1:] < 0) & (np.abs(T[1:]) > 1e-9))
    share = values[rows, columns] / (values[rows, columns] - values[rows + 1, columns])
    crossings = frequencies[rows] + share * np.diff(frequencies)[rows]
    return crossings, T[rows, columns] + share * np.diff(T, axis=0)[rows, columns]
