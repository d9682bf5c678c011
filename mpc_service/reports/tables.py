"""Scores as tables, for a page or a terminal."""

from collections.abc import Sequence
from dataclasses import dataclass

from rich import box
from rich.table import Table as TerminalTable
from rich.text import Text

from mpc_service.experiments.scores import InputScore, OutputScore, Scores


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


def output_table(runs: Sequence[Scores]) -> Table:
    """Each output's errors against its limits."""
    header = ["Unit", "Peak error", "Limit", "Used", "IAE", "Result"]
    rows = [{name: _output_row(each) for name, each in run.outputs.items()} for run in runs]
    return _by_signal("Output", header, runs, rows)


def input_table(runs: Sequence[Scores]) -> Table:
    """Each input's extremes against its limits."""
    header = ["Unit", "Min", "Max", "Limits", "Peak rate", "Rate limit", "Result"]
    rows = [{name: _input_row(each) for name, each in run.inputs.items()} for run in runs]
    return _by_signal("Input", header, runs, rows)


def _by_signal(noun: str, header: list[str], runs: Sequence[Scores], cells: list[dict[str, list[Cell]]]) -> Table:
    if len(runs) == 1:
        return Table([noun, *header], [[name, *row] for name, row in cells[0].items()], labels=2)
    rows = [[name, run.controller, *each[name]] for name in cells[0] for run, each in zip(runs, cells, strict=True)]
    return Table([noun, "Controller", *header], rows, labels=3)


def _output_row(score: OutputScore) -> list[Cell]:
    limit = f"±{number(score.band)}" if score.band else _span(score.lower_limit, score.upper_limit)
    used = Share(score.peak_error / score.band) if score.band else None
    result = None if score.in_band is None else Verdict("inside" if score.in_band else "outside", score.in_band)
    return [score.unit or "", score.peak_error, limit, used, score.iae, result]


def _input_row(score: InputScore) -> list[Cell]:
    broken = score.limit_violations + score.rate_violations
    span = _span(score.lower_limit, score.upper_limit)
    result = Verdict(f"{broken} broken" if broken else "kept", not broken) if span or score.rate_limit else None
    # A move onto a limit of 0 lands a rounding error away from it.
    low, high = (0 if abs(each) < 1e-12 * (score.max - score.min) else each for each in (score.min, score.max))
    return [score.unit or "", low, high, span, score.peak_rate, score.rate_limit, result]


def _span(lower: float | None, upper: float | None) -> str | None:
    if lower is None:
        return None if upper is None else f"≤ {number(upper)}"
    return f"≥ {number(lower)}" if upper is None else f"{number(lower)} to {number(upper)}"
