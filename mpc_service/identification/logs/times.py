"""Which columns hold the time: one for all signals, or one for each."""

import re
from collections.abc import Sequence

from mpc_service.errors import InputError
from mpc_service.identification.logs.clock import column_parts
from mpc_service.identification.logs.names import bare, role
from mpc_service.identification.logs.sheets import Row

_TIME = re.compile(
    r"(elapsed|run|test|sim|unix|epoch|local|utc|file|source)?(t|time|date|datetime|timestamp|zeit|datum|temps|tiempo"
    r"|tijd|tid)[/,]?(in)?(utc|[mun]?s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days|hhmm(ss)?|ofday)?"
    r"|elapsed|epoch|seconds|minutes|hours|hhmm(ss)?|dayfraction"
)
PLANT_TIME = "plant_time (s)"
"""In an exported history. A simulated plant's seconds are not the server's."""
_DATE = (True, False)
_CLOCK = (False, True)
_BOTH = (True, True)


def first_cells(data: Sequence[Row], index: int, rows: int = 40) -> list[float | str]:
    """The filled ones of a column."""
    return [row[index] for row in data[:rows] if index < len(row) and row[index] != ""]


def shared_time(header: list[str], data: Sequence[Row], signals: Sequence[int]) -> list[int]:
    """A column of dates with clock times, a column of each, or one that is named as a time."""
    if PLANT_TIME in header:
        return [header.index(PLANT_TIME)]
    kinds: dict[tuple[bool, bool], dict[tuple[object, ...], int]] = {}
    named = []
    for index in range(max(map(len, data), default=0)):
        if index in signals or not (cells := first_cells(data, index)):
            continue
        if any(parts := column_parts(cells)):
            kinds.setdefault(parts, {}).setdefault(tuple(cells), index)
        elif index < len(header) and _TIME.fullmatch(bare(header[index])):
            named.append(index)
    # A column that never changes may hold the interval.
    named = [each for each in named if len(set(first_cells(data, each, len(data)))) > 1] or named
    both, dates, clocks = (list(kinds.get(kind, {}).values()) for kind in (_BOTH, _DATE, _CLOCK))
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
    raise InputError(
        f"has times in the columns {listed}. If one holds for every signal, name it with --time; if each signal has "
        "its own, put it just left of the signal, or name it as 'TAG time'"
    )


def own_times(header: list[str], data: Sequence[Row], signals: Sequence[int]) -> list[tuple[int, ...]] | None:
    """Each signal's time columns, if they are not the same for all: those named after it, or else those beside it."""
    width = min(len(header), 2_000)
    parts = {each: column_parts(first_cells(data, each)) for each in range(width) if each not in signals}

    def named(index: int, signal: str) -> bool:
        rest = role(header[index], signal)
        # A lone T is more often a temperature.
        return bool(rest and _TIME.fullmatch(rest) and rest not in ("t", "ts") and first_cells(data, index))

    def timed(index: int) -> bool:
        neighbours = header[max(index - 1, 0) : index + 2]
        return any(parts[index]) or any(named(index, each) for each in ("", *neighbours))

    times = [each for each in parts if timed(each)]
    # A date and a clock time side by side are one time.
    pairs = {each: (each, each + 1) for each in times if parts[each] == _DATE and parts.get(each + 1) == _CLOCK}
    groups = [pairs.get(each, (each,)) for each in times if each - 1 not in pairs]
    if len(groups) < 2:
        return None
    # The times come first, unless every one of them follows a single column of values.
    after = [each[0] for each in groups] == [1, *(each[-1] + 2 for each in groups[:-1])] and groups[-1][-1] == width - 1
    found: list[tuple[int, ...]] = []
    for signal in signals:
        own = [each for each in groups if signal < width and header[signal] and named(each[-1], header[signal])]
        beside = [each for each in groups if (each[0] > signal if after else each[0] < signal)]
        if not (own := own or (beside[:1] if after else beside[-1:])):
            return None
        found.append(own[0])
    # An exporter writes and titles them all alike, which tells them from a local time, a UTC time and a running time.
    forms = {
        (parts[time[-1]], role(header[time[-1]], header[signal]) or role(header[time[-1]]))
        for time, signal in zip(found, signals, strict=True)
    }
    return found if len(set(found)) > 1 and len(forms) == 1 else None
