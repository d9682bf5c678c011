"""`mpc-service bridge`."""

from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mpc_service.cli.options import Json, local_time, open_service, print_json
from mpc_service.errors import require_extra

if TYPE_CHECKING:
    from mpc_service.connectors.opcua.bridge import Outcome


def bridge(
    tags: Annotated[Path, Argument(help="The file that names the OPC UA server and each signal's nodes.")],
    controller: Annotated[str | None, Option(metavar="SPEC", help="A file or catalogue name.")] = None,
    server: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the controller on this server, not in this process.")
    ] = None,
    name: Annotated[
        str | None, Option(help="The controller's name on the server. Without --controller, one that exists.")
    ] = None,
    advisory: Annotated[bool, Option("--advisory", help="Print the moves, and write nothing to the plant.")] = False,
    count: Annotated[int | None, Option(min=1, help="Stop after this many samples.")] = None,
    as_json: Json = False,
) -> None:
    """Connect a controller to a plant's OPC UA server, and print one line per sample."""
    require_extra("opcua", "asyncua")
    from mpc_service.cli._controllers import open_controller, spec_in_force
    from mpc_service.connectors.opcua.bridge import Bridge, open_link
    from mpc_service.connectors.opcua.tags import load_tags
    from mpc_service.experiments.processes import interruptible
    from mpc_service.spec.loading import load_spec

    nodes = load_tags(tags)
    spec = None if controller is None else load_spec(controller)
    design = spec_in_force(spec, server, name, keep=False)
    nodes.check(design, advisory)
    if server and name is None:
        name = design.name
    with (
        interruptible(),
        open_link(nodes, tags.parent, design.sample_time, advisory) as link,
        open_controller(spec, server, name, keep=False, pace=design.sample_time) as (driven, _),
    ):
        idle = 0 if spec else _idle(server, name)
        for outcome in islice(Bridge(link, nodes, driven, advisory, idle).run(), count):
            if as_json:
                print_json(outcome, indent=None)
            else:
                print(_line(outcome), flush=True)


def _idle(server: str | None, name: str | None) -> float:
    """Seconds since the last step of a controller that an earlier bridge may have driven."""
    with open_service(server) as service:
        last = next((each.last_step_time for each in service.summaries() if each.name == name), None)
    return (datetime.now(UTC) - last).total_seconds() if last else 0


def _line(outcome: "Outcome") -> str:
    seen, moved = (
        " ".join(f"{signal}={value:.6g}" for signal, value in values.items())
        for values in (outcome.measurements, outcome.inputs)
    )
    text = outcome.reason or f"{seen} -> {moved}{'' if outcome.written else ' (not written)'}"
    missing = "".join(f"  [{tag}: {cause}]" for tag, cause in (outcome.missing | outcome.health).items())
    return f"{local_time(outcome.time)} {outcome.status:<8} {text}{missing}"
