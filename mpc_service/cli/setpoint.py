"""`mpc-service setpoint`."""

from typing import Annotated

import typer

from mpc_service.cli.options import Json, Name, Server, open_service, print_json, print_table
from mpc_service.errors import InputError


def setpoint(
    name: Name,
    values: Annotated[
        list[str] | None, typer.Argument(metavar="[OUTPUT=VALUE]...", help="Such as top=96.5. Default: only list them.")
    ] = None,
    server: Server = None,
    json: Json = False,
) -> None:
    """Set a controller's setpoints from its next step on, or list them."""
    from mpc_service.spec.tracking import tracked

    entered = _parsed(values or [])
    with open_service(server) as service:
        controller = service.get(name)
        if entered:
            controller.set_setpoints(entered)
        setpoints = controller.setpoints
        steered = tracked(controller.spec)
    if json:
        print_json({"name": name, "setpoints": setpoints})
        return
    print_table(("Output", "Setpoint"), (each for each in setpoints.items() if each[0] in (*steered, *entered)))
    if idle := [output for output in entered if output not in steered]:
        print(f"Note: the controller does not steer {', '.join(idle)} to a setpoint, so that has no effect yet.")
    if entered:
        print("A plant that sends these setpoints itself will overwrite them, and that step's move will warn of it.")


def _parsed(assignments: list[str]) -> dict[str, float]:
    entered = {}
    for assignment in assignments:
        output, _, text = (part.strip() for part in assignment.rpartition("="))
        if not output:
            raise InputError(f"{assignment}: must be OUTPUT=VALUE, such as top=96.5")
        if output in entered:
            raise InputError(f"setpoints.{output}: is given twice")
        try:
            entered[output] = float(text)
        except ValueError:
            raise InputError(f"setpoints.{output}: must be a number, got {text!r}") from None
    return entered
