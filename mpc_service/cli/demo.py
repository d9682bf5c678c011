"""`mpc-service demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mpc_service.cli.options import Json, console, notes_console, print_json


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where to write report.html, scores.json and trace.csv.")] = Path(
        "out/demo"
    ),
    speed: Annotated[float, Option(metavar="N", help="Run at N times real time.")] = 50,
    as_json: Json = False,
) -> None:
    """Control two gasifiers from a server, by Wiener and by linear MPC, and re-tune both while they run."""
    from mpc_service.cli._progress import progress_bar
    from mpc_service.experiments.runner import require_speed
    from mpc_service.papers.demo import DURATION, retune_table, run_demo, write_demo
    from mpc_service.reports.directory import prepare_directory
    from mpc_service.reports.scores import input_table, output_table

    require_speed(speed)
    prepare_directory(out)
    notes = notes_console(stderr=as_json)
    with progress_bar(notes) as progress:
        task = progress.add_task("Simulating", total=DURATION)
        traces = run_demo(speed, notes.print, lambda time: progress.update(task, completed=time))
    scores = write_demo(traces, out)
    if as_json:
        print_json(scores[0].to_dict())
        return
    console.print(output_table(scores), input_table(scores), retune_table(traces))
    console.print(traces[0].note, f"Report: {(out / 'report.html').resolve()}", sep="\n", soft_wrap=True)
