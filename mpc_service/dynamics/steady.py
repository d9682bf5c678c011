"""The steady states of a nonlinear model near one point."""

from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.batched import Batched, is_finite, solve_one
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.system import Array

_ROUNDS = 40
_RANK = 1e-9


class Steady(NamedTuple):
    """To first order in s = (ξ, the change in the drivers), where ξ moves the states that integrate:

    x = state + states s,    y = outputs + gains s,    and they are steady where imbalance + equations s = 0
    """

    state: Array
    states: Array
    outputs: Array
    gains: Array
    imbalance: Array
    equations: Array
    correction: float
    """The size of Newton's last step. What is left is of the order of its square."""


def settle(rates_and_outputs: Batched, state: Array, drivers: Array, tolerance: float, integrates: bool) -> Steady:
    """Newton's method on rates(x, v) = 0. A step after which the next is no shorter is halved. Raises DomainError."""
    order, last, step = len(state), np.inf, 0 * state
    for _ in range(_ROUNDS):
        local = rates_and_outputs(np.concatenate((state + step, drivers))[None])[0]
        size = np.nan
        if is_finite(local):
            response, free, left = _eliminated(local[:order], integrates)
            size = np.abs(response[:, 0]).max()
        if size < tolerance:
            states = np.concatenate((free, response[:, 1 + order :]), axis=1)
            y, C, D = local[order:, 0], local[order:, 1 : 1 + order], local[order:, 1 + order :]
            gains = C.dot(states)
            gains[:, free.shape[1] :] += D
            equations = np.concatenate((np.zeros((len(left), len(left))), left[:, 1 + order :]), axis=1)
            state = state + step + response[:, 0]
            return Steady(state, states, y + C.dot(response[:, 0]), gains, left[:, 0], equations, float(size))
        if size < last:
            state, step, last = state + step, response[:, 0], size
        elif np.abs(step).max() > 1e-6 * last:
            step = step / 2
        else:
            break
    raise DomainError


def _eliminated(rates: Array, integrates: bool) -> tuple[Array, Array, Array]:
    """-rates_x^-1 rates; the directions in which rates_x is singular; and the rows that no change of x can satisfy."""
    order = len(rates)
    if not integrates:
        return -solve_one(rates[:, 1 : 1 + order], rates), np.zeros((order, 0)), rates[:0]
    rates = rates / np.maximum(np.linalg.norm(rates[:, 1:], axis=1, keepdims=True), 1e-300)
    U, sizes, Vt = np.linalg.svd(rates[:, 1 : 1 + order])
    rank = np.count_nonzero(sizes > _RANK)
    left = U[:, rank:].T @ rates
    left[np.abs(left) < 1e-12] = 0
    return -Vt[:rank].T / sizes[:rank] @ U[:, :rank].T @ rates, Vt[rank:].T, left
