"""The options that say how a log is written, and which part of it to use."""

import re
from typing import Annotated

from typer import Option

from mpc_service.errors import InputError

Rows = Annotated[str | None, Option(metavar="FIRST-LAST", help="The rows to use, counting the data from 1.")]
Start = Annotated[str | None, Option("--from", metavar="TIME", help="14:30, a date and time, or a number.")]
End = Annotated[str | None, Option("--to", metavar="TIME", help="The last time to use.")]
Time = Annotated[list[str] | None, Option(metavar="COLUMN", help="The times. Twice for a date and a clock column.")]
TimeUnit = Annotated[str | None, Option(metavar="UNIT", help="Of times that are numbers: ns, us, ms, s, min, h or d.")]
Interval = Annotated[
    float | None, Option(metavar="SECONDS", help="Take the rows as evenly spaced; ignore their times.")
]
DateOrder = Annotated[str | None, Option(metavar="ORDER", help="dmy, mdy or ymd.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="point or comma.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Of text that is neither Unicode nor Windows-1252.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="Of a workbook in which several have the columns.")]
Missing = Annotated[list[float] | None, Option(metavar="VALUE", help="A value that stands for no reading. Repeats.")]
TagColumn = Annotated[str | None, Option(metavar="COLUMN", help="With a row for each reading: the one of its tag.")]
ValueColumn = Annotated[str | None, Option(metavar="COLUMN", help="Likewise, the one of its value.")]
QualityColumn = Annotated[str | None, Option(metavar="COLUMN", help="The one that says whether a row is good.")]


def row_range(option: str, text: str | None) -> tuple[int | None, int | None]:
    """From FIRST-LAST, either of which may be left out."""
    match = re.fullmatch(r"\s*(\d{0,12})\s*(?:-|:|\.\.)\s*(\d{0,12})\s*", text or "-")
    if not match:
        raise InputError(f"{option}: expected FIRST-LAST, such as 700-2700 or 700-, got {text!r}")
    return int(match[1]) if match[1] else None, int(match[2]) if match[2] else None
