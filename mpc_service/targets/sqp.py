"""The best steady state of a nonlinear model, level by level, by sequential quadratic programming (SQP).

Each level is a feasible trust-region SQP (Wright and Tenny, SIAM Journal on Optimization 14, 2004). The QP has the
Hessian of the Lagrangian. Its step is projected back on the steady states, and accepted if the level's cost falls by a
fair part of what the QP predicts. So every iterate is steady, and meets the earlier levels. A level has converged when
the Karush-Kuhn-Tucker conditions hold. The optimum is a local one.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.system import Array
from mpc_service.solvers.base import SolverError
from mpc_service.solvers.small import SmallQp
from mpc_service.targets.manifold import RANK, Manifold, Point, Region, reduced_inverse

_ITERATIONS = 200  # of all the levels together
_MET = 1e-8  # scales
_OPTIMAL = 1e-7  # the residual of the optimality conditions, over the cost's slope
_FLAT = 1e-5  # a multiplier or a curvature, over that slope, that holds nothing
_SMALLEST_RADIUS = 1e-8


class Level(NamedTuple):
    """Minimise the sum of weights violation^2 / 2 of some signals q[rows], plus prices' q[rows]."""

    rows: NDArray[np.intp]
    lower: Array
    upper: Array
    weights: Array
    prices: Array | float = 0.0

    def violations(self, q: Array) -> Array:
        """For one q, or for a row of each."""
        values = q[..., self.rows]
        return np.asarray(values - np.minimum(np.maximum(values, self.lower), self.upper))

    def cost(self, q: Array) -> Array:
        """Likewise."""
        return np.asarray((self.weights * self.violations(q) ** 2 / 2 + self.prices * q[..., self.rows]).sum(axis=-1))

    def slopes(self, q: Array) -> Array:
        """d cost/dq."""
        return np.bincount(self.rows, self.weights * self.violations(q) + self.prices, len(q)).astype(float)

    def is_met(self, q: Array) -> bool:
        """Whether the cost is as low as it could be anywhere."""
        return not (np.any(self.prices) or np.abs(self.violations(q)).max(initial=0) > _MET)


class Solution(NamedTuple):
    """The optimum of some levels, and what the later ones must keep to."""

    point: Point
    region: Region
    locked: Array
    """Directions in v, a row each, in which curvature holds the optimum, as at the peak of a yield."""
    converged: tuple[bool, ...] = ()
    """For each level."""


class _Step(NamedTuple):
    """The answer to one QP."""

    change: Array
    """In v."""
    decrease: float
    """Of the cost, as the QP predicts it."""
    length: float
    multipliers: Array
    """Of each signal's bounds."""
    residual: float
    """Of the optimality conditions at the QP's origin."""


