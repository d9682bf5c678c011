"""`mpc-service export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mpc_service.errors import InputError, require_extra


def export(
    spec: Annotated[str, Argument(metavar="SPEC", help="A spec file, or a controller of the catalogue.")],
    fmu: Annotated[Path, Option(metavar="FILE", help="The FMU to write.")],
    fmi: Annotated[int, Option(min=2, max=3, help="The version of the FMI standard.")] = 2,
) -> None:
    """Write a controller as an FMU, which a simulator runs against `serve --http`."""
    require_extra("fmu", "fmpy")
    require_extra("fmu", "ziglang")
    from mpc_service import Controller, load_spec
    from mpc_service.connectors.controller_fmu.export import export_fmu

    if not fmu.parent.is_dir():
        raise InputError(f"--fmu: there is no folder {fmu.parent}")
    checked = Controller(load_spec(spec)).spec
    print("Compiling for Linux and Windows. The first time, this can take minutes.", flush=True)
    export_fmu(checked, fmu, fmi)
    print(f"Wrote {fmu}")
