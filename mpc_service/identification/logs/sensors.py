"""Readings that a dead or frozen sensor left in a log."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from mpc_service.dynamics.system import Array

_CODES = (-32768, -32767, 32767, 65535, -3276.8, 3276.7, -999, -999.9, -999.25, -9999, 9999, -99999, 99999, -999999)
_FROZEN = 30  # rows, at the least
_DROPOUT = 30  # rows, at the most


def blank_codes(values: Array, missing: Sequence[float]) -> Iterator[str]:
    """Set the codes for no reading to NaN, and say what was found. A usual code counts only far from the readings."""
    dead = np.isin(values, missing) | (np.abs(values) > 1e29)
    coded = np.isin(values, _CODES)
    live = values[~(dead | coded | np.isnan(values))]
    if len(live):
        low, high = live.min(), live.max()
        coded &= (values < 2 * low - high) | (values > 2 * high - low)
    if (dead := dead | coded).any():
        codes = ", ".join(f"{each:g}" for each in np.unique(values[dead])[:3])
        values[dead] = np.nan
        yield f"{dead.sum():,} of a dead sensor's code ({codes})"


def blank_dropouts(time: Array, values: Array, outputs: Sequence[tuple[Array, Array]] | None) -> Iterator[str]:
    """Set short falls to exactly zero to NaN, and say what was found.

    An input may really be switched off. So it comes with the `outputs`' times and readings, and its zeros count only
    if it otherwise stays far from zero, and no output answers them.
    """
    rows = np.flatnonzero(np.isfinite(values))
    readings = values[rows]
    zero = readings == 0
    if not 0 < zero.sum() <= len(rows) / 5 or not np.ptp(live := readings[~zero]):
        return
    low, high = np.quantile(np.abs(live), [0.01, 0.99])
    jump = max(10 * np.quantile(np.abs(np.diff(live)), 0.9), (high - low) / 4) if outputs is None else high - low
    if outputs is not None and low <= jump:
        return
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2)
    padded = np.abs(np.r_[np.inf, readings, np.inf])
    beside = np.minimum(padded[edges[:, 0]], padded[edges[:, 1] + 1])
    edges = edges[(edges[:, 1] - edges[:, 0] <= _DROPOUT) & (beside > min(jump, low / 2 if low > high - low else jump))]
    if not len(edges) or any(_answers(*each, time[rows[edges[:, 0]]]) for each in outputs or ()):
        return
    for start, stop in edges:
        values[rows[start:stop]] = np.nan
    yield f"{np.diff(edges).sum():,} in drop-outs to zero"


def _answers(time: Array, values: Array, moments: Array) -> bool:
    """Whether an output moves more after most of these moments than it usually does anywhere else."""
    time = time[np.isfinite(values)]
    readings = values[np.isfinite(values)]
    width = 2 * _DROPOUT + 1
    ranges = maximum_filter1d(readings, width) - minimum_filter1d(readings, width)
    after = np.minimum(np.searchsorted(time, moments) + _DROPOUT, len(time) - 1)
    elsewhere = np.zeros(len(time))
    elsewhere[after] = 1
    others = ranges[maximum_filter1d(elsewhere, 2 * width) == 0]
    return not len(others) or bool(np.median(ranges[after]) > 1.2 * np.quantile(others, 0.95))


def blank_faults(values: Array) -> Iterator[str]:
    """Set an output's spikes and frozen stretches to NaN, and say what was found. Inputs may well pulse or rest."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < _FROZEN:
        return
    readings = values[rows]
    frozen = _frozen(readings)
    if frozen.any():
        values[rows[frozen]] = np.nan
        yield f"{frozen.sum():,} frozen (the first at {readings[frozen][0]:g})"
        rows = rows[~frozen]
        readings = readings[~frozen]
    smooth = median_filter(readings, 7, mode="mirror")
    distance = np.abs(readings - smooth)
    if np.ptp(smooth) and (spikes := distance > max(np.ptp(smooth), 10 * np.quantile(distance, 0.9))).any():
        values[rows[spikes]] = np.nan
        yield f"{spikes.sum():,} in spikes (the first to {readings[spikes][0]:g})"


def _frozen(readings: Array) -> NDArray[np.bool_]:
    """A value that repeats for unusually long, next to noise or with a jump at its end. A steady plant has neither."""
    edges = np.r_[0, np.flatnonzero(np.diff(readings)) + 1, len(readings)]
    lengths = np.diff(edges)
    frozen = np.zeros(len(readings), dtype=bool)
    for run in np.flatnonzero(lengths >= max(_FROZEN, 20 * np.median(lengths))):
        start, stop = edges[run], edges[run + 1]
        before, after = np.diff(readings[max(start - 20, 0) : start]), np.diff(readings[stop : stop + 20])
        noisy = any((steps[1:] * steps[:-1] < 0).sum() >= 7 for steps in (before, after))
        jump = after.any() and abs(readings[stop] - readings[start]) > 5 * np.abs(after).max()
        frozen[start:stop] = noisy or jump
    return frozen
