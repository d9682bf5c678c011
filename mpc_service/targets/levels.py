"""One level of a hierarchy, solved by DAQP.

A level's cost is flat in many directions, and DAQP needs curvature in all. So each solve adds rho |z - z_last|^2 / 2,
and is repeated until z stays: the proximal point method, whose limit is the exact optimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.solvers.base import SolverError
from mpc_service.solvers.small import SmallQp

_ROUNDS = 60


class Bounded(NamedTuple):
    """lower <= rows z <= upper."""

    rows: Array
    lower: Array
    upper: Array


class Attempt(NamedTuple):
    """How to pose a level. No one way suits every scaling."""

    whitened: bool
    """Whether to use variables in which the goals have one curvature, so that the rounds converge at once."""
    rho: float


ATTEMPTS = (Attempt(True, 1e-6), Attempt(False, 1e-7), Attempt(True, 1e-2), Attempt(False, 1e-3))


def least_violation(goals: Bounded, limits: Bounded, attempt: Attempt) -> tuple[Array, Array]:
    """z with the least |violation of the goals|^2 inside the limits, which z = 0 keeps to.

    It comes with -1 or 1 for each limit whose lower or upper bound holds it back, and 0 for the others.
    """
    (count, size) = goals.rows.shape
    hard = len(limits.rows)
    rho = attempt.rho
    if ((goals.lower <= 0) & (goals.upper >= 0)).all():
        return np.zeros(size), np.zeros(hard)
    _, sizes, right = np.linalg.svd(goals.rows)
    unit = sizes[sizes > 1e-10 * sizes[0]].min() if attempt.whitened else sizes[0]
    basis = right.T / np.maximum(np.r_[sizes, np.zeros(size - len(sizes))] / unit, 1)
    # The variables are z in that basis, and then the violations.
    rows = np.zeros((hard + count, size + count))
    rows[:hard, :size], rows[hard:, :size], rows[hard:, size:] = (
        limits.rows @ basis,
        goals.rows @ basis / unit,
        -np.eye(count),
    )
    both = Bounded(
        rows, np.concatenate((limits.lower, goals.lower / unit)), np.concatenate((limits.upper, goals.upper / unit))
    )
    solve = _solver(np.diag([rho] * size + [1.0] * count), both)
    pull = np.zeros(size + count)
    z: Array = np.zeros(size)
    for _ in range(_ROUNDS):
        pull[:size] = -rho * z
        x, multipliers = solve(pull)
        step = x[:size] - z
        z = x[:size]
        if np.abs(step).max() <= 1e-9 * (1 + np.abs(z).max()):
            break
    return basis @ z, _sides(multipliers[:hard], 1e-9 * max(1.0, np.abs(x[size:]).max()))


def least_cost(cost: Array, limits: Bounded) -> tuple[Array, Array] | None:
    """The same for the least cost' z, with |cost| at most 1. None if no row bounds it."""
    (A, lower, upper) = limits
    rho = 1e-2
    z: Array = np.zeros(len(cost))
    if np.linalg.norm(cost) < 1e-10:
        return z, np.zeros(len(A))
    solve = _solver(np.eye(len(z)), limits)
    for _ in range(_ROUNDS + 2 * len(A)):
        x, multipliers = solve(cost / rho - z)
        step = x - z
        z = x
        if rho * (length := np.linalg.norm(step)) <= 1e-10:
            return z, _sides(rho * multipliers, 1e-9)
        # The step lowers the cost, so go on along it to the first bound.
        rates = A @ step
        values = A @ z
        moving = np.abs(rates) > 1e-9 * np.linalg.norm(A, axis=1) * length + 1e-13 * np.abs(values)
        shares = (np.where(rates > 0, upper, lower) - values)[moving] / rates[moving]
        if np.isinf(share := shares.min(initial=np.inf)):
            return None
        z = z + max(share, 0) * step
    raise SolverError("the prices did not settle")


def _solver(hessian: Array, limits: Bounded) -> Callable[[Array], tuple[Array, Array]]:
    """Takes the QP's gradient to its minimiser and the multipliers of its rows, which are brought to unit length."""
    qp = SmallQp(hessian, *limits)
    lengths = np.linalg.norm(limits.rows, axis=1)

    def solve(gradient: Array) -> tuple[Array, Array]:
        x, multipliers = qp.solve(gradient)
        return x, multipliers * lengths

    return solve


def _sides(multipliers: Array, noise: float) -> Array:
    return np.asarray(np.sign(multipliers) * (np.abs(multipliers) > noise))
