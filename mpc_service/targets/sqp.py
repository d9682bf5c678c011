"""The best steady state of a nonlinear model, level by level, by sequential quadratic programming (SQP).

Each level is a feasible trust-region SQP (Wright and Tenny, SIAM Journal on Optimization 14, 2004). The QP has the
Hessian of the Lagrangian. Its step is projected back on the steady states, and accepted if the level's cost falls by a
fair part of what the QP predicts. So every iterate is steady, and meets the earlier levels. A level has converged when
the Karush-Kuhn-Tucker conditions hold. The optimum is a local one.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.system import Array
from mpc_service.solvers import deadline
from mpc_service.solvers.base import UNBOUNDED, SolverError
from mpc_service.solvers.small import SmallQp
from mpc_service.targets.manifold import RANK, Manifold, Point, Region, reduced_inverse

_ITERATIONS = 200  # of all the levels together
_MET = 2e-7  # scales
_OPTIMAL = 1e-7  # the residual of the optimality conditions, over the cost's slope
_OPTIMAL_ON_A_RIDGE = 1e-4  # whose own curvature the Hessian lacks
_FLAT = 1e-5  # a multiplier or a curvature, over that slope, that holds nothing
_PROBE = 1e-2  # scales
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
    """Of each signal: what its bounds add to the cost's slope."""
    pinned: Array
    """Where the QP puts each signal whose bound is at work, and NaN for the others."""
    residual: float
    """Of the optimality conditions at the QP's origin."""


