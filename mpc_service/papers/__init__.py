"""The papers' experiments. Each module here has a function `benchmark(out, make_controller) -> Outcome`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mpc_service.reports.tables import Table
from mpc_service.runtime.base import BaseController
from mpc_service.spec.loading import SpecSource

NAMES = ("alstom", "fractionator", "shell", "updraft")

MakeController = Callable[[SpecSource], BaseController]
"""Makes a fresh controller, in this process or on a server."""


class Outcome(NamedTuple):
    """What a benchmark found. It has written `report.html` itself."""

    results: dict[str, Any]
    """Plain data, for `results.json`."""
    tables: dict[str, Table]
    """The headline tables by title, for the terminal."""
    note: str
    """What a reader of the figures must know."""
