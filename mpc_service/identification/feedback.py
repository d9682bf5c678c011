"""Whether an input was moved in answer to the outputs, by a controller or by an operator."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtrc

from mpc_service.dynamics.system import Array
from mpc_service.identification.logs.record import Record

_SAMPLES, _COLUMNS, _LAGS = 10_000, 200, 8
_DENSE = 0.85  # of the rows
_CHANCE = 1e-6  # that an input which was moved freely is taken for feedback
_NOTICEABLE, _UNTESTED = 0.1, 0.03  # shares of the variance of an input's moves


@dataclass(frozen=True)
class Loop:
    """An input that answers the outputs."""

    input: int
    output: int
    """The one that it answers most."""
    explained: float
    """The share of its moves that the outputs explain."""
    certain: bool
    """False if they only move in the same row, as they also would in a plant that is quicker than the log."""

    @property
    def untested(self) -> bool:
        """Whether nothing else moves it. The log then shows the controller, and not the plant."""
        return self.explained > 1 - _UNTESTED


def find_loops(record: Record, inputs: int) -> list[Loop]:
    """One for each input under feedback. An analyser is tested on the rows in which it has readings."""
    found = _loops(record, inputs)
    for known in (each for each in np.isfinite(record.outputs) if each.mean() <= _DENSE):
        rows = np.flatnonzero(known)
        bounds = tuple(np.unique(np.searchsorted(rows, record.bounds)).tolist())
        found += _loops(
            Record(record.interval, record.time[rows], record.drivers[:, rows], record.outputs[:, rows], bounds), inputs
        )
    strongest = {each.input: each for each in sorted(found, key=lambda each: each.explained)}
    return [strongest[each] for each in sorted(strongest)]


def _loops(record: Record, inputs: int) -> list[Loop]:
    """Granger's test: do the outputs predict an input's next value better than the drivers' own past does?

    A controller also answers within the row. That counts for an input that never rests, as a test signal does.
    """
    drivers = record.moving
    # An output with many holes would leave no stretch to test.
    outputs = [row for row, each in enumerate(record.outputs) if np.isfinite(each).mean() > _DENSE and np.nanstd(each)]
    count = len(drivers) + len(outputs)
    lags = min(_LAGS, _COLUMNS // max(count, 1), len(record.time) // (8 * max(count, 1)))
    if not outputs or not lags or not len(windows := _windows(record, drivers, outputs, lags)):
        return []
    loops = []
    for place, driver in enumerate(each for each in drivers if each < inputs):
        values = windows[:, place]
        moves = np.abs(values[:, -1] - values[:, -2])
        if np.count_nonzero(moves) < 30:  # too few for the test, however many rows lie between them
            continue
        test = whole = _Test(windows, place, len(drivers))
        restless = np.mean(moves > 0) > 0.3 and whole.alone < 0.8 and len(np.unique(values[:, -1])) > 10
        if restless and not whole.predicts:
            # Between the steps of a test signal, which would swamp the test, the controller works alone.
            calm = _Test(windows[moves <= np.quantile(moves, 0.9)], place, len(drivers))
            test = calm if calm.follows else whole
        if test.predicts or (restless and test.follows):
            explained = 1 - (whole.with_all if restless else whole.with_past) / whole.alone
            loops.append(Loop(driver, outputs[test.answered], explained, test.predicts))
    return loops


class _Test:
    """The shares of one input's variance that are left by regressions on more and more."""

    def __init__(self, windows: Array, place: int, drivers: int) -> None:
        rows = windows.reshape(len(windows), -1)
        rows = (rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-300)
        covariance = rows.T @ rows / len(rows)
        columns = np.arange(rows.shape[1]).reshape(windows.shape[1:])
        now = columns[place, -1]
        answers = columns[drivers:]
        freedom = len(rows) - rows.shape[1]

        def left(*more: Array) -> float:
            on = np.concatenate([each.ravel() for each in (columns[:drivers, :-1], *more)])
            gram = covariance[np.ix_(on, on)] + 1e-10 * np.eye(len(on))
            shared = covariance[on, now]
            return float(max(covariance[now, now] - shared @ np.linalg.solve(gram, shared), 0) + 1e-7)

        def explains(after: float, added: int, least: float) -> bool:
            statistic = (self.alone / after - 1) * freedom / added
            return bool(after < (1 - least) * self.alone and fdtrc(added, max(freedom, 1), max(statistic, 0)) < _CHANCE)

        self.alone = left()
        self.with_past = left(answers[:, :-1])
        self.with_all = left(answers)
        self.predicts = explains(self.with_past, answers[:, :-1].size, _NOTICEABLE)
        self.follows = explains(self.with_all, answers.size, 0.5)
        self.answered = int(np.argmin([left(each) for each in answers]))


def _windows(record: Record, drivers: list[int], outputs: list[int], lags: int) -> Array:
    """Samples x signals x (lags + 1): stretches without a hole, spread evenly over the record."""
    stride = len(record.time) // _SAMPLES + 1
    found: list[Array] = [np.empty((0, len(drivers) + len(outputs), lags + 1))]
    for part in (each for each in record.segments if each.stop - each.start > lags):
        views = (sliding_window_view(each[:, part], lags + 1, axis=1) for each in (record.drivers, record.outputs))
        windows = np.vstack([view[:, ::stride][rows] for view, rows in zip(views, (drivers, outputs), strict=True)])
        found.append(windows[:, np.isfinite(windows).all(axis=(0, 2))].transpose(1, 0, 2))
    return np.vstack(found)
