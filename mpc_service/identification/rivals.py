"""The textbook models, which need no search and so cannot get stuck in one: ARX and subspace."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from mpc_service.dynamics.system import Array
from mpc_service.identification.channel import Channel
from mpc_service.identification.fitting import Method
from mpc_service.identification.logs.record import Record
from mpc_service.identification.regression import Kind, Regression
from mpc_service.identification.scoring import score
from mpc_service.identification.search import first_order, search

_ARX_ORDERS = (1, 2, 3, 4, 6, 10, 16, 30)
_SUBSPACE_ORDERS = (1, 2, 3, 4, 6)
_CLOSE = 0.015  # the relative error to which a step response is copied
_COLUMNS = 200  # of a regression, at most


@dataclass(frozen=True)
class Rival:
    """A(q) y = sum of B_j(q) u_j, with coefficients in rising powers of the delay q^-1."""

    method: Method
    interval: float
    A: Array
    B: dict[int, Array]
    """For each driver that moved."""

    @cached_property
    def radius(self) -> float:
        """Of the slowest pole."""
        return float(np.abs(np.roots(self.A)).max(initial=1e-3))

    @property
    def settling(self) -> float:
        """The seconds in which a transient dies away."""
        return self.interval * (len(self.A) - 5 / math.log(min(self.radius, 1 - 1e-7)))

    def response(self, record: Record) -> Array:
        """The free run from rest. A record at another interval is averaged to this one, and the result interpolated."""
        run = np.zeros(len(record.time))
        for part in record.segments:
            times = np.arange(part.stop - part.start + 1) * record.interval
            own = np.arange(math.ceil(times[-1] / self.interval - 1e-9) + 1) * self.interval
            forced = np.zeros(len(own) - 1)
            for driver, B in self.B.items():
                moves = record.drivers[driver, part] - record.drivers[driver, part.start]
                if self.interval != record.interval:
                    area = np.r_[0, np.cumsum(moves)] * record.interval
                    moves = np.diff(np.interp(own, times, area)) / self.interval
                forced += np.convolve(moves, B)[: len(moves)]
            run[part] = np.interp(times[:-1], own[:-1], lfilter([1.0], self.A, forced))
        return run

    def transients(self, ages: Array) -> Array:
        """What is left of a step in each driver just before the start, and of a disturbance of the output."""
        ones = np.ones(int(ages.max(initial=0) / self.interval) + 2)
        steps = (lfilter(B, self.A, ones) for B in (*self.B.values(), ones[:1]))
        rows = np.array([np.interp(ages / self.interval, np.arange(len(ones)), each) for each in steps])
        ends = np.array([each.sum() for each in (*self.B.values(), ones[:1])]) / self.A.sum()
        return np.asarray((rows - ends[:, None]) / (np.abs(ends[:, None]) + 1e-300))

    def channels(self, record: Record, max_order: int, lead: float) -> list[Channel]:
        """Continuous transfer functions with the same step responses, for as long as `record` could show them."""
        length = int(np.clip(min(self.settling, record.duration / 2) / self.interval, 60, 2000))
        moves = np.repeat([0.0, 1.0, 0.0], [5, length, length])
        found: list[Channel] = []
        for driver, B in self.B.items():
            drivers = np.outer(np.arange(driver + 1) == driver, moves)
            time = np.arange(len(moves)) * self.interval
            readings = lfilter(B, self.A, moves)
            test = Record(self.interval, time, drivers, readings[None], (0, len(moves)))
            problem = Regression(test, Kind(longest_lag=10, lead=lead))
            best = first_order(problem)
            for order in range(2, max_order + 1):
                if best.cost > _CLOSE**2 * (problem.target @ problem.target):
                    best = search(problem, best, order)
            found += best.channels
        return found


def fit_rivals(record: Record, same_row: bool) -> list[Rival]:
    """The stable ARX model and the subspace model of a record's only output that predict it best, if there are any.

    `same_row` lets an output depend on the drivers in its own row.
    """
    signals = np.vstack([record.outputs, record.drivers[record.moving]])
    sizes = np.nanstd(signals, axis=1)
    if not sizes.all():
        return []
    windows = _Windows(record, signals / sizes[:, None])
    scales = sizes[0] / sizes[1:, None]

    def penalised(rival: Rival) -> float:
        parameters = len(rival.A) * (1 + len(rival.B))
        return math.log(score(rival, record).error) + 4 * parameters / len(record.time)

    best = []
    for method, models in ((Method.ARX, windows.arx(same_row)), (Method.SUBSPACE, windows.subspace(same_row))):
        rivals = (
            Rival(method, record.interval, A, dict(zip(record.moving, B * scales, strict=True))) for A, B in models
        )
        # A pole just outside the unit circle is how these models write an integrator.
        if stable := [each for each in rivals if math.log(each.radius) * record.duration / record.interval < 1]:
            best.append(min(stable, key=penalised))
    return best


class _Windows:
    """The covariance of the signals over every stretch of `width` samples in which nothing is missing."""

    def __init__(self, record: Record, signals: Array) -> None:
        self._record, self._signals = record, signals
        for width in (31, 17, 11, 7, 5, 3, 2):
            if width * len(signals) > _COLUMNS:
                continue
            parts = [
                sliding_window_view(signals[:, part], width, axis=1).transpose(1, 0, 2)
                for part in record.segments
                if part.stop - part.start >= width
            ]
            parts = [each[np.isfinite(each[:, 0]).all(axis=1)].reshape(-1, width * len(signals)) for each in parts]
            if sum(map(len, parts)) >= max(4 * width * len(signals), np.isfinite(signals[0]).sum() / 3):
                rows = np.vstack([each - each.mean(axis=0) for each in parts if len(each)])
                self._width, self._covariance = width, rows.T @ rows / len(rows)
                break
        else:
            self._width, self._covariance = 0, np.empty((0, 0))
        self._columns = np.arange(len(self._covariance)).reshape(len(signals), self._width)

    def _regress(self, these: Array, on: Array) -> Array:
        gram = self._covariance[np.ix_(on, on)]
        return np.linalg.solve(gram + 1e-10 * np.eye(len(gram)), self._covariance[np.ix_(on, these)]).T

    def arx(self, same_row: bool) -> Iterator[tuple[Array, Array]]:
        """A and B of each order, by least squares on the error one sample ahead."""
        output, *drivers = self._columns[:, ::-1]
        for order in (each for each in _ARX_ORDERS if each < self._width):
            past = np.concatenate([output[1 : order + 1], *(each[1 - same_row : order + 1] for each in drivers)])
            (weights,) = self._regress(output[:1], past)
            B = weights[order:].reshape(len(drivers), -1)
            yield np.r_[1, -weights[:order]], np.pad(B, ((0, 0), (1 - same_row, 0)))

    def subspace(self, same_row: bool) -> Iterator[tuple[Array, Array]]:
        """A and B of each order, by N4SID (Van Overschee and De Moor, 1994).

        The part of the future outputs that the past explains, beside the future inputs, spans the observability
        matrix. Its shift gives the poles. The numerators then follow by least squares on the free run.
        """
        half = self._width // 2
        if half < 2:
            return
        past = self._columns[:, :half].ravel()
        future = self._columns[:, half:]
        weights = self._regress(future[0], np.r_[past, future[1:].ravel()])[:, : len(past)]
        directions = np.linalg.eigh(weights @ self._covariance[np.ix_(past, past)] @ weights.T)[1][:, ::-1]
        problem = Regression(self._record)
        for order in (each for each in _SUBSPACE_ORDERS if each < half):
            observability = directions[:, :order]
            poles = np.linalg.eigvals(np.linalg.lstsq(observability[:-1], observability[1:])[0])
            A = np.poly(poles / np.maximum(np.abs(poles) * (1 + 1e-6), 1)).real
            parts = [self._filtered(A, part, range(1 - same_row, order + 1)) for part in self._record.segments]
            rows = problem.centred(np.hstack(parts))
            gram = rows @ rows.T
            target = problem.centred(self._signals[:1])[0]
            B = np.linalg.solve(gram + 1e-11 * np.diag(np.diag(gram) + 1), rows @ target)[:-1]
            yield A, np.pad(B.reshape(len(self._signals) - 1, -1), ((0, 0), (1 - same_row, 0)))

    def _filtered(self, A: Array, part: slice, delays: range) -> Array:
        """Each driver's moves through q^-delay / A(q), and lastly a transient."""
        moves = self._signals[1:, part] - self._signals[1:, part.start, None]
        *filtered, transient = lfilter([1.0], A, np.vstack([moves, np.ones(moves.shape[1])]))
        return np.array([*(np.r_[np.zeros(d), each][: len(each)] for each in filtered for d in delays), transient])
