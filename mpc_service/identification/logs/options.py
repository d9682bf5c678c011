"""What a user may say about a log, where the file itself does not settle it."""

import codecs
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from mpc_service.errors import InputError, suggest

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DATE_ORDERS = ("dmy", "mdy", "ymd")

Period = tuple[str | float | None, str | float | None]
Rows = tuple[int | None, int | None]


@dataclass(frozen=True)
class Format:
    """How a log is written. Whatever is left out is detected. `identify` documents each field."""

    time: Sequence[str] = ()
    time_unit: str | None = None
    interval: float | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Sequence[float] = ()
    tag_column: str | None = None
    value_column: str | None = None
    quality_column: str | None = None

    def __post_init__(self) -> None:
        for option, value, known in (
            ("--time-unit", self.time_unit, tuple(SECONDS)),
            ("--date-order", self.date_order, DATE_ORDERS),
            ("--decimal", self.decimal, ("point", "comma")),
        ):
            if value is not None and value not in known:
                raise InputError(f"{option}: {value!r} is unknown; {suggest(value, known)}")
        require_seconds("--interval", self.interval)
        for role in ("tag", "value", "quality"):
            if (name := getattr(self, f"{role}_column")) is not None and not (isinstance(name, str) and name.strip()):
                raise InputError(f"--{role}-column: must be a column's name, got {name!r:.60}")
        if len(self.time) > 2:
            raise InputError("--time: give one column, or a date column and a clock column")
        if not isinstance(self.missing, list | tuple) or not all(isinstance(each, Real) for each in self.missing):
            raise InputError(f"--missing: must be a list of numbers, got {self.missing!r}")
        try:
            b"\0\0\0\0".decode(codecs.lookup(self.encoding or "utf-8").name, "replace")
        except (LookupError, ValueError):
            raise InputError(f"--encoding: {self.encoding!r} is unknown; try cp1251, shift_jis or gbk") from None


@dataclass(frozen=True)
class Window:
    """The part of a log to use. Both ends count, and None is an open end."""

    rows: Rows = (None, None)
    period: Period = (None, None)
    prefix: str = "--"
    """How the options that gave it begin."""

    def __post_init__(self) -> None:
        for option, pair in (("rows", self.rows), ("from", self.period)):
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"{self.prefix}{option}: must be a pair (first, last), got {pair!r}")
        given = [each for each in self.rows if each is not None]
        if not all(isinstance(each, Integral) and each >= 0 for each in given) or given != sorted(given):
            raise InputError(f"{self.prefix}rows: must be two row numbers, the lower first, got {self.rows!r}")

    @property
    def whole(self) -> bool:
        """Whether it leaves nothing out."""
        return all(end is None for end in (*self.rows, *self.period))


def require_seconds(option: str, value: object) -> None:
    """Refuse anything but None or a positive duration."""
    if value is not None and not (isinstance(value, Real) and 1e-9 <= float(value) < math.inf):
        raise InputError(f"{option}: must be a positive number of seconds, got {value!r}")
