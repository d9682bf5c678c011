"""`mpc-service assess`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from mpc_service.cli import _logs
from mpc_service.cli.options import Json, SpecServer, console, open_service, print_json, printable, retune_command
from mpc_service.errors import InputError


def assess(
    spec: Annotated[
        str, Argument(metavar="SPEC", help="A spec file, a catalogue name, or with --server a controller.")
    ],
    log: Annotated[
        Path | None,
        Argument(metavar="[LOG]", help="A history, a trace or a historian's export. Default: the server's."),
    ] = None,
    server: SpecServer = None,
    last: Annotated[int | None, Option(min=1, metavar="SAMPLES", help="How much of the server's history.")] = None,
    parameter: Annotated[
        list[str] | None, Option(metavar="NAME", help="Of equations: one that a repair may change. Repeats.")
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME=COLUMN", help="Such as top=TI1.PV or top_setpoint=TI1.SP. Repeats.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write report.html, with plots, here.")] = None,
    rows: _logs.Rows = None,
    start: _logs.Start = None,
    end: _logs.End = None,
    time: _logs.Time = None,
    time_unit: _logs.TimeUnit = None,
    interval: _logs.Interval = None,
    date_order: _logs.DateOrder = None,
    decimal: _logs.Decimal = None,
    encoding: _logs.Encoding = None,
    sheet: _logs.Sheet = None,
    missing: _logs.Missing = None,
    tag_column: _logs.TagColumn = None,
    value_column: _logs.ValueColumn = None,
    quality_column: _logs.QualityColumn = None,
    json: Json = False,
) -> None:
    """Check a controller and its model against a log, and print the repair. Exits 1 if an entry is wrong."""
    from mpc_service.assessment import assess as assessing
    from mpc_service.cli.options import served_spec
    from mpc_service.reports.assessment import assessment_page, change_lines, usage_tables, verdict
    from mpc_service.reports.directory import prepare_directory
    from mpc_service.reports.review import findings_table
    from mpc_service.spec.loading import load_spec

    written = {
        "time": time,
        "time_unit": time_unit,
        "interval": interval,
        "date_order": date_order,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "missing": missing,
        "tag_column": tag_column,
        "value_column": value_column,
        "quality_column": quality_column,
    }
    written = {key: value for key, value in written.items() if value is not None}
    if last if log else (not server or written or column or rows or start or end):
        raise InputError("assess: give a LOG and its options, or else --server and perhaps --last")
    loaded = served_spec(spec, server) if server else load_spec(spec)
    if out:
        prepare_directory(out)
    if log:
        columns = {name.strip(): own for name, _, own in (each.partition("=") for each in column or ())}
        result = assessing.assess(
            loaded,
            log,
            parameters=parameter or (),
            columns=columns,
            rows=_logs.row_range("--rows", rows),
            period=(start, end),
            log_format=written,
        )
    else:
        with open_service(server) as service:
            result = service.get(spec).assess(last=last, parameters=parameter or ())
    if out:
        (out / "report.html").write_text(assessment_page(loaded, result), "utf-8")
    if json:
        print_json({key: value for key, value in vars(result).items() if key not in ("responses", "_operation")})
        raise Exit(bool(result.suspects))
    console.print(*[each for each in (*usage_tables(loaded, result), findings_table(result.findings)) if each.rows])
    lines = [f"In automatic for {result.automatic:.1%} of the time. {verdict(result)}"]
    if result.changes and server:
        lines.append(f"To apply the repair: {retune_command(spec, server, result.changes)}")
    elif result.changes:
        lines += ["The repair, which has not been applied:", *(f"  {each}" for each in change_lines(result))]
    console.print(printable("\n".join([*lines, *([f"Report: {out / 'report.html'}"] if out else [])])), soft_wrap=True)
    raise Exit(bool(result.suspects))
