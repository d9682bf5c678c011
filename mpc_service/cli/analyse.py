"""`mpc-service analyse`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from mpc_service.cli.options import Json, SpecServer, console, print_json, served_spec


def analyse(
    spec: Annotated[
        str,
        typer.Argument(metavar="SPEC", help="A spec file, a catalogue name, or alstom for that plant at every load."),
    ],
    against: Annotated[
        list[str] | None, typer.Option(metavar="SPEC", help="Another model, to find the gaps to. Repeats.")
    ] = None,
    along: Annotated[
        str | None, typer.Option(metavar="SIGNAL", help="The signal whose nominal value orders the models.")
    ] = None,
    scaling: Annotated[
        Literal["spec", "gains"], typer.Option(help="Scale each output as the spec does, or by its steady gains.")
    ] = "spec",
    max_gap: Annotated[float, typer.Option(metavar="GAP", help="How far a model may be from its design.")] = 0.3,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write report.html, with plots, here.")] = None,
    server: SpecServer = None,
    json: Json = False,
) -> None:
    """Find a plant's relative gains and pairing and, given several models, their gaps and where to switch."""
    from mpc_service.analysis.analyse import Family
    from mpc_service.reports.analysis import analysis_page, notes, tables, verdict
    from mpc_service.reports.directory import prepare_directory
    from mpc_service.spec.loading import SpecSource

    models: list[SpecSource] = [served_spec(spec, server) if server else spec, *(against or ())]
    if spec == "alstom" and not (server or Path(spec).is_file()):
        from mpc_service.plants.alstom.specs import alstom_model

        models[:1] = [alstom_model(load) for load in range(100, -1, -10)]
        along = along or (None if against else "load")
    family = Family(models[0], models[1:], along, scaling, max_gap)
    result = family.analysis()
    if out:
        prepare_directory(out)
        (out / "report.html").write_text(analysis_page(family, result), "utf-8")
    if json:
        print_json(result)
        return
    for title, table in tables(result).items():
        console.print(title, table)
    lines = [*(f"Note: {each}" for each in notes(result)), verdict(result)]
    console.print("\n".join(lines) + (f"\nReport: {out / 'report.html'}" if out else ""), soft_wrap=True)
