"""The steady states of a nonlinear model, as a surface that can be followed through its folds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.batched import is_finite
from mpc_service.dynamics.line_search import backtrack
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.system import Array

RANK = 1e-9
_CONVERGED = 1e-8  # the length of the last Newton step, which leaves an error of about its square
_DIFFERENCE = 1e-6


class Region(NamedTuple):
    """lower <= q <= upper."""

    lower: Array
    upper: Array
    rank: float = RANK
    """Below this singular value, the gradients of its equalities count as dependent."""


class Point(NamedTuple):
    """The surface near v, to first order."""

    v: Array
    q: Array
    equations: Array
    """c."""
    slopes: Array
    """dq/dv."""
    inverse: Array
    """The pseudo-inverse of dc/dv."""
    tangents: Array
    """An orthonormal basis of the directions that keep c."""


class Manifold:
    """The variables v = (x, u, e) have the equations c = rates(x, u) - N e = 0, and the signals q = (u, y, e).

    The imbalance e is the rate of the modes that integrate, which the limits may leave running. The states are not
    eliminated, since at a fold of an S-curve they are no function of the inputs.
    """

    def __init__(self, plant: NonlinearModel, loads: Array, offsets: Array) -> None:
        """`loads` is the drivers with the inputs at 0, and `offsets` what the disturbances add to the outputs."""
        self._plant = plant
        self._loads = loads
        self._offsets = offsets
        self._N = plant.integrating_rates
        self.is_flat = plant.is_affine
        self.order = len(self._N)
        self.inputs = len(plant.signals.inputs)
        order = self.order
        inputs = self.inputs
        outputs = len(offsets)
        imbalances = self._N.shape[1]
        self._constant = np.zeros((order + inputs + outputs + imbalances, 1 + order + inputs + imbalances))
        """The part of [(c, q), d/dv] that does not depend on the model."""
        self._constant[:order, 1 + order + inputs :] = -self._N
        self._constant[order : order + inputs, 1 + order : 1 + order + inputs] = np.eye(inputs)
        self._constant[order + inputs + outputs :, 1 + order + inputs :] = np.eye(imbalances)
        self._modelled = np.r_[:order, order + inputs : order + inputs + outputs]

    def evaluate(self, points: Array) -> Array:
        """[(c, q), d/dv] at each row v, with NaN outside the model's domain."""
        order = self.order
        known = self.order + self.inputs
        arguments = np.empty((len(points), order + len(self._loads)))
        arguments[:, :order] = points[:, :order]
        arguments[:, order:] = self._loads
        arguments[:, order:known] += points[:, order:known]
        local = np.repeat(self._constant[None], len(points), axis=0)
        local[:, :, 0] = points @ self._constant[:, 1:].T
        local[:, self._modelled, : 1 + known] += self._plant.rates_and_outputs(arguments)[:, :, : 1 + known]
        local[:, known : known + len(self._offsets), 0] += self._offsets
        return local

    def at(self, v: Array) -> Point:
        """Raises DomainError."""
        local = self.evaluate(v[None])[0]
        order = self.order
        if not is_finite(local):
            raise DomainError
        inverse, tangents = inverse_and_null_space(local[:order, 1:], RANK)
        return Point(v, local[order:, 0], local[:order, 0], local[order:, 1:], inverse, tangents)

    def project(self, v: Array, region: Region, pinned: Array, rounds: int) -> Point:
        """A steady state near v and inside the region, by Newton steps of the least length. Raises DomainError.

        `pinned` has a value for each signal that must stay at it, and NaN for the others. One that leaves the region
        is pinned to its bound. A step must shorten the next, as far as the last Jacobians can tell.
        """
        point = self.at(v)
        pinned = np.where(region.lower == region.upper, region.lower, pinned)
        for _ in range(rounds):
            pinned, newton = self._newton(point, region, pinned)
            step = newton.step(point)
            if (length := float(np.linalg.norm(step))) < _CONVERGED:
                q = point.q + point.slopes @ step
                if np.nanmax(np.abs(q - pinned), initial=0) > min(region.rank, 1e-7):
                    break
                if point.tangents.shape[1] > len(v) - self.order and self._is_unsteady(point.v + step):
                    break
                return point._replace(v=point.v + step, q=q)

            def trial(
                share: float, start: Array = point.v, step: Array = step, newton: _Newton = newton
            ) -> tuple[float, Point]:
                there = self.at(start + share * step)
                return float(np.linalg.norm(newton.step(there))), there

            if not (found := backtrack(trial, length, length)):
                break
            point = found[1]
        raise DomainError

    def curvature(self, point: Point, directions: Array, slopes: Array) -> Array:
        """The Hessian along `directions` of the Lagrangian slopes' q + λ' c, by differences of its gradient.

        λ makes that gradient a tangent. Where the differences leave the model's domain, the Hessian is taken as 0.
        """
        size = directions.shape[1]
        if self.is_flat:
            return np.zeros((size, size))
        multipliers = np.concatenate((-(slopes @ point.slopes) @ point.inverse, slopes))
        points = point.v + np.concatenate((np.zeros((1, len(point.v))), _DIFFERENCE * directions.T))
        gradients = multipliers @ self.evaluate(points)[:, :, 1:] @ directions
        hessian = np.nan_to_num((gradients[1:] - gradients[0]) / _DIFFERENCE, posinf=0, neginf=0)
        return np.asarray((hessian + hessian.T) / 2)

    def _is_unsteady(self, v: Array) -> bool:
        """Where dc/dv loses rank, a Newton step can be short although c is not zero."""
        return not np.abs(self.evaluate(v[None])[0, : self.order, 0]).max() < _CONVERGED

    @staticmethod
    def _newton(point: Point, region: Region, pinned: Array) -> tuple[Array, "_Newton"]:
        """Pin the signal that the step would take furthest out of the region, until there is none."""
        while True:
            rows = np.flatnonzero(~np.isnan(pinned))
            along = point.tangents[:, :0]
            if len(rows):
                along = point.tangents @ reduced_inverse(point.slopes[rows], point.tangents, region.rank)[0]
            newton = _Newton(point.inverse, rows, pinned[rows], point.slopes[rows], along)
            q = point.q + point.slopes @ newton.step(point)
            inside = q.clip(region.lower, region.upper)
            excess = np.abs(q - inside) * np.isnan(pinned)
            if not excess.max() > 1e-12:
                return pinned, newton
            pinned = np.where(excess == excess.max(), inside, pinned)


