"""Free runs, and how well they predict. Every kind of model is scored alike."""

import math
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.identification.logs.record import Record
from mpc_service.identification.noise import independent_samples

CLEARLY = 5.0
"""The points of fit by which one model is clearly better than another."""
_READINGS = 3_000  # at most, from which a first state is fitted


class Runnable(Protocol):
    """A model of one output."""

    @property
    def settling(self) -> float:
        """The seconds in which a transient dies away."""

    def response(self, record: Record) -> Array:
        """The free run from rest, without the output's offset."""

    def transients(self, ages: Array) -> Array:
        """What an unknown first state can add so many seconds after the start, in rows."""


class Score(NamedTuple):
    """How well a model predicts."""

    fit: float
    """Of the free run, in percent."""
    error: float
    """The typical error of a prediction that starts from a reading, as a controller's does. Drift hardly sways it."""


def free_run(model: Runnable, record: Record, readings: Array, first: int = 0, response: Array | None = None) -> Array:
    """The model's output, with each segment's first state and offset fitted.

    The samples from `first` on get an offset of their own, and have no say in an earlier first state.
    """
    run = model.response(record) if response is None else response.copy()
    for part in record.segments:
        known = slice(part.start, first if part.start < first < part.stop else part.stop)
        transient = _transient(model, record.interval, readings[known] - run[known], part.stop - part.start)
        run[part.start : part.start + len(transient)] += transient
    for start, stop in pairwise(sorted({*record.bounds, first})):
        errors = readings[start:stop] - run[start:stop]
        run[start:stop] += np.nanmean(errors) if np.isfinite(errors).any() else np.nan
    return run


def warm_start(model: Runnable, record: Record, first: int) -> int:
    """The sample from which a model must run to have forgotten its start by `first`."""
    return max(first - max(math.ceil(4 * model.settling / record.interval), 10_000), 0)


def _transient(model: Runnable, interval: float, errors: Array, length: int) -> Array:
    """The part of a segment's errors that a first state explains, if that is more than chance would."""
    alive = min(math.ceil(2 * model.settling / interval), length)
    rows = np.flatnonzero(np.isfinite(errors[: max(2 * alive, 200)]))
    rows = rows[:: len(rows) // _READINGS + 1]
    shapes, last = np.hsplit(model.transients(np.r_[rows, length] * interval), [len(rows)])
    # What has not died away by the end could imitate any drift.
    fading = np.abs(last[:, 0]) < 0.1 * np.abs(shapes).max(axis=1, initial=0)
    shapes = shapes[fading]
    if not len(shapes) or len(rows) < 3 * len(shapes):
        return np.empty(0)
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    errors = errors[rows] - errors[rows].mean()
    weights = np.linalg.solve(shapes @ shapes.T + 1e-8 * np.eye(len(shapes)), shapes @ errors)
    left = errors - weights @ shapes
    if errors @ errors <= (1 + min(4 * len(shapes) / independent_samples(left), 3)) * (left @ left):
        return np.empty(0)
    ages = np.arange(0, alive, alive // _READINGS + 1)
    return np.asarray(np.interp(np.arange(alive), ages, weights @ model.transients(ages * interval)[fading]), float)


def percent(record: Record, readings: Array, run: Array, first: int = 0) -> float | None:
    """The fit, unless the output stands still. Each segment counts from its own mean, as it has its own offset."""
    error = spread = 0.0
    for part in record.segments:
        scored = slice(max(part.start, first), part.stop)
        known = np.isfinite(readings[scored])
        if len(values := readings[scored][known]) and np.ptp(values):
            error += np.sum((values - run[scored][known]) ** 2)
            spread += np.sum((values - values.mean()) ** 2)
    return round(float(100 * (1 - np.sqrt(error / spread))), 2) + 0.0 if spread else None


def score(model: Runnable, record: Record, first: int = 0) -> Score:
    """On a record's only output, from the sample `first` on.

    With e the free run's error, a prediction h samples ahead from a reading errs by e[k + h] - e[k]. The score's
    error is the geometric mean of its root mean square over short, middling and long h.
    """
    start = warm_start(model, record, first)
    record = record.since(start)
    first = first - start
    readings = record.outputs[0]
    run = free_run(model, record, readings, first)
    parts = [(readings - run)[max(part.start, first) : part.stop] for part in record.segments]
    parts = [each[np.isfinite(each)] for each in parts]
    longest = max(map(len, parts))
    squares = []
    for ahead in (max(min(longest, 2000) // share, 1) for share in (50, 15, 5)):
        changes = np.concatenate([each[ahead:] - each[:-ahead] for each in parts])
        squares.append(changes @ changes / max(len(changes), 1) + 1e-300)
    return Score(percent(record, readings, run, first) or 0.0, math.exp(np.log(squares).mean() / 2))
