"""`mpc-service tune`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from mpc_service.cli.options import Json, SpecServer, console, print_json, retune_command, served_spec, spec_document
from mpc_service.errors import InputError


def tune(
    spec: Annotated[
        str, Argument(metavar="SPEC", help="A spec file, a catalogue name, or with --server a controller.")
    ],
    gain_error: Annotated[float, Option(metavar="SHARE", help="How far each gain may be off.")] = 0.3,
    delay_error: Annotated[float, Option(metavar="SHARE", help="The same for each dead time.")] = 0.2,
    against: Annotated[list[str] | None, Option(metavar="SPEC", help="A model to keep stable too. Repeats.")] = None,
    noise: Annotated[
        list[str] | None, Option(metavar="OUTPUT=SIZE", help="A sensor's standard deviation. Repeats.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the tuned spec to this new file.")] = None,
    server: SpecServer = None,
    json: Json = False,
) -> None:
    """Find the quickest tuning that stands errors in the model. Applies nothing. Exits 1 if none stands them."""
    from json import dumps

    from mpc_service.reports.review import findings_table, margins_table
    from mpc_service.spec.files import format_document
    from mpc_service.spec.patching import parse_changes
    from mpc_service.tuning import tune as tuning

    if out and out.exists():
        raise InputError(f"--out: {out} exists; give another name")
    sizes = parse_changes(noise) if noise else None
    result = tuning.tune(served_spec(spec, server) if server else spec, gain_error, delay_error, against or (), sizes)
    if out:
        document = spec_document(result.spec)
        out.write_text(
            dumps(document, indent=2) if out.suffix.lower() == ".json" else format_document(document), "utf-8"
        )
    if json:
        print_json(
            {key: value for key, value in vars(result).items() if key != "spec"} | {"review": asdict(result.review)}
        )
        raise Exit(0 if result.met else 1)
    lines = [f"{path} = {dumps(value)}" for path, value in result.changes.items()]
    console.print("\n".join(lines), soft_wrap=True)
    console.print(
        *[each for each in (margins_table(result.review), findings_table(result.review.findings)) if each.rows]
    )
    lines = [f"{each.severity.capitalize()}: {each.message}.\n  Remedy: {each.remedy}." for each in result.findings]
    if math.isfinite(result.response_time) and result.quickest_time:
        tuned = result.response_time
        quickest = result.quickest_time
        lines.append(
            f"It answers in about {tuned:.3g} s. With no error in the model it could in {quickest:.3g} s, so the "
            f"robustness makes it {tuned / quickest:.1f} times as slow."
        )
    if server and result.changes:
        lines.append(f"To apply it: {retune_command(spec, server, result.changes)}")
    lines.append(f"Spec: {out}" if out else "Nothing was changed." + " --out writes the tuned spec." * (not server))
    console.print("\n".join(lines), soft_wrap=True)
    raise Exit(0 if result.met else 1)
