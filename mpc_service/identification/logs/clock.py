"""Dates, clock times and elapsed times as seconds."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError
from mpc_service.identification.logs.options import DATE_ORDERS, Format

DAY = 86400.0
_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(\d{1,6}):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?\s*(?:([ap])\.?\s?m\b\.?)?"
    r"(?:\s*(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?(?![-/.\d]))?)(?:\s*(?-i:[A-Z]{2,4}T)\b)?",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )?(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})\.?", re.IGNORECASE
)


@dataclass(frozen=True)
class Clock:
    """The time of each row, in seconds; NaN where a row has none."""

    seconds: Array
    dated: bool = False
    """Whether they count from 1970 on the log's own clock."""
    unit: float | None = None
    """The seconds in one unit of a column of elapsed time."""
    certain: bool = True
    """False if the dates could be others, though with the same durations between them."""
    local: bool = True
    """False for a clock that knows no daylight saving."""
    cycle: float | None = None
    """The seconds after which a clock without a date starts again."""
    notes: tuple[str, ...] = ()


def stamp_parts(cell: str) -> tuple[bool, bool]:
    """Whether a cell is a date, and whether it is a clock time."""
    day, seconds, _ = _split(cell[:60])
    if day and not any(_days(day, order) is not None for order in DATE_ORDERS):
        return False, False
    return bool(day), not math.isnan(seconds)


def column_parts(cells: Sequence[Any]) -> tuple[bool, bool]:
    """`stamp_parts` of a column, given some of its filled cells. It is neither unless most of them are one."""
    parts = [each for cell in cells if isinstance(cell, str) and any(each := stamp_parts(cell))]
    return max(parts) if 2 * len(parts) > len(cells) else (False, False)


def read_stamps(cells: Sequence[Any], clocks: Sequence[Any] | None, options: Format) -> Clock:
    """From a column of dates, clock times or both, and perhaps a second column that has the time of day."""
    days, seconds, offsets = _split_all(cells)
    notes = []
    if clocks is not None:
        _, seconds, offsets = _split_all(clocks)
    elif not any(stamp_parts(day)[0] for day in list(dict.fromkeys(days))[:100]):
        seconds[[bool(day) for day in days]] = np.nan
        sample = [str(cell) for cell in cells[:: len(cells) // 50 + 1]]
        if all(cell.count(":") < 2 and not re.search("[aApP]", cell) for cell in sample if ":" in cell):
            if options.time_unit == "s" or any(re.search(r"\d[.,]\d", cell) for cell in sample):
                return Clock(np.array([_minutes_and_seconds(str(cell)) for cell in cells]))
            notes.append(
                "times such as 12:30 are taken as hours and minutes; --time-unit s makes them minutes and seconds"
            )
        return past_midnight(Clock(seconds, notes=tuple(notes)))
    else:
        seconds = np.nan_to_num(seconds)  # spreadsheets write midnight as the date alone
    return _dated(days, seconds - offsets + offsets[np.isfinite(seconds).argmax()], options.date_order)


def moment(given: str | float, clock: Clock, option: str) -> float:
    """An end of a window, on the scale of `clock.seconds`."""
    first = float(np.nanmin(clock.seconds))
    try:
        value = float(given)
    except (ValueError, TypeError):
        day, seconds, _ = _split(str(given))
    else:
        return value * clock.unit if clock.unit else first + value
    if clock.unit is None and not day and not math.isnan(seconds):
        # The occurrence that is in the log, or else the nearer one.
        after = (seconds - first) % DAY
        length = float(np.nanmax(clock.seconds)) - first
        return first + after - (DAY if after - length > DAY - after else 0)
    if clock.dated and re.match(r"\d{4}\D", day) and (days := _days(day, "ymd")) is not None:
        if not clock.certain:
            raise InputError(f"{option}: the log's dates may have the day or the month first; give --date-order")
        return days * DAY + (0 if math.isnan(seconds) else seconds)
    forms = "a number, as in the time column" if clock.unit else "seconds from the start, or a time such as 14:30"
    raise InputError(f"{option}: expected {forms}{' or 2025-03-14 14:30' * clock.dated}, got {given!r}")


def _split(cell: str) -> tuple[str, float, float]:
    """The text of the date, the seconds since midnight, and the time zone's offset."""
    match = _CLOCK.search(cell)
    if not match:
        return cell.strip(), math.nan, 0.0
    hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = match.groups()
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    total = 3600 * hour + 60 * int(minutes) + int(seconds or 0) + (float(f".{fraction}") if fraction else 0)
    offset = int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0)) if sign else 0
    return f"{cell[: match.start()].rstrip('T_-, ')} {cell[match.end() :].strip()}".strip(), total, offset


