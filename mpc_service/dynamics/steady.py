"""The steady states of a nonlinear model near one point."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.batched import Batched, is_finite, solve_one
from mpc_service.dynamics.line_search import backtrack
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.system import Array

_ROUNDS = 40
_RANK = 1e-9


class Steady(NamedTuple):
    """To first order in s = (ξ, the change in the drivers), where ξ moves the states that integrate:

    x = state + states s,    y = outputs + gains s,    and the integrating modes run at the rates `imbalance`
    """

    state: Array
    states: Array
    outputs: Array
    gains: Array
    imbalance: Array


def settle(rates_and_outputs: Batched, state: Array, drivers: Array, tolerance: float, integrates: bool) -> Steady:
    """Newton's method on rates(x, v) = 0, whose merit is the size of the next step. Raises DomainError."""
    order = len(state)

    def at(x: Array) -> tuple[float, tuple[Array, ...]]:
        local = rates_and_outputs(np.concatenate((x, drivers))[None])[0]
        if not (is_finite(local) and is_finite((parts := _eliminated(local[:order], integrates))[0])):
            raise DomainError
        return float(np.abs(parts[0][:, 0]).max()), (x, local, *parts)

    def along(x: Array, step: Array, length: float) -> tuple[float, tuple[Array, ...]]:
        return at(x + length * step)

    found: tuple[float, tuple[Array, ...]] | None = at(state)
    for _ in range(_ROUNDS):
        if not found:
            break
        size, (state, local, response, free, left) = found
        if size < tolerance:
            states = np.concatenate((free, response[:, 1 + order :]), axis=1)
            y, C, D = local[order:, 0], local[order:, 1 : 1 + order], local[order:, 1 + order :]
            gains = C.dot(states)
            gains[:, free.shape[1] :] += D
            return Steady(state + response[:, 0], states, y + C.dot(response[:, 0]), gains, left[:, 0])
        found = backtrack(partial(along, state, response[:, 0]), size, size)
    raise DomainError


def integrating_rates(rates: Array, integrates: bool) -> Array:
    """From [rates, d/dx, d/dv]: columns that span the rates which no change of the states can give."""
    order = len(rates)
    if not integrates:
        return np.zeros((order, 0))
    lengths = np.linalg.norm(rates[:, 1:], axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    U, sizes, _ = np.linalg.svd(rates[:, 1 : 1 + order] / lengths)
    return np.asarray(lengths * U[:, np.count_nonzero(sizes > _RANK) :])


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
