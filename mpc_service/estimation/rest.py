"""The state of a plant at rest that explains one sample."""

from functools import partial

import numpy as np

from mpc_service.dynamics.line_search import backtrack
from mpc_service.dynamics.model import STRIDE, relative_length
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel, Reading

_ROUNDS = 100
_STEADINESS = 1e4  # the weight of being steady, against explaining the measurements


def linear_rest(model: AugmentedModel, reading: Reading) -> Array:
    """For a model with linear dynamics."""
    y, before, now, present = reading
    if model.states:  # an output's nominal need not be its value at the operating point
        y = y - model.outputs(np.zeros(model.system.order), 0 * now).value
    state = model.steady_state(before, y - model.system.D @ (now - before), present)
    if model.plant.is_linear or model.states or not np.isfinite(state @ state):
        return state
    return model.explaining(state, now, y, present)


def undisturbed_rest(model: AugmentedModel, drivers: Array) -> Array:
    """The z at which equations rest under these drivers and no disturbance, or else the operating point."""
    state = np.zeros(model.system.order)
    order = model.plant_order
    steady = model.equations.steady_state(model.acting(state, drivers), state[:order])
    lower, upper = model.bounds()[:, :order]
    if steady is not None and ((lower - 1e-6 <= steady) & (steady <= upper + 1e-6)).all():
        state[:order] = steady
    return state


def nonlinear_rest(model: AugmentedModel, state: Array, reading: Reading) -> Array:
    """Gauss-Newton steps from `state` on f(z) = z and h(z) = y, within the bounds. Raises DomainError.

    Several states of rest may explain the same readings. Short steps keep to the branch on which `state` lies.
    """
    y, before, now, present = reading
    identity = np.eye(len(state))
    bounds = model.bounds()
    # Each row of f(z) = z gets unit length, so that a slow state counts as much as a quick one.
    _, A, B = model.next_state(state, before)
    lengths = np.linalg.norm(np.hstack([A - identity, B]), axis=1)
    rows = _STEADINESS / np.where(lengths > 1e-12, lengths, np.inf)

    def linearised(z: Array) -> tuple[Array, Array]:
        (following, A, _) = model.next_state(z, before)
        (outputs, C, _) = model.outputs(z, now)
        residual = np.r_[rows * (following - z), (outputs - y)[present]]
        return residual, np.vstack([rows[:, None] * (A - identity), C[present]])

    def trial(start: Array, step: Array, inverse: Array, length: float) -> tuple[float, tuple[Array, ...]]:
        """The merit is the step that would be left, which does not depend on the rows' weights."""
        candidate = np.clip(start + length * step, *bounds)
        there = linearised(candidate)
        return float(np.linalg.norm(inverse @ there[0])), (candidate, *there)

    residual, jacobian = linearised(state)
    for _ in range(_ROUNDS):
        inverse = np.linalg.pinv(jacobian * model.seen_at_rest, rcond=1e-12)
        step = -inverse @ residual
        if (size := float(np.linalg.norm(step))) < 1e-10:
            break
        longest = STRIDE / max(relative_length(step[: model.plant_order], state[: model.plant_order]), STRIDE)
        if not (found := backtrack(partial(trial, state, step, inverse), size, size, longest)):
            break
        state, residual, jacobian = found[1]
    return state
