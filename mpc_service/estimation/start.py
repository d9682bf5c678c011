"""The first estimate, with its covariance."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel, Reading
from mpc_service.estimation.noise import UNCERTAINTY, Noise
from mpc_service.estimation.rest import linear_rest, nonlinear_rest, undisturbed_rest

_IMPLAUSIBLE = 10  # standard deviations of a sensor


class Start(NamedTuple):
    """z and its covariance at the first sample."""

    state: Array
    covariance: Array
    corrected: bool
    """Whether that sample's measurements are in it already."""
    surprised: bool = False
    """Whether the plant was expected to be at rest, and no state of rest fits them."""


def first_estimate(noise: Noise, reading: Reading) -> Start:
    """From the guess if the spec says how good it is, or if it fits the measurements far better than rest does.

    Otherwise the plant is taken to be at rest, as for a linear model, which gives no bump if it is.
    """
    model = noise.model
    told = any(each.uncertainty is not None for each in model.states)
    if told or (model.states and not model.equations.has_steady_state):
        return from_the_guess(noise)
    covariance = noise.first_covariance(reading.present)
    loaded = any(each.shift is not None for each in model.disturbances)
    if not model.states or (model.equations.is_affine and not loaded):
        return Start(linear_rest(model, reading), covariance, True)
    guess = from_the_guess(noise)
    order = model.plant_order
    try:
        undisturbed = undisturbed_rest(model, reading.before)
        unexplained, C = _unexplained(model, undisturbed, reading)
        rest = nonlinear_rest(model, undisturbed, reading)
        misfit = _unexplained(model, rest, reading)[0]
    except DomainError:
        return guess
    # One sample cannot tell a plant that moves from a disturbed one at rest. With the difference between the two in the
    # covariance, the next few samples do.
    with suppress(DomainError):
        fits = np.linalg.norm(_unexplained(model, guess.state, reading)[0]) < np.linalg.norm(unexplained) / 2
        if fits and not model.equations.guess_is_near:
            return guess._replace(covariance=guess.covariance + _doubt(rest - guess.state, order))
    moving = undisturbed.copy()
    moving[:order] += np.linalg.lstsq(C[:, :order], unexplained, rcond=1e-6)[0]
    if (np.abs(misfit) > _IMPLAUSIBLE * noise.sensors[reading.present]).any():
        return Start(undisturbed, guess.covariance + _doubt(moving - undisturbed, order), False, surprised=True)
    return Start(rest, covariance + _doubt(moving - rest, order), True)


def from_the_guess(noise: Noise) -> Start:
    """The states at their `nominal`, and each disturbance at its own, give or take one sample's change.

    A parameter that only motion reveals has its prior deviation.
    """
    model = noise.model
    order = noise.model.plant_order
    deviations = [UNCERTAINTY if each.uncertainty is None else each.uncertainty / each.size for each in model.states]
    covariance = linalg.block_diag(np.diag(np.square(deviations)), noise.Q[order:, order:])
    covariance[noise.parameters, noise.parameters] = noise.steady_covariance.diagonal()[noise.parameters]
    return Start(np.pad(model.equations.guess, (0, len(model.disturbances))), covariance, False)


def _unexplained(model: AugmentedModel, state: Array, reading: Reading) -> tuple[Array, Array]:
    """y - h(z) and C, for the measurements that are present."""
    predicted, C, _ = model.outputs(state, reading.now)
    return (reading.y - predicted)[reading.present], C[reading.present]


def _doubt(difference: Array, order: int) -> Array:
    """The covariance of an error along `difference`, with no state uncertain by more than its size."""
    return np.asarray(np.outer(difference, difference) / max(1.0, np.abs(difference[:order]).max()) ** 2)
