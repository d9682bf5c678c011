"""`mpc-service steptest`."""

import csv
from dataclasses import asdict
from json import dumps
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mpc_service.cli.options import Json, console, print_json
from mpc_service.errors import InputError


def steptest(
    spec: Annotated[str, Argument(metavar="SPEC", help="A rough spec: a file or a catalogue name.")],
    out: Annotated[Path, Option(metavar="SCENARIO", help="Where to write the scenario.")],
    table: Annotated[
        Path | None, Option(metavar="FILE", help="Where to write the moves as CSV. Default: beside the scenario.")
    ] = None,
    size: Annotated[
        list[str] | None, Option(metavar="NAME=SIZE", help="An input's largest step, in its own unit. Repeats.")
    ] = None,
    closed_loop: Annotated[
        bool, Option("--closed-loop", help="Move the setpoints in automatic, for `assess`. --size then names outputs.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Replace files that exist.")] = False,
    json: Json = False,
) -> None:
    """Plan a step test inside a spec's limits, as a scenario and a table of moves."""
    from mpc_service.experiments.setpoint_test import plan_setpoint_test
    from mpc_service.experiments.step_test import plan_step_test
    from mpc_service.reports.directory import prepare_directory
    from mpc_service.reports.step_test import elapsed, move_table, range_table
    from mpc_service.spec.files import format_document, spreadsheet_text
    from mpc_service.spec.loading import load_spec

    table = table or out.parent / f"{out.stem}.csv"
    for option, path, others in (("--out", out, [Path(spec)]), ("--table", table, [Path(spec), out])):
        if path.is_dir() or path.resolve() in [each.resolve() for each in others]:
            raise InputError(f"{option}: {path} is a directory, the spec or the scenario; give another name")
        if path.is_file() and path.stat().st_size and not force:
            raise InputError(f"{option}: {path} exists; give another name, or --force")
    loaded = load_spec(spec)
    test = (plan_setpoint_test if closed_loop else plan_step_test)(loaded, dict(map(_size, size or ())))
    document = {"version": test.scenario.version} | test.scenario.model_dump(mode="json", exclude_unset=True)
    for path in (out, table):
        prepare_directory(path.parent)
    as_json = out.suffix.lower() == ".json"
    out.write_text(dumps(document, indent=2) + "\n" if as_json else format_document(document), "utf-8")
    with table.open("w", newline="", encoding="utf-8") as file:
        rows = (
            [f"{m.time:.12g}", elapsed(m.time), spreadsheet_text(m.input), m.to, f"{m.ramp:.12g}"] for m in test.moves
        )
        header = ["time (s)", "elapsed", "setpoint" if closed_loop else "input", "to", "ramp (s)"]
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
    if json:
        plan = {"duration": test.scenario.duration, "moves": [asdict(each) for each in test.moves]}
        print_json({"scenario": str(out), "table": str(table), **plan, "ranges": test.ranges, "notes": test.notes})
        return
    console.print(move_table(test), range_table(loaded, test))
    lines = [f"Note: {each}." for each in test.notes]
    mode = "automatic" if closed_loop else "manual"
    lines.append(f"Start at rest at the nominal values, in {mode}, and log for {elapsed(test.scenario.duration)}.")
    console.print("\n".join([*lines, f"Scenario: {out}", f"Table: {table}"]), soft_wrap=True)


def _size(option: str) -> tuple[str, float]:
    name, _, text = option.rpartition("=")
    try:
        return name, float(text if name else "")
    except ValueError:
        raise InputError(f"--size: expected NAME=SIZE, such as steam=0.05, got {option!r}") from None
