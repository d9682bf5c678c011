"""Fitting one output's channels to the error of a free run, by variable projection (Golub and Pereyra, 1973).

The numerators and an offset for each segment enter linearly and are solved for. Only lags and delays are searched.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.optimize import least_squares
from scipy.signal import lfilter

from mpc_service.dynamics.system import Array
from mpc_service.identification.channel import Channel
from mpc_service.identification.logs.record import Record

_EXACT = 1e-7  # of the output's variance; a smaller error is not worth a parameter
_DAMPING = (0.05, 30.0)


@dataclass(frozen=True)
class Solution:
    """Channels with the best numerators for their lags and delays."""

    channels: tuple[Channel, ...]
    residual: Array
    cost: float
    drift: float = 0.0
    """An integrating output's slope at the nominal inputs."""

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(each.size for each in self.channels)


@dataclass(frozen=True)
class Kind:
    """What sort of model an output gets."""

    integrating: bool = False
    longest_lag: float = 0.5
    """In durations of the record. A mode that outlasts it can imitate any drift, and the record cannot refute it."""
    span: float | None = None
    """Whatever is slower than so many seconds is filtered out of data and model alike."""
    skip: float = 0.0
    """The seconds at the start of each segment that depend on inputs from before it."""
    fading: tuple[float, ...] = ()
    """The time constants with which each segment's unknown first state dies away."""


class Regression:
    """One output of a record. Arrays have a column for each reading, less its segment's mean and transients."""

    def __init__(self, record: Record, kind: Kind = Kind()) -> None:
        self.record, self.kind = record, kind
        starts, lengths = np.array(record.bounds[:-1]), np.diff(record.bounds)
        age = (np.arange(len(record.time)) - np.repeat(starts, lengths)) * record.interval - kind.skip
        self.rows = np.flatnonzero(np.isfinite(record.outputs[0]) & (age >= 0))
        edges = np.unique(np.searchsorted(self.rows, record.bounds))
        self._starts, self._counts = edges[:-1], np.diff(edges)
        self._transients: list[Array] = []
        for lag in kind.fading:
            shape = self.centred(np.exp(-age[None, self.rows] / lag))
            self._transients.append(shape / np.sqrt(self._by_segment(shape**2) + 1e-12))
        self.target = self.centred(record.outputs)[0]
        self.longest_delay = min(record.duration / 4, 1000 * record.interval)
        self.lag_range = (record.interval / 20, kind.longest_lag * record.duration)
        self._floor = _EXACT * float(self.target @ self.target) + 1e-300
        self._ramp = self.centred(record.time[None])[: int(kind.integrating)]

    def centred(self, series: Array) -> Array:
        """Rows of values at every sample or at every reading, as this regression sees them."""
        series = series if len(self.rows) == series.shape[1] else series[:, self.rows]
        if self.kind.span and len(series):
            pole = math.exp(-self.record.interval / self.kind.span)
            parts = np.split(series, self._starts[1:], axis=1)
            series = np.hstack([lfilter([1, -1], [1, -pole], part - part[:, :1]) for part in parts])
        means = np.add.reduceat(series, self._starts, axis=1) / self._counts
        series = series - (means if len(self._counts) == 1 else np.repeat(means, self._counts, axis=1))
        for shape in self._transients:
            series -= shape * self._by_segment(series * shape)
        return series

    def regressors(self, channels: Sequence[Channel]) -> Array:
        """A row for each linear coefficient."""
        return np.vstack([*(self.centred(each.terms(self.record)) for each in channels), self._ramp])

    def slopes(self, channels: Sequence[Channel]) -> Array:
        """A row for each lag and delay: how the output changes with it."""
        step, rows = self.record.interval, [np.empty((0, len(self.record.time)))]
        for channel in channels:
            here, base = channel.parameters(step), channel.response(self.record)
            nudged = (channel.with_parameters(each, step) for each in here + 1e-4 * np.eye(len(here)))
            rows.append(np.array([each.response(self.record) - base for each in nudged]) / 1e-4)
        return self.centred(np.vstack(rows))

    def solve(self, channels: Sequence[Channel]) -> Solution:
        """The best numerators."""
        return self._solution(channels, self.regressors(channels), self.target)

    def refine(self, channels: Sequence[Channel], others: Array | None = None, steps: int = 25) -> Solution:
        """The best lags and delays near these. What the orthonormal rows `others` can explain is left to them."""
        if not channels:
            return self.solve(channels)
        step, latest = self.record.interval, dict[bytes, tuple[Solution, Array]]()
        edges = np.cumsum([len(each.lags) + 1 for each in channels])[:-1]
        target, size = without(self.target, others), math.sqrt(self._floor / _EXACT)

        def at(point: Array) -> tuple[Solution, Array]:
            if point.tobytes() not in latest:
                moved = [c.with_parameters(p, step) for c, p in zip(channels, np.split(point, edges), strict=True)]
                regressors = without(self.regressors(moved), others)
                latest.clear()
                latest[point.tobytes()] = self._solution(moved, regressors, target), regressors
            return latest[point.tobytes()]

        def errors(point: Array) -> Array:
            return at(point + shift)[0].residual / size

        def jacobian(point: Array) -> Array:
            solution, regressors = at(point + shift)  # Kaufman's approximation
            return -without(without(self.slopes(solution.channels), others), orthonormal(regressors)).T / size

        low, high = np.hstack([self._bounds(each) for each in channels])
        start = np.clip(np.hstack([each.parameters(step) for each in channels]), low + 1e-3, high - 1e-3)
        # The solver sizes its first step by the start's distance from zero, so it is given a start of ones.
        shift = start - 1
        found = least_squares(
            errors,
            np.ones(len(start)),
            jacobian,
            bounds=(low - shift, high - shift),
            ftol=min(1e-3, 0.5 / len(target)),
            xtol=1e-5,
            gtol=1e-12,
            max_nfev=steps,
        )
        return at(found.x + shift)[0]

    def gain_errors(self, solution: Solution) -> list[float]:
        """The standard error of each channel's gain, for errors that last as long as the residual's."""
        channels = solution.channels
        rows = np.vstack([self.regressors(channels), self.slopes(channels)])
        sizes = np.linalg.norm(rows, axis=1) + 1e-300
        rows /= sizes[:, None]
        variances = np.diag(np.linalg.inv(rows @ rows.T + 1e-12 * np.eye(len(rows)))) / sizes**2
        noise = solution.cost / independent_samples(solution.residual)
        firsts = np.cumsum([0, *(len(each.numerator) for each in channels)])[:-1]
        return [math.sqrt(noise * variances[first]) for first in firsts]

    def _by_segment(self, series: Array) -> Array:
        """Each segment's sum, at each of its readings."""
        return np.repeat(np.add.reduceat(series, self._starts, axis=1), self._counts, axis=1)

    def _bounds(self, channel: Channel) -> Array:
        ranges = [_DAMPING if index % 2 else self.lag_range for index in range(len(channel.lags))]
        return np.vstack([np.log(ranges), [0, math.log1p(self.longest_delay / self.record.interval)]]).T

    def _solution(self, channels: Sequence[Channel], regressors: Array, target: Array) -> Solution:
        gram = regressors @ regressors.T
        sizes = np.sqrt(np.diag(gram)) + 1e-150
        gram = gram / sizes / sizes[:, None] + 1e-12 * np.eye(len(gram))
        weights = np.linalg.solve(gram, regressors @ target / sizes) / sizes
        residual = target - weights @ regressors
        *parts, drift = np.split(weights, np.cumsum([len(each.numerator) for each in channels], dtype=int))
        solved = tuple(replace(c, numerator=tuple(part.tolist())) for c, part in zip(channels, parts, strict=True))
        return Solution(solved, residual, float(residual @ residual) + self._floor, float(drift.sum()))


