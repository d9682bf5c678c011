"""One controller on a server: a cache of its stored row, and the changes that replace that row."""

import asyncio
import time
from collections.abc import Callable, Mapping
from hashlib import sha256
from typing import TypeVar

from mpc_service.control.move import Mode, Move
from mpc_service.errors import InputError, NotFoundError, SequenceError, SpecError
from mpc_service.runtime import rules
from mpc_service.runtime.design import Design
from mpc_service.runtime.state import State
from mpc_service.server.access import CALLER
from mpc_service.server.logs import log
from mpc_service.server.metrics import Tally
from mpc_service.server.stores.base import Store
from mpc_service.server.stores.rows import RevisionRow, Row, Step, Write
from mpc_service.server.threads import designing, reading, stepping
from mpc_service.server.writer import Writer
from mpc_service.spec.schema import Spec
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.documents import revision_to_wire, spec_from_wire, spec_to_wire
from mpc_service.wire.encoding import move_bytes, plan_bytes, sample_bytes
from mpc_service.wire.releases import without_later_fields
from mpc_service.wire.steps import sample_from_wire

# A step that took longer than this runs in a thread the next time.
_INLINE_SECONDS = 0.003
# So does the first step of a design that took longer than this to build.
_SMALL_DESIGN_SECONDS = 0.04

T = TypeVar("T")
Taken = tuple[State, Move, Write]


