"""The ordinary sample of a nonlinear controller without economics: its setpoints can be met, near the last target."""

import numpy as np
from scipy.linalg import lapack

from mpc_service.dynamics.model import STRIDE, relative_length
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.system import Array
from mpc_service.targets.priorities import Priorities

_ROUNDS = 4
_CONVERGED = 1e-3  # scales: what is left after a Newton step of this size is about its square


def tracking_target(
    plant: NonlinearModel, priorities: Priorities, state: Array, inputs: Array, loads: Array, wanted: Array
) -> tuple[Array, Array, Array] | None:
    """The state, the least inputs and the outputs for which y = `wanted`, by undamped Newton steps. Raises DomainError.

    That meets every rank, so it needs no cost. None if the steps do not converge at once, and the SQP must take over.
    """
    count, tracked = len(inputs), priorities.tracked
    for _ in range(_ROUNDS):
        drivers = loads.copy()
        drivers[:count] += inputs
        steady = plant.settle(drivers, state, np.inf)
        K = steady.gains[:, :count]
        least = _least_inputs(K[tracked], (wanted - steady.outputs + K.dot(inputs))[tracked], priorities.hard_limits)
        if least is None:
            return None
        step = least - inputs
        change = steady.state + steady.states[:, :count].dot(step) - state
        if not (plant.is_affine or relative_length(change, state) <= STRIDE):
            return None
        state, inputs = state + change, least
        if plant.is_affine or max(np.abs(change).max(), np.abs(step).max()) < _CONVERGED:
            return state, inputs, steady.outputs + K.dot(step)
    return None


def _least_inputs(K: Array, wanted: Array, limits: Array) -> Array | None:
    """The least u inside its limits with K u = wanted, if putting those that would pass a limit on it gives that.

    It does if the others stay inside theirs, and u = K' multipliers would take the former further out.
    """
    u = _minimum_norm(K, wanted)
    inside = np.minimum(np.maximum(u, limits[0]), limits[1])
    if np.count_nonzero(sides := np.sign(u - inside)):
        free = sides == 0
        u = inside * ~free
        u += free * _minimum_norm(K * free, wanted - K.dot(u))
        push = K.T.dot(_minimum_norm((K * free).T, u * free)) - u
        if (sides * push)[~free].min() <= 0 or (u < limits[0]).any() or (u > limits[1]).any():
            return None
    return u if np.abs(wanted - K.dot(u)).max(initial=0) < 1e-10 else None


def _minimum_norm(A: Array, b: Array) -> Array:
    """`numpy.linalg.lstsq`, whose wrapper takes longer than so small a problem."""
    if not A.size:
        return np.zeros(A.shape[1])
    padded = np.zeros(max(A.shape))
    padded[: len(b)] = b
    _, x, *_, failed = lapack.dgelss(A, padded, cond=1e-10)
    if failed:
        raise np.linalg.LinAlgError
    return np.asarray(x[: A.shape[1]])
