"""From a log as it was saved to evenly spaced samples, with a note of each repair."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError
from mpc_service.identification.logs.clock import DAY, Clock, moment
from mpc_service.identification.logs.header import Column
from mpc_service.identification.logs.options import Format, Window
from mpc_service.identification.logs.record import SHORTEST, Record
from mpc_service.identification.logs.sensors import blank_codes, blank_faults
from mpc_service.identification.logs.sheets import LogSource
from mpc_service.identification.logs.table import VALUES, Table, read_table

_SEGMENTS = 200
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Log:
    """A log that is ready to fit."""

    drivers: list[Column]
    outputs: list[Column]
    record: Record
    rows: Indices
    """The rows that were used, counted from 0."""
    notes: list[str]


def read_log(
    source: LogSource,
    drivers: Sequence[str],
    outputs: Sequence[str],
    options: Format,
    window: Window,
    progress: Callable[[float], None] = lambda _: None,
) -> Log:
    """Read, clean and resample. An error begins with the file's name."""
    try:
        return _prepare(read_table(source, [*drivers, *outputs], options, progress), len(drivers), options, window)
    except InputError as error:
        raise InputError(f"{source if isinstance(source, str | PathLike) else 'log'}: {error}") from None


def _prepare(table: Table, drivers: int, options: Format, window: Window) -> Log:
    notes = list(table.clock.notes)
    rows = _select(table.clock, window, notes)
    rows, time = _in_order(rows, table, notes)
    values = table.values[:, rows]
    for index, (column, readings) in enumerate(zip(table.columns, values, strict=True)):
        words = ", ".join(repr(word[:20]) for word, _ in table.words[column.name].most_common(3))
        empty = np.isnan(readings).sum()
        found = [f"{empty:,} without a number" + f" (such as {words})" * bool(words)] if empty else []
        found += blank_codes(readings, options.missing)
        found += blank_faults(readings) if index >= drivers else ()
        if np.isfinite(readings).sum() < (1 if index < drivers else SHORTEST // 2):
            raise InputError(f"{column.name} has too few readings: of {len(rows):,} rows, {', '.join(found)}")
        if found:
            notes.append(f"{column.name}: readings left out: {'; '.join(found)}")
    record = _resample(time, values[:drivers], values[drivers:], notes)
    for column, readings in zip(table.columns[drivers:], record.outputs, strict=True):
        if np.isfinite(readings).sum() < SHORTEST // 2:
            raise InputError(f"{column.name} has too few readings at times when every input is known")
    return Log(table.columns[:drivers], table.columns[drivers:], record, rows, notes)


def _select(clock: Clock, window: Window, notes: list[str]) -> Indices:
    first, last = window.rows
    rows = np.arange(len(clock.seconds))[max((first or 1) - 1, 0) : last]
    untimed = np.isnan(clock.seconds[rows])
    if untimed.any():
        notes.append(f"rows without a time are left out: {untimed.sum():,}, the first at row {rows[untimed][0] + 1}")
        rows = rows[~untimed]
    for end, option, sign in zip(window.period, ("from", "to"), (1, -1), strict=True):
        if end is not None:
            rows = rows[sign * (clock.seconds[rows] - moment(end, clock, window.prefix + option)) >= -1e-6]
    if len(rows) < SHORTEST:
        where = "" if window.whole else f" of its {len(clock.seconds):,} in the window"
        raise InputError(f"has {len(rows)} rows{where}, and at least {SHORTEST} are needed")
    return rows


def _in_order(rows: Indices, table: Table, notes: list[str]) -> tuple[Indices, Array]:
    """The rows in the order of time, one for each time, and their times."""
    time = table.clock.seconds[rows]
    if (np.diff(time) < 0).sum() > 9 * (np.diff(time) > 0).sum():
        rows, time = rows[::-1], time[::-1]
    if table.clock.unit is None:
        _undo_daylight_saving(rows, time, table, notes)
    back = np.flatnonzero(np.diff(time) < 0)
    order = np.argsort(time, kind="stable")
    ordered, time = rows[order], time[order]
    repeats = np.flatnonzero(np.diff(time) == 0)
    conflicts = repeats[_differ(table, ordered[repeats], ordered[repeats + 1])]
    # Sorting mends rows or blocks that are out of place. It would shuffle two runs of a clock that started again.
    shuffled = (np.abs(np.diff(np.delete(order, repeats))) != 1).sum() > 4 * len(back) + len(repeats)
    if len(back) and (shuffled or len(conflicts) > max(len(back), 5)):
        raise InputError(
            f"time goes back at row {rows[back[0] + 1] + 1} and covers the same times again; choose one run with "
            "--rows, or give --interval SECONDS to take the rows as evenly spaced"
        )
    if len(conflicts) > len(rows) / 5:
        raise InputError(
            f"{len(conflicts):,} rows repeat a time with other values, the first at row {ordered[conflicts[0] + 1] + 1}"
            "; export the times with their seconds, or give --interval SECONDS to take the rows as evenly spaced"
        )
    if len(back):
        notes.append(f"time goes back at row {rows[back[0] + 1] + 1}, so the rows are sorted")
    if len(repeats):
        notes.append(f"rows that repeat a time are merged, and the last value holds: {len(repeats):,}")
    for at in repeats:
        later = table.values[:, ordered[at + 1]]
        np.copyto(later, table.values[:, ordered[at]], where=np.isnan(later))
    if len(rows) - len(repeats) < SHORTEST:
        raise InputError(f"has fewer than {SHORTEST} different times; name another column with --time")
    return np.delete(ordered, repeats), np.delete(time, repeats) - time[0]


def _undo_daylight_saving(rows: Indices, time: Array, table: Table, notes: list[str]) -> None:
    """A clock that jumps by just an hour in the small hours was changed: back on any day, or forward on a Sunday."""
    steps = np.diff(time)
    usual = np.median(np.abs(steps))
    night, sunday = time[1:] % DAY <= 4 * 3600, (time[1:] // DAY % 7 == 3) & table.clock.dated
    back = night & (steps < 0) & (np.abs(steps - usual + 3600) <= usual / 2)
    forward = night & sunday & (np.abs(steps - usual - 3600) <= usual / 2) & (usual <= 3600)
    for at in np.flatnonzero(back | forward):
        # Two exports that overlap by an hour repeat their values too.
        twins = np.flatnonzero(time[: at + 1] == time[at + 1])
        if _differ(table, rows[twins], rows[[at + 1]]).all():
            time[at + 1 :] += 3600 if back[at] else -3600
            way = "back" if back[at] else "forward"
            notes.append(f"the clock goes {way} an hour at row {rows[at + 1] + 1}, which is taken as daylight saving")


def _differ(table: Table, these: Indices, those: Indices) -> NDArray[np.bool_]:
    return np.asarray((np.abs(table.values[:, these] - table.values[:, those]) > 0).any(axis=0))


def _resample(time: Array, drivers: Array, outputs: Array, notes: list[str]) -> Record:
    """Drivers hold between readings, and are averaged over each interval. Outputs are never filled in."""
    steps = np.diff(time)
    interval = _tidy_interval(steps)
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
    held, sampled = np.empty((len(drivers), len(grid))), np.empty((len(outputs), len(grid)))
    edges = np.r_[time, time[-1] + 2 * interval]
    for driver, means in zip(drivers, held, strict=True):
        area = np.r_[0, np.cumsum((driver - driver[0]) * np.diff(edges))]
        means[:] = driver[0] + (np.interp(grid + interval, edges, area) - np.interp(grid, edges, area)) / interval
        # Rounding in the long sum must not look like movement.
        first, last = (np.searchsorted(time, grid + share * interval, "right") - 1 for share in (1e-3, 0.999))
        changes = np.r_[0, np.cumsum(np.diff(driver) != 0)]
        np.copyto(means, driver[first], where=changes[first] == changes[last])
    for output, samples in zip(outputs, sampled, strict=True):
        at, readings = time[np.isfinite(output)], output[np.isfinite(output)]
        nearest = at[np.searchsorted((at[1:] + at[:-1]) / 2, grid)]
        samples[:] = np.where(np.abs(nearest - grid) <= 0.75 * interval, np.interp(grid, at, readings), np.nan)
    return Record(interval, grid, held, sampled, tuple(bounds.tolist()))


def _tidy_interval(steps: Array) -> float:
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
