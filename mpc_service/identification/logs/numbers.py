"""Cells as numbers, whichever mark is the decimal one."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError

_MARKS = {"point": ".", "comma": ","}
_FORMS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?")  # noqa: RUF001
    for mark, other in (".,", ",.")
}
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")


@lru_cache(1024)
def number(cell: str, mark: str) -> float | None:
    """The number in `cell` if `mark` is the decimal mark, or else None."""
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip(" \t\x1a\0%")
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if not _FORMS[mark].fullmatch(text):
        return None
    try:
        return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    except ValueError:
        return None


def is_number(cell: float | str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return not isinstance(cell, str) or any(number(cell, mark) is not None for mark in ".,")


class Numbers:
    """Converts the columns of one file, and learns its decimal mark from the first cell that can have only one."""

    def __init__(self, decimal: str | None, separator: str | None) -> None:
        self._mark = _MARKS.get(decimal or "")
        self._separator = separator
        self.words: dict[str, Counter[str]] = {}
        """For each column, what stood in place of numbers."""

    def learn(self, cells: Sequence[Any]) -> None:
        """Look for the decimal mark in `cells`."""
        for cell in () if self._mark else cells:
            if isinstance(cell, str) and ("." in cell or "," in cell):
                marks = [mark for mark in ".," if number(cell, mark) is not None]
                if len(marks) == 1:
                    self._mark = marks[0]
                    return

    def convert(self, name: str, cells: Sequence[Any], first_row: int) -> Array:
        """The numbers in a column, with NaN for anything else."""
        self.learn(cells)
        texts = cells if self._separator else [cell for cell in cells if isinstance(cell, str)]
        joined = "" if self._mark == "." else "\0".join(texts)
        if not self._mark and ("." in joined or "," in joined):
            self._assume(name, cells, first_row)
        quick: Sequence[Any] = cells
        if self._mark == ",":
            # Python's float then takes the decimal commas, and refuses the points, which need a closer look.
            swapped = joined.replace(".", "!").replace(",", ".").split("\0")
            quick = swapped if len(swapped) == len(texts) == len(cells) else [_unless_text(cell) for cell in cells]
        values: list[float] = []
        words = self.words.setdefault(name, Counter())
        remaining = iter(quick)
        while len(values) < len(cells):
            try:
                values.extend(map(float, remaining))
            except ValueError:  # the cells before the one that failed have been added
                text = cells[len(values)]
                values.append(self._careful(name, text, first_row + len(values)) if text.strip() else math.nan)
                if math.isnan(values[-1]) and text.strip() and (len(words) < 100 or text in words):
                    words[text] += 1
        result = np.array(values)
        result[np.isinf(result)] = np.nan
        return result

    def _assume(self, name: str, cells: Sequence[Any], first_row: int) -> None:
        """Settle a column such as 1.234, 2.345 by the separator's custom, or ask."""
        for index, cell in enumerate(cells):
            if isinstance(cell, str) and ("." in cell or "," in cell) and is_number(cell):
                mark = "." if "." in cell else ","
                if (mark == ",") != (self._separator == ";"):
                    raise InputError(
                        f"row {first_row + index}, {name}: {cell!r} may have a decimal mark or a thousands mark; "
                        "give --decimal point or --decimal comma"
                    )
                self._mark = mark
                return

    def _careful(self, name: str, cell: str, row: int) -> float:
        value = number(cell, self._mark or ".")
        if value is None and is_number(cell):
            ours, its = ("comma", "point") if self._mark == "," else ("point", "comma")
            raise InputError(
                f"row {row}, {name}: {cell!r} has a decimal {its}, but the log is read with a decimal {ours}; "
                f"correct the cell, or give --decimal {its}"
            )
        return math.nan if value is None else value


def _unless_text(cell: float | str) -> float | str:
    return "" if isinstance(cell, str) else cell
