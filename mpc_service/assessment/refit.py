"""Which entries of one output have changed: in gain, in dead time or in their lags.

    errors = sum over the drivers of (G' - G) moves + noise

Entries are changed one at a time, each in as few respects as will do, to lower the sum of the squared whitened errors
plus a penalty on each change. With the outside part of the moves as the regressors, that is an instrumental-variable
fit. It is believed only if changes in the other entries could not explain the errors as well.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import correlate

from mpc_service.assessment.responses import Change, Pair, response
from mpc_service.assessment.whitening import Readings, Whitener
from mpc_service.dynamics.system import Array

SIGNIFICANT = 15
"""The penalty on a change in one respect, in variances. Chance lowers the sum by as much once in 10,000 tries."""
_FURTHER = 4  # for each further respect
_DISTINCT = 5  # the fall that must be left when the other entries are free
_GRID = 200_000  # dead times x readings x entries
_TRIED = 3  # entries in a round
_CLEARLY = 0.2  # of a step response's size
_RIDGE = 1e-2  # a change by ten times an entry is one standard deviation
_OUTLIER = 3  # standard deviations, beyond which an error has less weight (Huber)
_BEST_MODEL = 0.01  # of the whitened prediction: no model is better, however quiet the log


class Estimate(NamedTuple):
    """What the data say of one entry."""

    change: Change
    steps: Array
    """The step response."""
    uncertainty: Array
    """Two standard errors at each sample of it."""


class Refit:
    """Holds the changes that have been accepted, and the errors that they leave."""

    def __init__(self, pairs: Mapping[int, Pair], moves: Array, errors: Array, readings: Readings) -> None:
        """`errors` is the output less the model's prediction, under the drivers' changes `moves`."""
        self.pairs, self.errors, self._moves, self._readings = pairs, errors, moves, readings
        self.changes = {driver: pair.unchanged for driver, pair in pairs.items()}
        self._predicted = sum(response(each.steps, moves[at]) for at, each in pairs.items() if not each.absent)
        self._model_the_noise()

    def _model_the_noise(self) -> None:
        self.whiten = Whitener(self._readings, self.errors)
        self.floor = float(_BEST_MODEL * self.whiten(np.asarray(self._predicted)).std()) ** 2 + 1e-24
        self.variance = float(self.whiten(self.errors).var()) + self.floor
        """Of the whitened errors, with a floor."""

    def improve(self, regressors: Array, penalty: float = SIGNIFICANT) -> None:
        """Accept changes, or take them back, until none lowers the penalised sum of squares."""

        def price(driver: int, change: Change) -> float:
            respects = np.count_nonzero(np.subtract(change, self.pairs[driver].unchanged))
            return penalty + _FURTHER * (respects - 1) if respects else 0

        for _ in range(2 * len(self.pairs) + 4):
            problem = _Problem(self, regressors)
            screened = sorted(((*problem.screened(at), at) for at in problem.slopes), reverse=True)
            # Screening is linear in the lags, so it can fall short.
            tried = [(start, at) for fall, start, at in screened[:_TRIED] if fall > 0.7 * penalty]
            tried += [(now, at) for at, now in self.changes.items() if price(at, now) and at in problem.slopes]
            options = [
                (fall + price(at, self.changes[at]) - price(at, change), at, change)
                for start, at in tried
                for fall, change in problem.fitted(at, start)
            ]
            if not options or max(options)[0] < 1:
                return
            _, driver, change = max(options)
            before, after = (
                response(self.pairs[driver].changed(each), self._moves[driver])
                for each in (self.changes[driver], change)
            )
            self.errors = self.errors + before - after
            self.changes = self.changes | {driver: change}
            self._model_the_noise()

    def distinct(self, regressors: Array) -> list[int]:
        """The changed entries for which the others could not stand in."""
        problem = _Problem(self, regressors)
        changed = [at for at in problem.slopes if self.changes[at] != self.pairs[at].unchanged]
        return [at for at in changed if problem.is_needed(at)]

    def sensitivities(self, moves: Array) -> Array:
        """A row for each way in which an entry can change: what that adds to the output."""
        return np.array(
            [response(each, moves[at]) for at, pair in self.pairs.items() for each in _slopes(pair, self.changes[at])]
        )

    def shared_fall(self, regressors: Array) -> float:
        """In the sum of squares, if all the entries change together."""
        problem = _Problem(self, regressors)
        return float(problem.errors @ (problem.errors - problem.alone(-1, problem.errors)))

    def estimates(self, regressors: Array) -> dict[int, Estimate]:
        """With every entry free, to first order around the accepted changes."""
        problem = _Problem(self, regressors)
        rows = np.vstack([np.empty((0, len(problem.errors))), *problem.slopes.values()])
        covariance = np.linalg.inv(rows @ rows.T + _RIDGE * np.eye(len(rows)))
        offsets = covariance @ rows @ problem.errors
        found = {}
        for driver, pair in self.pairs.items():
            change = self.changes[driver]
            slopes = _slopes(pair, self.changes[driver])
            steps = _extended(pair.changed(change), slopes.shape[1])
            found[driver] = Estimate(change, steps, np.full(len(steps), np.inf))
            if driver in problem.slopes:
                own = slice(first := 3 * list(problem.slopes).index(driver), first + 3)
                variances = np.einsum("at,ab,bt->t", slopes, covariance[own, own], slopes)
                found[driver] = Estimate(change, steps + offsets[own] @ slopes, 2 * np.sqrt(variances))
        return found


def is_clear(pair: Pair, change: Change) -> bool:
    """Whether a change is large enough to matter to a controller."""
    shown = slice(2 * pair.settling + 2)
    before, after = (pair.changed(each)[shown] for each in (pair.unchanged, change._replace(delay=0)))
    late = not pair.absent and abs(change.delay) > max(0.7, 0.3 * pair.dead_time)
    return bool(
        late or np.abs(after[: len(before)] - before[: len(after)]).max() > _CLEARLY * np.abs(pair.steps[shown]).max()
    )


class _Problem:
    """One round, in errors of unit variance."""

    def __init__(self, refit: Refit, regressors: Array) -> None:
        self._refit, self._regressors = refit, regressors
        errors = refit.whiten(refit.errors)
        deviation = math.sqrt(refit.variance)
        self._weights = np.maximum(np.abs(errors) / (_OUTLIER * deviation), 1) ** -0.5 / deviation
        self.errors = errors * self._weights
        self.slopes = {
            driver: self._white(driver, _slopes(pair, refit.changes[driver]))
            for driver, pair in refit.pairs.items()
            if regressors[driver].any()
        }
        self._all = np.vstack([np.empty((0, len(errors))), *self.slopes.values()])
        self._gram = self._all @ self._all.T + _RIDGE * np.eye(len(self._all))

    def screened(self, driver: int) -> tuple[float, Change]:
        """The best of a grid of dead times, with the gain and the lags fitted to first order; and its fall."""
        pair = self._refit.pairs[driver]
        now = self._refit.changes[driver]
        tangents = self.slopes[driver]
        target = self.errors + now.gain * self.slopes[driver][0]
        best = (_explained(tangents, self.errors)[0], now)
        shapes = np.array(
            [response(each, self._regressors[driver]) for each in _slopes(pair, now._replace(gain=1))[::2]]
        )
        start = pair.dead_time + now.delay
        longest = 2 * pair.dead_time + pair.settling / 4 + 2
        # A swing matches only near the right dead time, so the grid is as fine as the log's length allows.
        shifts = np.linspace(-start, longest, max(_GRID // (len(self.errors) * len(self.slopes)), 7))
        for shift in sorted(set(shifts.astype(int).tolist()) - {0}):
            moved = shapes[:, (np.arange(shapes.shape[1]) - shift).clip(0, shapes.shape[1] - 1)]
            fall, weights = _explained(self._refit.whiten(moved) * self._weights, target)
            best = max(
                best,
                (
                    fall - target @ target + self.errors @ self.errors,
                    Change(weights[0], now.delay + shift, now.stretch),
                ),
            )
        return best

    def fitted(self, driver: int, start: Change) -> Iterator[tuple[float, Change]]:
        """The fall in the sum of squares and the change that gives it: for each set of respects that is likely."""
        pair = self._refit.pairs[driver]
        now = self._refit.changes[driver]
        target = self.errors + now.gain * self.slopes[driver][0]
        low, high = np.array([-pair.dead_time - 1e-6, -2]), np.array([3 * pair.dead_time + pair.settling + 3, 2])
        # The solver sizes its first step by the start's distance from zero, so it is given a start of ones.
        shift = np.clip([start.delay + 0.01, math.log(start.stretch)], low + 1e-7, high - 1e-7) - 1

        def left(point: Array, free: list[int], gain: float | None) -> tuple[Array, Change]:
            """`free` says which of the dead time and the stretch are in the point. A gain of None is solved for."""
            delay, logarithm = np.bincount(np.array(free, dtype=int), point + shift[free], 2).tolist()
            (shape,) = self._white(driver, pair.changed(change := Change(1, delay, math.exp(logarithm)))[None])
            gain = float(shape @ target / (shape @ shape + 1e-12)) if gain is None else gain
            return target - gain * shape, change._replace(gain=gain)

        own = pair.unchanged.gain
        with_its_gain = [([0], own), ([1], own)] if own else []
        for free, gain in (([], own), ([], None), *with_its_gain, ([0], None), ([0, 1], None)):
            point: Array = np.ones(len(free))
            if free:
                bounds = ((low - shift)[free], (high - shift)[free])
                least = 0.1 / len(target)
                point = least_squares(
                    lambda *each: left(*each)[0],
                    point,
                    bounds=bounds,
                    diff_step=np.full(len(point), 1e-3),
                    ftol=least,
                    max_nfev=10,
                    args=(free, gain),
                ).x
            errors, change = left(point, free, gain)
            yield float(self.errors @ self.errors - errors @ errors), change

    def is_needed(self, driver: int) -> bool:
        """Whether the sum of squares would rise clearly if this entry were the model's, even with the others free."""
        pair = self._refit.pairs[driver]
        now = self._refit.changes[driver]
        effect = now.gain * self.slopes[driver][0] - self._white(driver, pair.changed(pair.unchanged)[None])[0]
        both = np.array([self.errors + effect, self.errors])
        rises = [float(before @ before - after @ after) for before, after in (both, self.alone(driver, both))]
        # What the whitening has left of a swing would pass for evidence. Bartlett's formula says how much.
        lags = min(len(effect) // 4, 500)
        own, errors = (
            correlate(each, each)[len(each) - 1 :][:lags] / (each @ each + 1e-300) for each in (effect, self.errors)
        )
        inflation = max(2 * (own * errors) @ np.linspace(1, 0, lags) - 1, 1)
        return bool(rises[0] > SIGNIFICANT * inflation and rises[1] > _DISTINCT * inflation)

    def _white(self, driver: int, steps: Array) -> Array:
        return np.asarray(
            self._refit.whiten(np.array([response(each, self._regressors[driver]) for each in steps])) * self._weights
        )

    def alone(self, driver: int, series: Array) -> Array:
        """Less what changes in the other entries could explain."""
        others = np.repeat(np.array(list(self.slopes)) != driver, 3)
        weights = np.zeros((*series.shape[:-1], len(others)))
        weights[..., others] = np.linalg.solve(
            self._gram[np.ix_(others, others)], (series @ self._all.T)[..., others].T
        ).T
        return np.asarray(series - weights @ self._all)


def _explained(rows: Array, target: Array) -> tuple[float, Array]:
    """The sum of squares that a mix of these rows removes, and its weights."""
    weights = np.linalg.solve(rows @ rows.T + _RIDGE * np.eye(len(rows)), shared := rows @ target)
    return float(weights @ shared), weights


def _slopes(pair: Pair, change: Change) -> Array:
    """Of the step response: in the gain, in the dead time, and in the logarithm of the stretch."""
    shape = change._replace(gain=1)
    variants = [
        pair.changed(each)
        for each in (shape, shape._replace(delay=shape.delay + 0.5), shape._replace(stretch=1.05 * shape.stretch))
    ]
    here, later, slower = (_extended(each, max(map(len, variants))) for each in variants)
    return np.array([here, change.gain * (later - here) / 0.5, change.gain * (slower - here) / math.log(1.05)])


def _extended(steps: Array, length: int) -> Array:
    return np.append(steps, steps[-1] + (steps[-1] - steps[-2]) * np.arange(1, length - len(steps) + 1))
