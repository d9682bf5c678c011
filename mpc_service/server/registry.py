"""The controllers of a server, by name."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

from mpc_service.errors import AlreadyExistsError, Error, InputError, LimitError, NotFoundError, UnavailableError
from mpc_service.server import jobs
from mpc_service.server.access import CALLER
from mpc_service.server.designs import Designs
from mpc_service.server.hosted import Hosted, no_such_controller, request_key
from mpc_service.server.logs import log
from mpc_service.server.stores.base import Store
from mpc_service.server.threads import looking_up, reading
from mpc_service.server.workers import Workers
from mpc_service.server.writer import Writer
from mpc_service.spec import limits
from mpc_service.v1 import service_pb2 as pb

_TURN_SECONDS = 0.004
"""After so long, a batch gives way to other calls."""


class Registry:
    """A controller is loaded from the store by `catch_up`, or sooner if it is used."""

    def __init__(self, store: Store, workers: Workers, most: int, on_demand: bool = False) -> None:
        self.store = store
        self.writer = Writer(store)
        self._most = most
        self.hosted: dict[str, Hosted] = {}
        self._creating = 0
        self.workers = workers
        self._designs = Designs(workers)
        self.on_demand = on_demand
        self.caught_up = asyncio.Event()

    def step_at_once(self, requests: Sequence[pb.StepRequest]) -> list[bytes | None]:
        """Take the usual steps with one commit, and without a turn of the event loop. The others give None.

        If they take long, the list ends before the requests do.
        """
        if self.store.waits:
            return [None] * len(requests)
        moves: list[bytes | None] = []
        started = time.perf_counter()
        stepped = []
        for place, request in enumerate(requests):
            if place and time.perf_counter() - started > _TURN_SECONDS:
                break
            moves.append(None)
            if (hosted := self.hosted.get(request.name)) and (outcome := hosted.prepare(request)):
                stepped.append((place, hosted, request, outcome))
        # One kind of work at a time keeps its code in the processor's cache.
        ready = [(place, hosted, hosted.taken(request, *outcome)) for place, hosted, request, outcome in stepped]
        try:
            applied = self.writer.commit_now([taken[2] for _, _, taken in ready]) if ready else []
        except UnavailableError:
            applied = [False] * len(ready)
        for (place, hosted, taken), stored in zip(ready, applied, strict=True):
            if stored:
                moves[place] = hosted.finish(taken, time.perf_counter() - started)
            else:
                hosted.forget()
        return moves

    async def step(self, request: pb.StepRequest) -> bytes:
        """Take any step, and return the Move message once it is stored."""
        hosted = self.hosted.get(request.name)
        return await (hosted if hosted and hosted.loaded else await self.current(request.name)).step(request)

    async def current(self, name: str) -> Hosted:
        """The controller of that name as the store holds it now. Raises NotFoundError."""
        if name not in self.hosted and not await looking_up(self.store, self.store.load, _checked_name(name)):
            raise no_such_controller(name)
        if name not in self.hosted:
            self.hosted[name] = Hosted(name, self.store, self.writer, self.workers, self._designs)
        hosted = self.hosted[name]
        try:
            await hosted.refresh()
        except NotFoundError:
            self._drop(hosted)
            raise
        return hosted

    async def create(self, asked: pb.CreateControllerRequest) -> Hosted:
        """Build, store and host a controller."""
        name = _checked_name(asked.name)
        author = CALLER.get().name
        request = request_key("create", name, asked.request_id)
        self._creating += 1
        try:
            if await reading(self.store.carried_out, request) is not None:
                return await self.current(name)
            if await reading(self.store.count) + self._creating > self._most:
                raise LimitError(
                    f"name: the server has its limit of {self._most} controllers; delete one or raise --max-controllers"
                )
            design, state, row, revision = await self.workers.designs.run(
                jobs.create, asked.SerializeToString(), author
            )
            stored = await self.writer.run(self.store.create, row, revision, request)
        finally:
            self._creating -= 1
        if stored:
            if old := self.hosted.get(name):
                old.forget()
            self.hosted[name] = hosted = Hosted(name, self.store, self.writer, self.workers, self._designs)
            hosted.hold(stored, self._designs.share(revision, design), state)
            log("created", controller=name, caller=author)
            return hosted
        if await reading(self.store.carried_out, request) is not None:
            return await self.current(name)
        raise AlreadyExistsError(f"name: there is a controller {name!r} already; delete it, or choose another name")

    async def delete(self, name: str, request_id: str) -> None:
        """Remove a controller with its revisions and history."""
        try:
            request = request_key("delete", name, request_id)
            deleted = await self.writer.run(self.store.delete, _checked_name(name), request)
        finally:
            if hosted := self.hosted.get(name):
                self._drop(hosted)
        if not deleted:
            raise no_such_controller(name)
        log("deleted", controller=name, caller=CALLER.get().name)

    async def catch_up(self) -> None:
        """Build every design that the store has and this server lacks, so that it is ready to take over."""
        stored = await reading(self.store.designs)
        held = {name: (each.row.id, each.row.revision) for name, each in self.hosted.items() if each.loaded}
        lacking = (name for name in sorted(held.keys() | stored.keys()) if held.get(name) != stored.get(name))
        failures: list[UnavailableError] = []

        async def load() -> None:
            for name in lacking:
                with suppress(Error):  # it was deleted, or it is damaged, which it has logged
                    try:
                        await self.current(name)
                    except UnavailableError as failure:
                        failures.append(failure)

        await asyncio.gather(*(load() for _ in range(2 * self.workers.loaders)))
        self.caught_up.set()
        if failures:
            raise failures[0]

    async def let_go(self) -> None:
        """Drop the controllers that another server has taken over."""
        self.caught_up.set()
        held = list(self.hosted.values())
        stored = {row.name: row for row, _ in await reading(self.store.controllers, "", 2**31)}
        for hosted in held:
            if hosted.is_behind(stored.get(hosted.name)):
                self._drop(hosted)

    def damage(self, name: str) -> str:
        """Why a controller cannot be loaded, if that has been tried and has failed."""
        hosted = self.hosted.get(name)
        return hosted.damage[1] if hosted and hosted.damage else ""

    async def close(self) -> None:
        """Finish writing, and let go of the store."""
        self.workers.close()
        await self.writer.close()
        self.store.close()

    def _drop(self, hosted: Hosted) -> None:
        hosted.forget()
        if self.hosted.get(hosted.name) is hosted:
            del self.hosted[hosted.name]


def _checked_name(name: str) -> str:
    if not (0 < len(name) <= limits.NAME_LENGTH and name.isprintable() and name == name.strip()):
        raise InputError(
            f"name: must be 1 to {limits.NAME_LENGTH} printable characters with no space at either end, "
            f"got {name[:60]!r}"
        )
    return name
