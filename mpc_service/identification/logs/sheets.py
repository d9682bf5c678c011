"""The rows of a text file, a workbook, a Parquet or MATLAB file, or a DataFrame."""

import csv
import gzip
import io
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, TYPE_CHECKING, Any, TypeAlias

from mpc_service.errors import InputError, NotFoundError, require_extra, suggest
from mpc_service.identification.logs.options import Format
from mpc_service.spec.files import encoding_of

if TYPE_CHECKING:
    from pandas import DataFrame

LogSource: TypeAlias = "str | PathLike[str] | DataFrame"
Row = Sequence[Any]

HEAD_ROWS = 300
_HEAD_BYTES = 2**20
_UNPACKED_BYTES = 2 * 10**9
_SEPARATORS = (",", ";", "\t", "|", " ")


@dataclass(frozen=True)
class Sheet:
    """One way to see a source as rows: a worksheet, or a text file split at one separator."""

    head: list[Row]
    """The first rows, from which the layout is judged."""
    rows: Callable[[], Iterator[Row]]
    share_read: Callable[[int], float]
    """How much has been read after so many rows."""
    separator: str | None = None
    """None where the cells have types of their own."""
    title: str | None = None


@contextmanager
def open_sheets(source: LogSource, options: Format) -> Iterator[list[Sheet]]:
    """Every way to see `source` as rows."""
    if not isinstance(source, str | PathLike):
        yield [_frame(source)]
        return
    try:
        file: IO[bytes] = Path(source).open("rb")  # noqa: SIM115
    except FileNotFoundError:
        raise NotFoundError(f"{source}: no such file") from None
    except (OSError, ValueError) as failure:
        raise InputError(f"cannot be read: {getattr(failure, 'strerror', failure)}") from None
    with file, warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no data
        if not file.seekable():
            raise InputError("is a pipe or a device; save the log to a file")
        start = file.read(_HEAD_BYTES)
        if start.startswith(b"\x1f\x8b"):
            file = _unpacked(file, stack.enter_context(TemporaryFile()))
            start = file.read(_HEAD_BYTES)
        if not start.strip():
            raise InputError("the file is empty")
        if start.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
            raise InputError("is an old or encrypted workbook, or another binary file; save it as xlsx or CSV")
        if start.startswith(b"MATLAB ") or (Path(source).suffix.lower() == ".mat" and b"\0" in start[:20]):
            yield [_matlab(file)]
        elif start.startswith(b"PAR1"):
            yield [_parquet(file)]
        elif start.startswith(b"PK\3\4"):
            yield _workbook(file, options.sheet)
        else:
            yield _text(file, start, options.encoding)


def _unpacked(file: IO[bytes], target: IO[bytes]) -> IO[bytes]:
    file.seek(0)
    try:
        with gzip.open(file) as packed:
            while block := packed.read(_HEAD_BYTES):
                if target.tell() + target.write(block) > _UNPACKED_BYTES:
                    raise InputError(f"unpacks to more than the limit of {_UNPACKED_BYTES:,} bytes; export less")
    except (gzip.BadGzipFile, EOFError, zlib.error) as failure:
        raise InputError(f"is a damaged gzip file ({failure}); copy or export it again") from None
    target.seek(0)
    return target


def _matlab(file: IO[bytes]) -> Sheet:
    import pandas as pd

    from mpc_service.identification.logs.matlab import matlab_columns

    return _frame(pd.DataFrame(matlab_columns(file)))


def _parquet(file: IO[bytes]) -> Sheet:
    require_extra("parquet", "pyarrow")
    from pyarrow.parquet import ParquetFile

    with _damaged("a Parquet file"):
        table = ParquetFile(file)

    def rows() -> Iterator[Row]:
        with _damaged("a Parquet file"):
            yield table.schema_arrow.names
            for batch in table.iter_batches(2_000):
                yield from map(_plain, zip(*(each.to_pylist() for each in batch.columns), strict=True))

    return Sheet(list(islice(rows(), HEAD_ROWS)), rows, lambda done: done / max(table.metadata.num_rows, 1))


def _text(file: IO[bytes], start: bytes, encoding: str | None) -> list[Sheet]:
    if len(start) == _HEAD_BYTES:
        start = start.rstrip(bytes(range(128, 256)))  # a character that was cut in two
    try:
        encoding = encoding or encoding_of(start)
    except UnicodeDecodeError as failure:
        line = start[: failure.start].count(b"\n") + 1
        raise InputError(f"line {line}: the encoding is unclear; give --encoding, such as cp1251 or gbk") from None
    size = file.seek(0, io.SEEK_END)
    stream = io.TextIOWrapper(file, encoding, "replace")

    def sheet(separator: str) -> Sheet:
        def rows() -> Iterator[Row]:
            stream.seek(0)
            return _split(stream, separator)

        head: list[Row] = []
        with suppress(InputError):  # raised again while reading, if this proves to be the separator
            head.extend(islice(rows(), HEAD_ROWS))
        return Sheet(head, rows, lambda _: file.tell() / size, separator)

    try:
        return [sheet(separator) for separator in _SEPARATORS]
    except UnicodeError as failure:
        raise InputError(f"is not {encoding} text ({failure}); correct --encoding") from None


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(
        map(str.strip, lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )
    line = 0
    try:
        for row in reader:
            if reader.line_num > line + 10:
                raise InputError(f"line {line + 1}: a quotation mark is not closed")
            line = reader.line_num
            yield row
    except csv.Error:
        raise InputError(f"line {line + 1}: a quotation mark is not closed, or this is not a text table") from None


def _workbook(file: IO[bytes], wanted: str | None) -> list[Sheet]:
    from openpyxl import load_workbook

    def sheet(worksheet: Any) -> Sheet:
        count = worksheet.max_row or 1
        worksheet.reset_dimensions()  # some exporters state them wrongly

        def rows() -> Iterator[Row]:
            with _damaged():
                yield from map(_plain, worksheet.iter_rows(values_only=True))

        head = list(islice(rows(), HEAD_ROWS))
        return Sheet(head, rows, lambda done: min(done / count, 1), title=worksheet.title)

    with _damaged():
        worksheets = load_workbook(file, read_only=True, data_only=True).worksheets
    chosen = [each for each in worksheets if wanted is None or each.title.casefold() == wanted.casefold()]
    if not chosen:
        raise InputError(f"--sheet: none is named {wanted!r}; {suggest(wanted, [each.title for each in worksheets])}")
    return [sheet(each) for each in chosen]


@contextmanager
def _damaged(kind: str = "an xlsx workbook") -> Iterator[None]:
    try:
        yield
    except Exception as failure:  # the libraries pass on whatever their own readers raise
        raise InputError(f"is not {kind} that can be read ({failure}); save it as xlsx or CSV") from failure


def _frame(frame: "DataFrame") -> Sheet:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"must be a path or a DataFrame, got {type(frame).__name__}")
    timed = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    indexed = (timed or frame.index.name is not None) and frame.index.name not in frame.columns
    header = [str(name) for name in [frame.index.name or "time"] * indexed + list(frame.columns)]

    def rows() -> Iterator[Row]:
        return chain([header], map(_plain, frame.itertuples(index=indexed, name=None)))

    return Sheet(list(islice(rows(), HEAD_ROWS)), rows, lambda done: done / max(len(frame), 1))


def _plain(row: Row) -> Row:
    """Floats and text alone."""
    return [cell if type(cell) is float and cell == cell else _plain_cell(cell) for cell in row]


def _plain_cell(cell: object) -> float | str:
    if isinstance(cell, int | float):
        return float(cell) if cell == cell else ""
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else str(cell)