class Hosted:
    """Each change is computed from the cache and commits only if the store still holds the cached version.

    If it does not, or if a write's outcome is unknown, the cache is reloaded and the change is computed again.
    That is all the coordination that several servers need.
    """

    row: Row
    design: Design
    state: State

    def __init__(self, name: str, store: Store, writer: Writer) -> None:
        self.name, self._store, self._writer = name, store, writer
        self.tally = Tally()
        self.loaded = self._cached = self._inline = False
        self._changing, self._retuning = asyncio.Lock(), asyncio.Lock()
        self._building: tuple[tuple[int, int], asyncio.Future[tuple[Design, bool]]] | None = None

    def hold(self, row: Row, design: Design, state: State, small: bool) -> None:
        """Cache what the store holds."""
        self.row, self.design, self.state, self._inline = row, design, state, small
        self._cached = self.loaded = True

    def forget(self) -> None:
        """Read the store again before the next use."""
        self._cached = False

    async def refresh(self) -> None:
        """Make sure that the cache is no older than what the store holds now. Raises NotFoundError."""
        row = await reading(self._store.load, self.name) if self._store.shared and self._cached else None
        if self._store.shared or not self._cached:
            # A reader takes the lock only if it must, since a step would wait behind it.
            if self._cached and row and row.id == self.row.id and row.version <= self.row.version:
                return
            async with self._changing:
                await self._reload()

    def prepare(self, request: pb.StepRequest) -> Taken | None:
        """The next step, not yet stored, if it is small and nothing is in its way. Otherwise `step` must take it."""
        if self._inline and self._cached and request.sequence == self.row.sequence + 1 and not self._changing.locked():
            try:
                return self._step(request, 0)
            except InputError:
                return None
        return None

    def finish(self, taken: Taken, seconds: float) -> bytes:
        """Note a step that has been stored, and return its Move message."""
        self.state, move, write = taken
        self.row = row = write.row
        self.tally.count(move, self.state.sample.missed, seconds, row.sample_time)
        return row.move

    async def step(self, request: pb.StepRequest) -> bytes:
        """Take a sample, and return the Move message once it is stored."""
        started, sequence = time.perf_counter(), rules.checked_number("sequence", request.sequence)
        request_id = request.request_id[:100].encode()
        async with self._changing:
            # Another server may have taken the steps before this one, or the step that this one repeats.
            if fresh := not self._cached or (self._store.shared and sequence != self.row.sequence + 1):
                await self._reload()
            while True:
                row = self.row
                if sequence == row.sequence and row.move:
                    if request_id and row.request_id and request_id != row.request_id:
                        raise SequenceError(f"sequence: another client has taken step {sequence} of this controller")
                    return row.move
                missed = rules.samples_missed(row.sequence, sequence, request.allow_gap)
                try:
                    taken = self._step(request, missed) if self._inline else await stepping(self._step, request, missed)
                    if await self._commit(taken[2], self.design, taken[0]):
                        return self.finish(taken, time.perf_counter() - started)
                except InputError:
                    if fresh or not self._store.shared:
                        raise
                    fresh = True  # the sample may suit a re-tune that another server made
                    await self._reload()
                except asyncio.CancelledError:
                    self.tally.late += 1
                    raise

    async def set_mode(self, mode: Mode, request_id: str) -> None:
        """Switch between automatic and manual."""
        if await self._amend(lambda: self.state._replace(mode=mode), request_key("mode", self.name, request_id)):
            log("mode", controller=self.name, mode=mode, caller=CALLER.get().name)

    async def set_setpoints(self, setpoints: Mapping[str, float], request_id: str) -> None:
        """Set some setpoints from the next step on."""
        request = request_key("setpoints", self.name, request_id)
        if await self._amend(lambda: self.design.with_setpoints(self.state, setpoints), request):
            log("setpoints", controller=self.name, setpoints=dict(setpoints), caller=CALLER.get().name)

    async def _amend(self, amended: Callable[[], State], request: bytes) -> bool:
        """Change the state between two steps. False if this request has been carried out before."""
        await self.refresh()
        async with self._changing:
            while await asyncio.to_thread(self._store.carried_out, request) is None:
                state = amended()
                if await self._commit(Write(self._successor(self.design, state), request=request), self.design, state):
                    return True
        return False

    async def retune(
        self,
        change: Callable[[Spec], Spec],
        etag: str,
        asked: pb.UpdateControllerRequest | pb.RollbackControllerRequest,
    ) -> bytes:
        """Build a design beside the one in force, swap it in between two steps, and return the Revision message."""
        request, author = request_key("retune", self.name, asked.request_id), CALLER.get().name

        def build(old: Design, state: State) -> tuple[Design, tuple[str, ...], RevisionRow]:
            required = "" if etag and etag == _first_release_etag(old) else etag
            spec = change(old.spec)
            design, revision = rules.revise(old, state, spec, required, asked.validate_only, asked.force, author)
            return design, revision.changes, revision_row(revision)

        async with self._retuning:
            while True:
                await self.refresh()
                old, state = self.design, self.state
                if number := await reading(self._store.carried_out, request):
                    return (await reading(self.stored_revision, self.row.id, number)).revision
                built: tuple[Design, tuple[str, ...], RevisionRow]
                built, small = await designing(sized, build, old, state)
                design, changes, revision = built
                if asked.validate_only:
                    return revision.revision
                if await self._swap(old, design, revision, request):
                    self._inline = small
                    log("retuned", controller=self.name, revision=revision.number, changes=changes, caller=author)
                    return revision.revision

    async def _swap(self, old: Design, design: Design, revision: RevisionRow, request: bytes) -> bool:
        """False if another server's re-tune came first."""
        async with self._changing:
            if not self._cached:
                await self._reload()
            while self.design is old:
                state = await asyncio.to_thread(design.adopt, old, self.state)
                if await self._commit(Write(self._successor(design, state), None, revision, request), design, state):
                    return True
        return False

    def _step(self, request: pb.StepRequest, missed: int) -> Taken:
        row, request_id, started = self.row, request.request_id[:100].encode(), time.thread_time()
        state, move = self.design.step(self.state, *sample_from_wire(request), request.plan, missed)
        self._inline = time.thread_time() - started < _INLINE_SECONDS
        recorded, now = move_bytes(move), time.time()
        reply, sequence = recorded + plan_bytes(move.plan), state.sequence
        row = Row(*row[:3], row.version + 1, row.revision, sequence, row.manual, state.pack(), reply, request_id, now)
        return state, move, Write(row, Step(sequence, now, sample_bytes(state.sample), recorded))

    def _successor(self, design: Design, state: State) -> Row:
        manual = int(state.mode is Mode.MANUAL)
        return self.row._replace(
            version=self.row.version + 1, revision=design.revision, manual=manual, state=state.pack()
        )

    async def _commit(self, write: Write, design: Design, state: State) -> bool:
        try:
            applied = await self._writer.commit(write)
        except BaseException:
            self._cached = False
            raise
        if applied:
            self.row, self.design, self.state = write.row, design, state
        else:
            await self._reload()
        return applied

    async def _reload(self) -> None:
        self._cached = False
        self._writer.require_settled()
        row = await asyncio.to_thread(self._store.load, self.name)
        if row is None:
            raise no_such_controller(self.name)
        if self.loaded and (row.id, row.revision) == (self.row.id, self.row.revision):
            self.hold(row, self.design, self.design.unpack(row.state), self._inline)
            return
        # The build outlives a caller that gives up, or else a design slower than a deadline would never load.
        if not self._building or self._building[0] != (row.id, row.revision):
            self._building = (row.id, row.revision), asyncio.ensure_future(asyncio.to_thread(sized, self._design, row))
        building = self._building[1]
        await asyncio.wait([building])
        self._building = None
        design, small = building.result()
        self.hold(row, design, design.unpack(row.state), small)

    def _design(self, row: Row) -> Design:
        stored = pb.Revision.FromString(self.stored_revision(row.id, row.revision).revision)
        return Design(spec_from_wire(stored.spec), row.revision)

    def stored_revision(self, identity: int, number: int) -> RevisionRow:
        """A revision of this controller, read from the store."""
        for stored in self._store.revisions(identity, number - 1, 1):
            return stored
        raise no_such_controller(self.name)


def _first_release_etag(design: Design) -> str | None:
    """A client of 0.1.0 works out a revision's etag for itself, from the fields that it knows."""
    try:
        return rules.make_etag(design.revision, spec_from_wire(without_later_fields(spec_to_wire(design.spec))))
    except SpecError:
        return None


def sized(build: Callable[..., T], *arguments: object) -> tuple[T, bool]:
    """What `build` returns, and whether it was so quick that its design can step on the event loop."""
    started = time.thread_time()
    return build(*arguments), time.thread_time() - started < _SMALL_DESIGN_SECONDS


def no_such_controller(name: str) -> NotFoundError:
    """The error for a name that the store does not have."""
    return NotFoundError(f"name: there is no controller {name!r}")


def request_key(kind: str, name: str, request_id: str) -> bytes:
    """What the store knows a request by, or nothing if the client gave it no id."""
    return sha256(f"{kind}\n{name}\n{request_id}".encode()).digest()[:16] if request_id else b""


def revision_row(revision: rules.Revision) -> RevisionRow:
    """A revision in its stored form."""
    message = revision_to_wire(revision)
    return RevisionRow(revision.number, message.etag, message.SerializeToString())
