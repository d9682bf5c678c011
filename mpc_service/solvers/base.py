"""What every solver adapter is given and must deliver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.system import Array

UNBOUNDED = 1e30
"""Stands for infinity in bounds, so that a bound that is not finite is always a fault."""

_FEASIBLE = 1e-4
# A soft row's penalty over the cost of moving it. From about 1e14, a violated row corrupts DAQP's memory.
_STIFFEST = 1e11
# How much is added to the Hessian's diagonal, which damps the moves, and what is left of the soft penalties.
_ATTEMPTS = ((0.0, 1.0), (1e-8, 1e-2), (1e-6, 1e-4), (1e-3, 1e-5))
_CAPPED = (
    "controller: a violated limit_weight is too stiff for double precision, and was cut to 1e11 times the cost of "
    "moving its output; lower it, or check the scales"
)


class SolverError(Exception):
    """The solver gave no answer that can be trusted."""


class OutOfTimeError(SolverError):
    """The solver reached its time limit, so there is no second attempt."""

    def __str__(self) -> str:
        return "the solver reached its time limit"


class Problem(NamedTuple):
    """Minimise x'Hx / 2 + g'x + sum(penalties s^2) / 2, subject to lower <= rows x - shift <= upper.

    The first rows are the identity. The last len(penalties) rows are soft, and s is their violation. Each solve
    gives its own g and shift.
    """

    hessian: Array
    rows: Array
    penalties: Array
    lower: Array
    upper: Array

    @property
    def hard(self) -> int:
        """The number of hard rows."""
        return len(self.rows) - len(self.penalties)

    def with_slacks(self) -> tuple[Array, Array]:
        """The Hessian and rows of the same problem in (x, s), for solvers without soft constraints."""
        size = len(self.hessian)
        soft = len(self.penalties)
        hessian = np.diag(np.concatenate([np.zeros(size), self.penalties]))
        hessian[:size, :size] = self.hessian
        return hessian, np.hstack([self.rows, -np.eye(len(self.rows), soft, k=-self.hard)])


Answer = tuple[Array, Array | None, tuple[str, ...]]
"""The minimiser x; by how much each soft row is violated, or None if none is; and how the problem had to be changed."""


class Solver(ABC):
    """A workspace that is kept between steps.

    The libraries report success on NaN, on crossed bounds and on arrays of the wrong length, and some stay
    corrupt afterwards. So nothing unchecked goes in or comes out, and a workspace that failed is rebuilt.
    """

    takes_soft_rows = False
    """Whether a soft row costs it nothing unless it is violated. Such a solver keeps to `iteration_limit`."""
    _workspace: tuple[str, ...] = ()
    """The attributes that `_setup` makes and that cannot be pickled."""

    def __init__(self, problem: Problem, time_limit: float | None, iteration_limit: int = 10_000) -> None:
        self.iteration_limit = iteration_limit
        self._capped = np.zeros(0, dtype=np.intp)
        if len(problem.penalties):
            soft = problem.rows[problem.hard :].T
            costs = 1 / (soft * np.linalg.solve(problem.hessian, soft)).sum(axis=0)
            self._capped = np.flatnonzero(problem.penalties > _STIFFEST * costs)
            problem = problem._replace(penalties=np.minimum(problem.penalties, _STIFFEST * costs))
        self.problem, self.time_limit = problem, time_limit
        self._size = len(problem.hessian)
        self._hard = problem.hard
        self._length = (self._size + len(problem.rows),)
        self._usual = self._bounds(problem.lower, problem.upper)
        self._setup(cautious=False)

    def __getstate__(self) -> dict[str, object]:
        """A server builds designs in other processes. A library's workspace cannot cross, and is set up on arrival."""
        return {name: value for name, value in vars(self).items() if name not in self._workspace}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._setup(cautious=False)

    def replace(self, hessian: Array, rows: Array) -> None:
        """Change the Hessian and the soft rows, keeping their shapes."""
        old_hessian, old_rows, penalties, lower, upper = self.problem
        if hessian.shape != old_hessian.shape or rows.shape != old_rows.shape:
            raise SolverError("the new matrices have another shape")
        for matrix in (hessian,) if rows is old_rows else (hessian, rows):
            if not math.isfinite((flat := matrix.ravel()).dot(flat)):
                raise SolverError("the new matrices are not finite")
        self.problem = Problem(hessian, rows, penalties, lower, upper)
        self._replace()

    def solve(self, terms: Array, bounds: tuple[Array, Array] | None = None, eased: bool = True) -> Answer:
        """The minimiser. Raises SolverError.

        Args:
            terms: g, followed by the shift of each row. A shift keeps a row's bounds in order.
            bounds: In place of the problem's lower and upper, for this solve.
            eased: Whether the answer to a damped problem is better than none.
        """
        if terms.shape != self._length:
            raise SolverError("a vector has the wrong length")
        if not math.isfinite(terms.dot(terms)):
            raise SolverError("a vector is not finite")
        checked = self._bounds(*bounds) if bounds else self._usual
        try:
            return self._checked(terms, checked)
        except OutOfTimeError:
            self._setup(cautious=False)
            raise
        except SolverError:
            return self._solve_again(terms, checked, _ATTEMPTS if eased else _ATTEMPTS[:1])

    def _bounds(self, lower: Array, upper: Array) -> tuple[Array, ...]:
        """The bounds, and the same with the tolerance that an answer is allowed."""
        if not lower.shape == upper.shape == (len(self.problem.rows),):
            raise SolverError("a bound has the wrong length")
        if not (math.isfinite(lower.dot(upper)) and (lower <= upper).all()):
            raise SolverError("a bound is not finite, or a lower one is above its upper one")
        tolerances = _FEASIBLE * (np.arange(len(lower)) < self._hard)
        return lower, upper, lower - tolerances, upper + tolerances

    def _solve_again(self, terms: Array, bounds: tuple[Array, ...], attempts: Sequence[tuple[float, float]]) -> Answer:
        """Start cold, and then ease a problem that is too ill-conditioned to solve as it stands."""
        problem = self.problem
        try:
            for damping, softening in attempts:
                hessian = problem.hessian + np.diag(damping * problem.hessian.diagonal())
                self.problem = problem._replace(hessian=hessian, penalties=problem.penalties * softening)
                self._setup(cautious=True)
                try:
                    x, violations, warnings = self._checked(terms, bounds)
                except OutOfTimeError:
                    raise
                except SolverError:
                    continue
                return x, violations, warnings + _eased(damping, softening if len(problem.penalties) else 1)
        finally:
            self.problem = problem
            self._setup(cautious=False)
        raise SolverError("the solver found no solution")

    def _checked(self, terms: Array, bounds: tuple[Array, ...]) -> Answer:
        (lower, upper, least, most) = bounds
        shift = terms[self._size :]
        x = self._solve(terms[: self._size], lower + shift, upper + shift)
        values = self.problem.rows.dot(x)
        values -= shift
        # Bytes are much quicker to search than arrays. A NaN fails both comparisons.
        above = (values >= least).tobytes()
        below = (values <= most).tobytes()
        if 0 not in above and 0 not in below:
            return x, None, ()
        hard = self._hard
        if 0 in above[:hard] or 0 in below[:hard]:
            raise SolverError("the answer is not finite or breaks a hard limit")
        violations = (values - np.minimum(np.maximum(values, lower), upper))[hard:]
        capped = len(self._capped) and np.abs(violations[self._capped]).max() > _FEASIBLE
        return x, violations, (_CAPPED,) if capped else ()

    @abstractmethod
    def _setup(self, cautious: bool) -> None:
        """Build a fresh workspace. A cautious one is for a second attempt, and trades speed for robustness."""

    @abstractmethod
    def _replace(self) -> None:
        """Take over the matrices of `self.problem`."""

    @abstractmethod
    def _solve(self, gradient: Array, lower: Array, upper: Array) -> Array:
        """The minimiser, in an array that the workspace will not reuse. Raises SolverError."""


def _eased(damping: float, softening: float) -> tuple[str, ...]:
    if not damping:
        return ()
    softer = f" and {softening:g} of each limit_weight" if softening < 1 else ""
    return (
        f"controller: the QP is too ill-conditioned as it stands, and was solved with {damping:g} more damping"
        f"{softer}; check the scales",
    )
