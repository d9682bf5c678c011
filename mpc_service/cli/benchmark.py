"""`mpc-service benchmark`."""

import json as json_format
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from mpc_service.cli.options import Json, console, open_service, print_json
from mpc_service.errors import NotFoundError, suggest


def benchmark(
    plant: Annotated[
        str, typer.Argument(metavar="alstom|fractionator|shell|updraft", help="Whose paper to reproduce.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. Default: out/PLANT.")] = None,
    server: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the controllers on this server, not in this process.")
    ] = None,
    json: Json = False,
) -> None:
    """Repeat a paper's experiments on our reconstruction of its plant, and write its tables and figures."""
    from secrets import token_hex

    from mpc_service.papers import NAMES, Outcome
    from mpc_service.reports.directory import prepare_directory
    from mpc_service.runtime.base import BaseController
    from mpc_service.runtime.local import Controller
    from mpc_service.spec.loading import SpecSource

    if plant not in NAMES:
        raise NotFoundError(f"{plant}: no such benchmark; {suggest(plant, NAMES)}")
    out = out or Path("out", plant)
    prepare_directory(out)
    with ExitStack() as stack:
        service = stack.enter_context(open_service(server)) if server else None

        def remote(spec: SpecSource) -> BaseController:
            assert service
            controller = service.create(f"benchmark-{token_hex(4)}", spec)
            stack.callback(service.delete, controller.name)
            return controller

        module = import_module(f"mpc_service.papers.{plant}")
        outcome: Outcome = module.benchmark(out, remote if service else Controller)
    (out / "results.json").write_text(json_format.dumps(outcome.results, indent=2) + "\n", "utf-8")
    if json:
        print_json(outcome.results)
        return
    for title, table in outcome.tables.items():
        console.print(title, table)
    console.print(outcome.note, f"Report: {out / 'report.html'}", sep="\n", soft_wrap=True)
