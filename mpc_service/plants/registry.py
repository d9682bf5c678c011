"""The built-in plants by name."""

from importlib import import_module

from mpc_service.plants.rig import Rig

# Each module has a function `rig()`, and is imported only when its plant is asked for.
PLANTS = {
    "alstom": "mpc_service.plants.alstom.scenarios",
    "fractionator": "mpc_service.plants.fractionator",
    "shell": "mpc_service.plants.shell.scenarios",
    "updraft": "mpc_service.plants.updraft",
}


def built_in_rig(name: str) -> Rig:
    """One of `PLANTS`."""
    rig: Rig = import_module(PLANTS[name]).rig()
    return rig
