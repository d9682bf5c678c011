"""Times that are written as plain numbers."""

import math
import re

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError
from mpc_service.identification.logs.clock import DAY, Clock, past_midnight
from mpc_service.identification.logs.options import SECONDS, Format

_SERIAL_EPOCH = 25569  # 1970-01-01, as a spreadsheet counts days
_FILETIME_EPOCH = 11_644_473_600  # the seconds from 1601 to 1970
_INTERVALS = (1, 2, 3, 5, 6, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900)  # in seconds, that loggers use
_UNITS = {
    "ns": "ns|nanos?(econds?)?",
    "us": "[uµμ]s|micros?(econds?)?",
    "ms": "ms|msecs?|millis?(econds?)?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}


def read_counts(values: Array, label: str, options: Format) -> Clock:
    """From elapsed time, Unix time, FILETIME, serial days, fractions of a day or HHMMSS. `label` has the unit."""
    known = values[np.isfinite(values)]
    if len(known) and not np.ptp(known):
        raise InputError(
            f"{label} holds only {known[0]:g}, so it is not the time; name another column with --time, or give "
            "--interval SECONDS"
        )
    if len(known) < 2:
        return Clock(values)
    steps = np.abs(np.diff(known))
    size = float(np.median(known))
    step = float(np.median(steps[steps > 0]))
    words = re.findall(r"[^\W\d_]+", label.casefold())
    unit = options.time_unit or next((u for u, form in _UNITS.items() for w in words if re.fullmatch(form, w)), None)

    def taken(what: str) -> tuple[str]:
        return (f"{label} is taken as {what}; --time-unit says otherwise",)

    # Seconds of the day have the size of serial days too, but round steps.
    odd_steps = step < 1 and not math.isclose(step, round(step, 2), rel_tol=1e-3)
    if 30_000 < size < 70_000 and (unit == "d" or (unit is None and (odd_steps or "date" in label.casefold()))):
        return Clock(np.round((values - _SERIAL_EPOCH) * DAY, 3), True, notes=taken("a spreadsheet's serial dates"))
    if unit is None and 1.2e17 < size < 1.5e17:  # tenths of a microsecond
        return Clock(np.round(values / 1e7 - _FILETIME_EPOCH, 4), True, local=False, notes=taken("Windows FILETIME"))
    if unit is None and 1.9e13 < size < 2.1e13:
        return Clock(_packed_dates(values, label), True, notes=taken("YYYYMMDDHHMMSS"))
    if unit is None and (seconds := packed_clock(values, label)) is not None:
        return past_midnight(Clock(seconds, notes=taken("a time of day without its colons")))
    usual = DAY * float(steps[np.abs(steps - step) <= step / 2].mean()) if size < 400 and step in steps else DAY * step
    in_days = size < 400 and any(math.isclose(usual, each, rel_tol=2e-3) for each in _INTERVALS)
    if unit is None and in_days and not math.isclose(usual / DAY, float(f"{usual / DAY:.1e}"), rel_tol=1e-6):
        return past_midnight(Clock(np.round(values * DAY), notes=taken("days and fractions of a day")))
    if unit == "d" and known.max() <= 1 and steps.max() > 0.75:
        return past_midnight(Clock(np.round(values * DAY, 3)))
    for each in [unit] if unit else ["s", "ms", "us", "ns"]:
        if 6e8 < size * SECONDS[each] < 4e9:
            return Clock(values * SECONDS[each], True, local=False, notes=(f"{label} is taken as Unix time in {each}",))
    notes = () if unit else (f"{label} has no known unit and is taken as seconds; --time-unit says otherwise",)
    return Clock(values * SECONDS[unit or "s"], unit=SECONDS[unit or "s"], notes=notes)


def packed_clock(values: Array, label: str) -> Array | None:
    """Seconds since midnight, if every number reads as HHMMSS. A count of seconds would run through 60 to 99."""
    known = values[np.isfinite(values)]
    stated = re.search("hhmm(ss)?", label.casefold())
    if not len(known) or known.min() < 0 or not 100 <= known.max() <= 240_000:
        return None
    if (known % 100 >= 60).any() or (known % 10_000 >= 6_000).any():
        return None
    if stated:
        return _unpacked(values if stated[1] else 100 * values)
    steps = np.diff(known)
    if len(known) < 20 or (np.ptp(steps) < 1e-6 and (known.min() < 10_000 or np.ptp(known) < 60)):
        return None
    if known.max() <= 2400:
        raise InputError(
            f"{label}: {known.max():g} may be hours and minutes, minutes and seconds, or a count; name the column "
            "HHMM or HHMMSS, or give --time-unit or --interval"
        )
    return _unpacked(values)


def _unpacked(values: Array) -> Array:
    return values // 10_000 * 3600 + values % 10_000 // 100 * 60 + values % 100


def _packed_dates(values: Array, label: str) -> Array:
    days, where = np.unique(np.nan_to_num(values // 1e6, nan=19700101).astype(int), return_inverse=True)
    try:
        dates = np.array([f"{each // 10_000:04}-{each // 100 % 100:02}-{each % 100:02}" for each in days], "M8[D]")
    except ValueError:
        raise InputError(f"{label} is not a time that can be read; give its --time-unit, or --interval") from None
    return np.asarray(dates.astype(float)[where] * DAY + _unpacked(values % 1e6), dtype=float)
