"""DAQP, a dual active-set solver with soft constraints of its own."""

import daqp
import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.kernels.library import call
from mpc_service.solvers.base import UNBOUNDED, OutOfTimeError, Solver, SolverError

_SOFT = 8
_TIME_LIMIT = -7


class Daqp(Solver):
    """The default solver. New matrices cost DAQP a whole set-up, so with those the last active set is tried first."""

    takes_soft_rows = True
    _workspace = ("_model",)
    multipliers: Array
    """Of each row, at the last solve that DAQP made."""

    def _setup(self, cautious: bool) -> None:
        hessian, rows, penalties, *_ = self.problem
        size = len(hessian)
        hard = self.problem.hard
        sense = np.zeros(len(rows), dtype=np.intc)
        sense[hard:] = _SOFT
        bounds = np.full(len(rows), UNBOUNDED)
        self._model = daqp.Model()
        # sing_tol must keep its default: with a smaller one, an infeasible problem corrupts DAQP's memory.
        # A tight tolerance keeps the effect of the warm start, and so of restarts, down to rounding.
        self._model.settings = {
            "primal_tol": 1e-7 if cautious else 1e-11,
            "iter_limit": self.iteration_limit,
            "time_limit": self.time_limit or 0.0,
        }
        self._ready = self._model.setup(hessian, np.zeros(size), rows[size:], bounds, -bounds, sense)[0] >= 0
        if self._ready and len(penalties):
            softness = np.concatenate([np.ones(hard), 1 / penalties])
            self._model.soft_weights(rho_l=softness, rho_u=softness)
        self._replaced, self._sides = False, np.zeros(len(rows))

    def _replace(self) -> None:
        self._replaced = True

    def _solve(self, gradient: Array, lower: Array, upper: Array) -> Array:
        hessian = rows = None
        x: Array
        if self._replaced:
            if call(
                "mpc_active_set", (), *self.problem[:3], gradient, lower, upper, self._sides, x := np.empty(self._size)
            ):
                return x
            hessian = self.problem.hessian
            self._replaced = False
            rows = self.problem.rows[len(gradient) :] if len(self.problem.penalties) else None
        if not self._ready or self._model.update(hessian, gradient, rows, upper, lower) < 0:
            raise SolverError("DAQP refused the problem")
        x, _, flag, details = self._model.solve()
        self.multipliers = details["lam"]
        if hessian is not None:
            self._sides = np.sign(self.multipliers)
        if flag not in (1, 2):
            raise OutOfTimeError if flag == _TIME_LIMIT else SolverError(f"DAQP ended with flag {flag}")
        return x
