"""Lexicographic optimisation: each level is met as well as the levels before it allow."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.system import Array
from mpc_service.solvers.base import SolverError
from mpc_service.targets.levels import ATTEMPTS, Attempt, Bounded, least_cost, least_violation

Rows = NDArray[np.intp]

_RANK = 1e-10
_REUSE = 1e-10  # how far a remembered active set may miss its conditions
_ACCEPT = 1e-6  # and a fresh one
_REMEMBERED = 8
_ONE = np.ones(1)


class Level(NamedTuple):
    """Minimise the sum of weights violation^2 over some rows, or else cost' s."""

    rows: Rows
    weights: Array
    cost: Array | None = None


class ActiveSet(NamedTuple):
    """The optimum while the same rows are at work. Then it is linear in the shift."""

    sides: Array
    """-1 or 1 for a row that is at or past its lower or upper bound, and 0 for any other."""
    holding: Rows
    """The rows that are at a bound, and keep a later level from doing better."""
    unbounded: bool
    """Whether the cost had no least value, and so was left out."""
    matrix: Array
    """Times (shift, 1), this gives s, followed by margins that are all at least 0 where s is the optimum."""
    verified: bool = True
    """False if they were not, so that s is only the solver's nearest answer."""


class _Step(NamedTuple):
    """What one level settled."""

    level: Level
    pinned: Rows
    """The earlier rows that hold it back, and so stay at their bounds."""
    missed: NDArray[np.bool_]
    """Which of its own rows are goals or are violated, and so stay where they are."""
    along_pinned: Array
    """The directions that each of the two takes from the freedom."""
    along_missed: Array


