"""Options and output that the commands share."""

import json
import shlex
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict, is_dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

if TYPE_CHECKING:
    from mpc_service.client.service import Service
    from mpc_service.spec.schema import Spec

LOCAL_SERVER = "127.0.0.1:50051"

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Server = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", envvar="MPC_SERVICE_SERVER", help="The server's HOST:PORT, or several with commas."
    ),
]
SpecServer = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="SPEC is the name of a controller on this server.")
]
Name = Annotated[str, typer.Argument(metavar="NAME", help="The controller's name on the server.")]

console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200)


def notes_console(stderr: bool = True) -> Console:
    """For progress and remarks, which stay out of the way of the results."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def spec_document(spec: "Spec") -> dict[str, Any]:
    """What a command writes of a spec: its version, and the fields that were given."""
    return {"version": spec.version} | spec.model_dump(mode="json", exclude_unset=True)


def open_service(server: str | None) -> "Service":
    """The server that the --server option names, or the local one."""
    from mpc_service.client.service import connect

    return connect(server or LOCAL_SERVER, timeout=3)


def served_spec(name: str, server: str) -> "Spec":
    """The spec in force of a controller on a server."""
    with open_service(server) as service:
        return service.get(name).spec


def retune_command(name: str, server: str, changes: dict[str, Any]) -> str:
    """The command line that applies these changes."""
    words = [f"{path}={json.dumps(value, separators=(',', ':'))}" for path, value in changes.items()]
    return shlex.join(["mpc-service", "retune", name, "--server", server, *words])


def print_json(data: object, indent: int | None = 2) -> None:
    """Print plain data, dataclasses, specs and times as JSON."""

    def plain(value: Any) -> Any:
        if is_dataclass(value) and not isinstance(value, type):
            return asdict(value)
        return value.to_dict() if hasattr(value, "to_dict") else value.isoformat()

    # JSON has no infinity, which a margin can be.
    finite = json.loads(json.dumps(data, default=plain), parse_constant=lambda _: None)
    print(json.dumps(finite, indent=indent), flush=True)


def printable(text: str) -> str:
    """Someone else's text, in which whatever a terminal would obey is spelled out instead. Line breaks stay."""
    return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """Print rows under a header. Cells are never cut short."""
    from rich import box
    from rich.table import Column, Table

    table = Table(*(Column(name, overflow="fold") for name in header), box=box.SIMPLE_HEAD, title=title)
    for row in rows:
        table.add_row(
            *(
                "-" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else printable(str(cell))
                for cell in row
            )
        )
    console.print(table)


def local_time(time: datetime | None) -> str | None:
    """A time as this machine's clock shows it."""
    return f"{time.astimezone():%Y-%m-%d %H:%M:%S}" if time else None