def _split_all(cells: Sequence[Any]) -> tuple[list[str], Array, Array]:
    days = []
    shared = dict[str, str]()
    seconds, offsets = np.empty((2, len(cells)))
    for row, cell in enumerate(cells):
        day, seconds[row], offsets[row] = _split(cell) if isinstance(cell, str) else ("", cell, 0.0)
        days.append(shared.setdefault(day, day))
    return days, seconds, offsets


def _minutes_and_seconds(cell: str) -> float:
    match = re.fullmatch(r"(\d+):(\d\d([.,]\d+)?)", cell.strip())
    return 60 * int(match[1]) + float(match[2].replace(",", ".")) if match else math.nan


def past_midnight(clock: Clock) -> Clock:
    """A clock without a date starts again at midnight, and at one o'clock if it has 12 hours and no AM or PM."""
    seconds = clock.seconds.copy()
    known = np.isfinite(clock.seconds)
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    cycle = DAY / 2 if ((seconds[known] >= 3600) & (seconds[known] < 13 * 3600)).all() else DAY
    if seconds[known].max(initial=0) <= DAY:
        seconds[known] -= cycle * np.cumsum(np.where(np.abs(steps) > 0.75 * cycle, np.sign(steps), 0))
    return replace(clock, seconds=seconds, cycle=cycle if clock.seconds[known].max(initial=0) <= DAY else None)


def _days(text: str, order: str) -> int | None:
    """Days since 1970, if `text` is a date in that order. A month's name or a whole year overrides the order."""
    if not (match := _DATE.fullmatch(text)):
        return None
    fields = match.groups()
    order = "ymd" if fields[0].isdigit() and len(fields[0]) == 4 else order
    order = "mdy" if fields[0].isalpha() else "dmy" if fields[1].isalpha() and len(fields[0]) < 4 else order
    year, month, day = (fields[order.index(part)] for part in "ymd")
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        century = (2000 if int(year) < 70 else 1900) if len(year) == 2 else 0
        return date(century + int(year), number, int(day)).toordinal() - _EPOCH if len(year) in (2, 4) else None
    except ValueError:
        return None


def _dated(days: list[str], seconds: Array, order: str | None) -> Clock:
    """Read the dates in every order. The right one reads the most, and runs on where the date changes."""
    texts = dict.fromkeys(days)
    readings: dict[str, Array] = {}
    for each in DATE_ORDERS:
        table = {text: _days(text, each) for text in texts}
        readings[each] = np.array([table[text] for text in days], dtype=float) * DAY + seconds
    most = max(np.isfinite(times).sum() for times in readings.values())
    readings = {each: times for each, times in readings.items() if np.isfinite(times).sum() == most}
    if order is not None and order not in readings:
        wrong = next(text for text in texts if _days(text, order) is None and stamp_parts(text)[0])
        raise InputError(f"--date-order: {wrong!r} is not a date in the order {order}")
    first = readings[order or next(iter(readings))]
    if order or not most or all(np.array_equal(times, first, equal_nan=True) for times in readings.values()):
        return Clock(first, dated=True)
    steps = {each: np.diff(times[np.isfinite(times)]) for each, times in readings.items()}
    if all(np.allclose(each, next(iter(steps.values())), rtol=0, atol=1e-3) for each in steps.values()):
        return Clock(first, dated=True, certain=False)
    unbroken = [each for each in steps if np.diff(np.unique(np.cumsum(np.r_[0, steps[each]]))).max(initial=0) < DAY / 2]
    if len(unbroken) == 1:
        note = f"dates are taken in the order {unbroken[0]}, in which the log runs on past midnight"
        return Clock(readings[unbroken[0]], dated=True, notes=(note,))
    example = next(text for text in texts if stamp_parts(text)[0])
    raise InputError(f"dates such as {example!r} can be read in several orders; give --date-order {' or '.join(steps)}")
