"""Fitting one output's channels by the prediction-error method, with variable projection (Golub and Pereyra, 1973).

    y = sum of G_j(s) u_j + offset + transient of the first state + C(q)/D(q) e

The numerators, and each segment's offset and first state, enter linearly and are solved for. Only lags and delays
are searched.
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from scipy.optimize import least_squares

from mpc_service.dynamics.system import Array
from mpc_service.identification.channel import Channel
from mpc_service.identification.logs.record import Record
from mpc_service.identification.noise import Noise, independent_samples

_EXACT = 1e-7  # of the output's variance; a smaller error is not worth a parameter
_DAMPING = (0.05, 30.0)


@dataclass(frozen=True)
class Solution:
    """Channels with the best numerators for their lags and delays."""

    channels: tuple[Channel, ...]
    residual: Array
    cost: float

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
    noise: Noise = field(default_factory=Noise)
    """Data and model alike go through the filter that whitens it."""
    unsettled: bool = False
    """Whether each segment's first state is fitted. Otherwise it starts at rest."""
    lead: float = 0.0
    """The seconds by which an output may seem to answer before its input moves."""
    skip: float = 0.0
    """The seconds to leave out at the start of each segment."""
    known: tuple[tuple[int, float], ...] = ()
    """Drivers whose steady gains are given, and those gains."""


class _Shapes:
    """Rows of which each segment may have any mix."""

    def __init__(self, rows: Array, parts: list[slice]) -> None:
        self.rows, self._parts = rows, parts
        # The ridge lets rows coincide or vanish.
        self._inverses = [np.linalg.inv(rows[:, p] @ rows[:, p].T + 1e-8 * np.eye(len(rows))) for p in parts]

    def fitted(self, series: Array, rows: Array) -> Array:
        """The mix of `rows` in each segment, with the weights with which these shapes fit `series` best."""
        pairs = zip(self._parts, self._inverses, strict=True)
        return np.hstack([series[:, p] @ self.rows[:, p].T @ inverse @ rows[:, p] for p, inverse in pairs])


