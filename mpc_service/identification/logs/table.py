"""The wanted columns of a log as numbers, row by row as they were written."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError
from mpc_service.identification.logs.clock import DAY, Clock, column_parts, read_counts, read_stamps
from mpc_service.identification.logs.header import Column, Layout, find_layout
from mpc_service.identification.logs.numbers import Numbers
from mpc_service.identification.logs.options import SECONDS, Format
from mpc_service.identification.logs.sheets import LogSource, Row, open_sheets

ROWS, VALUES = 5_000_000, 50_000_000
_CHUNK = 500  # rows; more would no longer fit the processor's cache


@dataclass(frozen=True)
class Table:
    """Rows count from 1, at the first row of data. Blank rows do not count."""

    columns: list[Column]
    values: Array
    """Columns x rows, with NaN for a cell that has no number."""
    clock: Clock
    words: dict[str, Counter[str]]
    """For each column, what stood in place of numbers."""


def read_table(source: LogSource, names: Sequence[str], options: Format, progress: Callable[[float], None]) -> Table:
    """The columns `names` and the time. `progress` is told what share has been read."""
    with open_sheets(source, options) as sheets:
        layout = find_layout(sheets, names, options)
        sheet, numbers = layout.sheet, Numbers(options.decimal, layout.sheet.separator)
        for columns in (layout.signals + layout.time, None):
            for row in sheet.head[layout.skip :]:
                numbers.learn([row[each.index] for each in columns if each.index < len(row)] if columns else row)
        blocks: list[Array] = []
        times: list[list[Any]] = [[] for _ in layout.time]
        rows, count = islice(sheet.rows(), layout.skip, None), 0
        while chunk := list(islice(rows, _CHUNK)):
            cells = list(zip(*_even(chunk, layout, count + 1), strict=False))
            if not cells:
                continue
            blocks.append(np.array([numbers.convert(c.name, cells[c.index], count + 1) for c in layout.signals]))
            for column, collected in zip(layout.time, times, strict=True):
                collected.extend(cells[column.index])
            count += len(cells[0])
            if count > ROWS or count * len(names) > VALUES:
                raise InputError(f"has more than the limit of {ROWS:,} rows or {VALUES:,} values; export less")
            progress(sheet.share_read(count))
    if not count:
        raise InputError("has a header and no data")
    if options.interval:
        clock = Clock(np.arange(count) * float(options.interval), unit=1.0)
    else:
        clock = _clock(layout.time, times, numbers, options)
    return Table(layout.signals, np.hstack(blocks), clock, numbers.words)


def _even(chunk: list[Row], layout: Layout, first_row: int) -> list[Row]:
    """The rows that are not blank, each long enough."""
    width, separator = layout.width, layout.sheet.separator
    needed = 1 + max(each.index for each in layout.signals + layout.time)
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


def _clock(columns: list[Column], cells: list[list[Any]], numbers: Numbers, options: Format) -> Clock:
    def kind(column: list[Any]) -> tuple[bool, bool]:
        return column_parts([cell for cell in column[:: len(column) // 50 + 1] if cell != ""])

    pairs = sorted(zip(columns, cells, strict=True), key=lambda pair: not kind(pair[1])[0])
    (column, last), first = pairs[-1], pairs[0][1]
    label = column.name if not column.unit or column.unit in column.name else f"{column.name} ({column.unit})"
    if len(pairs) == 2 and not kind(first)[0]:
        raise InputError(f"--time: neither {columns[0].name} nor {columns[1].name} has dates; give one column")
    if any(kind(last)):
        clock = read_stamps(first, last if len(pairs) == 2 else None, options)
    elif len(pairs) == 1:
        clock = read_counts(numbers.convert(column.name, last, 1), label, options)
    else:
        values = numbers.convert(column.name, last, 1)
        unit = SECONDS[options.time_unit] if options.time_unit else DAY
        if (values * unit > DAY).any():
            raise InputError(f"{label} is not a time of day; give its --time-unit, or use it alone with --time")
        clock = read_stamps(first, (values * unit).round(3).tolist(), options)
    unread = [row for row in np.flatnonzero(np.isnan(clock.seconds)).tolist() if last[row] != ""]
    if len(unread) > max(10, len(last) // 10) or np.isnan(clock.seconds).all():
        row = unread[0] if unread else 0
        text = " ".join(str(each[row])[:60] for each in cells)
        raise InputError(
            f"row {row + 1}: {text!r} is not a time that can be read; write times as 2025-03-14 14:30:00, "
            "name another column with --time, or give --interval SECONDS"
        )
    return clock