class Sqp:
    """One lexicographic problem."""

    def __init__(self, manifold: Manifold, limits: Region, levels: Sequence[Level]) -> None:
        """`limits` bound only the inputs."""
        self._manifold, self._limits, self._levels = manifold, limits, levels
        self._unpinned, self._budget = np.full(len(limits.lower), np.nan), _ITERATIONS

    def solve(self, v: Array, depth: int | None = None) -> Solution:
        """The optimum of the first `depth` levels, by default all, from a guess. Raises DomainError."""
        point = self._manifold.project(v, self._limits, self._unpinned, rounds=40)
        solution = Solution(point, self._limits, np.zeros((0, len(v))))
        for index in range(len(self._levels) if depth is None else depth):
            solution = self._minimise(index, solution)
        return solution

    def _minimise(self, index: int, base: Solution) -> Solution:
        """One level, in the freedom that the earlier ones leave."""
        level, radius = self._levels[index], 1.0
        multipliers, converged = np.zeros(len(base.point.q)), True
        while not level.is_met(base.point.q) and (free := _freedom(base)).size:
            point, slopes = base.point, level.slopes(base.point.q)
            curvature = self._manifold.curvature(point, free, slopes + multipliers)
            step = _step(level, base, free, curvature, radius)
            multipliers, unit = step.multipliers, float(np.abs(slopes).max())
            # The cost of a model with a kink has no gradient at its least. In one dimension, no step is the proof.
            collapsed = radius < _SMALLEST_RADIUS
            if step.residual <= _OPTIMAL * unit + 1e-13 or (collapsed and free.shape[1] == 1):
                settled = self._settled(level, base, free, multipliers)
                if not (better := self._escape(index, base, settled)):
                    return settled._replace(converged=(*base.converged, True))
                base, radius = better, 1.0
            elif collapsed or self._budget <= 0:
                converged = False
                break
            else:
                pinned = np.where(
                    multipliers > 0, base.region.upper, np.where(multipliers < 0, base.region.lower, np.nan)
                )
                trial = self._feasible(index, base, point.v + step.change, pinned, np.linalg.norm(step.change))
                decrease = level.cost(point.q) - level.cost(trial.point.q) if trial else -np.inf
                # The ratio test of Nocedal and Wright's algorithm 4.1, with room for rounding.
                if trial and decrease >= 0.1 * step.decrease - 1e-11 * unit:
                    base = trial
                    radius = max(radius, 4 * step.length) if decrease > 0.75 * step.decrease else radius
                else:
                    radius = step.length / 4
            self._budget -= 1
        return base._replace(region=_keeping(level, base), converged=(*base.converged, converged))

    def _feasible(self, index: int, base: Solution, v: Array, pinned: Array, reach: float) -> Solution | None:
        """A point within `reach` of v that is as good as `base` at the earlier levels. A longer way is a leap."""
        with suppress(DomainError):
            if len(base.locked):  # no equation describes a curved ridge, so climb back to it
                trial = self.solve(v, index)
            else:
                trial = base._replace(point=self._manifold.project(v, base.region, pinned, rounds=8))
            q, before = trial.point.q, base.point.q
            slack = (10 * _MET * (np.abs(each.slopes(before)).max() + _MET) for each in self._levels[:index])
            kept = all(
                each.cost(q) <= each.cost(before) + room for each, room in zip(self._levels, slack, strict=False)
            )
            if kept and np.linalg.norm(trial.point.v - v) <= reach + _MET:
                return trial
        return None

    def _settled(self, level: Level, base: Solution, free: Array, multipliers: Array) -> Solution:
        """What holds a level's optimum stays: the bounds with multipliers, the missed signals and the curvature."""
        point, slopes = base.point, level.slopes(base.point.q)
        flat = _FLAT * np.abs(slopes).max()
        lower, upper, _ = _keeping(level, base)
        holding = np.abs(multipliers) > flat
        region = Region(np.where(holding, point.q, lower), np.where(holding, point.q, upper), _FLAT)
        settled = base._replace(region=region)
        if not (free := _freedom(settled)).size:
            return settled
        curvatures, directions = np.linalg.eigh(self._manifold.curvature(point, free, slopes + multipliers))
        curved = curvatures > flat + 1e-6 * curvatures.max()
        return settled._replace(locked=np.concatenate((base.locked, (free @ directions[:, curved]).T)))

    def _escape(self, index: int, base: Solution, settled: Solution) -> Solution | None:
        """A better point along a direction that nothing holds, as on a saddle or in a valve's dead zone.

        Points near and far along each are judged after one Newton step, and the few best are tried.
        """
        level, point, free = self._levels[index], base.point, _freedom(settled)
        if self._manifold.is_flat or not free.size or self._budget <= 0:
            return None
        order, lengths = self._manifold.order, 2.0 ** np.arange(-6, 11)
        guesses = point.v + (np.r_[lengths, -lengths][:, None, None] * free.T).reshape(-1, len(point.v))
        inputs = slice(order, order + self._manifold.inputs)
        guesses[:, inputs] = guesses[:, inputs].clip(*(each[: self._manifold.inputs] for each in base.region[:2]))
        values = self._manifold.evaluate(guesses)[:, :, 0]
        costs = level.cost(values[:, order:] - values[:, :order] @ (point.slopes @ point.inverse).T)
        enough = level.cost(point.q) - _FLAT * np.abs(level.slopes(point.q)).max()
        for guess in guesses[[each for each in np.argsort(costs)[:3] if costs[each] < enough]]:
            with suppress(DomainError):
                trial = self._feasible(index, base, guess, self._unpinned, np.inf)
                if trial and level.cost(trial.point.q) < enough:
                    return trial
        return None


