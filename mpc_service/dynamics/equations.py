"""A plant's CasADi equations, their steady state and their linearisation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.optimize import least_squares

from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError, suggest

Expression = Any  # casadi.SX or casadi.MX; CasADi has no usable type stubs

_STEADY_TOLERANCE = 1e-10  # of the size of an equation's terms
_RANK_TOLERANCE = 1e-12  # likewise


@dataclass(frozen=True, eq=False)
class Equations:
    """An ODE or a semi-explicit DAE of index 1, all in SX or all in MX, with time in seconds.

        dx/dt = derivatives(x, z, u, d)
            0 = residuals(x, z, u, d)
            y = outputs(x, z, u, d)

    `states` (x) and `algebraic` (z) are columns of symbols. Each input (u) and disturbance (d) is one symbol.
    For a model in discrete time, `derivatives` holds the next state.
    """

    states: Expression
    derivatives: Expression
    inputs: Mapping[str, Expression]
    outputs: Mapping[str, Expression]
    disturbances: Mapping[str, Expression] = field(default_factory=dict)
    algebraic: Expression | None = None
    residuals: Expression | None = None

    def __post_init__(self) -> None:
        kind = type(self.states)
        if kind not in (ca.SX, ca.MX):
            raise InputError(f"states: expected a column of CasADi SX or MX symbols, got {kind.__name__}")
        if (self.algebraic is None) != (self.residuals is None):
            raise InputError("algebraic, residuals: give both or neither")
        if not self.outputs:
            raise InputError("outputs: give at least one")
        names = [*self.inputs, *self.disturbances, *self.outputs]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{repeated[0]}: two signals have this name")

        _check("states", self.states, kind, self.states.numel(), symbols=True)
        _check("derivatives", self.derivatives, kind, self.states.numel())
        if self.algebraic is not None:
            count = self.algebraic.numel() if isinstance(self.algebraic, kind) else 1
            _check("algebraic", self.algebraic, kind, count, symbols=True)
            _check("residuals", self.residuals, kind, count)
        for group in ("inputs", "disturbances", "outputs"):
            for name, value in getattr(self, group).items():
                _check(f"{group}.{name}", value, kind, 1, symbols=group != "outputs")
        if self.function.has_free():
            free = ", ".join(self.function.get_free())
            raise InputError(f"{free}: used in the equations, but not a state, input or disturbance")

    @cached_property
    def function(self) -> ca.Function:
        """(x, z, v) -> (derivatives, residuals, outputs), where v is the inputs and then the disturbances."""
        empty = type(self.states)(0, 1)
        z, residuals = (empty, empty) if self.algebraic is None else (self.algebraic, self.residuals)
        arguments = [self.states, z, ca.vertcat(empty, *self.inputs.values(), *self.disturbances.values())]
        results = [self.derivatives, residuals, ca.vertcat(*self.outputs.values())]
        try:
            return ca.Function("plant", arguments, [ca.densify(r) for r in results], {"allow_free": True})
        except RuntimeError:
            raise InputError("states, algebraic, inputs, disturbances: a symbol is listed twice") from None

    @cached_property
    def _jacobian(self) -> ca.Function:
        """[x; z; v] -> [derivatives; residuals; outputs] and its Jacobian."""
        parts = [type(self.states).sym("w", self.function.size1_in(i)) for i in range(3)]
        stacked = ca.vertcat(*parts)
        results = ca.vertcat(*self.function(*parts))
        return ca.Function("jacobian", [stacked], [results, ca.jacobian(results, stacked)])

    def _evaluate(self, *parts: Array) -> tuple[Array, Array]:
        results, jacobian = self._jacobian(np.concatenate(parts))
        return results.full().ravel(), jacobian.full()

    def vector(self, values: Mapping[str, float]) -> Array:
        """The values of all inputs and then all disturbances, in order."""
        names = [*self.inputs, *self.disturbances]
        for name in values:
            if name not in names:
                raise InputError(f"{name}: not an input or disturbance; {suggest(name, names)}")
        return np.array([finite_number(name, values.get(name)) for name in names])


@dataclass(frozen=True, eq=False)
class Point:
    """The states and algebraic variables, and the value of each input and disturbance."""

    states: Array
    values: Mapping[str, float]
    algebraic: Array = field(default_factory=lambda: np.zeros(0))


class Linearisation(NamedTuple):
    """dx/dt = A x + B v, y = C x + D v in deviations, where v is the inputs and then the disturbances."""

    A: Array
    B: Array
    C: Array
    D: Array


def checked_point(
    equations: Equations, values: Mapping[str, float], guess: ArrayLike, algebraic_guess: ArrayLike = ()
) -> Point:
    """A user's guess as a point. Raises InputError."""
    named = dict(zip([*equations.inputs, *equations.disturbances], equations.vector(values).tolist(), strict=True))
    states = _column("guess", guess, equations.function.size1_in(0))
    return Point(states, named, _column("algebraic_guess", algebraic_guess, equations.function.size1_in(1)))


