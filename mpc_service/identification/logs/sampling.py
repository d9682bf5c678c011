"""From readings at any times to evenly spaced samples."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError
from mpc_service.identification.logs.record import SHORTEST, Record
from mpc_service.identification.logs.table import VALUES

_SEGMENTS = 200

Series = tuple[Array, Array]
"""Times, and the readings at them."""


def on_one_clock(drivers: Sequence[Series], outputs: Sequence[Series]) -> tuple[Array, Array]:
    """Evenly spaced times, and all the signals at them, for signals that were read at times of their own."""
    paces = [tidy_interval(np.diff(time)) if len(time) > 1 else np.inf for time, _ in (*outputs, *drivers)]
    quickest = int(np.argmin(paces[: len(outputs)]))
    # Drivers that are read much more often than the outputs are averaged.
    interval = paces[quickest] / min(round(paces[quickest] / min(paces)), 10)
    origin = outputs[quickest][0][0]
    first = np.ceil((max(min(time[0] for time, _ in outputs), *(time[0] for time, _ in drivers)) - origin) / interval)
    last = (max(time[-1] for time, _ in outputs) - origin) / interval
    if (last - first) * len(paces) > VALUES:
        raise InputError(f"at {interval:g} s a sample, has more than the limit of {VALUES:,} values; export less")
    grid = origin + interval * np.arange(first, last + 0.01)
    if len(grid) < SHORTEST:
        raise InputError(f"the signals' times have fewer than {SHORTEST} samples in common")
    held = [_held(time, readings, grid, interval) for time, readings in drivers]
    return grid, np.array([*held, *(_sampled(time, readings, grid, interval) for time, readings in outputs)])


def _held(time: Array, readings: Array, grid: Array, interval: float) -> Array:
    """A driver's mean over each interval, or NaN where it is unknown.

    One that is written on change holds until its next reading. One that is read at a steady pace is unknown in a
    gap over which it changed, and after its end.
    """
    steps = np.diff(time)
    unknown = np.isnan(readings)
    pace = float(np.median(steps)) if len(steps) else np.inf
    lasts = np.full(len(time), np.inf)
    if len(steps) >= SHORTEST and np.mean(np.abs(steps - pace) <= pace / 2) > 0.8:
        lasts[np.r_[(steps > 10 * pace) & (np.diff(readings) != 0), True]] = pace
    means = _means(time, np.where(unknown, np.nanmean(readings), readings), grid, interval)
    spoilt = _means(time, unknown.astype(float), grid, interval) > 0
    latest = np.searchsorted(time, grid + 1e-3 * interval, "right") - 1
    return np.where(spoilt | (grid - time[latest] >= lasts[latest]), np.nan, means)


def _means(time: Array, driver: Array, grid: Array, interval: float) -> Array:
    """Over the interval after each point of the grid, of a signal that holds between its readings."""
    edges = np.r_[time, max(time[-1], grid[-1]) + 2 * interval]
    area = np.r_[0, np.cumsum((driver - driver[0]) * np.diff(edges))]
    means = driver[0] + (np.interp(grid + interval, edges, area) - np.interp(grid, edges, area)) / interval
    # Rounding in the long sum must not look like movement.
    first, last = (np.searchsorted(time, grid + share * interval, "right") - 1 for share in (1e-3, 0.999))
    changes = np.r_[0, np.cumsum(np.diff(driver) != 0)]
    return np.where(changes[first] == changes[last], driver[first], means)


def _sampled(time: Array, output: Array, grid: Array, interval: float) -> Array:
    """At the points of the grid that have a reading near them, and NaN at the others."""
    at = time[np.isfinite(output)]
    readings = output[np.isfinite(output)]
    nearest = at[np.searchsorted((at[1:] + at[:-1]) / 2, grid)]
    return np.where(np.abs(nearest - grid) <= 0.75 * interval, np.interp(grid, at, readings), np.nan)


def resample(time: Array, drivers: Array, outputs: Array, notes: list[str]) -> Record:
    """Drivers hold between readings, and are averaged over each interval. Outputs are never filled in."""
    steps = np.diff(time)
    interval = tidy_interval(steps)
    longest = max(10 * interval, 3 * float(np.quantile(steps, 0.9)))
    usable = np.ones(len(time), dtype=bool)
    for driver in drivers:
        usable &= _hold(time, driver, longest)
    kept = np.flatnonzero(usable)
    runs = np.split(kept, np.flatnonzero(np.diff(time[kept]) > longest) + 1) if len(kept) else []
    spans = [(time[run[0]], int((time[run[-1]] - time[run[0]]) / interval + 1.01)) for run in runs]
    chosen = sorted(sorted((span for span in spans if span[1] >= SHORTEST), key=lambda span: -span[1])[:_SEGMENTS])
    if not chosen:
        raise InputError(f"has no stretch of {SHORTEST} samples without a gap in the time or in an input")
    if sum(count for _, count in chosen) * (len(drivers) + len(outputs)) > 1.1 * VALUES:
        raise InputError(f"at {interval:g} s a sample, has more than the limit of {VALUES:,} values; give a window")
    if len(spans) > 1:
        unused = f", of which the {len(spans) - len(chosen)} shortest are left out" * (len(chosen) < len(spans))
        notes.append(f"gaps of over {longest:g} s in the time or in an input make {len(spans)} segments{unused}")

    grid = np.concatenate([start + interval * np.arange(count) for start, count in chosen])
    bounds = np.cumsum([0, *(count for _, count in chosen)])
    held = np.empty((len(drivers), len(grid)))
    sampled = np.empty((len(outputs), len(grid)))
    for driver, means in zip(drivers, held, strict=True):
        means[:] = _means(time, driver, grid, interval)
    for output, samples in zip(outputs, sampled, strict=True):
        samples[:] = _sampled(time, output, grid, interval)
    return Record(interval, grid, held, sampled, tuple(bounds.tolist()))


def tidy_interval(steps: Array) -> float:
    """The usual step, with as few digits as its jitter allows."""
    median = float(np.median(steps))
    usual = steps[np.abs(steps - median) <= median / 2]
    mean, jitter = (float(usual.mean()), float(usual.std())) if len(usual) else (median, median)
    mean = median if jitter > 0.15 * mean else mean  # rows that are written on events have no steady pace
    tolerance = max(min(jitter, 0.05 * mean), 1e-6 * mean)
    return next(tidy for digits in range(8) if abs((tidy := float(f"{mean:.{digits}e}")) - mean) <= tolerance)


def _hold(time: Array, driver: Array, longest: float) -> NDArray[np.bool_]:
    """Fill a driver's holes with its last reading, and return where that can be trusted."""
    known = np.isfinite(driver)
    rows = np.flatnonzero(known)
    if known.all():
        return known
    last = np.maximum(np.cumsum(known) - 1, 0)
    before, after = rows[last], rows[np.minimum(last + 1, len(rows) - 1)]
    driver[:] = driver[before]
    # A column that is written only when it changes has few readings side by side.
    on_change = (np.diff(rows) == 1).sum() <= len(rows) / 2
    short = np.where(after > before, time[after], time) - time[before] <= longest
    unchanged = (driver[after] == driver[before]) & (after > before)
    return np.asarray(known | ((time >= time[rows[0]]) & (on_change | short | unchanged)))
