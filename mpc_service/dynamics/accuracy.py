"""Choosing the cheapest collocation that is accurate enough, when a controller is created."""

from functools import cache

import numpy as np
from scipy import linalg

from mpc_service.dynamics.batched import Batched
from mpc_service.dynamics.collocation import Radau
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.spec.signals import Signals

_SCHEMES = ((2, 1), (3, 1), (3, 2), (3, 4), (3, 8), (3, 16))  # stages and substeps
_SAMPLES = 3


def accurate_collocation(rates: Batched, outputs: Batched, signals: Signals, starts: Array, tolerance: float) -> Radau:
    """The first scheme whose error is within `tolerance`. Raises SpecError if there is none.

    From each of the `starts`, each driver steps up and down. The error is the largest difference in an output, as a
    share of that output's largest response, from a scheme of four times the substeps. Both would damp an oscillation
    that is much quicker than their steps, so the linearised plant is also compared with its matrix exponential.
    """
    steps = _steps(signals)
    states, drivers = np.repeat(starts, len(steps), axis=0), np.tile(steps, (len(starts), 1))
    before = outputs(np.hstack([states, 0 * drivers]))[:, :, 0]

    @cache
    def responses(stages: int, substeps: int) -> Array:
        scheme, x, found = Radau(rates, stages, substeps), states, []
        for _ in range(_SAMPLES):
            x = scheme.sample(x, drivers)[:, :, 0]
            found.append(outputs(np.hstack([x, drivers]))[:, :, 0] - before)
        return np.concatenate(found)

    for stages, substeps in _SCHEMES:
        coarse, fine = responses(stages, substeps), responses(3, 4 * substeps)
        # A step that takes the equations out of their domain shows nothing.
        if not (usable := np.isfinite(coarse + fine).all(axis=1)).any():
            raise SpecError(
                "model: the equations cannot be integrated over one sample from the states' nominal values; check "
                "those, and that the derivatives are per second"
            )
        errors = np.abs(coarse - fine)[usable].max(axis=0) / np.maximum(np.abs(fine[usable]).max(axis=0), 1e-6)
        for start in starts:
            errors = np.fmax(errors, _linear_errors(rates, outputs, start, steps, stages, substeps))
        if errors.max() <= tolerance:
            return Radau(rates, stages, substeps)
    raise SpecError(
        f"model: with {substeps} integration steps per sample, {signals.outputs[errors.argmax()].name} is still off by "
        f"{errors.max():.2g} of its response, where integration_tolerance is {tolerance:g}; shorten sample_time, or "
        "check that the derivatives are per second"
    )


def _linear_errors(rates: Batched, outputs: Batched, start: Array, steps: Array, stages: int, substeps: int) -> Array:
    """The same measure for the plant linearised at `start`, whose exact response is known."""
    point, order = np.r_[start, 0 * steps[0]][None], len(start)
    jacobian, observed = rates(point)[0, :, 1:], outputs(point)[0, :, 1:]
    if not np.isfinite(jacobian.sum() + observed.sum()):
        return np.zeros(len(observed))

    def linear(points: Array) -> Array:
        return np.dstack([points @ jacobian.T, np.tile(jacobian, (len(points), 1, 1))])

    exact, scheme = linalg.expm(np.pad(jacobian, ((0, len(steps[0])), (0, 0)))), np.eye(point.size)
    scheme[:order] = Radau(linear, stages, substeps).sample(0 * point[:, :order], 0 * point[:, order:])[0, :, 1:]
    found, expected = (
        np.hstack([observed @ np.linalg.matrix_power(each, k + 1)[:, order:] @ steps.T for k in range(_SAMPLES)])
        for each in (scheme, exact)
    )
    return np.asarray(np.abs(found - expected).max(axis=1) / np.maximum(np.abs(expected).max(axis=1), 1e-6))


def _steps(signals: Signals) -> Array:
    """Scaled drivers, a row each: nominal, each input as far as one move can go, and each disturbance a scale off."""
    ends = [(-1.0, 1.0)] * len(signals.drivers)
    for index, each in enumerate(signals.inputs):
        reach = each.max_rate * signals.sample_time / each.scale if each.max_rate else np.inf
        low, high = np.nan_to_num(np.clip(each.scaled_limits, -reach, reach), posinf=1, neginf=-1)
        ends[index] = low, high
    return np.vstack([np.zeros(len(ends)), *(np.diag(side) for side in np.array(ends).T)])
