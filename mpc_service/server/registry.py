"""The controllers of a server, by name."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence

from mpc_service.control.move import Mode, Move
from mpc_service.errors import AlreadyExistsError, InputError, LimitError, NotFoundError, SpecError, UnavailableError
from mpc_service.runtime.design import Design
from mpc_service.runtime.rules import first_revision
from mpc_service.runtime.state import State
from mpc_service.server.access import CALLER
from mpc_service.server.hosted import Hosted, no_such_controller, request_key, revision_row, sized
from mpc_service.server.logs import log
from mpc_service.server.stores.base import Store
from mpc_service.server.stores.rows import RevisionRow, Row
from mpc_service.server.threads import designing, reading
from mpc_service.server.writer import Writer
from mpc_service.spec import limits
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.encoding import move_bytes, plan_bytes


class Registry:
    """A controller is loaded from the store by `catch_up`, or sooner if it is used."""

    def __init__(self, store: Store, most: int) -> None:
        self.store, self.writer, self._most = store, Writer(store), most
        self.hosted: dict[str, Hosted] = {}
        self._creating = 0
        self._unloadable: set[tuple[int, int]] = set()

    def step_at_once(self, requests: Sequence[pb.StepRequest]) -> list[bytes | None]:
        """Take the usual steps with one commit, and without a turn of the event loop. The others give None."""
        moves: list[bytes | None] = [None] * len(requests)
        started, ready = time.perf_counter(), []
        for place, request in enumerate(() if self.store.waits else requests):
            if (hosted := self.hosted.get(request.name)) and (taken := hosted.prepare(request)):
                ready.append((place, hosted, taken))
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
        if name not in self.hosted and not await asyncio.to_thread(self.store.load, _checked_name(name)):
            raise no_such_controller(name)
        if name not in self.hosted:
            self.hosted[name] = Hosted(name, self.store, self.writer)
        hosted = self.hosted[name]
        try:
            await hosted.refresh()
        except NotFoundError:
            self._drop(hosted)
            raise
        return hosted

    async def create(self, name: str, make: Callable[[], tuple[Design, State, Move | None]], request_id: str) -> Hosted:
        """Store and host what `make` builds, which it does off the event loop."""
        request, author = request_key("create", _checked_name(name), request_id), CALLER.get().name

        def build() -> tuple[Design, State, Row, RevisionRow]:
            design, state, move = make()
            last = move_bytes(move) + plan_bytes(move.plan) if move else b""
            manual, period = int(state.mode is Mode.MANUAL), design.spec.sample_time
            row = Row(0, name, period, 1, design.revision, state.sequence, manual, state.pack(), last, b"", 0.0)
            return design, state, row, revision_row(first_revision(design, author))

        self._creating += 1
        try:
            if await reading(self.store.carried_out, request) is not None:
                return await self.current(name)
            if await reading(self.store.count) + self._creating > self._most:
                raise LimitError(
                    f"name: the server has its limit of {self._most} controllers; delete one or raise --max-controllers"
                )
            (design, state, row, revision), small = await designing(sized, build)
            stored = await self.writer.run(self.store.create, row, revision, request)
        finally:
            self._creating -= 1
        if stored:
            if old := self.hosted.get(name):
                old.forget()
            self.hosted[name] = hosted = Hosted(name, self.store, self.writer)
            hosted.hold(stored, design, state, small)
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
        for name in held.keys() | stored.keys():
            if held.get(name) != stored.get(name) and stored.get(name) not in self._unloadable:
                try:
                    await self.current(name)
                except NotFoundError:
                    continue
                except SpecError as error:
                    self._unloadable.add(stored[name])
                    log("cannot load", logging.ERROR, controller=name, cause=str(error))

    async def close(self) -> None:
        """Finish writing, and let go of the store."""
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