class Sqp:
    """One lexicographic problem."""

    def __init__(self, manifold: Manifold, limits: Region, levels: Sequence[Level]) -> None:
        """`limits` bound only the inputs."""
        self._manifold, self._limits, self._levels = manifold, limits, levels
        self._unpinned = np.full(len(limits.lower), np.nan)
        self._budget = _ITERATIONS

    def solve(self, v: Array, depth: int | None = None) -> Solution:
        """The optimum of the first `depth` levels, by default all, from a guess. Raises DomainError."""
        point = self._manifold.project(v, self._limits, self._unpinned, rounds=40)
        solution = Solution(point, self._limits, np.zeros((0, len(v))))
        for index in range(len(self._levels) if depth is None else depth):
            solution = self._minimise(index, solution)
        return solution

    def _minimise(self, index: int, base: Solution) -> Solution:
        """One level, in the freedom that the earlier ones leave."""
        level = self._levels[index]
        radius = 1.0
        multipliers: Array = np.zeros(len(base.point.q))
        converged = True
        while not level.is_met(base.point.q) and (free := _freedom(base)).size:
            slopes = level.slopes(base.point.q)
            curvature = self._curvature(base, free, slopes + multipliers)
            step = _step(level, base, free, curvature, radius)
            multipliers = step.multipliers
            unit = float(np.abs(slopes).max())
            # The cost of a model with a kink has no gradient at its least. In one dimension, no step is the proof.
            collapsed = radius < _SMALLEST_RADIUS
            if collapsed and free.shape[1] == 1:
                return base._replace(locked=np.concatenate((base.locked, free.T)), converged=(*base.converged, True))
            if step.residual <= (_OPTIMAL_ON_A_RIDGE if len(base.locked) else _OPTIMAL) * unit:
                settled = self._settled(index, base, multipliers)
                if len(settled.locked) > len(base.locked):  # an error across a ridge is noise to the later levels
                    settled = self._settled(index, self._take(index, base, step, radius)[0], multipliers)
                if not (better := self._escape(index, base, settled)):
                    return settled._replace(converged=(*base.converged, True))
                base = better
                radius = 1.0
            elif collapsed or self._budget <= 0 or deadline.has_passed():
                converged = False
                break
            else:
                base, radius = self._take(index, base, step, radius)
            self._budget -= 1
        return base._replace(region=_keeping(level, base), converged=(*base.converged, converged))

    def _take(self, index: int, base: Solution, step: _Step, radius: float) -> tuple[Solution, float]:
        """The next iterate and radius, by the ratio test of Nocedal and Wright's algorithm 4.1.

        Keeping the bounds at work where the QP put them is the second-order correction. If they are too many, or at a
        peak, that fails, and then only the region's are kept.
        """
        level = self._levels[index]
        point = base.point
        (lower, upper, _) = base.region
        on_region = np.minimum(step.pinned - lower, upper - step.pinned) < _MET
        rounding = 1e-11 * np.abs(level.slopes(point.q)).max()
        for pinned in (step.pinned, np.where(on_region, step.pinned, np.nan)):
            trial = self._feasible(index, base, point.v + step.change, pinned)
            if (
                trial
                and (decrease := level.cost(point.q) - level.cost(trial.point.q)) >= 0.1 * step.decrease - rounding
            ):
                return trial, max(radius, 4 * step.length) if decrease > 0.75 * step.decrease else radius
            if (np.isnan(step.pinned) | on_region).all():
                break
        return base, step.length / 4

    def _curvature(self, base: Solution, free: Array, slopes: Array) -> Array:
        """The Hessian of the Lagrangian. The equalities get the multipliers that best cancel these `slopes`."""
        point = base.point
        equal = base.region.lower == base.region.upper
        slopes = slopes.copy()
        inverse, _ = reduced_inverse(
            np.concatenate((point.slopes[equal], base.locked)), point.tangents, base.region.rank
        )
        slopes[equal] -= (slopes @ point.slopes @ point.tangents @ inverse)[: np.count_nonzero(equal)]
        return self._manifold.curvature(point, free, slopes)

    def _ridge_curvature(self, index: int, base: Solution, free: Array, slopes: Array) -> Array:
        """The same on a ridge, which may bend. So it comes from second differences of slopes' q between its points."""

        def rise(direction: Array) -> float:
            ends = (self.solve(base.point.v + step * direction, index).point.q for step in (_PROBE, -_PROBE))
            return float(slopes @ (sum(ends) - 2 * base.point.q)) / _PROBE**2

        both = np.array([[rise((one + other) / 2) for other in free.T] for one in free.T])
        return np.asarray(2 * both - (both.diagonal() + both.diagonal()[:, None]) / 2)

    def _feasible(self, index: int, base: Solution, v: Array, pinned: Array) -> Solution | None:
        """A point near v that is as good as `base` at the earlier levels."""
        with suppress(DomainError):
            if len(base.locked):  # no equation describes a curved ridge, so climb back to it
                trial = self.solve(v, index)
            else:
                trial = base._replace(point=self._manifold.project(v, base.region, pinned, rounds=8))
            q = trial.point.q
            before = base.point.q
            slack = (_MET * (np.abs(each.slopes(before)).max() + _MET) for each in self._levels[:index])
            kept = all(
                each.cost(q) <= each.cost(before) + room for each, room in zip(self._levels, slack, strict=False)
            )
            if kept:
                return trial
        return None

    def _settled(self, index: int, base: Solution, multipliers: Array) -> Solution:
        """What holds a level's optimum stays: the bounds with multipliers, the missed signals and the curvature."""
        level = self._levels[index]
        point = base.point
        slopes = level.slopes(base.point.q)
        flat = _FLAT * np.abs(slopes).max()
        lower, upper, _ = _keeping(level, base)
        holding = (np.abs(multipliers) > flat) & (np.minimum(point.q - lower, upper - point.q) < _MET)
        region = Region(np.where(holding, point.q, lower), np.where(holding, point.q, upper), _FLAT)
        settled = base._replace(region=region)
        if not (free := _freedom(settled)).size:
            return settled
        measure = partial(self._ridge_curvature, index) if len(base.locked) else self._curvature
        curvatures, directions = np.linalg.eigh(measure(settled, free, slopes + multipliers))
        curved = curvatures > flat + 1e-6 * curvatures.max()
        return settled._replace(locked=np.concatenate((base.locked, (free @ directions[:, curved]).T)))

    def _escape(self, index: int, base: Solution, settled: Solution) -> Solution | None:
        """A better point along a direction that nothing holds, as on a saddle or in a valve's dead zone.

        Points near and far along each are judged after one Newton step. The best may be far outside the region, so the
        nearest that is any better is tried after them.
        """
        level = self._levels[index]
        point = base.point
        free = _freedom(settled)
        if self._manifold.is_flat or not free.size or self._budget <= 0:
            return None
        order = self._manifold.order
        lengths = 2.0 ** np.arange(-6, 11)
        guesses = point.v + (np.r_[lengths, -lengths][:, None, None] * free.T).reshape(-1, len(point.v))
        inputs = slice(order, order + self._manifold.inputs)
        guesses[:, inputs] = guesses[:, inputs].clip(*(each[: self._manifold.inputs] for each in base.region[:2]))
        values = self._manifold.evaluate(guesses)[:, :, 0]
        costs = level.cost(values[:, order:] - values[:, :order] @ (point.slopes @ point.inverse).T)
        enough = level.cost(point.q) - _FLAT * np.abs(level.slopes(point.q)).max()
        better = [each for each in np.argsort(costs) if costs[each] < enough]
        nearest = sorted(better[3:], key=lambda each: np.linalg.norm(guesses[each] - point.v))[:1]
        for guess in guesses[better[:3] + nearest]:
            with suppress(DomainError):
                trial = self._feasible(index, base, guess, self._unpinned)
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
    q = base.point.q
    (lower, upper, rank) = base.region
    if not level.weights.any():
        return base.region
    lower = lower.copy()
    upper = upper.copy()
    values = q[level.rows]
    np.maximum.at(lower, level.rows, np.minimum(level.lower, values))
    np.minimum.at(upper, level.rows, np.maximum(level.upper, values))
    fixed = level.rows[(level.lower == level.upper) | (np.abs(level.violations(q)) > _MET)]
    lower[fixed] = upper[fixed] = q[fixed]
    return Region(lower, np.maximum(lower, upper), rank)


