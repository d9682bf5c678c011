"""OSQP, an operator-splitting solver."""

import numpy as np
import osqp
from scipy import sparse

from mpc_service.dynamics.system import Array
from mpc_service.solvers.base import UNBOUNDED, OutOfTimeError, Solver, SolverError

_CONDITION = 1e5


class Osqp(Solver):
    """Works on rows of unit length, with OSQP's own scaling off: that one stalls on violated soft limits."""

    _workspace = ("_model",)

    def _setup(self, cautious: bool) -> None:
        size = len(self.problem.hessian)
        # An ill-conditioned Hessian stalls it too. Variables that whiten it make the rows dense, so only then.
        sizes, directions = np.linalg.eigh(self.problem.hessian)
        whiten = sizes[-1] > _CONDITION * sizes[0]
        self._basis = directions / np.sqrt(sizes.clip(1e-14 * sizes[-1])) if whiten else np.eye(size)
        hessian, rows = self._matrices()
        # Entries that `replace` may change are stored even where they are zero now.
        upper = hessian != 0
        filled = rows != 0
        upper[:size, :size] = True
        filled[self.problem.hard :, :size] = True
        self._upper = np.triu(upper).T
        self._filled = filled.T
        tolerance = 1e-7 if cautious else 1e-9
        self._model = osqp.OSQP()
        self._model.setup(
            _compressed(hessian, self._upper),
            np.zeros(len(hessian)),
            _compressed(rows, self._filled),
            np.full(len(rows), -1.0),
            np.full(len(rows), 1.0),
            verbose=False,
            eps_abs=tolerance,
            eps_rel=tolerance,
            eps_prim_inf=1e-14,
            eps_dual_inf=1e-14,
            max_iter=20_000 if cautious else 4_000,
            scaling=0,
            adaptive_rho_interval=25,
            time_limit=self.time_limit or 1e10,
        )
        self._gradient = np.zeros(len(hessian))

    def _matrices(self) -> tuple[Array, Array]:
        hessian, rows = self.problem.with_slacks()
        basis = self._basis
        size = len(self._basis)
        hessian[:size, :size] = basis.T @ self.problem.hessian @ basis
        rows[:, :size] = rows[:, :size] @ basis
        self._lengths = np.linalg.norm(rows, axis=1)
        return hessian, rows / self._lengths[:, None]

    def _replace(self) -> None:
        hessian, rows = self._matrices()
        self._model.update(Px=hessian.T[self._upper], Ax=rows.T[self._filled])

    def _solve(self, gradient: Array, lower: Array, upper: Array) -> Array:
        self._gradient[: len(gradient)] = gradient.dot(self._basis)
        lower = np.where(lower <= -UNBOUNDED / 2, -np.inf, lower / self._lengths)
        upper = np.where(upper >= UNBOUNDED / 2, np.inf, upper / self._lengths)
        if max(lower.max(), -upper.min()) >= UNBOUNDED / 2:  # it would solve the last problem again
            raise SolverError("a bound is beyond OSQP's range")
        self._model.update(q=self._gradient, l=lower, u=upper)
        result = self._model.solve(raise_error=False)
        if result.info.status != "solved":
            late = result.info.status_val == osqp.SolverStatus.OSQP_TIME_LIMIT_REACHED
            raise OutOfTimeError if late else SolverError(f"OSQP ended with status {result.info.status}")
        return np.asarray(self._basis.dot(result.x[: len(gradient)]))


def _compressed(matrix: Array, stored: np.ndarray[tuple[int, ...], np.dtype[np.bool_]]) -> object:
    """The CSC form of `matrix` with exactly the entries marked in `stored`, which is transposed."""
    columns, rows = np.nonzero(stored)
    return sparse.csc_matrix((matrix[rows, columns], (rows, columns)), shape=matrix.shape)
