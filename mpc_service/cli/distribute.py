"""`mpc-service distribute`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mpc_service.cli.options import Json, console, notes_console, print_json


def distribute(
    file: Annotated[Path, Argument(metavar="FILE", help="The plant, its central controller, the parts and the links.")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where to write report.html and results.json. Default: out/distribute/FILE."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Split a controller among several servers, and compare central, communicating and decentralised control."""
    import json
    from dataclasses import asdict

    from mpc_service.cli._progress import counted
    from mpc_service.experiments.distributed.comparison import Comparison
    from mpc_service.experiments.distributed.document import Experiment
    from mpc_service.experiments.distributed.servers import open_servers
    from mpc_service.experiments.processes import interruptible
    from mpc_service.reports.directory import prepare_directory
    from mpc_service.reports.distributed import Summary

    experiment = Experiment.read(file)
    comparison = Comparison(experiment, experiment.setup(file.parent))
    out = out or Path("out", "distribute", file.stem)
    prepare_directory(out)

    summary = Summary(comparison)
    notes = notes_console()
    with interruptible(), open_servers(experiment.parts) as servers:
        for part, (_, place) in zip(experiment.parts, servers, strict=True):
            notes.print(f"{part.name} runs on {place}.")
        for outcome, trace in counted(comparison.run([service for service, _ in servers]), 0, len(comparison), notes):
            summary.add(outcome, trace)

    results = {"runs": [asdict(each) for each in summary.outcomes]}
    (out / "results.json").write_text(json.dumps(results, indent=2) + "\n", "utf-8")
    (out / "report.html").write_text(summary.page(f"Distributed control: {file.stem}"), "utf-8")
    if as_json:
        print_json(results)
        return
    for scenario, table in summary.tables().items():
        console.print(scenario, table)
    console.print(f"Report: {out / 'report.html'}", soft_wrap=True)
