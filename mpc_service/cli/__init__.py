"""The `mpc-service` command.

A subcommand is a module here with a function of the same name, which imports what it needs only when it runs.
Modules that begin with an underscore hold what several commands share, and also load only when one runs.
"""

import io
import os
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from mpc_service.errors import Error


def build() -> typer.Typer:
    """The application with every command."""
    app = typer.Typer(
        help="Model predictive control as a network service.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for _, name, _ in iter_modules(__path__):
        if not name.startswith("_") and (command := getattr(import_module(f"{__name__}.{name}"), name, None)):
            app.command("list" if name == "listing" else name, short_help=command.__doc__.partition("\n")[0])(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"mpc-service {version('mpc-service')}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """What may come before a command."""


def main() -> None:
    """Run a command. A user's mistake prints one message and exits 2."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build()(prog_name="mpc-service")
    except Error as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"error: {error.filename or 'system'}: {error.strerror or error}", file=sys.stderr)
        sys.exit(2)