def steady_state(
    equations: Equations, values: Mapping[str, float], guess: ArrayLike, algebraic_guess: ArrayLike = ()
) -> Point:
    """The steady state near the guess, with every input and disturbance held at its value.

    The guess also sets each variable's scale. A state that any value would suit, such as the level of a
    tank whose flows balance, stays at its guess.
    """
    x, z, v = point_vectors(equations, first := checked_point(equations, values, guess, algebraic_guess))
    start = np.concatenate([x, z])
    n = len(start)
    scale = np.where(start == 0, 1, abs(start))

    def evaluate(step: Array) -> tuple[Array, Array, Array]:
        """The residuals, their Jacobian in scaled variables and the size of each one's terms."""
        w = start + scale * step
        results, jacobian = equations._evaluate(w, v)
        slopes = np.nan_to_num(abs(jacobian[:n]), posinf=0)
        size = slopes @ np.concatenate([np.maximum(abs(w), scale), abs(v)])
        return results[:n], jacobian[:n, :n] * scale, np.where(size == 0, 1, size)

    def search(pinned: list[int]) -> tuple[Array, Array]:
        """The step that does best without moving the `pinned` variables, and the relative error of each equation."""
        free = np.delete(np.eye(n), pinned, axis=1)

        def scaled_residual(step: Array) -> Array:
            residual, jacobian, _ = evaluate(free @ step)
            # NaN makes the search step back from a point that it could not leave, such as sqrt(0).
            return residual / rows if np.isfinite(jacobian).all() else np.full(n, np.nan)

        def scaled_jacobian(step: Array) -> Array:
            return evaluate(free @ step)[1] @ free / rows[:, None]

        step = np.zeros(free.shape[1])
        if (scaled_jacobian(step).T @ scaled_residual(step)).any():
            step = least_squares(scaled_residual, step, scaled_jacobian, ftol=1e-14, xtol=1e-14, gtol=None).x
        residual, _, sizes = evaluate(free @ step)
        return free @ step, abs(residual) / sizes

    with np.errstate(all="ignore"):
        residual, jacobian, rows = evaluate(np.zeros(n))
        if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
            raise InputError("guess: the equations or their derivatives are not finite there")
        step, error = search(pinned := _integrating(jacobian, rows, len(x)))
        if not pinned or error.max() > _STEADY_TOLERANCE:
            # A state may seem to integrate only at the guess, or only at rest.
            unpinned = search([]) if pinned else (step, error)
            if not (at_rest := _integrating(*evaluate(unpinned[0])[1:], len(x))):
                step, error = unpinned
            elif at_rest != pinned:
                again = search(at_rest)
                step, error = again if again[1].max() <= _STEADY_TOLERANCE else unpinned
        residual = evaluate(step)[0]
    if not (error <= _STEADY_TOLERANCE).all():
        row = int(error.argmax())
        where = f"derivatives[{row}]" if row < len(x) else f"residuals[{row - len(x)}]"
        raise InputError(
            f"guess: no steady state found from here; {where} stays at {residual[row]:.3g}. "
            "Give a closer guess, or inputs at which the plant can rest"
        )
    solution = start + scale * step
    return Point(solution[: len(x)], first.values, solution[len(x) :])


