"""`mpc-service history`."""

from pathlib import Path
from typing import Annotated

import typer

from mpc_service.cli.options import Json, Name, Server, local_time, open_service, print_json, print_table
from mpc_service.runtime.signals.reasons import in_words


def history(
    name: Name,
    last: Annotated[
        int | None, typer.Option(min=1, help="How many of the latest samples. Default: 20, or all with --csv.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every signal of each step here.")] = None,
    server: Server = None,
    json: Json = False,
) -> None:
    """Print or export a controller's past steps."""
    with open_service(server) as service:
        spec = service.get(name).spec
        records = service.history(name, last=last or (None if csv else 20))
    if csv:
        from mpc_service.client.export import write_csv

        write_csv(csv, spec, records)
    if json:
        print_json(records)
    elif csv:
        print(f"Wrote {len(records)} steps to {csv}.")
    else:
        outputs = [output.name for output in spec.outputs if output.measured]
        # The other targets mostly follow from the setpoints, and are left to --csv and --json.
        targets = [each.name for each in spec.inputs if spec.signals.economic]
        values = (*outputs, *(each.name for each in spec.inputs), *(f"{name} target" for name in targets))
        print_table(
            ("Sequence", "Time", "Revision", "Status", *values, "Unhealthy"),
            (
                (
                    *(each.move.sequence, local_time(each.time), each.move.revision, each.move.status),
                    *map(each.measurements.get, outputs),
                    *each.move.inputs.values(),
                    *map(each.move.targets.get, targets),
                    in_words(each.move.health) or None,
                )
                for each in records
            ),
        )
