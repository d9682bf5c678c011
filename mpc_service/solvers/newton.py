"""Many soft rows: Newton's method on their penalty, around a solver that sees only the hard rows."""

from time import perf_counter

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.solvers.base import OutOfTimeError, Problem, Solver, SolverError

_ROUNDS = 200
_FEW = 250  # violated rows
_SETTLED = 1e-10


class PenaltyNewton(Solver):
    """The penalty is piecewise quadratic. With the violated rows V, at their bounds b, it adds

        rows_V' diag(penalties_V) rows_V  to H   and   -rows_V' diag(penalties_V) b_V  to g

    So solve that QP, search along the step for the least true cost, and repeat until V stays the same. That ends at the
    exact optimum in a few rounds. A solver that takes up one soft row at a time needs thousands after an upset.
    It is the quicker while few rows are violated, so then it is tried first, for a limited number of iterations.
    """

    _workspace = ("_inner", "_direct")

    def __init__(self, problem: Problem, time_limit: float | None, adapter: type[Solver]) -> None:
        self._adapter = adapter
        super().__init__(problem, time_limit)

    def _setup(self, cautious: bool) -> None:
        hessian, rows, _, lower, upper = self.problem
        hard = self.problem.hard
        self._inner = self._adapter(
            Problem(hessian, rows[:hard], np.zeros(0), lower[:hard], upper[:hard]), self.time_limit
        )
        self._direct: Solver | None = None
        self._sides: Array = np.zeros(len(rows) - hard)
        """-1 or 1 for a row that is taken to be below or above its bounds. The last solve's are the first guess."""
        self._in_hessian: Array | None = np.abs(self._sides)

    def _replace(self) -> None:
        self._in_hessian = None
        if self._direct:
            self._direct.replace(self.problem.hessian, self.problem.rows)

    def _solve(self, gradient: Array, lower: Array, upper: Array) -> Array:
        hard = self.problem.hard
        started = perf_counter()
        soft = self.problem.rows[hard:]
        low = lower[hard:]
        high = upper[hard:]
        self._sides[np.abs(np.where(self._sides > 0, high, low)) > 1e20] = 0
        few = (
            max(np.count_nonzero((low > 0) | (high < 0)), np.count_nonzero(self._sides)) <= _FEW
        )  # at x = 0, and last time
        if few and self._adapter.takes_soft_rows and (x := self._directly(gradient, lower, upper)) is not None:
            values = soft @ x
            self._sides = np.sign(values - values.clip(low, high))
            return x
        x = None
        for _ in range(_ROUNDS):
            candidate = self._piece_optimum(gradient, lower, upper)
            values = soft @ candidate
            assumed = np.where(self._sides > 0, values - high, np.where(self._sides < 0, values - low, 0))
            if np.abs(values - values.clip(low, high) - assumed).max() <= _SETTLED:
                return candidate
            if self.time_limit and perf_counter() - started > self.time_limit:
                raise OutOfTimeError
            x = candidate if x is None else self._line_search(x, candidate - x, gradient, low, high)
            values = soft @ x
            sides = self._sides
            self._sides = np.sign(values - values.clip(low, high))
            if np.array_equal(sides, self._sides):  # only rounding tells the two apart
                return x
        raise SolverError("the soft limits did not settle")

    def _directly(self, gradient: Array, lower: Array, upper: Array) -> Array | None:
        """The solver's own answer to the whole problem, or None if it takes too many iterations."""
        if self._direct is None:
            self._direct = self._adapter(self.problem, self.time_limit, 4 * (_FEW + len(gradient)))
        try:
            return self._direct._solve(gradient, lower, upper)
        except OutOfTimeError:
            raise
        except SolverError:
            self._direct = None
            return None

    def _piece_optimum(self, gradient: Array, lower: Array, upper: Array) -> Array:
        """The optimum if exactly the rows of `_sides` are violated."""
        problem = self.problem
        hard = self.problem.hard
        violated = self._sides.nonzero()[0]
        rows = problem.rows[hard + violated]
        penalties = problem.penalties[violated]
        if self._in_hessian is None or not np.array_equal(self._in_hessian, np.abs(self._sides)):
            weighted = rows * np.sqrt(penalties)[:, None]
            self._inner.replace(problem.hessian + weighted.T @ weighted, self._inner.problem.rows)
            self._in_hessian = np.abs(self._sides)
        bounds = np.where(self._sides[violated] > 0, upper[hard + violated], lower[hard + violated])
        terms = np.concatenate((gradient - (penalties * bounds) @ rows, np.zeros(hard)))
        x, _, warnings = self._inner.solve(terms, (lower[:hard], upper[:hard]))
        if warnings:
            raise SolverError("the penalty makes the Hessian too ill-conditioned")
        return x

    def _line_search(self, x: Array, step: Array, gradient: Array, low: Array, high: Array) -> Array:
        """The point of least cost from x to x + step, by bisection on the cost's slope, which rises along it."""
        hessian, rows, penalties, *_ = self.problem
        values = rows[self.problem.hard :] @ x
        change = rows[self.problem.hard :] @ step
        slope = (hessian @ x + gradient) @ step
        curvature = step @ hessian @ step
        pull = penalties * change
        near = 0.0
        far = 1.0
        for _ in range(40):
            moved = values + (share := (near + far) / 2) * change
            rising = slope + share * curvature + pull @ (moved - moved.clip(low, high)) > 0
            near, far = (near, share) if rising else (share, far)
        return x + far * step
