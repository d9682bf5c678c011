"""A model's equations and their Jacobians at many points in one call, with no compiler."""

import math
from threading import Lock
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import lapack

from mpc_service.dynamics.equations import Expression
from mpc_service.dynamics.system import Array

_INSIDE = 1e-6
_NEWTON_ROUNDS = 50
_HUGE = 1e140  # some value is at least this wherever `is_finite` fails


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
    inside the physical bounds, so that sqrt(level) survives a plan that empties the tank. If that fails too, the
    point's results are NaN.
    """

    def __init__(self, model: Scaled, expressions: Expression) -> None:
        self._states, self._algebraic = model.x.numel(), model.z.numel()
        self._lower, self._upper = model.lower + _INSIDE, model.upper - _INSIDE
        arguments, results = ca.vertcat(model.x, model.v, model.z), ca.vertcat(expressions, model.residuals)
        # CasADi interprets the instructions one by one, and its own choice of direction is often the longer.
        jacobians = (ca.jacobian(results, arguments, {mode: False}) for mode in ("allow_reverse", "allow_forward"))
        matrices = (ca.densify(ca.horzcat(results, each)).T for each in jacobians)
        functions = (ca.Function("local", [arguments], [each], {"cse": True}) for each in matrices)
        self._mapped = _Mapped(min(functions, key=ca.Function.n_instructions))

    def __call__(self, points: Array) -> Array:
        results = self._reduced(points)
        return results if is_finite(results) else self._from_inside(points, results)

    @np.errstate(all="ignore")
    def _from_inside(self, points: Array, results: Array) -> Array:
        outside = ~(np.abs(results) < _HUGE).all(axis=(1, 2))
        inside = points[outside].clip(self._lower, self._upper)
        again, states = self._reduced(inside), self._states
        # Beyond a state's bound the result no longer depends on it.
        again[:, :, 1 : 1 + states] *= (np.abs(inside - points[outside]) <= 2 * _INSIDE)[:, None, :states]
        results[outside] = np.where((np.abs(again) < _HUGE).all(axis=(1, 2), keepdims=True), again, np.nan)
        return results

    def _reduced(self, points: Array) -> Array:
        return self._without_algebraic(points) if self._algebraic else self._mapped(points)

    @np.errstate(all="ignore")
    def _without_algebraic(self, points: Array) -> Array:
        """Newton's method for g(x, z, v) = 0 from z = 0. Then dz = -g_z^-1 (g + g_x dx + g_v dv) goes into the rest.

        A step is halved unless it lowers g, as measured by the step that the g_z before it would take from there.
        """
        count = self._algebraic
        z, step, last = np.zeros((len(points), count)), np.zeros((len(points), count)), np.full(len(points), np.inf)
        slopes = None
        for _ in range(_NEWTON_ROUNDS):
            results = self._mapped(np.concatenate((points, z + step), axis=1))
            g, g_z = results[:, -count:, :1], results[:, -count:, -count:]
            response = solve_each(g_z, results[:, -count:, :-count])
            size = np.abs(response[:, :, 0]).max(axis=1)
            if (settled := size < 1e-8).all():
                break
            slopes = g_z if slopes is None else slopes
            better = settled | ((np.abs(solve_each(slopes, g)).max(axis=(1, 2)) < last) & np.isfinite(size))
            z, step = np.where(better[:, None], z + step, z), np.where(better[:, None], -response[:, :, 0], step / 2)
            slopes, last = np.where(better[:, None, None], g_z, slopes), np.where(better, size, last)
        reduced = results[:, :-count, :-count] - results[:, :-count, -count:] @ response
        reduced[~settled] = np.nan
        return np.asarray(reduced)


class _Mapped:
    """A CasADi function on each row of an array, through buffers, which saves most of the cost of a call."""

    def __init__(self, function: Any) -> None:
        self._function, self._lock = function, Lock()
        self._buffers: dict[int, tuple[Any, Any, Array, Array]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Mapped, (self._function,)

    def __call__(self, points: Array) -> Array:
        with self._lock:  # a plan may be read while the next step is taken
            if (count := len(points)) not in self._buffers:
                buffer, call = self._function.map(count).buffer()
                arguments: Array = np.zeros(points.shape)
                results: Array = np.zeros((count, *self._function.size_out(0)[::-1]))
                buffer.set_arg(0, arguments.reshape(-1).data)
                buffer.set_res(0, results.reshape(-1).data)
                self._buffers[count] = buffer, call, arguments, results
            _, call, arguments, results = self._buffers[count]
            arguments[:] = points
            call()
            return results.copy()


def is_finite(values: Array) -> bool:
    """Whether all are, and their squares too. One product is much quicker than a test of each."""
    return math.isfinite(np.vdot(values, values))


def solve_one(matrix: Array, right: Array) -> Array:
    """The solution of a linear system, or NaN if it is singular. NumPy's wrapper takes longer than a small one."""
    *_, solution, singular = lapack.dgesv(matrix, right)
    return np.full(right.shape, np.nan) if singular else solution


def solve_each(matrices: Array, right: Array) -> Array:
    """The solution of each linear system, or NaN for one that is singular."""
    if len(matrices) == 1:
        return solve_one(matrices[0], right[0])[None]
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        return np.array(list(map(solve_one, matrices, right)))
