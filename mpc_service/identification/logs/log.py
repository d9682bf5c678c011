"""From a log as it was saved to evenly spaced samples, with a note of each repair."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from mpc_service.errors import InputError
from mpc_service.identification.logs.clock import Clock, moment
from mpc_service.identification.logs.daylight import Change, find_changes, undo_changes
from mpc_service.identification.logs.names import Column
from mpc_service.identification.logs.options import Format, Window
from mpc_service.identification.logs.record import SHORTEST, Record
from mpc_service.identification.logs.sampling import on_one_clock, resample
from mpc_service.identification.logs.sensors import blank_codes, blank_dropouts, blank_faults
from mpc_service.identification.logs.sheets import LogSource
from mpc_service.identification.logs.table import Codebooks, Indices, Table, Track, read_table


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
    texts: Codebooks | None = None,
) -> Log:
    """Read, clean and resample. An error begins with the file's name."""
    try:
        table = read_table(source, [*drivers, *outputs], options, progress, texts)
        return _prepare(table, len(drivers), options, window)
    except InputError as error:
        raise InputError(f"{source if isinstance(source, str | PathLike) else 'log'}: {error}") from None


def _prepare(table: Table, drivers: int, options: Format, window: Window) -> Log:
    notes = list(table.clock.notes)
    clock = table.clock
    alone = len(table.tracks) == 1
    start, end = _period(clock, window)
    tracks = [_select(table.tracks.pop(0), window, alone, notes) for _ in range(len(table.tracks))]
    for index, track in enumerate(tracks):
        # A driver that has times of its own may have been read last before the window.
        before = -np.inf if not alone and max(track.signals) < drivers else start
        tracks[index] = track = _forwards(track.take(_where((track.time >= before) & (track.time <= end))))
        if len(track.rows) < (least := SHORTEST if alone or max(track.signals) >= drivers else 1):
            who = "" if alone else f"{table.columns[track.signals[0]].name} "
            where = "" if window.whole else f" of its {len(clock.seconds):,}" * alone + " in the window"
            raise InputError(f"{who}has {len(track.rows)} rows{where}, and at least {least} are needed")
    changes = _clock_changes(tracks, clock)
    tracks = [_in_order(each, changes, notes) for each in tracks]
    if any(len(each.rows) < SHORTEST for each in tracks if max(each.signals) >= drivers):
        raise InputError(f"has fewer than {SHORTEST} different times; name another column with --time")

    by_signal = {s: (each.time, row) for each in tracks for s, row in zip(each.signals, each.values, strict=True)}
    series = [by_signal[index] for index in range(len(table.columns))]
    for index in [*range(drivers, len(series)), *range(drivers)]:  # the outputs tell whether an input really fell
        (time, readings) = series[index]
        name = table.columns[index].name
        words = ", ".join(repr(word[:24]) for word, _ in table.words[index].most_common(3))
        empty = np.isnan(readings).sum()
        found = [f"{empty:,} without a number" + f" (such as {words})" * bool(words)] if empty else []
        found += blank_codes(readings, options.missing)
        found += blank_dropouts(time, readings, series[drivers:] if index < drivers else None)
        found += blank_faults(readings) if index >= drivers else ()
        if np.isfinite(readings).sum() < (1 if index < drivers else SHORTEST // 2):
            raise InputError(f"{name} has too few readings: of {len(time):,} rows, {', '.join(found)}")
        if found:
            notes.append(f"{name}: readings left out: {'; '.join(found)}")
    time, values = (tracks[0].time, tracks[0].values) if alone else on_one_clock(series[:drivers], series[drivers:])
    record = resample(time - time[0], values[:drivers], values[drivers:], notes)
    for column, readings in zip(table.columns[drivers:], record.outputs, strict=True):
        if np.isfinite(readings).sum() < SHORTEST // 2:
            raise InputError(f"{column.name} has too few readings at times when every input is known")
    rows = next(each.rows for each in tracks if drivers in each.signals)
    return Log(table.columns[:drivers], table.columns[drivers:], record, rows, list(dict.fromkeys(notes)))


def _period(clock: Clock, window: Window) -> list[float]:
    return [
        sign * np.inf if end is None else moment(end, clock, window.prefix + option) + sign * 1e-6
        for end, option, sign in zip(window.period, ("from", "to"), (-1, 1), strict=True)
    ]


def _where(chosen: NDArray[np.bool_]) -> NDArray[np.bool_] | slice:
    """An index that copies nothing if it leaves nothing out."""
    return slice(None) if chosen.all() else chosen


def _select(track: Track, window: Window, alone: bool, notes: list[str]) -> Track:
    first, last = window.rows
    track = track.take(_where((track.rows + 1 >= (first or 1)) & (track.rows < (np.inf if last is None else last))))
    untimed = np.isnan(track.time)
    # A signal with its own times just ends before the longest does.
    if len(lost := track.rows[untimed & (alone | np.isfinite(track.values).any(axis=0))]):
        notes.append(f"rows without a time are left out: {len(lost):,}, the first at row {lost[0] + 1}")
    return track.take(_where(~untimed))


def _forwards(track: Track) -> Track:
    steps = np.diff(track.time)
    return track.take(slice(None, None, -1)) if (steps < 0).sum() > 9 * (steps > 0).sum() else track


def _clock_changes(tracks: list[Track], clock: Clock) -> list[Change]:
    """What any track shows holds for all, as one with few readings cannot show it."""
    changes: list[Change] = []
    for track in tracks if clock.local and clock.unit is None else ():
        if len(track.rows) >= SHORTEST and 2 * len(track.rows) >= max(len(each.rows) for each in tracks):
            found = find_changes(track.time, track.values, clock.dated)
            changes += [new for new in found if all(abs(new.at - old.at) > 7200 for old in changes)]
    return changes


def _in_order(track: Track, changes: list[Change], notes: list[str]) -> Track:
    """The rows in the order of time, one for each time."""
    if changes:
        time, order = undo_changes(track.time, track.values, track.rows, changes, notes)
        track = replace(track, time=time).take(order)
    rows = track.rows
    back = np.flatnonzero(np.diff(track.time) < 0)
    order = np.argsort(track.time, kind="stable")
    track = track.take(order) if len(back) else track
    if track.time[0] == track.time[min(1, len(rows) - 1)] < track.time[-1]:
        # Loggers write a step at the start as two rows of one time, and the first is the only sign of the level before.
        steps = np.diff(track.time)
        if (np.abs(track.values[:, 0] - track.values[:, 1]) > 0).any() and np.count_nonzero(steps) > 0.8 * len(steps):
            track = replace(track, time=np.r_[track.time[0] - np.median(steps), track.time[1:]])
            notes.append("the first two rows have one time, so the first is taken to be a sample earlier")
    values = track.values
    repeats = np.flatnonzero(np.diff(track.time) == 0)
    conflicts = repeats[(np.abs(values[:, repeats] - values[:, repeats + 1]) > 0).any(axis=0)]
    # Sorting mends rows or blocks that are out of place. It would shuffle two runs of a clock that started again.
    shuffled = (np.abs(np.diff(np.delete(order, repeats))) != 1).sum() > 4 * len(back) + len(repeats)
    if len(back) and (shuffled or len(conflicts) > max(len(back), 5)):
        raise InputError(
            f"time goes back at row {rows[back[0] + 1] + 1} and covers the same times again; choose one run with "
            "--rows, or give --interval SECONDS to take the rows as evenly spaced"
        )
    if len(conflicts) > len(rows) / 5:
        raise InputError(
            f"{len(conflicts):,} rows repeat a time with other values, the first at row "
            f"{track.rows[conflicts[0] + 1] + 1}; export the times with their seconds, or give --interval SECONDS to "
            "take the rows as evenly spaced"
        )
    if len(back):
        notes.append(f"time goes back at row {rows[back[0] + 1] + 1}, so the rows are sorted")
    if len(repeats):
        notes.append(f"rows that repeat a time are merged, and the last value holds: {len(repeats):,}")
    for at in repeats:
        np.copyto(values[:, at + 1], values[:, at], where=np.isnan(values[:, at + 1]))
    return track.take(_where(np.r_[np.diff(track.time) != 0, True]))
