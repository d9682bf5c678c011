"""What `mpc-service simulate` does around the closed loop."""

import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

import mpc_service
from mpc_service.errors import AlreadyExistsError, Error, InputError, NotFoundError
from mpc_service.plants.rig import Rig
from mpc_service.plants.scenario import Scenario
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


def with_noise(scenario: Scenario, rig: Rig, options: Sequence[str], seed: int | None) -> Scenario:
    """Apply `--seed` and `--noise`: a share of each output's band or scale, or `NAME=SIZE`."""
    noise = dict(scenario.noise)
    for option in sorted(options, key=lambda option: "=" in option):
        name, _, text = option.rpartition("=")
        try:
            size = float(text[:-1]) / 100 if text.endswith("%") and not name else float(text)
        except ValueError:
            raise InputError(f"--noise: expected a share such as 0.02, or NAME=SIZE, got {option!r}") from None
        noise |= {name: size} if name else {each.name: size * (each.band or each.scale) for each in rig.outputs}
    return scenario.replace(noise=noise, seed=scenario.seed if seed is None else seed)


def progress_bar(console: Console) -> Progress:
    """Simulated time against a run's duration. It shows on a terminal only."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,.0f} of {task.total:,.0f} s"),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
