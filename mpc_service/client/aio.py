"""The client for asyncio programs."""

import asyncio
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from mpc_service.client.records import Record
from mpc_service.client.remote import RemoteController
from mpc_service.client.service import Service, connect
from mpc_service.client.stepper import Batch, require_controllers
from mpc_service.client.watching import Watch
from mpc_service.control.move import Move
from mpc_service.errors import Error
from mpc_service.runtime.arguments import Names, Readings, StepArguments, Trajectories
from mpc_service.runtime.rules import Revision
from mpc_service.spec.loading import SpecSource
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire import DEFAULT_ADDRESS

P = ParamSpec("P")
T = TypeVar("T")


def connect_async(
    address: str | Sequence[str] = DEFAULT_ADDRESS,
    *,
    timeout: float = 5.0,
    step_timeout: float | None = None,
    token: str | None = None,
    ca_file: str | os.PathLike[str] | None = None,
) -> "AsyncService":
    """As `connect`, for `async with`. Every method and property of the service and its controllers is awaited.

    Args:
        address: As for `connect`.
        timeout: As for `connect`.
        step_timeout: As for `connect`.
        token: As for `connect`.
        ca_file: As for `connect`.
    """
    return AsyncService(connect(address, timeout=timeout, step_timeout=step_timeout, token=token, ca_file=ca_file))


def _threaded(method: Callable[Concatenate[Any, P], T]) -> Callable[Concatenate[Any, P], Coroutine[Any, Any, T]]:
    """The blocking twin's method, run in a thread. Only steps are frequent enough to need better."""

    @wraps(method)
    async def call(self: Any, /, *arguments: P.args, **options: P.kwargs) -> T:
        return await asyncio.to_thread(method, self._twin, *arguments, **options)

    return call


def _fetched(name: str) -> Any:
    def fetch(self: "AsyncController") -> Awaitable[Any]:
        return asyncio.to_thread(getattr, self._twin, name)

    return property(fetch, doc=f"The controller's `{name}`, to be awaited.")


class AsyncController:
    """A controller on a server, with the methods of a local one."""

    name: str
    """Its name on the server."""

    def __init__(self, twin: RemoteController) -> None:
        self._twin, self.name = twin, twin.name

    spec, revision, etag, sequence, mode = map(_fetched, ("spec", "revision", "etag", "sequence", "mode"))
    setpoints = _fetched("setpoints")
    retune = _threaded(RemoteController.retune)
    rollback = _threaded(RemoteController.rollback)
    review = _threaded(RemoteController.review)
    assess = _threaded(RemoteController.assess)
    revisions = _threaded(RemoteController.revisions)
    set_mode = _threaded(RemoteController.set_mode)
    set_setpoints = _threaded(RemoteController.set_setpoints)
    snapshot = _threaded(RemoteController.snapshot)

    async def step(
        self,
        measurements: Readings,
        setpoints: Trajectories | None = None,
        disturbances: Trajectories | None = None,
        applied: Readings | None = None,
        *,
        plan: bool = False,
        sequence: int | None = None,
        allow_gap: bool = False,
        out_of_service: Names | None = None,
        measured_ago: Readings | None = None,
        advisory: bool = False,
        limits: Trajectories | None = None,
        prices: Trajectories | None = None,
        trial: bool = False,
    ) -> Move:
        """As a local controller's `step`. One that is cancelled counts as a sample that no server answered."""
        stepper, transport = self._twin._stepper, self._twin._transport
        if stepper.last is None:
            stepper.start(await transport.call_async("GetController", pb.GetControllerRequest(name=self.name)))
        request = stepper.request(
            StepArguments(
                measurements,
                setpoints,
                disturbances,
                applied,
                plan,
                sequence,
                allow_gap,
                out_of_service,
                measured_ago,
                advisory,
                limits,
                prices,
                trial,
            )
        )
        try:
            return stepper.answered(await transport.call_async("Step", request))
        except BaseException as error:
            stepper.failed(request, error)
            raise


class AsyncService:
    """The controllers on a server. `connect_async` makes one."""

    def __init__(self, twin: Service) -> None:
        self._twin = twin

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    close = _threaded(Service.close)
    list = _threaded(Service.list)
    summaries = _threaded(Service.summaries)
    delete = _threaded(Service.delete)
    history = _threaded(Service.history)
    plan = _threaded(Service.plan)
    caller = _threaded(Service.caller)

    async def create(self, name: str, spec: SpecSource) -> AsyncController:
        """As the blocking service's `create`."""
        return AsyncController(await asyncio.to_thread(self._twin.create, name, spec))

    async def restore(self, name: str, saved: bytes) -> AsyncController:
        """As the blocking service's `restore`."""
        return AsyncController(await asyncio.to_thread(self._twin.restore, name, saved))

    async def get(self, name: str) -> AsyncController:
        """As the blocking service's `get`."""
        return AsyncController(await asyncio.to_thread(self._twin.get, name))

    async def step(self, samples: Mapping[AsyncController, Mapping[str, Any]]) -> dict[AsyncController, Move | Error]:
        """As the blocking service's `step`."""
        require_controllers(samples, AsyncController)
        unknown = {each._twin: each for each in samples if each._twin._stepper.last is None}
        lost = await asyncio.to_thread(self._twin._synchronise, unknown) if unknown else {}
        gone = {unknown[twin]: error for twin, error in lost.items()}
        with Batch({each: (each._twin._stepper, sample) for each, sample in samples.items()}, gone) as batch:
            return batch.results(await self._twin._transport.call_async("BatchStep", batch.request))

    async def watch(self, name: str) -> AsyncIterator[Record | Revision]:
        """As the blocking service's `watch`, for `async for`. It starts with the first iteration."""
        loop = asyncio.get_running_loop()
        thread = ThreadPoolExecutor(1, "watch")
        watch = await asyncio.to_thread(Watch, self._twin._transport, name)
        events = iter(watch)
        try:
            while event := await loop.run_in_executor(thread, next, events, None):
                yield event
        finally:
            watch.cancel()
            thread.shutdown(wait=False)
