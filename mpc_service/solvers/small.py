"""The QPs of the target and the estimator, which are small and new at every call."""

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.solvers.base import UNBOUNDED, Problem, SolverError
from mpc_service.solvers.daqp import Daqp


class SmallQp:
    """Minimise x'Hx / 2 + g'x subject to lower <= rows x <= upper, through the checked adapter. Raises SolverError."""

    def __init__(
        self,
        hessian: Array,
        rows: Array,
        lower: Array,
        upper: Array,
        penalties: Array | None = None,
        radii: Array | float = UNBOUNDED,
    ) -> None:
        """The last rows are soft, one for each of the `penalties`. Each |x| is within its radius. No row is 0."""
        if not np.isfinite(hessian.sum() + rows.sum()):
            raise SolverError("the problem is not finite")
        size = len(hessian)
        self._lengths = np.sqrt(np.vecdot(rows, rows))
        box = np.full(size, radii)
        soft = np.zeros(0) if penalties is None else penalties * self._lengths[len(rows) - len(penalties) :] ** 2
        problem = Problem(
            np.ascontiguousarray(hessian),
            np.concatenate((np.eye(size), rows / self._lengths[:, None])),
            soft,
            np.concatenate((-box, np.maximum(lower / self._lengths, -UNBOUNDED))),
            np.concatenate((box, np.minimum(upper / self._lengths, UNBOUNDED))),
        )
        self._solver = Daqp(problem, None)
        self._no_shift = np.zeros(len(problem.rows))

    def solve(self, gradient: Array) -> tuple[Array, Array]:
        """The minimiser, and the multipliers m of the rows: inside the radii, H x + g + rows' m = 0."""
        x, _, _ = self._solver.solve(np.concatenate((gradient, self._no_shift)), eased=False)
        return x, self._solver.multipliers[len(x) :] / self._lengths
