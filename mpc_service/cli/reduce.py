"""`mpc-service reduce`."""

from json import dumps
from pathlib import Path
from typing import Annotated, Literal

import typer

from mpc_service.cli.options import Json, console, print_json, spec_document
from mpc_service.errors import InputError


def reduce(
    spec: Annotated[str, typer.Argument(metavar="SPEC", help="A spec file or a catalogue name.")],
    order: Annotated[int, typer.Option(metavar="N", help="The most poles that a channel may have.")],
    method: Annotated[
        Literal["best", "balanced", "algebraic", "genetic"],
        typer.Option(help="Whose models go into the new spec; best takes the least ISE for each channel."),
    ] = "best",
    whole: Annotated[bool, typer.Option("--whole", help="Make one state-space model with N states in all.")] = False,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Of the step responses. Default: twice the settling time.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="SPEC", help="Where to write the spec. Default: print it.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page with plots. Default: --out's name + -report.html.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file that --out names.")] = False,
    json: Json = False,
) -> None:
    """Lower the order of a spec's model, compare the methods, and write a spec that runs."""
    from mpc_service.analysis.reduce import Reducer
    from mpc_service.reports.directory import prepare_directory
    from mpc_service.reports.reduction import errors_table, reduction_page, verdict
    from mpc_service.spec.files import format_document
    from mpc_service.spec.loading import load_spec

    loaded = load_spec(spec)
    reducer = Reducer(order, method, whole, duration)
    report = report or (out.parent / f"{out.stem}-report.html" if out else None)
    _check_targets(Path(spec), out, report, force)
    for path in filter(None, (out, report)):
        prepare_directory(path.parent)
    result = reducer.reduce(loaded)
    document = spec_document(result.spec)
    text = dumps(document, indent=2) + "\n" if out and out.suffix.lower() == ".json" else format_document(document)
    if out:
        out.write_text(text, "utf-8")
    if report:
        report.write_text(reduction_page(reducer, result), "utf-8")
    if json:
        print_json({"spec": document, "channels": result.channels, "notes": result.notes})
        return
    lines = [*(f"Note: {each}" for each in result.notes), verdict(result), f"Spec: {out}" if out else f"\n{text}"]
    if (table := errors_table(result.channels)).rows:
        console.print(table)
    console.print("\n".join(lines) + (f"\nReport: {report}" if report else ""), soft_wrap=True)


def _check_targets(source: Path, out: Path | None, report: Path | None, force: bool) -> None:
    if out and out.is_dir():
        raise InputError(f"--out: {out} is a directory; give a file's name")
    if out and out.is_file() and out.stat().st_size and not force:
        raise InputError(f"--out: {out} exists; give another name, or --force")
    if report and (report.is_dir() or report.resolve() in [each.resolve() for each in (source, out) if each]):
        raise InputError(f"--report: {report} is a directory or one of the specs; give another name")
