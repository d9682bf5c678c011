"""Tables, for a page or a terminal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rich import box
from rich.table import Table as TerminalTable
from rich.text import Text

from mpc_service.spec.patching import SECONDS


@dataclass(frozen=True)
class Verdict:
    """A cell that says whether a limit was kept."""

    text: str
    good: bool


@dataclass(frozen=True)
class Share:
    """A cell that says how much of a limit was used; 1 is all of it."""

    fraction: float

    @property
    def text(self) -> str:
        """The share in percent."""
        return f"{self.fraction:.0%}" if self.fraction < 100 else f"{number(100 * self.fraction)}%"


Cell = str | float | Verdict | Share | None


@dataclass(frozen=True)
class Table:
    """Rows of cells. The first `labels` columns are aligned left, and the others right."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    labels: int = 1

    def __rich__(self) -> TerminalTable:
        table = TerminalTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for index, title in enumerate(self.header):
            table.add_column(Text(title), justify="left" if index < self.labels else "right", overflow="fold")
        for row in self.rows:
            table.add_row(*(Text(cell_text(cell), _colour(cell)) for cell in row))
        return table


def _colour(cell: Cell) -> str:
    return ("green" if cell.good else "bold red") if isinstance(cell, Verdict) else ""


def cell_text(cell: Cell) -> str:
    """A cell without its decoration."""
    if isinstance(cell, Verdict | Share):
        return cell.text
    return "-" if cell is None else cell if isinstance(cell, str) else number(cell)


def number(value: float) -> str:
    """Four significant digits, and no exponent for everyday sizes."""
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e9 else f"{value:.4g}"


def rate_unit(rate: float) -> str:
    """The unit of time in which a rate per second reads best. The one in which it was written gives a round number."""
    values = {unit: rate * seconds for unit, seconds in SECONDS.items()}
    round_ones = [unit for unit, value in values.items() if math.isclose(value, float(f"{value:.3g}"))]
    return (round_ones or [unit for unit, value in values.items() if value >= 0.01] or ["h"])[0]


def rate_text(rate: float, unit: str | None = None) -> str:
    """A rate per second, such as `0.05/min`."""
    unit = unit or rate_unit(rate)
    return f"{number(rate * SECONDS[unit])}/{unit}"
