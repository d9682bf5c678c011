"""Collecting the benchmarks' tables for the terminal, a page and a JSON file."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpc_service.cli.options import console
from mpc_service.reports import page
from mpc_service.reports.tables import Table


class Results:
    """Each table is printed as soon as it is measured."""

    def __init__(self) -> None:
        self.blocks: list[page.Html] = []
        self._data: dict[str, Any] = {}

    def table(self, title: str, header: list[str], rows: Sequence[Sequence[Any]]) -> None:
        """Add a table. Numbers are shown to three digits."""
        table = Table(header, [[cell if isinstance(cell, str) else _shown(cell) for cell in row] for row in rows])
        console.print(title, table)
        self.blocks.append(page.section(title, page.table(table)))
        self._data[title] = [dict(zip(header, row, strict=True)) for row in rows]

    def write(self, folder: Path, machine: str) -> None:
        """Write report.html and results.json."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "report.html").write_text(page.page("Speed", machine, *self.blocks), "utf-8")
        (folder / "results.json").write_text(json.dumps(self._data, indent=1, default=float), "utf-8")


def spread(seconds: Sequence[float]) -> list[float]:
    """The median and the 99th percentile, in microseconds."""
    return [float(each) for each in np.percentile(seconds, [50, 99]) * 1e6]


def _shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