def _freedom(solution: Solution) -> Array:
    """An orthonormal basis of the directions in v that keep the steady state, the equalities and the locks."""
    point, region = solution.point, solution.region
    rows = np.concatenate((point.slopes[region.lower == region.upper], solution.locked))
    return np.asarray(point.tangents @ reduced_inverse(rows, point.tangents, region.rank)[1])


def _keeping(level: Level, base: Solution) -> Region:
    """The region in which no signal of a level is worse off: a missed one stays, and the others keep their bounds."""
    q, (lower, upper, rank) = base.point.q, base.region
    if not level.weights.any():
        return base.region
    lower, upper, values = lower.copy(), upper.copy(), q[level.rows]
    np.maximum.at(lower, level.rows, np.minimum(level.lower, values))
    np.minimum.at(upper, level.rows, np.maximum(level.upper, values))
    fixed = level.rows[(level.lower == level.upper) | (np.abs(level.violations(q)) > _MET)]
    lower[fixed] = upper[fixed] = q[fixed]
    return Region(lower, np.maximum(lower, upper), rank)


def _step(level: Level, base: Solution, free: Array, curvature: Array, radius: float) -> _Step:
    """The QP in d, where the change is free d:

        minimise  g' d + d' H d / 2 + the penalties of the level's other rows,   within the region and |d| <= radius

    With G = dq/dd, H is the curvature plus G' W G of the rows that are goals or are violated, made positive definite.
    """
    q, region, G = base.point.q, base.region, base.point.slopes @ free
    gradient = level.slopes(q) @ G
    squared = (level.lower == level.upper) | (level.violations(q) != 0)
    values, vectors = np.linalg.eigh(curvature + G[level.rows].T * (level.weights * squared) @ G[level.rows])
    # Too little to hold a step back from the radius, or from the optimum.
    least = 1e-6 * np.linalg.norm(gradient) / max(radius, 1.0) + 1e-12 * max(values.max(), 1e-6)
    H = vectors * np.maximum(values, least) @ vectors.T

    moves = np.abs(G).max(axis=1) > RANK
    hard = np.flatnonzero(
        moves & (region.lower < region.upper) & (np.isfinite(region.lower) | np.isfinite(region.upper))
    )
    soft = ~squared & moves[level.rows] & (level.weights > 0)
    rows = np.concatenate((hard, level.rows[soft]))
    below = np.minimum(np.concatenate((region.lower[hard], level.lower[soft])) - q[rows], 0)
    above = np.maximum(np.concatenate((region.upper[hard], level.upper[soft])) - q[rows], 0)
    unit = H.diagonal().max()
    try:
        d, pulls = SmallQp(H / unit, G[rows], below, above, level.weights[soft] / unit, radius).solve(gradient / unit)
    except SolverError:
        return _Step(0 * free[:, 0], np.inf, radius, 0 * q, np.inf)
    pulls = pulls * unit
    reached = G[rows] @ d
    penalty = level.weights[soft] @ (reached - reached.clip(below, above))[len(hard) :] ** 2
    gaps = np.where(pulls > 0, above, np.where(pulls < 0, -below, 0))
    residual = max(np.abs(gradient + pulls @ G[rows]).max(), np.abs(pulls) @ gaps)
    multipliers = np.bincount(hard, pulls[: len(hard)], len(q)).astype(float)
    decrease = -gradient @ d - (d @ H @ d + penalty) / 2
    return _Step(free @ d, float(decrease), float(np.abs(d).max()), multipliers, float(residual))
