"""`mpc-service identify`."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from json import dumps
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from mpc_service.cli import _logs
from mpc_service.cli.options import Json, console, notes_console, print_json, spec_document
from mpc_service.errors import InputError

if TYPE_CHECKING:
    from mpc_service.identification.result import Identification

_ADVICE = "# Add each input's min, max and max_rate before this meets the plant.\n"
_RANGES = "# Add valid ranges too. The log suggests these, but the instruments' own are better:\n"


def _text(metavar: str, description: str) -> Any:
    return Option(metavar=metavar, help=description)


def identify(
    log: Annotated[Path, Argument(metavar="LOG", help="A CSV, xlsx, Parquet or MATLAB file; .gz too.")],
    inputs: Annotated[list[str], Option("--input", metavar="COLUMN", help="What the controller will move. Repeats.")],
    outputs: Annotated[list[str], Option("--output", metavar="COLUMN", help="What it will hold. Repeats.")],
    out: Annotated[Path, _text("SPEC", "Where to write the spec.")],
    disturbance: Annotated[list[str] | None, _text("COLUMN", "A measured disturbance. Repeats.")] = None,
    rows: _logs.Rows = None,
    start: _logs.Start = None,
    end: _logs.End = None,
    validate: Annotated[Path | None, _text("LOG", "Another log, on which the model is scored.")] = None,
    validate_rows: Annotated[str | None, _text("FIRST-LAST", "The rows to score, of that log or else of LOG.")] = None,
    validate_from: Annotated[str | None, _text("TIME", "The first time to score.")] = None,
    validate_to: Annotated[str | None, _text("TIME", "The last time to score.")] = None,
    sample_time: Annotated[float | None, _text("SECONDS", "The controller's. By default it suits the plant.")] = None,
    max_order: Annotated[int, _text("N", "The highest order to try for each pair, up to 6.")] = 4,
    network: Annotated[bool, Option("--network", help="Add a Wiener network. Needs the extra 'train'.")] = False,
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
    gain: Annotated[
        list[str] | None, _text("OUTPUT/INPUT=VALUE", "A steady gain that you know, or its sign, + or -. Repeats.")
    ] = None,
    report: Annotated[Path | None, _text("FILE", "The page with plots. By default SPEC's name + -report.html.")] = None,
    force: Annotated[bool, Option("--force", help="Replace SPEC even if it has been edited.")] = False,
    json: Json = False,
) -> None:
    """Fit a model to a plant log, and write a spec that runs as it is. Exits 1 if that fails its review."""
    from mpc_service.analysis.review import review
    from mpc_service.identification import pipeline
    from mpc_service.reports.identification import fit_table, gain_table, identification_page, range_table, summary

    report = report or out.parent / f"{out.stem}-report.html"
    _check_targets(out, report, [log, validate or log], force)
    with _progress() as progress:
        result = pipeline.identify(
            log,
            inputs,
            outputs,
            disturbances=disturbance or (),
            rows=_logs.row_range("--rows", rows),
            period=(start, end),
            validation=validate,
            validation_rows=_logs.row_range("--validate-rows", validate_rows),
            validation_period=(validate_from, validate_to),
            sample_time=sample_time,
            max_order=max_order,
            network=network,
            name=out.stem.strip() or "identified",
            time=time or (),
            time_unit=time_unit,
            interval=interval,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            missing=missing or (),
            tag_column=tag_column,
            value_column=value_column,
            quality_column=quality_column,
            gains=dict(_gain(each, outputs) for each in gain or ()),
            progress=progress,
        )
    for path, text in ((out, _spec_text(result, out)), (report, identification_page(result, log.name))):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8", "replace")
    if json:
        print_json({"spec": str(out), "report": str(report), **summary(result)})
    else:
        console.print(gain_table(result), fit_table(result), range_table(result))
        lines = [f"Note: {each}." for each in result.notes]
        lines += [f"{w.severity.capitalize()}: {w.message}.\n  Remedy: {w.remedy}." for w in result.warnings]
        console.print("\n".join([*lines, f"Spec: {out}", f"Report: {report}"]), soft_wrap=True)
    if not review(result.spec).passed:
        notes_console().print(f"{out} fails its review, so do not run it as it is.")
        raise Exit(1)


def _gain(text: str, outputs: list[str]) -> tuple[tuple[str, str], float | str]:
    """A name may have a slash of its own, as in a unit."""
    pair, _, value = (each.strip() for each in text.rpartition("="))
    starts = [each for each in outputs if pair.startswith(f"{each}/")]
    output = max(starts, key=len, default=pair.partition("/")[0])
    with suppress(ValueError):
        if driver := pair[len(output) + 1 :].strip():
            return (output.strip(), driver), value if value in ("+", "-") else float(value)
    raise InputError(f"--gain: expected OUTPUT/INPUT=VALUE, such as level/feed=0 or level/feed=+, got {text!r}")


def _signed(body: str) -> str:
    """With a first line by which a later run knows that nobody has edited the file."""
    return f"# Written by mpc-service identify ({zlib.crc32(body.encode()):08x}).\n{body}"


def _spec_text(result: "Identification", out: Path) -> str:
    from mpc_service.spec.files import format_document

    document = spec_document(result.spec)
    if out.suffix.lower() == ".json":
        return dumps(document, indent=2) + "\n"
    ranges = (
        f"#   {name}: valid_min: {low:.12g}, valid_max: {high:.12g}\n"
        for name, (low, high) in result.valid_ranges.items()
    )
    return _signed(_ADVICE + _RANGES + "".join(ranges) + format_document(document))


def _check_targets(out: Path, report: Path, logs: list[Path], force: bool) -> None:
    for option, path, others in (("--out", out, logs), ("--report", report, [*logs, out])):
        if path.is_dir():
            raise InputError(f"{option}: {path} is a directory; give a file's name")
        if path.resolve() in [each.resolve() for each in others]:
            raise InputError(f"{option}: {path} is also the log or the spec; give another name")
    if out.is_file() and out.stat().st_size and not force:
        text = out.read_text("utf-8", "replace")
        if text != _signed(text.partition("\n")[2]):
            raise InputError(f"--out: {out} exists and may hold your edits; give another name, or --force")


@contextmanager
def _progress() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal. Elsewhere a line every two seconds, so that a quick run prints none."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    errors = notes_console()
    last = monotonic()
    columns = (BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("", total=1)

        def show(stage: str, share: float) -> None:
            nonlocal last
            bar.update(task, completed=share, description=stage)
            if not errors.is_terminal and monotonic() > last + 2:
                errors.print(f"{share:4.0%} {stage}")
                last = monotonic()

        yield show
