"""`mpc-service review`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from mpc_service.cli.options import Json, SpecServer, console, print_json, served_spec


def review(
    spec: Annotated[
        str, typer.Argument(metavar="SPEC", help="A spec file, a catalogue name, or with --server a controller.")
    ],
    against: Annotated[
        list[str] | None, typer.Option(metavar="SPEC", help="Check stability on this spec's model too. Repeats.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write report.html, with plots, here.")] = None,
    server: SpecServer = None,
    json: Json = False,
) -> None:
    """Check a design before it meets its plant. Exits 1 if a finding is an error."""
    from mpc_service.analysis import review as reviewing
    from mpc_service.reports.directory import prepare_directory
    from mpc_service.reports.review import figures_table, findings_table, margins_table, review_page, verdict
    from mpc_service.spec.loading import load_spec

    loaded = served_spec(spec, server) if server else load_spec(spec)
    others = reviewing.other_plants(against or [])
    result = reviewing.review(loaded, others)
    if out:
        prepare_directory(out)
        (out / "report.html").write_text(review_page(loaded, others, result), "utf-8")
    if json:
        print_json({"passed": result.passed, **asdict(result)})
    else:
        console.print(
            *[
                table
                for table in (findings_table(result.findings), margins_table(result), figures_table(result))
                if table.rows
            ]
        )
        console.print(verdict(result) + (f"\nReport: {out / 'report.html'}" if out else ""), soft_wrap=True)
    raise typer.Exit(0 if result.passed else 1)
