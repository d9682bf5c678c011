"""qpOASES, a parametric active-set solver, through CasADi's buffer interface."""

import casadi
import numpy as np

from mpc_service.dynamics.silence import silenced
from mpc_service.dynamics.system import Array
from mpc_service.solvers.base import UNBOUNDED, Solver, SolverError


class Casadi(Solver):
    """Arguments and results live in buffers, which saves most of the cost of a CasADi call."""

    _workspace = ("_function", "_buffer", "_call")

    def _setup(self, cautious: bool) -> None:
        size = len(self.problem.hessian)
        variables = size + len(self.problem.penalties)
        constraints = len(self.problem.rows) - size
        options = {"printLevel": "none", "error_on_fail": False, "nWSR": 20 * (variables + constraints)}
        # It walks in from far bounds and stops at a share of the way, which by default leaves errors of 1e-4.
        options |= {"initialFarBounds": 100.0, "terminationTolerance": 1e-14}
        if cautious:
            options |= {
                "enableFullLITests": True,
                "enableCholeskyRefactorisation": 1,
                "numRefinementSteps": 3,
            }
        dense = casadi.Sparsity.dense
        shapes = {"h": dense(variables, variables), "a": dense(constraints, variables)}
        with silenced():  # qpOASES prints its licence whatever the print level
            self._function = casadi.conic("mpc", "qpoases", shapes, options)
            self._buffer, self._call = self._function.buffer()
        names = ("h", "g", "a", "lba", "uba", "lbx", "ubx")
        self._arguments = {name: np.zeros(self._function.nnz_in(name)) for name in names}
        self._arguments["lbx"][:] = -np.inf
        self._arguments["ubx"][:] = np.inf
        for name, array in self._arguments.items():
            self._buffer.set_arg(self._function.index_in(name), array.data)
        self._x = np.zeros(variables)
        self._buffer.set_res(self._function.index_out("x"), self._x.data)
        self._replace()

    def _replace(self) -> None:
        hessian, rows = self.problem.with_slacks()
        self._arguments["h"][:] = hessian.ravel(order="F")
        self._arguments["a"][:] = rows[len(self.problem.hessian) :].ravel(order="F")

    def _solve(self, gradient: Array, lower: Array, upper: Array) -> Array:
        size = len(gradient)
        arguments = self._arguments
        lower = np.where(lower <= -UNBOUNDED / 2, -np.inf, lower)
        upper = np.where(upper >= UNBOUNDED / 2, np.inf, upper)
        arguments["g"][:size] = gradient
        arguments["lbx"][:size] = lower[:size]
        arguments["lba"][:] = lower[size:]
        arguments["ubx"][:size] = upper[:size]
        arguments["uba"][:] = upper[size:]
        with silenced():  # and it prints every failure
            self._call()
        if not self._buffer.stats()["success"]:
            raise SolverError(f"qpOASES ended with: {self._buffer.stats()['return_status']}")
        return self._x[:size].copy()
