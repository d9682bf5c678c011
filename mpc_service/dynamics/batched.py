"""A model's equations and their Jacobians at many points in one call."""

import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from mpc_service.dynamics.equations import Expression
from mpc_service.dynamics.system import Array
from mpc_service.kernels.library import call, operations, spans


class Scaled(NamedTuple):
    """A model in the controller's scaled variables, as CasADi expressions."""

    x: Expression
    z: Expression
    v: Expression
    rates: Expression
    """dx/dt times the sample time, or x[k+1] - x[k] for a discrete model."""
    residuals: Expression
    outputs: Expression
    lower: Array
    """The physical bounds of (x, v)."""
    upper: Array


class Batched:
    """Takes points (x, v), a row each, to [value, d/dx, d/dv] of some expressions, with a leading axis over the points.

    The algebraic variables are eliminated. Where the expressions are not finite they are taken at the nearest point
    inside the physical bounds. If that fails too, the point's results are NaN.
    """

    composed_kernel = "mpc_composed_evaluate"

    def __init__(self, model: Scaled, expressions: Expression) -> None:
        arguments = ca.vertcat(model.x, model.v, model.z)
        results = ca.vertcat(expressions, model.residuals)
        # The instructions are run one by one, and CasADi's own choice of direction is often the longer.
        jacobians = (ca.jacobian(results, arguments, {mode: False}) for mode in ("allow_reverse", "allow_forward"))
        matrices = (ca.horzcat(results, each).T for each in jacobians)
        functions = (ca.Function("local", [arguments], [each], {"cse": True}) for each in matrices)
        instructions, constants, registers = _recorded(min(functions, key=ca.Function.n_instructions))
        self.shape = expressions.numel(), 1 + len(model.lower)
        """Of the result at one point."""
        sizes = [model.x.numel(), len(model.lower), model.z.numel(), self.shape[0], registers, len(constants)]
        self._tape = (
            np.concatenate((sizes, instructions.ravel()), dtype=np.int32),
            np.r_[constants, model.lower, model.upper],
        )
        self.__setstate__({})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The tape's addresses are those of one process."""
        vars(self).update(state)
        self.spans = spans(*self._tape)
        call("mpc_check", self.spans)

    def __call__(self, points: Array) -> Array:
        results = np.empty((len(points), *self.shape))
        call("mpc_evaluate", (*self.spans, 0, len(points)), points, results)
        return results


def _recorded(function: Any) -> tuple[NDArray[np.intp], list[float], int]:
    """Rows of (operation, result, a, b), the constants, which have the first registers, and the number of registers."""
    codes = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(operations())}
    entries = function.sparsity_out(0).find()
    rows = []
    constants = list[float]()
    places: dict[int, int] = {}  # a constant's is negative, until it is known how many there are
    for index in range(function.n_instructions()):
        kind = function.instruction_id(index)
        reads = function.instruction_input(index)
        writes = function.instruction_output(index)
        if kind == ca.OP_CONST:
            constants.append(function.instruction_constant(index))
            places[writes[0]] = -len(constants)
        elif kind == ca.OP_OUTPUT:
            rows.append((codes[kind], entries[writes[1]], places[reads[0]], places[reads[0]]))
        else:
            a, b = (reads[1], writes[0]) if kind == ca.OP_INPUT else (places[reads[0]], places[reads[-1]])
            rows.append((codes[kind], writes[0], a, b))
            places[writes[0]] = writes[0]
    tape = np.array(rows, dtype=np.intp).reshape(-1, 4)
    is_register = np.tile([False, True, True, True], (len(tape), 1))
    is_register[:, 1] = tape[:, 0] != codes[ca.OP_OUTPUT]
    is_register[:, 2] = tape[:, 0] != codes[ca.OP_INPUT]
    registers = np.where(tape < 0, -1 - tape, tape + len(constants))
    return np.where(is_register, registers, tape), constants, len(constants) + function.sz_w()


def is_finite(values: Array) -> bool:
    """Whether all are, and their squares too. One product is much quicker than a test of each."""
    return math.isfinite(np.vdot(values, values))


def solve_one(matrix: Array, right: Array) -> Array:
    """The solution of a linear system, or NaN if it is singular. NumPy's wrapper takes longer than a small one."""
    *_, solution, singular = lapack.dgesv(matrix, right)
    return np.full(right.shape, np.nan) if singular else solution
