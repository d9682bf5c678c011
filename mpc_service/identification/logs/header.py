"""Finding the header, the units and the wanted columns among a log's first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mpc_service.errors import InputError, suggest
from mpc_service.identification.logs.clock import column_parts, stamp_parts
from mpc_service.identification.logs.names import UNIT, Column, bare, key, label
from mpc_service.identification.logs.numbers import is_number
from mpc_service.identification.logs.options import Format
from mpc_service.identification.logs.quality import quality_column
from mpc_service.identification.logs.sheets import Row, Sheet
from mpc_service.identification.logs.times import first_cells, own_times, shared_time

_TAG = re.compile(r"(tag|point|item|signal|variable|sensor|channel|node|parameter)(name|id|path)?|name")
_VALUE = re.compile(r"(tag|raw|float|numeric|var|iptrend)?(value|val|reading|wert|valeur|valor)")


@dataclass(frozen=True)
class Source:
    """Where one signal is."""

    value: Column
    time: tuple[Column, ...]
    quality: Column | None


@dataclass(frozen=True)
class Layout:
    """Where the data are."""

    sheet: Sheet
    skip: int
    """The rows above the data."""
    width: int
    sources: list[Source]
    """One for each signal, or a single one if each row is one reading."""
    tag: Column | None = None
    """The column that then names the signal."""
    notes: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    """The names of the other columns."""


def find_layout(sheets: Sequence[Sheet], names: Sequence[str], options: Format) -> Layout:
    """The header is the row that has the columns `names`. Failing that they are tags in the rows, or numbers."""
    found = [(_header(sheet, names), sheet) for sheet in sheets if sheet.head]
    if not found:
        raise InputError("has no rows that can be read")
    (score, at), sheet = max(found, key=lambda each: each[0][0])
    complete = score[0] >= len({key(each) for each in names})
    named = options.tag_column or options.value_column
    if (named or not complete) and (layout := _readings_in_rows([each for _, each in found], names, options)):
        return layout
    if named:
        raise InputError("--tag-column, --value-column: the log has no row for each reading with such columns")
    if all(map(_position, names)) and (not complete or any(map(_is_data, sheet.head[:at]))):
        return _numbered([each for _, each in found], names, options)
    if not score[0] and any(_numeric_share(each.head[0]) == 1 and len(each.head[0]) > 1 for _, each in found):
        raise InputError(f"has no header with {names[0]!r}; without one, choose columns by number, from 1")
    header = [label(cell) for cell in sheet.head[at]]
    indices = [_find(name, header) for name in names]
    if len(titles := [each.title for (other, _), each in found if each.title and other[0] == score[0]]) > 1:
        raise InputError(f"the sheets {', '.join(titles)} all have these columns; choose one with --sheet")
    skip = next((row for row in range(at + 1, len(sheet.head)) if _has_data(sheet.head[row], indices)), at + 1)
    header += [""] * (len(header) - 1 in indices and any(column_parts(first_cells(sheet.head[skip:], len(header) - 1))))
    for place, index in enumerate(indices):  # a tag's name may stand over its times, with its values beside them
        if header[index + 1 : index + 2] == [""] and any(column_parts(first_cells(sheet.head[skip:], index))):
            header[index], header[index + 1], indices[place] = "", header[index], index + 1
    return _layout(sheet, skip, header, _units(sheet.head[at + 1 : skip], indices), indices, names, options)


def _layout(
    sheet: Sheet, skip: int, header: list[str], units: Row, indices: list[int], names: Sequence[str], options: Format
) -> Layout:
    if len(set(indices)) < len(indices):
        twice = next(header[index] for index in indices if indices.count(index) > 1)
        raise InputError(f"the column {twice!r} is given twice; each is one input, output or disturbance")
    data = sheet.head[skip:]
    typed = {key(each) for each in names}
    # Spaces may be inside a name, or be all that an empty cell leaves.
    if sheet.separator == " " and any(len(row) != len(header) for row in data[:-1] if row):
        raise InputError("is separated by spaces, and its rows and header differ in length; separate it by commas")

    def column(index: int) -> Column:
        name = header[index] if index < len(header) else ""
        bracket = UNIT.search(name)
        below = label(units[index]).strip("()[]-") if index < len(units) else ""
        below = "" if _VALUE.fullmatch(key(below)) else below
        if bracket and key(name[: bracket.start()]) in typed:  # asked for without its unit
            name = name[: bracket.start()]
        return Column(index, name or f"column {index + 1}", below or (bracket and (bracket[1] or bracket[2])) or None)

    own = own_times(header, data, indices)
    given = [_find(name, header) for name in options.time]
    notes = []
    # One time that a user names holds for all, unless every signal plainly has its own.
    if own and (given or options.interval) and len(set(own)) < len(own):
        own = None
    if own and options.interval:
        if len({tuple(first_cells(data, each[-1], 20)) for each in own}) > 1:
            raise InputError("--interval: each signal has its own times, so a row is not one moment; leave it out")
        own = None
    if own and given and not any(set(given) <= set(each) for each in own):
        own = None
    if own:
        listed = ", ".join(f"{column(i).name} in column {each[0] + 1}" for i, each in zip(indices, own, strict=True))
        notes.append(f"the signals have their own times{', whatever --time says' * bool(given)}: {listed}")
    times = own or [tuple(given or ([] if options.interval else shared_time(header, data, indices)))] * len(indices)
    qualities = [
        _find(options.quality_column, header) if options.quality_column else quality_column(header, index, indices)
        for index in indices
    ]
    sources = [
        Source(column(index), tuple(map(column, time)), None if quality is None else column(quality))
        for index, time, quality in zip(indices, times, qualities, strict=True)
    ]
    used = {*indices, *qualities, *(index for time in times for index in time)}
    unused = tuple(text for index, text in enumerate(header) if text and index not in used)
    return Layout(sheet, skip, len(header), sources, notes=tuple(notes), unused=unused)


def _readings_in_rows(sheets: Sequence[Sheet], names: Sequence[str], options: Format) -> Layout | None:
    """A row for each reading: its tag, time, value and perhaps quality, in any order."""
    wanted = {key(each) for each in names}

    def is_value(text: str) -> bool:
        given = options.value_column
        return key(given) in (key(text), bare(text)) if given else bool(_VALUE.fullmatch(bare(text)))

    for sheet in sheets:
        skip = next((at for at, row in enumerate(sheet.head) if len(row) >= 3 and _is_data(row, 0.3)), None)
        if skip is None:
            continue
        data = sheet.head[skip:]
        width = len(sheet.head[skip])
        wide = [row for row in sheet.head[:skip] if len(row) >= width]
        # Units, or a reading without a number, may lie between the header and the first number.
        above = max(wide[::-1], key=lambda row: any(is_value(label(each)) for each in row), default=None)
        header = [label(cell) for cell in above or [""] * width]
        cells = [first_cells(data, index, len(data)) for index in range(min(width, 30))]
        tags = [
            i for i, each in enumerate(cells) if sum(key(label(c)) in wanted and not is_number(c) for c in each) > 2
        ]
        tags = tags or [index for index, text in enumerate(header) if _TAG.fullmatch(key(text))]
        values = [index for index, text in enumerate(header) if is_value(text) and index not in tags]
        tags = [_find(options.tag_column, header)] if options.tag_column else tags
        values = [_find(options.value_column, header)] if options.value_column else values
        if tags and not above and not options.value_column:
            values = [index for index, each in enumerate(cells) if 2 * sum(map(is_number, each)) > len(data)]
            if not any(any(column_parts(each)) for each in cells):
                raise InputError("has a row for each reading and no header; add one, such as tag,time,value")
            if values and values[0] + 1 < width and not any(column_parts(cells[values[0] + 1])):
                header[values[0] + 1] = "status"
        if tags and values:
            if options.interval:
                raise InputError("--interval: the log has a row for each reading, so it needs its times; leave it out")
            layout = _layout(sheet, skip, header, (), values[:1], (), options)
            unused = tuple(each for each in layout.unused if each != header[tags[0]])
            return replace(layout, tag=Column(tags[0], header[tags[0]], None), notes=(), unused=unused)
        if tags and any(key(label(cell)) in wanted for cell in cells[tags[0]]):
            raise InputError("has a row for each reading, and no column named 'value'; name it with --value-column")
    return None


def _numbered(sheets: Sequence[Sheet], names: Sequence[str], options: Format) -> Layout:
    """Columns that are chosen by their numbers, in the sheet that is most like a table of numbers."""

    def tabular(sheet: Sheet) -> tuple[float, bool]:
        rows = sheet.head[len(sheet.head) // 2 :][:20]
        return sum(_numeric_share(row) for row in rows if len(row) > 1) / len(rows), sheet.separator != ","

    if len(titles := [each.title for each in sheets if each.title and tabular(each)[0] > 0.5]) > 1:
        raise InputError(f"the sheets {', '.join(titles)} all have these columns; choose one with --sheet")
    sheet = max(sheets, key=tabular)
    width = len(sheet.head[len(sheet.head) // 2]) or max(map(len, sheet.head))
    skip = next((at for at, row in enumerate(sheet.head) if len(row) >= width and _is_data(row)), 0)
    # The header is the first row above the data that is as wide as they are. Units may follow it.
    above = [row for row in sheet.head[max(skip - 2, 0) : skip] if sum(cell != "" for cell in row) == width]
    header = [label(cell) for cell in above[0]] if above else [str(index + 1) for index in range(width)]
    return _layout(sheet, skip, header, (), [_find(name, header) for name in names], names, options)


def _position(name: str) -> int:
    """The number of a column, from 1, or 0 for any other name."""
    return int(name) if re.fullmatch(r"\s*[0-9]{1,5}\s*", name) else 0


def _numeric_share(row: Row) -> float:
    cells = [each for each in row[:200] if each != ""]
    return sum(is_number(each) or any(stamp_parts(each)) for each in cells) / max(len(cells), 1)


def _is_data(row: Row, share: float = 0.5) -> bool:
    return len(row) > 1 and _numeric_share(row) > share


def _header(sheet: Sheet, names: Sequence[str]) -> tuple[tuple[int, bool, int], int]:
    """How good the best header row is, and its index."""
    wanted = {key(name) for name in names}
    best = ((-1, False, 0), 0)
    for at, row in enumerate(sheet.head):
        labels = [label(cell) for cell in row[:20_000]]
        matched = [index for index, text in enumerate(labels) if {key(text), bare(text)} & wanted]
        count = len({form(labels[index]) for index in matched for form in (key, bare)} & wanted)
        if all(is_number(each) for each in labels) and labels not in _countings(len(labels)):
            count = 0  # readings that happen to equal the numbers of the wanted columns
        score = (count, sheet.separator != " " and len(row) > 1, sum(not is_number(each) for each in labels if each))
        best = max(best, (score, at), key=lambda each: each[0])
        # Export details above the table may list the same names, but have no data straight below them.
        if count == len(wanted) and any(_has_data(below, matched) for below in sheet.head[at + 1 : at + 2]):
            return score, at
        if at >= 100 and best[0][0] > 0:
            break
    return best


def _countings(width: int) -> list[list[str]]:
    """The headers that a table gets when its columns have no names."""
    return [[str(first + index) for index in range(width)] for first in (0, 1)]


def _find(name: str, header: list[str]) -> int:
    for same in (lambda text: text == label(name), lambda text: key(text) == key(name), lambda t: bare(t) == key(name)):
        hits = [index for index, text in enumerate(header) if text and same(text)]
        if len(hits) > 1:
            listed = " and ".join(f"{index + 1} ({header[index]})" for index in hits[:5])
            raise InputError(f"{name!r} may be the columns {listed}; give its whole name or its number")
        if hits:
            return hits[0]
    if 0 < _position(name) <= len(header):
        return _position(name) - 1
    if _position(name):
        raise InputError(f"has no column {name}: they count from 1 to {len(header)}")
    raise InputError(f"no column is named {name!r}; {suggest(name, [each[:80] for each in header if each])}")


def _has_data(row: Row, indices: Sequence[int]) -> bool:
    return any(is_number(row[index]) for index in indices if index < len(row)) or any(
        isinstance(cell, str) and stamp_parts(cell) != (False, False) for cell in row[:3]
    )


def _units(rows: Sequence[Row], indices: Sequence[int]) -> Row:
    """The row of units among those between the header and the data. Descriptions are longer."""
    for row in reversed(rows):
        if 0 < max((len(label(row[index])) for index in indices if index < len(row)), default=0) <= 12:
            return row
    return ()