def orthonormal(rows: Array) -> Array:
    """Orthonormal rows with the same span, less the directions that are only rounding."""
    gram = rows @ rows.T
    sizes = np.sqrt(np.diag(gram)) + 1e-150
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    kept = values > 1e-10
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]).T @ rows)


def without(rows: Array, basis: Array | None) -> Array:
    """`rows` less their part in the span of the orthonormal `basis`."""
    return rows if basis is None else rows - (rows @ basis.T) @ basis


def independent_samples(residual: Array) -> float:
    """The number of samples over the residual's integrated autocorrelation time."""
    count = len(residual)
    size = fft.next_fast_len(2 * count, real=True)
    covariance = fft.irfft(np.abs(fft.rfft(residual, size)) ** 2, size)[:count]
    if covariance[0] <= 0:
        return count
    return float(count / max(1, 2 * covariance[: np.argmax(covariance <= 0)].sum() / covariance[0] - 1))


def deserves_order(larger: Solution, smaller: Solution) -> bool:
    """Schwarz's criterion for a freer shape, which can bend to any smooth error and so is judged against it."""
    count = independent_samples(smaller.residual)
    return _pays(max(larger.size - smaller.size, 0) or 2, max(count - larger.size, 2), smaller.cost / larger.cost)


def deserves_channel(larger: Solution, smaller: Solution) -> bool:
    """Schwarz's criterion for another channel, on the errors or else on their changes, which a drift does not mask."""
    extra = larger.size - smaller.size
    if _pays(extra, independent_samples(larger.residual), smaller.cost / larger.cost):
        return True
    lag = max(1, min(10, len(larger.residual) // 100))
    more, less = (each.residual[lag:] - each.residual[:-lag] for each in (smaller, larger))
    floor = larger.cost - larger.residual @ larger.residual + 1e-300
    return _pays(extra, independent_samples(less), float((more @ more + floor) / (less @ less + floor)))


def _pays(parameters: int, samples: float, ratio: float) -> bool:
    return samples * math.log(ratio) > parameters * math.log(max(samples, 20))
