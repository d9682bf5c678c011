"""The wanted columns of a log as numbers, row by row as they were written."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError, suggest
from mpc_service.identification.logs.clock import DAY, Clock, column_parts, read_stamps
from mpc_service.identification.logs.counts import packed_clock, read_counts
from mpc_service.identification.logs.header import Layout, find_layout
from mpc_service.identification.logs.names import Column, bare, key, label
from mpc_service.identification.logs.numbers import Numbers
from mpc_service.identification.logs.options import SECONDS, Format
from mpc_service.identification.logs.quality import Verdicts
from mpc_service.identification.logs.sheets import LogSource, Row, open_sheets

Indices = NDArray[np.intp]

Codebooks = Mapping[str, dict[str, int]]
"""For each column of text, the number from 1 that stands for each text in it. Reading fills them in."""

ROWS, VALUES = 5_000_000, 50_000_000
_LISTED = 30
_CHUNK = 500  # rows; more would no longer fit the processor's cache


@dataclass(frozen=True)
class Track:
    """The readings of the signals that share their times."""

    signals: list[int]
    rows: Indices
    """In the file, from 0 at the first row of data. Blank rows do not count."""
    time: Array
    """NaN where a row has none."""
    values: Array
    """Signals x rows, with NaN for a cell that has no good number."""

    def take(self, which: Indices | NDArray[np.bool_] | slice) -> "Track":
        """Some of the rows."""
        return Track(self.signals, self.rows[which], self.time[which], self.values[:, which])


@dataclass(frozen=True)
class Table:
    """What a log says about the wanted signals."""

    columns: list[Column]
    tracks: list[Track]
    clock: Clock
    """Of all tracks together."""
    words: list[Counter[str]]
    """For each signal, what stood in place of numbers, and the qualities that were not good."""


class _Tags:
    """Sorts the rows of a log that has one for each reading."""

    def __init__(self, names: Sequence[str]) -> None:
        if len({key(each) for each in names}) < len(names):
            raise InputError("a tag is given twice; each is one input, output or disturbance")
        self._names = list(names)
        self._signals = dict[Any, int]()
        self._blocks = list[NDArray[np.int8]]()

    def add(self, cells: Sequence[Any]) -> list[bool]:
        """Which of the next rows are wanted."""
        for cell in set(cells) - self._signals.keys():
            forms = (key(label(cell)), bare(label(cell)))
            signal = next((index for index, name in enumerate(self._names) if key(name) in forms), -1)
            if signal >= 0 or len(self._signals) < 10_000:
                self._signals[cell] = signal
        self._blocks.append(np.array([self._signals.get(cell, -1) for cell in cells], dtype=np.int8))
        return list((self._blocks[-1] >= 0).tolist())

    def signals(self) -> Iterator[tuple[Column, Indices]]:
        """Each with its rows."""
        owners = np.concatenate(self._blocks)
        for index, name in enumerate(self._names):
            found = {key(label(cell)): label(cell) for cell, signal in self._signals.items() if signal == index}
            if not found:
                raise InputError(f"no tag is named {name!r}; {suggest(name, [label(c)[:80] for c in self._signals])}")
            if len(found) > 1:
                raise InputError(
                    f"{name!r} may be the tags {' and '.join(sorted(found.values()))}; give its whole name"
                )
            yield Column(index, found.get(key(name), label(name)), None), np.flatnonzero(owners == index)


def read_table(
    source: LogSource,
    names: Sequence[str],
    options: Format,
    progress: Callable[[float], None],
    texts: Codebooks | None = None,
) -> Table:
    """The signals `names` and their times. `progress` is told what share has been read."""
    with open_sheets(source, options) as sheets:
        layout = find_layout(sheets, names, options)
        sheet = layout.sheet
        sources = layout.sources
        numbers = Numbers(options.decimal, layout.sheet.separator)
        columns = [each.value for each in sources]
        times: dict[Column, list[Any]] = {column: [] for each in sources for column in each.time}
        qualities = {
            each.quality: Verdicts(each.quality.name, bool(options.quality_column)) for each in sources if each.quality
        }
        for chosen in ([*columns, *times], None):
            for row in sheet.head[layout.skip :]:
                numbers.learn([row[each.index] for each in chosen if each.index < len(row)] if chosen else row)
        needed = 1 + max(each.index for each in (*columns, *times, *qualities, layout.tag) if each)
        tags = _Tags(names) if layout.tag else None
        blocks = list[Array]()
        rows = islice(sheet.rows(), layout.skip, None)
        count = 0
        kept = 0
        while chunk := list(islice(rows, _CHUNK)):
            cells: list[Sequence[Any]] = list(zip(*_even(chunk, layout, needed, count + 1), strict=False))
            if not cells:
                continue
            first = count + 1
            count = count + len(cells[0])
            if tags and layout.tag:
                wanted = tags.add(cells[layout.tag.index])
                own = [cell if each else "0" for cell, each in zip(cells[columns[0].index], wanted, strict=True)]
                blocks.append(numbers.convert(columns[0].name, own, first)[None, wanted])
                cells = [list(compress(each, wanted)) for each in cells]
            else:
                converted = (
                    _coded(cells[c.index], texts[name])
                    if texts and name in texts
                    else numbers.convert(c.name, cells[c.index], first)
                    for name, c in zip(names, columns, strict=True)
                )
                blocks.append(np.array(list(converted)))
            for column, collected in times.items():
                collected.extend(cells[column.index])
            for column, verdicts in qualities.items():
                verdicts.add(cells[column.index])
            kept += len(cells[0])
            if max(kept, count / 10) > ROWS or kept * (len(columns) + 5 * max(len(times) - 2, 0)) > VALUES:
                raise InputError(f"has more than the limit of {ROWS:,} rows or {VALUES:,} values; export less")
            progress(sheet.share_read(count))
    if not count:
        raise InputError("has a header and no data")
    signals = list(tags.signals()) if tags else []
    values = np.hstack(blocks)
    words = [numbers.words.get(each.name, Counter()) for each in columns]
    blocks.clear()
    judged = {column: verdicts.bad() for column, verdicts in qualities.items()}
    for each, readings, counter in zip(sources, values, words, strict=True):
        if each.quality:
            bad, refused = judged[each.quality]
            readings[bad] = np.nan
            counter.update({f"quality {text}": int(bad.sum()) for text in refused})

    groups: list[tuple[list[int], Indices, Array, list[list[Any]]]] = []
    if signals:
        places = np.sort(np.concatenate([own_rows for _, own_rows in signals]))
        for column, own_rows in signals:
            at = np.searchsorted(places, own_rows)
            groups.append(([column.index], own_rows, values[:, at], [[c[i] for i in at] for c in times.values()]))
        columns = [column for column, _ in signals]
        words = words * len(signals)
    else:
        for time in dict.fromkeys(each.time for each in sources):
            members = [index for index, each in enumerate(sources) if each.time == time]
            own_values = values if len(members) == len(values) else values[members]
            groups.append((members, np.arange(count), own_values, [times[each] for each in time]))
    if len({len(each.time) for each in sources}) > 1:
        raise InputError("some signals have their time in one column and some in two; export them alike")
    if options.interval:
        clock = Clock(np.arange(count) * float(options.interval), unit=1.0)
    else:
        joined = [[cell for part in parts for cell in part] for parts in zip(*(g[3] for g in groups), strict=True)]
        clock = _clock(list(sources[0].time), joined, np.concatenate([g[1] for g in groups]), numbers, options)
    parts = np.split(clock.seconds, np.cumsum([len(each[1]) for each in groups])[:-1])
    if clock.cycle:  # without dates, all are taken to begin at about the same time
        starts = [float(each[np.isfinite(each).argmax()]) for each in parts]
        for part, start in zip(parts, starts, strict=True):
            part -= clock.cycle * np.round((start - starts[0]) / clock.cycle)
    tracks = [Track(each[0], each[1], part, each[2]) for each, part in zip(groups, parts, strict=True)]
    return Table(columns, tracks, replace(clock, notes=(*layout.notes, *clock.notes, *_remarks(layout))), words)


def _coded(cells: Sequence[Any], codes: dict[str, int]) -> Array:
    return np.array([codes.setdefault(str(cell).lstrip("'"), len(codes) + 1) for cell in cells], dtype=float)


def _remarks(layout: Layout) -> Iterator[str]:
    """On the columns that were not used."""
    if unused := layout.unused:
        more = f" and {len(unused) - _LISTED:,} more" * (len(unused) > _LISTED)
        yield f"columns that are not used: {', '.join(each[:40] for each in unused[:_LISTED])}{more}"
    if {"sequence", "revision"} <= set(unused) and [each.name for each in layout.sources[0].time] == ["time"]:
        yield "these times are the server's, so if the plant was a fast simulation, give its sample time as --interval"


def _even(chunk: list[Row], layout: Layout, needed: int, first_row: int) -> list[Row]:
    """The rows that are not blank, each with the `needed` cells."""
    width, separator = layout.width, layout.sheet.separator
    rows: list[Row] = []
    for row in chunk:
        if len(row) != width or row[0] == "":
            if not any(str(cell).strip(" \t\x1a\0") for cell in row):
                continue
            if separator and any(cell.strip() for cell in row[max(width, needed) :]):
                raise InputError(
                    f"row {first_row + len(rows)} has {len(row)} cells, and the header {width}; a {separator!r} inside "
                    "a number or a text needs quotation marks around it, or export with another separator"
                )
            row = [*row, *[""] * (needed - len(row))]
        rows.append(row)
    return rows


def _clock(columns: list[Column], cells: list[list[Any]], rows: Indices, numbers: Numbers, options: Format) -> Clock:
    def kind(column: list[Any]) -> tuple[bool, bool]:
        return column_parts([cell for cell in column[:: len(column) // 500 + 1] if cell != ""])

    pairs = sorted(zip(columns, cells, strict=True), key=lambda pair: not kind(pair[1])[0])
    (column, last) = pairs[-1]
    first = pairs[0][1]
    title = column.name if not column.unit or column.unit in column.name else f"{column.name} ({column.unit})"
    if len(pairs) == 2 and not kind(first)[0]:
        raise InputError(f"--time: neither {columns[0].name} nor {columns[1].name} has dates; give one column")
    if any(kind(last)):
        clock = read_stamps(first, last if len(pairs) == 2 else None, options)
    elif len(pairs) == 1:
        clock = read_counts(numbers.convert(column.name, last, 1), title, options)
    else:
        values = numbers.convert(column.name, last, 1)
        unit = SECONDS[options.time_unit] if options.time_unit else DAY
        if not options.time_unit and (packed := packed_clock(values, title)) is not None:
            values = packed
            unit = 1.0
        if (values * unit > DAY).any():
            raise InputError(f"{title} is not a time of day; give its --time-unit, or use it alone with --time")
        clock = read_stamps(first, (values * unit).round(3).tolist(), options)
    unread = [row for row in np.flatnonzero(np.isnan(clock.seconds)).tolist() if last[row] != ""]
    if len(unread) > max(10, len(last) // 10) or np.isnan(clock.seconds).all():
        row = unread[0] if unread else 0
        text = " ".join(str(each[row])[:60] for each in cells)
        raise InputError(
            f"row {rows[row] + 1}: {text!r} is not a time that can be read; write times as 2025-03-14 14:30:00, "
            "name another column with --time, or give --interval SECONDS"
        )
    return clock
