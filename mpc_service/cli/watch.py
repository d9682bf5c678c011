"""`mpc-service watch`."""

from contextlib import suppress
from typing import Annotated

import typer

from mpc_service.cli.options import Json, Name, Server, local_time, open_service, print_json, printable
from mpc_service.runtime.signals.reasons import in_words


def watch(
    name: Name,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many steps.")] = None,
    server: Server = None,
    json: Json = False,
) -> None:
    """Print a controller's steps and re-tunes as they happen, one per line."""
    from mpc_service.client.records import Record

    steps = 0
    with open_service(server) as service, suppress(KeyboardInterrupt):
        events = service.watch(name)
        economic = service.get(name).spec.signals.economic
        for event in events:
            if json:
                print_json({"step" if isinstance(event, Record) else "revision": event}, indent=None)
            elif isinstance(event, Record):
                move = event.move
                seen, moved, targets = (
                    " ".join(f"{signal}={value:.6g}" for signal, value in values.items())
                    for values in (event.measurements, move.inputs, move.targets)
                )
                limits = f"  [{', '.join(move.active_limits)}]" if move.active_limits else ""
                health = f"  ({in_words(move.health)})" if move.health else ""
                heading = f"  target {targets}" if economic and targets else ""
                warnings = "".join(f"  warning: {each}" for each in move.warnings)
                head = f"{local_time(event.time)} {move.sequence:>6} {move.status:<8}"
                print(f"{head} {seen} -> {moved}{heading}{limits}{health}{warnings}", flush=True)
            else:
                economic = event.spec.signals.economic
                head = f"{local_time(event.time)} revision {event.number} by {event.author}"
                print(printable(f"{head}: {'; '.join(event.changes)}"), flush=True)
            steps += isinstance(event, Record)
            if steps == count:
                return
