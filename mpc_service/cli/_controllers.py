"""The controller that --controller, --server and --name choose, for the commands that drive one."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import mpc_service
from mpc_service.errors import AlreadyExistsError, Error, InputError, NotFoundError
from mpc_service.runtime.base import BaseController
from mpc_service.spec.catalogue import catalogue
from mpc_service.spec.schema import Spec

_LEAST_PATIENCE = 0.2  # seconds


def spec_in_force(spec: Spec | None, server: str | None, name: str | None, keep: bool) -> Spec:
    """The spec of the controller that `open_controller` would give. Nothing is created."""
    if server is None and (name is not None or keep):
        raise InputError(f"{'--keep' if keep else '--name'}: needs --server")
    if spec is not None:
        return spec
    if server is None or name is None:
        raise InputError(f"--controller: give a spec file, or one of {', '.join(catalogue())}")
    with mpc_service.connect(server) as service:
        try:
            return service.get(name).spec
        except NotFoundError as error:
            raise NotFoundError(f"--name: {error} (add --controller to create it)") from None


@contextmanager
def open_controller(
    spec: Spec | None, server: str | None, name: str | None, keep: bool, pace: float | None = None
) -> Iterator[tuple[BaseController, str | None]]:
    """The controller for a run, and its name if it is on a server. `spec_in_force` checks the arguments.

    Only a controller that was created here is deleted afterwards, and none is ever replaced.
    A step waits for a server no longer than `pace`, the seconds between samples on the clock.
    """
    if server is None:
        assert spec is not None
        yield mpc_service.Controller(spec), None
        return
    with mpc_service.connect(server, step_timeout=max(pace, _LEAST_PATIENCE) if pace else None) as service:
        name = f"simulate-{secrets.token_hex(3)}" if name is None else name
        if spec is None:
            yield service.get(name), name
            return
        try:
            controller = service.create(name, spec)
        except AlreadyExistsError:
            remedy = "delete it, choose another name, or leave out --controller to drive it as it is"
            raise AlreadyExistsError(f"--name: {server} has a controller named {name!r}; {remedy}") from None
        try:
            yield controller, name
        finally:
            # If the server has gone, the run's own error says so.
            with suppress(Error):
                if not keep:
                    service.delete(name)