def _step(level: Level, base: Solution, free: Array, curvature: Array, radius: float) -> _Step:
    """The QP in d, where the change is free d:

        minimise  g' d + d' H d / 2 + the penalties of the level's limits,   within the region and |d| <= radius

    With G = dq/dd, H is the curvature plus G' W G of the level's goals, made positive definite.
    """
    q = base.point.q
    region = base.region
    G = base.point.slopes @ free
    rows = G[level.rows]
    goal = level.lower == level.upper
    gradient = (level.weights * goal * level.violations(q) + level.prices) @ rows
    values, vectors = np.linalg.eigh(curvature + rows.T * (level.weights * goal) @ rows)
    # Too little to hold a step back from the radius or from the optimum, and enough for double precision.
    slope = np.linalg.norm(level.slopes(q) @ G)
    stiffest = max(values.max(), (level.weights * np.vecdot(rows, rows)).max(), 1e-6)
    H = vectors * np.maximum(values, 1e-6 * slope / max(radius, 1.0) + 1e-12 * stiffest) @ vectors.T

    moves = np.abs(G).max(axis=1) > RANK
    hard = np.flatnonzero(
        moves & (region.lower < region.upper) & (np.isfinite(region.lower) | np.isfinite(region.upper))
    )
    soft = ~goal & moves[level.rows] & (level.weights > 0)
    bounded = np.concatenate((hard, level.rows[soft]))
    below = np.concatenate((np.minimum(region.lower - q, 0)[hard], (level.lower - q[level.rows])[soft]))
    above = np.concatenate((np.maximum(region.upper - q, 0)[hard], (level.upper - q[level.rows])[soft]))
    # The variables are d and the limits' violations.
    size = len(H)
    count = int(soft.sum())
    hessian = np.diag(np.concatenate((np.zeros(size), level.weights[soft])))
    hessian[:size, :size] = H
    unit = H.diagonal().max()
    radii = np.concatenate((np.full(size, radius), np.full(count, UNBOUNDED)))
    matrix = np.concatenate((G[bounded], -np.eye(len(bounded), count, -len(hard))), axis=1)
    try:
        x, pulls = SmallQp(hessian / unit, matrix, below, above, radii=radii).solve(
            np.concatenate((gradient / unit, np.zeros(count)))
        )
        d = x[:size]
    except SolverError:
        return _Step(0 * free[:, 0], np.inf, radius, 0 * q, np.nan * q, np.inf)
    pulls = pulls * unit
    following = q + G @ d
    limits = level._replace(weights=level.weights * soft, prices=0.0)
    decrease = limits.cost(q) - limits.cost(following) - gradient @ d - d @ H @ d / 2
    # Stationarity, and complementarity: a multiplier belongs to a row that is where the QP puts it.
    pulled = np.bincount(bounded, pulls, len(q))
    penalised = limits.slopes(q)
    residual = max(np.abs(gradient + pulled @ G).max(), (np.abs(pulled) + np.abs(penalised)) @ np.abs(following - q))
    multipliers = pulled - penalised
    pinned = np.full(len(q), np.nan)
    pinned[bounded[pulls != 0]] = following[bounded[pulls != 0]]
    return _Step(free @ d, float(decrease), float(np.abs(d).max()), multipliers, pinned, float(residual))