def linearise(equations: Equations, point: Point) -> Linearisation:
    """The exact first-order model at a point, with the algebraic variables eliminated."""
    x, z, v = point_vectors(equations, point)
    _, jacobian = equations._evaluate(x, z, v)
    if not np.isfinite(jacobian).all():
        raise InputError("point: the equations have no finite derivative there")
    n = len(x)
    inner = slice(n, n + len(z))
    reduced = np.delete(np.delete(jacobian, inner, axis=0), inner, axis=1)
    if len(z):
        dg_dz = jacobian[inner, inner]
        if _singular(dg_dz):
            raise InputError(
                "residuals: their Jacobian in the algebraic variables is singular at this point, "
                "so they do not fix those variables; the DAE must have index 1"
            )
        response = np.linalg.solve(dg_dz, np.delete(jacobian[inner], inner, axis=1))
        reduced -= np.delete(jacobian[:, inner], inner, axis=0) @ response
    return Linearisation(*(reduced[i, j].copy() for i in np.s_[:n, n:] for j in np.s_[:n, n:]))


def point_vectors(equations: Equations, point: Point) -> tuple[Array, Array, Array]:
    """Checked copies of x, z and v, the arguments of `equations.function`."""
    return (
        _column("states", point.states, equations.function.size1_in(0)),
        _column("algebraic", point.algebraic, equations.function.size1_in(1)),
        equations.vector(point.values),
    )


def finite_number(name: str, value: Any) -> float:
    """The value as a float, or an error that names it."""
    try:
        if isfinite(value):
            return float(value)
    except (TypeError, OverflowError):
        pass
    raise InputError(f"{name}: must be a finite number, got {value!r}")


def _integrating(jacobian: Array, sizes: Array, states: int) -> list[int]:
    """A state for each direction in which the equations leave the steady state open.

    Other states follow an integrator, as a concentration follows a level. The one that integrates is that with the
    largest participation factor: the product of its parts in the left and the right null vectors.
    """
    U, values, Vt = np.linalg.svd(jacobian / sizes[:, None])
    null = values <= _RANK_TOLERANCE
    if not null.any():
        return []
    left = np.linalg.norm(U[:states, null] / sizes[:states, None], axis=1)
    # In a chain of integrators every product is zero, and the right null vector alone decides.
    factors = Vt[null, :states] * (left / (left.max() or 1) + 1e-6)
    R, order = linalg.qr(factors, mode="r", pivoting=True)
    return sorted(order[: np.count_nonzero(abs(np.diag(R)) > _RANK_TOLERANCE)].tolist())


def _singular(matrix: Array) -> bool:
    """A rank test after equilibration, so that the units of rows and columns do not decide it."""
    for axis in (1, 0):
        largest = abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(largest == 0, 1, largest)
    return bool(np.linalg.matrix_rank(matrix, rtol=1e-12) < len(matrix))


def _column(name: str, values: ArrayLike, size: int) -> Array:
    try:
        column = np.array(values, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected {size} numbers, got {values!r}") from None
    if len(column) != size:
        raise InputError(f"{name}: expected {size} numbers, got {len(column)}")
    if not np.isfinite(column).all():
        raise InputError(f"{name}: every number must be finite")
    return column


def _check(name: str, value: Expression, kind: type[Any], rows: int, symbols: bool = False) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name}: expected {kind.__name__}, like the states, got {type(value).__name__}")
    if value.shape != (rows, 1):
        raise InputError(f"{name}: expected {rows} x 1, got {value.shape[0]} x {value.shape[1]}")
    if symbols and not value.is_valid_input():
        raise InputError(f"{name}: must be plain symbols made by {kind.__name__}.sym, not an expression")
