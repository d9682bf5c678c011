"""Progress of one long run, and of many runs."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

_Run = TypeVar("_Run")


def progress_bar(console: Console) -> Progress:
    """Simulated time against a run's duration. It shows on a terminal only."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,.0f} of {task.total:,.0f} s"),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )


def counted(runs: Iterable[_Run], done: int, total: int, console: Console) -> Iterator[_Run]:
    """`runs`, with progress shown: a bar on a terminal, and a line at each tenth in a log."""
    columns = BarColumn(), MofNCompleteColumn(), "runs", TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("", total=total, completed=done)
        for count, run in enumerate(runs, done + 1):
            yield run
            progress.advance(task)
            if not console.is_terminal and 10 * count // total > 10 * (count - 1) // total:
                console.print(f"{count} of {total} runs")