class _Newton(NamedTuple):
    """The Jacobians of one point, which give the Newton step for the residuals of any."""

    inverse: Array
    rows: NDArray[np.intp]
    values: Array
    slopes: Array
    along: Array

    def step(self, point: Point) -> Array:
        step = -self.inverse @ point.equations
        return np.asarray(step + self.along @ (self.values - point.q[self.rows] - self.slopes @ step))


def inverse_and_null_space(matrix: Array, rank: float, lengths: Array | None = None) -> tuple[Array, Array]:
    """The pseudo-inverse and an orthonormal null space, with the rank judged on rows divided by their `lengths`."""
    if not matrix.size:
        return np.zeros(matrix.shape[::-1]), np.eye(matrix.shape[1])
    lengths = np.maximum(np.sqrt(np.vecdot(matrix, matrix)) if lengths is None else lengths, 1e-100)
    left, sizes, right = np.linalg.svd(matrix / lengths[:, None])
    kept = np.count_nonzero(sizes > rank)
    return right[:kept].T / sizes[:kept] @ (left[:, :kept].T / lengths), right[kept:].T


def reduced_inverse(slopes: Array, directions: Array, rank: float) -> tuple[Array, Array]:
    """The same for some signals' slopes along `directions`. A slope that is tiny, as at a peak, stays tiny."""
    return inverse_and_null_space(slopes @ directions, rank, np.maximum(np.sqrt(np.vecdot(slopes, slopes)), 1.0))
