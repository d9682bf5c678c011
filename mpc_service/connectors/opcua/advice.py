"""Preparing a controller to advise, when nothing applies its moves."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mpc_service.errors import InputError, UnavailableError
from mpc_service.runtime.base import BaseController

_ANYWHERE = 1e50  # a dead band that no spec has for another reason


@contextmanager
def advising(controller: BaseController, advisory: bool) -> Iterator[None]:
    """While it only advises, no input follows it. Dead bands without bounds keep it from taking them all for stuck."""
    bands = {f"inputs.{each.name}.deadband": each.deadband for each in controller.spec.inputs}
    if not advisory:
        if left := [path for path, band in bands.items() if band == _ANYWHERE]:
            raise InputError(
                f"{left[0]}: is {_ANYWHERE:g}, as an advisory bridge sets it, so a stuck actuator would go unnoticed; "
                "stop that bridge, or else set each input's deadband to null"
            )
        yield
        return
    controller.retune(dict.fromkeys(bands, _ANYWHERE), force=True)
    try:
        yield
    finally:
        with suppress(UnavailableError):
            controller.retune({path: None if band == _ANYWHERE else band for path, band in bands.items()}, force=True)