class Regression:
    """One output of a record. Arrays have a column for each reading, whitened and less each segment's offset."""

    def __init__(self, record: Record, kind: Kind = Kind()) -> None:
        self.record, self.kind = record, kind
        starts = np.array(record.bounds[:-1])
        lengths = np.diff(record.bounds)
        ages = np.arange(len(record.time)) - np.repeat(starts, lengths)
        self.rows = np.flatnonzero(np.isfinite(record.outputs[0]) & (ages * record.interval >= kind.skip))
        self._ages = ages[self.rows]
        edges = np.unique(np.searchsorted(self.rows, record.bounds))
        self._starts = edges[:-1]
        self._counts = np.diff(edges)
        self.parts = [slice(*each) for each in pairwise(edges.tolist())]
        self._shapes: list[_Shapes] = []
        if not kind.noise.white:
            rows = np.hstack([kind.noise.transients(count) for count in self._counts])
            self._shapes.append(_Shapes(self._less_means(rows), self.parts))
        self.target = self.centred(record.outputs)[0]
        self.longest_delay = min(record.duration / 4, 1000 * record.interval)
        self.lag_range = (record.interval / 20, kind.longest_lag * record.duration)
        self._floor = _EXACT * float(self.target @ self.target) + 1e-300
        self._ramp = self.centred(record.time[None][: int(kind.integrating)])

    def but(self, **changes: object) -> "Regression":
        """With other values in some fields of its kind."""
        return Regression(self.record, replace(self.kind, **changes))  # type: ignore[arg-type]

    def holding(self, channels: Sequence[Channel], lags: Sequence[float] = ()) -> "Regression":
        """With the transients fixed as those of these channels and lags, whatever channels are then tried."""
        if not self.kind.unsettled or not (channels or lags):
            return self
        held = copy(self)
        rows = self._transients([*channels, *(Channel(0, (lag,), 0.0) for lag in lags)])
        held.kind = replace(self.kind, unsettled=False)
        held._shapes = [*self._shapes, _Shapes(rows, self.parts)]
        held.target = held.centred(self.record.outputs)[0]
        held._ramp = self._ramp.copy()
        held._ramp -= held._shapes[-1].fitted(self._ramp, rows)
        return held

    def centred(self, series: Array) -> Array:
        """Rows of values at every sample or at every reading, as this regression sees them."""
        series = series if len(self.rows) == series.shape[1] else series[:, self.rows]
        if not self.kind.noise.white and len(series):
            series = np.hstack([self.kind.noise.whiten(series[:, part]) for part in self.parts])
        series = self._less_means(series)
        for shapes in self._shapes:
            series -= shapes.fitted(series, shapes.rows)
        return series

    def errors(self, channels: Sequence[Channel]) -> list[Array]:
        """In each segment, what these channels leave unexplained before any whitening."""
        plain = self.but(noise=Noise()).holding(channels)
        left = plain.target - plain.centred(self._response(channels))[0]
        return [without(left, orthonormal(plain._ramp))[part] for part in self.parts]

    def regressors(self, channels: Sequence[Channel]) -> Array:
        """A row for each linear coefficient."""
        return np.vstack([*(self.centred(each.terms(self.record)) for each in channels), self._ramp])

    def slopes(self, channels: Sequence[Channel]) -> Array:
        """A row for each lag and delay: how the output changes with it."""
        step = self.record.interval
        rows = [np.empty((0, len(self.record.time)))]
        for channel in channels:
            here = channel.parameters(step)
            base = channel.response(self.record)
            nudged = (channel.with_parameters(each, step) for each in here + 1e-4 * np.eye(len(here)))
            rows.append(np.array([each.response(self.record) - base for each in nudged]) / 1e-4)
        return self.centred(np.vstack(rows))

    def solve(self, channels: Sequence[Channel]) -> Solution:
        """The best numerators."""
        held = self.holding(channels)
        return self._solution(channels, held.regressors(channels), held.target)

    def refine(self, channels: Sequence[Channel], others: Array | None = None, steps: int = 25) -> Solution:
        """The best lags and delays near these. What the orthonormal rows `others` can explain is left to them."""
        if not channels:
            return self.solve(channels)
        step = self.record.interval
        latest = dict[bytes, tuple[Solution, Array, Regression]]()
        edges = np.cumsum([len(each.lags) + 1 for each in channels])[:-1]
        size = math.sqrt(self._floor / _EXACT)

        def at(point: Array) -> tuple[Solution, Array, Regression]:
            if point.tobytes() not in latest:
                moved = [c.with_parameters(p, step) for c, p in zip(channels, np.split(point, edges), strict=True)]
                held = self.holding(moved)
                regressors = without(held.regressors(moved), others)
                target = without(held.target, others)
                latest.clear()
                latest[point.tobytes()] = self._solution(moved, regressors, target), regressors, held
            return latest[point.tobytes()]

        def errors(point: Array) -> Array:
            return at(point + shift)[0].residual / size

        def jacobian(point: Array) -> Array:
            solution, regressors, held = at(point + shift)  # Kaufman's approximation
            slopes = without(self._all_slopes(solution.channels, held), others)
            free = np.isnan(self._known(solution.channels, len(regressors)))
            return -without(slopes, orthonormal(regressors[free])).T / size

        low, high = np.hstack([self._bounds(each) for each in channels])
        start = np.clip(np.hstack([each.parameters(step) for each in channels]), low + 1e-3, high - 1e-3)
        # The solver sizes its first step by the start's distance from zero, so it is given a start of ones.
        shift = start - 1
        found = least_squares(
            errors,
            np.ones(len(start)),
            jacobian,
            bounds=(low - shift, high - shift),
            ftol=min(1e-3, 0.5 / len(self.target)),
            xtol=1e-5,
            gtol=1e-12,
            max_nfev=steps,
        )
        return at(found.x + shift)[0]

    def gain_errors(self, solution: Solution) -> list[float]:
        """The standard error of each channel's gain, for errors that last as long as the residual's."""
        channels = solution.channels
        held = self.holding(solution.channels)
        rows = np.vstack([held.regressors(channels), self._all_slopes(channels, held)])
        sizes = np.linalg.norm(rows, axis=1) + 1e-300
        rows /= sizes[:, None]
        variances = np.diag(np.linalg.inv(rows @ rows.T + 1e-12 * np.eye(len(rows)))) / sizes**2
        noise = solution.cost / independent_samples(solution.residual)
        firsts = np.cumsum([0, *(len(each.numerator) for each in channels)])[:-1]
        return [math.sqrt(noise * variances[first]) for first in firsts]

    def _less_means(self, series: Array) -> Array:
        means = np.add.reduceat(series, self._starts, axis=1) / self._counts
        return series - (means if len(self._counts) == 1 else np.repeat(means, self._counts, axis=1))

    def _response(self, channels: Sequence[Channel]) -> Array:
        return sum((each.response(self.record) for each in channels), np.zeros((1, len(self.record.time))))

    def _transients(self, channels: Sequence[Channel]) -> Array:
        ages = np.arange(self._ages.max() + 1) * self.record.interval
        return self.centred(np.vstack([each.transients(ages) for each in channels]).take(self._ages, axis=1))

    def _all_slopes(self, channels: Sequence[Channel], held: "Regression") -> Array:
        """`slopes`, with the change of the fitted transients, which `held` has."""
        slopes = held.slopes(channels)
        if held is self:
            return slopes
        shapes = held._shapes[-1]
        step = self.record.interval
        first = 0
        changes = []
        left = self.target - self.centred(self._response(channels))
        left -= np.linalg.lstsq(held._ramp.T, left[0])[0] @ self._ramp
        for channel in channels:
            here = channel.parameters(step)
            own = slice(first, first := first + len(here))
            for nudged in here + 1e-4 * np.eye(len(here)):
                rows = np.zeros_like(shapes.rows)
                rows[own] = self._transients([channel.with_parameters(nudged, step)]) - shapes.rows[own]
                changes.append(shapes.fitted(left, rows)[0] / 1e-4)
        return np.asarray(slopes + np.array(changes) - shapes.fitted(np.array(changes), shapes.rows), dtype=float)

    def _bounds(self, channel: Channel) -> Array:
        ranges = [_DAMPING if index % 2 else self.lag_range for index in range(len(channel.lags))]
        delays = 2 + np.array([-self.kind.lead, self.longest_delay]) / self.record.interval
        return np.log([*ranges, delays]).T

    def _known(self, channels: Sequence[Channel], count: int) -> Array:
        """Each linear coefficient if it is given, and otherwise NaN."""
        values = np.full(count, np.nan)
        known = dict(self.kind.known)
        first = 0
        for each in channels if known else ():
            values[first] = known.get(each.driver, np.nan)
            first += len(each.numerator)
        return values

    def _solution(self, channels: Sequence[Channel], regressors: Array, target: Array) -> Solution:
        weights = self._known(channels, len(regressors))
        free = np.isnan(weights)
        rows = regressors
        left = target
        if not free.all():
            rows = regressors[free]
            left = target - weights[~free] @ regressors[~free]
        gram = rows @ rows.T
        sizes = np.sqrt(np.diag(gram)) + 1e-150
        gram = gram / sizes / sizes[:, None] + 1e-12 * np.eye(len(gram))
        weights[free] = np.linalg.solve(gram, rows @ left / sizes) / sizes
        residual = target - weights @ regressors
        *parts, _ = np.split(weights, np.cumsum([len(each.numerator) for each in channels], dtype=int))
        solved = tuple(replace(c, numerator=tuple(part.tolist())) for c, part in zip(channels, parts, strict=True))
        return Solution(solved, residual, float(residual @ residual) + self._floor)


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
