"""The state of a plant at rest that explains one sample."""

from contextlib import suppress

import numpy as np

from mpc_service.dynamics.model import STRIDE, DomainError, stride_of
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
    state, order = np.zeros(model.system.order), model.plant_order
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
    identity, bounds = np.eye(len(state)), model.bounds()
    # Each row of f(z) = z gets unit length, so that a slow state counts as much as a quick one.
    _, A, B = model.next_state(state, before)
    lengths = np.linalg.norm(np.hstack([A - identity, B]), axis=1)
    rows = _STEADINESS / np.where(lengths > 1e-12, lengths, np.inf)

    def linearised(z: Array) -> tuple[Array, Array]:
        (following, A, _), (outputs, C, _) = model.next_state(z, before), model.outputs(z, now)
        residual = np.r_[rows * (following - z), (outputs - y)[present]]
        return residual, np.vstack([rows[:, None] * (A - identity), C[present]])

    (residual, jacobian), share = linearised(state), 1.0
    for _ in range(_ROUNDS):
        inverse = np.linalg.pinv(jacobian, rcond=1e-12)
        step = -inverse @ residual
        if np.abs(step).max() < 1e-10 or share < 1e-3:
            break
        stride = stride_of(step[: model.plant_order], state[: model.plant_order])
        taken = share * STRIDE / max(stride, STRIDE)
        candidate = np.clip(state + taken * step, *bounds)
        with suppress(DomainError):
            there = linearised(candidate)
            # Progress is judged by the step that would be left, which does not depend on the rows' weights.
            if np.linalg.norm(inverse @ there[0]) < (1 - taken / 4) * np.linalg.norm(step):
                state, (residual, jacobian), share = candidate, there, min(1.0, 2 * share)
                continue
        share /= 2
    return state