class Hierarchy:
    """The variables s have the rows lower <= A s - shift <= upper. A row with equal bounds is a goal.

    The `hard` rows bound single variables, and always hold. The levels must determine s.

    DAQP solves the levels in turn, which tells the rows at work. Least squares on those rows then gives s, and the
    optimality conditions, as linear functions of the shift. So the answer is exact and checked, and for as long as the
    conditions hold, a solve is one matrix product.
    """

    def __init__(self, A: Array, lower: Array, upper: Array, hard: Rows, levels: list[Level]) -> None:
        self._A, self._lower, self._upper, self._hard, self._levels = A, lower, upper, hard, levels
        self._lengths = np.maximum(np.linalg.norm(A, axis=1), 1e-300)
        self._recent: tuple[ActiveSet, ...] = ()

    def solve(self, shift: Array) -> tuple[Array, ActiveSet]:
        """The optimal s, and the rows at work there. Raises SolverError."""
        point = np.concatenate((shift, _ONE))
        size = self._A.shape[1]
        for known in self._recent:
            values = known.matrix.dot(point)
            if min(values[size:].tolist(), default=0) >= -_REUSE:
                return values[:size], known
        nearest = None
        for attempt in ATTEMPTS:
            try:
                s, sides, steps = self._search(shift, attempt)
            except SolverError:
                continue
            found = self._active_set(sides, steps)
            values = found.matrix.dot(point)
            if values[size:].min(initial=0) >= -_ACCEPT * (1 + np.abs(s).max()):
                self._recent = (found, *self._recent[: _REMEMBERED - 1])
                return values[:size], found
            nearest = nearest or (s, found._replace(verified=False))
        if nearest is None:
            raise SolverError("no attempt gave an answer")
        return nearest

    def _search(self, shift: Array, attempt: Attempt) -> tuple[Array, Array, list[_Step]]:
        """Solve each level in the freedom that is left: s + Z z, where Z spans what moves no row that is at work."""
        A = self._A
        limits = self._hard
        goal = self._lower == self._upper
        lower, upper = self._lower + shift, self._upper + shift
        s: Array = np.zeros(len(limits)).clip(lower[limits], upper[limits]) @ A[limits]
        Z: Array = np.eye(A.shape[1])
        sides = np.zeros(len(A))
        steps = []
        for level in self._levels:
            rows = level.rows
            root = np.sqrt(level.weights)
            pinned = limits[:0]
            if Z.size:
                movable = limits[self._moves(limits, Z)]
                free = self._moves(rows, Z)
                low = lower - A @ s
                high = upper - A @ s
                room = Bounded(A[movable] @ Z, np.minimum(low[movable], 0), np.maximum(high[movable], 0))
                if level.cost is None:
                    goals = Bounded(
                        (root[:, None] * A[rows] @ Z)[free], (root * low[rows])[free], (root * high[rows])[free]
                    )
                    z, pushes = least_violation(goals, room, attempt)
                elif answer := least_cost(level.cost @ Z / np.linalg.norm(level.cost), room):
                    z, pushes = answer
                else:
                    continue
                s = s + Z @ z
                pinned = movable[pushes != 0]
                sides[pinned] = pushes[pushes != 0]
            values = A[rows] @ s
            excess = values - np.minimum(np.maximum(values, lower[rows]), upper[rows])
            missed = goal[rows] | (np.abs(excess) > 1e-9 * (1 + np.abs(values)))
            sides[rows[missed]] = np.where(excess[missed] < 0, -1, 1)
            limits = np.concatenate((limits[sides[limits] == 0], rows[~missed]))
            along_pinned, rest = self._split(pinned, Z)
            along_missed, Z_after = self._split(rows[missed], rest)
            steps.append(_Step(level, pinned, missed, along_pinned, along_missed))
            Z = Z_after
        return s, sides, steps

    def _active_set(self, sides: Array, steps: list[_Step]) -> ActiveSet:
        """s and the optimality conditions, as matrices on (shift, 1)."""
        A = self._A
        one = np.eye(len(self._A) + 1)[-1]
        lower, upper = (np.column_stack([np.eye(len(A)), bound]) for bound in (self._lower, self._upper))
        bounds = np.where(sides[:, None] > 0, upper, lower)
        units = np.maximum(self._lengths, 1)[:, None]
        s: Array = np.zeros((A.shape[1], len(one)))
        margins = []
        for level, pinned, missed, along_pinned, along_missed in steps:
            rows = level.rows[missed]
            weights = level.weights[missed]
            s = _fit(A[pinned], bounds[pinned], 1 / self._lengths[pinned], s, along_pinned)
            s = _fit(A[rows], bounds[rows], np.sqrt(weights), s, along_missed)
            violations = A[rows] @ s - bounds[rows]
            margins.append((sides[rows, None] * violations / units[rows])[self._lower[rows] != self._upper[rows]])
            if len(pinned):  # gradient + A_pinned' multipliers = 0, and each multiplier has the sign of its side
                pulls = A[rows].T * weights
                gradient = pulls @ violations if level.cost is None else np.outer(level.cost, one)
                size = np.abs(pulls if level.cost is None else level.cost).max(initial=1e-300)
                normals = (A[pinned] / self._lengths[pinned, None] @ along_pinned).T
                margins.append(sides[pinned, None] * np.linalg.lstsq(normals, -along_pinned.T @ gradient / size)[0])
        rows = np.concatenate([self._hard, *(level.rows for level in self._levels)])
        inside = rows[sides[rows] == 0]
        above = inside[np.isfinite(self._lower[inside])]
        below = inside[np.isfinite(self._upper[inside])]
        margins += [(A[above] @ s - lower[above]) / units[above], (upper[below] - A[below] @ s) / units[below]]
        holding = np.concatenate([step.pinned for step in steps])
        return ActiveSet(sides, holding, len(steps) < len(self._levels), np.vstack([s, *margins]))

    def _split(self, rows: Rows, Z: Array) -> tuple[Array, Array]:
        """The part of the freedom Z that changes these rows, and the part that does not."""
        if not (len(rows) and Z.size):
            return Z[:, :0], Z
        _, sizes, right = np.linalg.svd(self._A[rows] @ Z / self._lengths[rows, None])
        rank = np.count_nonzero(sizes > _RANK)
        return Z @ right[:rank].T, Z @ right[rank:].T

    def _moves(self, rows: Rows, Z: Array) -> NDArray[np.bool_]:
        """Which of these rows the freedom Z can still change."""
        return np.asarray(np.linalg.norm(self._A[rows] @ Z, axis=1) > _RANK * self._lengths[rows])


def _fit(A: Array, wanted: Array, scaling: Array, s: Array, along: Array) -> Array:
    """s + along z with the least |scaling (A s - wanted)|, for each column."""
    if not along.size:
        return s
    z = np.linalg.lstsq(scaling[:, None] * A @ along, scaling[:, None] * (wanted - A @ s), rcond=1e-15)[0]
    return np.asarray(s + along @ z)
