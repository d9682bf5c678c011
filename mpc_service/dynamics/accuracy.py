"""Choosing the cheapest collocation that is accurate enough, when a controller is created, and watching it after."""

from functools import cache
from typing import Any

import numpy as np
from scipy import linalg

from mpc_service.dynamics.batched import Batched, solve_one
from mpc_service.dynamics.collocation import Radau, radau_matrix
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.spec.signals import Signals

_SCHEMES = ((2, 1), (3, 1), (3, 2), (3, 4), (3, 8), (3, 16))  # stages and substeps
_SAMPLES = 3
_TOLERATED = 10  # times the tolerance, before a move warns


def accurate_scheme(
    rates: Batched, outputs: Batched, signals: Signals, starts: Array, bounds: Array, tolerance: float
) -> tuple[int, int]:
    """The first scheme whose error is within `tolerance`. Raises SpecError if there is none.

    From each of the `starts`, each driver steps up and down. The error is the largest difference in an output, as a
    share of that output's largest response, from a scheme of four times the substeps. Both would damp an oscillation
    that is much quicker than their steps, so the linearised plant is also compared with its matrix exponential.

    That comparison is repeated at the ends of the declared ranges, those of the states being `bounds`. An end that no
    scheme serves, such as a time constant of nothing, is left to the `Watchdog`.
    """
    steps = _steps(signals)
    states = np.repeat(starts, len(steps), axis=0)
    drivers = np.tile(steps, (len(starts), 1))
    before = outputs(np.hstack([states, 0 * drivers]))[:, :, 0]

    @cache
    def responses(stages: int, substeps: int) -> Array:
        scheme = Radau(rates, stages, substeps)
        x = states
        found = []
        for _ in range(_SAMPLES):
            x = scheme.sample(x, drivers)[:, :, 0]
            found.append(outputs(np.hstack([x, drivers]))[:, :, 0] - before)
        return np.concatenate(found)

    def linear_errors(point: Array, scheme: tuple[int, int]) -> Array:
        return _linear_errors(rates(point[None])[0, :, 1:], outputs(point[None])[0, :, 1:], steps, *scheme)

    for place, (stages, substeps) in enumerate(_SCHEMES):
        coarse = responses(stages, substeps)
        fine = responses(3, 4 * substeps)
        # A step that takes the equations out of their domain shows nothing.
        if not (usable := np.isfinite(coarse + fine).all(axis=1)).any():
            raise SpecError(
                "model: the equations cannot be integrated over one sample from the states' nominal values; check "
                "those, and that the derivatives are per second"
            )
        errors = np.abs(coarse - fine)[usable].max(axis=0) / np.maximum(np.abs(fine[usable]).max(axis=0), 1e-6)
        for start in starts:
            errors = np.fmax(errors, linear_errors(np.r_[start, steps[0]], (stages, substeps)))
        if errors.max() <= tolerance:
            for end in _ends(signals, bounds):
                enough = (
                    at for at in range(place, len(_SCHEMES)) if linear_errors(end, _SCHEMES[at]).max() <= tolerance
                )
                place = next(enough, place)
            return _SCHEMES[place]
    raise SpecError(
        f"model: with {substeps} integration steps per sample, {signals.outputs[errors.argmax()].name} is still off by "
        f"{errors.max():.2g} of its response, where integration_tolerance is {tolerance:g}; shorten sample_time, or "
        "check that the derivatives are per second"
    )


class Watchdog:
    """Judges the integrator wherever the plant is. It remembers its last verdict, which holds near that point."""

    def __init__(self, signals: Signals, scheme: tuple[int, int], tolerance: float) -> None:
        self._outputs = signals.outputs
        self._steps = _steps(signals)
        self._scheme = scheme
        self._tolerance = tolerance
        self._last: tuple[Array, Array, tuple[str, ...]] | None = None

    def warnings(self, jacobians: Array) -> tuple[str, ...]:
        """`jacobians` are those of the rates and then the outputs, in the states and then the drivers."""
        order = len(jacobians) - len(self._outputs)
        last = self._last
        A = jacobians[:order, :order]
        if last and not np.count_nonzero(np.abs(A - last[0]) > last[1]):
            return last[2]
        known = jacobians[:, : order + self._steps.shape[1]]
        errors = _linear_errors(known[:order], known[order:], self._steps, *self._scheme)
        warning = (
            f"model: here the integrator is off by more than {_TOLERATED} times integration_tolerance in "
            f"{self._outputs[errors.argmax()].name}; give the disturbances and the states their min and max, or "
            "shorten sample_time"
        )
        verdict = (warning,) if errors.max() > _TOLERATED * self._tolerance else ()
        self._last = A, 0.25 * np.abs(A) + 0.05, verdict
        return verdict


def _linear_errors(jacobian: Array, observed: Array, steps: Array, stages: int, substeps: int) -> Array:
    """The same measure for a linearised plant, whose exact response is known."""
    order, size = jacobian.shape
    if not np.isfinite(jacobian.sum() + observed.sum()):
        return np.zeros(len(observed))

    exact = linalg.expm(np.pad(jacobian, ((0, size - order), (0, 0))))
    # (D (x) I - I (x) h A) (X - x) = 1 (x) h (A x + B v), and the last node is the substep's end.
    system = np.kron(radau_matrix(stages), np.eye(order)) - np.kron(np.eye(stages), jacobian[:, :order] / substeps)
    substep = np.eye(size)
    substep[:order] += solve_one(system, np.tile(jacobian / substeps, (stages, 1)))[-order:]
    scheme = np.linalg.matrix_power(substep, substeps)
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


def _ends(signals: Signals, bounds: Array) -> Array:
    """Points (x, v), a row each, with one entry at an end of its range. A state needs both, and stays off them."""
    low, high = np.where(np.isfinite(bounds).all(axis=0), bounds, np.nan)
    ranges: list[Any] = [
        *zip(0.95 * low + 0.05 * high, 0.05 * low + 0.95 * high, strict=True),
        *(each.scaled_limits for each in signals.inputs),
    ]
    for each in signals.disturbances:
        ends = (each.valid_min if each.min is None else each.min, each.valid_max if each.max is None else each.max)
        ranges.append((np.array(ends, dtype=float) - each.nominal) / each.scale)
    points = np.vstack([np.diag(side) for side in np.array(ranges).T])
    return np.asarray(points[np.isfinite(points).all(axis=1)])
