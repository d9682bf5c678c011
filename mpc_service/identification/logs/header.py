"""Finding the header, the units, the wanted columns and the time among a log's first rows."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from mpc_service.errors import InputError, suggest
from mpc_service.identification.logs.clock import column_parts, stamp_parts
from mpc_service.identification.logs.numbers import is_number
from mpc_service.identification.logs.options import Format
from mpc_service.identification.logs.sheets import Row, Sheet

_UNIT = re.compile(r"\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])$")
_TIME = re.compile(
    r"(elapsed|run|test|sim|unix|epoch|local|utc)?(t|time|date|datetime|timestamp|zeit|datum|temps|tiempo|tijd|tid)"
    r"[/,]?(in)?(utc|[mun]?s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days)?|elapsed|epoch|seconds|minutes|hours"
)


@dataclass(frozen=True)
class Column:
    """A column of the log."""

    index: int
    name: str
    unit: str | None


@dataclass(frozen=True)
class Layout:
    """Where the data are."""

    sheet: Sheet
    skip: int
    """The rows above the data."""
    width: int
    signals: list[Column]
    time: list[Column]


def find_layout(sheets: Sequence[Sheet], names: Sequence[str], options: Format) -> Layout:
    """The header is the row that has the columns `names`."""
    found = [(_header(sheet, names), sheet) for sheet in sheets if sheet.head]
    if not found:
        raise InputError("has no rows that can be read")
    (score, at), sheet = max(found, key=lambda each: each[0][0])
    header = [_label(cell) for cell in sheet.head[at]]
    indices = [_find(name, header, sheet) for name in names]
    if len(set(indices)) < len(indices):
        twice = next(header[index] for index in indices if indices.count(index) > 1)
        raise InputError(f"the column {twice!r} is given twice; each is one input, output or disturbance")
    if len(titles := [each.title for (other, _), each in found if each.title and other[0] == score[0]]) > 1:
        raise InputError(f"the sheets {', '.join(titles)} all have these columns; choose one with --sheet")

    skip = next((row for row in range(at + 1, len(sheet.head)) if _has_data(sheet.head[row], indices)), at + 1)
    # Spaces may be inside a name, or be all that an empty cell leaves.
    if sheet.separator == " " and any(len(row) != len(header) for row in sheet.head[skip:-1] if row):
        raise InputError("is separated by spaces, and its rows and header differ in length; separate it by commas")
    units = _units(sheet.head[at + 1 : skip], indices)

    typed = {_key(each) for each in names}

    def column(index: int) -> Column:
        name = header[index] if index < len(header) else ""
        bracket = _UNIT.search(name)
        below = _label(units[index]).strip("()[]-") if index < len(units) else ""
        if bracket and _key(name[: bracket.start()]) in typed:  # asked for without its unit
            name = name[: bracket.start()]
        return Column(index, name or f"column {index + 1}", below or (bracket and (bracket[1] or bracket[2])) or None)

    if options.time:
        time = [_find(name, header, sheet) for name in options.time]
    else:
        time = [] if options.interval else _time_columns(header, sheet.head[skip:], indices)
    return Layout(sheet, skip, len(header), [column(index) for index in indices], [column(index) for index in time])


def _label(cell: float | str) -> str:
    """A header cell as a signal's name. A quote in front keeps a spreadsheet from running it."""
    text = cell if isinstance(cell, str) else f"{cell:.15g}"
    printable = "".join(each for each in " ".join(text.split()) if each.isprintable())
    return re.sub(r"^'(?=[-=+@])|^# ", "", printable).strip()


def _key(text: str) -> str:
    return re.sub(r"^#|[\s_]", "", unicodedata.normalize("NFKC", text).casefold())


def _header(sheet: Sheet, names: Sequence[str]) -> tuple[tuple[int, bool, int], int]:
    """How good the best header row is, and its index."""
    wanted = {_key(name) for name in names}
    best = ((-1, False, 0), 0)
    for at, row in enumerate(sheet.head):
        labels = [_label(cell) for cell in row[:20_000]]
        matched = [index for index, text in enumerate(labels) if {_key(text), _key(_UNIT.sub("", text))} & wanted]
        count = len(
            {_key(each) for index in matched for each in (labels[index], _UNIT.sub("", labels[index]))} & wanted
        )
        score = (count, sheet.separator != " " and len(row) > 1, sum(not is_number(each) for each in labels if each))
        best = max(best, (score, at), key=lambda each: each[0])
        # Export details above the table may list the same names, but have no data straight below them.
        if count == len(wanted) and any(_has_data(below, matched) for below in sheet.head[at + 1 : at + 2]):
            return score, at
        if at >= 100 and best[0][0] > 0:
            break
    return best


def _find(name: str, header: list[str], sheet: Sheet) -> int:
    for same in (
        lambda text: text == _label(name),
        lambda text: _key(text) == _key(name),
        lambda text: _key(_UNIT.sub("", text)) == _key(name),
    ):
        hits = [index for index, text in enumerate(header) if text and same(text)]
        if len(hits) > 1:
            listed = " and ".join(f"{index + 1} ({header[index]})" for index in hits[:5])
            raise InputError(f"{name!r} may be the columns {listed}; give its whole name, or rename one")
        if hits:
            return hits[0]
    if sum(name in row for row in sheet.head) > 2:
        raise InputError(f"{name!r} is a value in the rows, not a column; export the log with a column for each tag")
    raise InputError(f"no column is named {name!r}; {suggest(name, [each[:80] for each in header if each])}")


def _has_data(row: Row, indices: Sequence[int]) -> bool:
    return any(is_number(row[index]) for index in indices if index < len(row)) or any(
        isinstance(cell, str) and stamp_parts(cell) != (False, False) for cell in row[:3]
    )


def _units(rows: Sequence[Row], indices: Sequence[int]) -> Row:
    """The row of units among those between the header and the data. Descriptions are longer."""
    for row in reversed(rows):
        if 0 < max((len(_label(row[index])) for index in indices if index < len(row)), default=0) <= 12:
            return row
    return ()


def _time_columns(header: list[str], data: Sequence[Row], signals: Sequence[int]) -> list[int]:
    """A column of dates with clock times, a column of each, or one that is named as a time."""
    kinds: dict[tuple[bool, bool], dict[tuple[object, ...], int]] = {}
    named = []
    for index in range(max(map(len, data), default=0)):
        cells = [row[index] for row in data[:40] if index < len(row) and row[index] != ""]
        if index in signals or not cells:
            continue
        if any(parts := column_parts(cells)):
            kinds.setdefault(parts, {}).setdefault(tuple(cells), index)
        elif index < len(header) and _TIME.fullmatch(_key(_UNIT.sub("", header[index]))):
            named.append(index)
    both, dates, clocks = (list(kinds.get(kind, {}).values()) for kind in ((True, True), (True, False), (False, True)))
    if len(clocks) == 1 and len(dates or both) == 1:
        return (dates or both) + clocks
    if len(dates) == len(named) == 1 and not both:
        return dates + named
    candidates = both or clocks or [each for each in named if header[each] != "T"] or dates
    if len(candidates) == 1:
        return candidates
    if not data:
        raise InputError("has a header and no data")
    if not candidates:
        raise InputError("has no time column that is known; name it with --time, or give --interval SECONDS")
    listed = ", ".join(f"{index + 1} ({''.join(header[index : index + 1])})" for index in candidates[:5])
    raise InputError(f"has times in the columns {listed}; name the one that holds for every signal with --time")
