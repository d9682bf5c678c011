"""Undoing the changes of a local clock to and from daylight saving."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.system import Array
from mpc_service.identification.logs.clock import DAY

_HOUR = 3600.0
_NIGHT = 4 * _HOUR  # the latest that a clock is changed


class Change(NamedTuple):
    """A clock change."""

    at: float
    """On the log's clock: the start of the hour that comes twice, or the middle of the one that is skipped."""
    back: bool


def find_changes(time: Array, values: Array, dated: bool) -> list[Change]:
    """A jump of just an hour in the small hours: back on any day, or forward on a Sunday. In a log that was sorted
    afterwards, the hour that came twice shows only by having twice its rows.
    """
    steps = np.diff(time)
    usual = float(np.median(np.abs(steps[steps != 0]))) if steps.any() else 0.0
    if not 0 < usual <= _HOUR:
        return []
    night = time[1:] % DAY <= _NIGHT
    forward = night & _sunday(time[1:]) & dated & (np.abs(steps - usual - _HOUR) <= usual / 2)
    changes = [Change(float(time[at] + time[at + 1]) / 2, False) for at in np.flatnonzero(forward)]
    for at in np.flatnonzero(night & (steps < 0) & (np.abs(steps - usual + _HOUR) <= usual / 2)):
        # Two exports that overlap by an hour repeat their values too.
        twins = np.flatnonzero(time[: at + 1] == time[at + 1])
        if (np.abs(values[:, twins] - values[:, [at + 1]]) > 0).any(axis=0).all():
            changes.append(Change(time[at + 1] // _HOUR * _HOUR, True))
    hours, counts = np.unique(time // _HOUR * _HOUR, return_counts=True)
    for place in np.flatnonzero((hours % DAY < _NIGHT) & (counts >= 2)).tolist():
        hour = hours[place]
        others = np.delete(counts[max(place - 3, 0) : place + 4], min(place, 3))
        if not len(others) or counts[place] < 1.7 * others.max() or counts[place] > 2.3 * others.max():
            continue
        rows = np.flatnonzero((time >= hour) & (time < hour + _HOUR))
        inside = np.diff(time[rows])
        if (inside >= 0).all() and not any(abs(each.at - hour) < 2 * _HOUR for each in changes):
            twins = rows[:-1][inside == 0]
            if len(twins) >= 0.4 * len(rows):
                doubled = bool((np.abs(values[:, twins] - values[:, twins + 1]) > 0).any())
            else:  # rows that are written on events may crowd into any hour
                doubled = bool(dated and _sunday(hour) and np.mean(np.abs(steps - usual) <= usual / 2) > 0.6)
            changes += [Change(float(hour), True)] * doubled
    return changes


def undo_changes(
    time: Array, values: Array, rows: NDArray[np.intp], changes: list[Change], notes: list[str]
) -> tuple[Array, NDArray[np.intp]]:
    """The times on a steady clock, and the rows to keep, in order. Values whose time is unknown are set to NaN."""
    steady = time.copy()
    kept = np.ones(len(time), dtype=bool)
    order = np.arange(len(time))
    for at, back in changes:
        later = time >= at + _HOUR * back
        inside = np.flatnonzero((time >= at) & ~later)
        note = ""
        if back and len(jumps := np.flatnonzero((np.diff(time) < 0) & np.isin(np.arange(1, len(time)), inside))):
            later = np.arange(len(time)) > jumps[0]
        elif back and len(inside):
            if (second := _second_pass(time, values, inside)) is not None:
                later[second] = True
                note = "; the rows of its two passes were mixed, and are put in order"
                order[inside] = np.r_[np.setdiff1d(inside, second), second]
            else:
                values[:, inside] = np.nan
                kept[inside[1:]] = False
                note = "; the order of the rows in that hour is unknown, so they are left out"
        steady[later] += _HOUR if back else -_HOUR
        if later.any() and not later.all():
            way = "back" if back else "forward"
            row = rows[later.argmax()] + 1
            notes.append(f"the clock goes {way} an hour at row {row}, which is taken as daylight saving{note}")
    return steady, order[kept]


def _second_pass(time: Array, values: Array, inside: NDArray[np.intp]) -> NDArray[np.intp] | None:
    """The later row of each pair with one time, if the sort kept their order, as the signals' smoothness shows."""
    first = inside[::2]
    second = inside[1::2]
    if len(first) < 3 or not np.array_equal(time[first], time[second]) or not inside[0] or inside[-1] + 1 == len(time):
        return None
    around = values[:, inside[0] - 1 : inside[-1] + 2]
    scaled = around / (np.fmax.reduce(around, axis=1) - np.fmin.reduce(around, axis=1) + 1e-300)[:, None]
    one = first - inside[0] + 1
    two = second - inside[0] + 1

    def distance(these: NDArray[np.intp], those: NDArray[np.intp]) -> Array:
        return np.asarray(np.nansum(np.abs(scaled[:, these] - scaled[:, those]), axis=0))

    kept = distance(one[:-1], one[1:]) + distance(two[:-1], two[1:])
    crossed = distance(one[:-1], two[1:]) + distance(two[:-1], one[1:])
    if kept.sum() > 1.25 * np.minimum(kept, crossed).sum():
        return None
    # Which pass comes first shows at their three joins, in each signal's usual steps. An input may step at one.
    usual = np.mean(np.nan_to_num(np.abs(scaled[:, one[1:]] - scaled[:, one[:-1]])), axis=1)[:, None] + 1e-2
    ahead, behind = (
        np.nansum(np.log1p(np.abs(scaled[:, [0, a[-1], b[-1]]] - scaled[:, [a[0], b[0], -1]]) / usual))
        for a, b in ((one, two), (two, one))
    )
    return second if ahead < behind - 3 else first if behind < ahead - 3 else None


def _sunday(time: Array) -> NDArray[np.bool_]:
    return np.asarray(time // DAY % 7 == 3)
