"""One controller on a server: a cache of its stored row, and the changes that replace that row."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from hashlib import sha256

from google.protobuf.message import DecodeError

from mpc_service.control.move import Mode, Move
from mpc_service.errors import Error, InputError, NotFoundError, SequenceError, SpecError, UnavailableError
from mpc_service.runtime import rules
from mpc_service.runtime.design import Design
from mpc_service.runtime.state import State
from mpc_service.server import jobs
from mpc_service.server.access import CALLER
from mpc_service.server.costs import SHORT_GAP, is_small
from mpc_service.server.designs import Designs
from mpc_service.server.logs import log
from mpc_service.server.metrics import Tally
from mpc_service.server.stores.base import Store
from mpc_service.server.stores.rows import RevisionRow, Row, Step, Write
from mpc_service.server.threads import looking_up, reading, stepping, to_the_end
from mpc_service.server.workers import WorkerDiedError, Workers
from mpc_service.server.writer import Writer
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.encoding import move_bytes, plan_bytes, sample_bytes
from mpc_service.wire.failures import DISPLACED
from mpc_service.wire.steps import step_from_wire

Taken = tuple[State, Move, Write]


class Hosted:
    """Each change is computed from the cache and commits only if the store still holds the cached version.

    If it does not, or if a write's outcome is unknown, the cache is reloaded and the change is computed again.
    That is all the coordination that several servers need.
    """

    row: Row
    design: Design
    state: State

    def __init__(self, name: str, store: Store, writer: Writer, workers: Workers, designs: Designs) -> None:
        self.name, self._store, self._writer, self._workers = name, store, writer, workers
        self._designs = designs
        self.tally = Tally()
        self.loaded = self._cached = self._small = False
        self.damage: tuple[Row, str] | None = None
        """The stored row that cannot be loaded, and why."""
        self._displaced: tuple[bytes, ...] = ()
        """The request ids of the latest clients that lost this controller to another."""
        self._changing = asyncio.Lock()
        self._retuning = asyncio.Lock()
        self._building: tuple[tuple[int, int], asyncio.Future[Design]] | None = None

    def hold(self, row: Row, design: Design, state: State) -> None:
        """Cache what the store holds."""
        if not (self.loaded and design is self.design):
            self._small, self._turn = is_small(design), self._designs.turn(design)
        self.row = row
        self.design = design
        self.state = state
        self.damage = None
        self._cached = self.loaded = True

    def forget(self) -> None:
        """Read the store again before the next use."""
        self._cached = False

    def is_behind(self, stored: Row | None) -> bool:
        """Whether another server has stepped it, or deleted it, since this one last did."""
        idle = self.loaded and not (self._changing.locked() or self._retuning.locked())
        return idle and (not stored or stored.id != self.row.id or stored.sequence > self.row.sequence)

    async def refresh(self) -> None:
        """Make sure that the cache is no older than what the store holds now. Raises NotFoundError."""
        row = await reading(self._store.load, self.name) if self._store.shared and self._cached else None
        if self._store.shared or not self._cached:
            # A reader takes the lock only if it must, since a step would wait behind it.
            if self._cached and row and row.id == self.row.id and row.version <= self.row.version:
                return
            async with self._changing:
                await self._reload()

    def prepare(self, request: pb.StepRequest) -> tuple[State, Move] | None:
        """The next step, not yet stored, if it is small and nothing is in its way. Otherwise `step` must take it."""
        next_in_line = self._cached and request.sequence == self.row.sequence + 1 and not self._changing.locked()
        if next_in_line and self._is_quick(request) and not self._is_displaced(request):
            try:
                return self.design.step(self.state, step_from_wire(request))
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
        started = time.perf_counter()
        sequence = rules.checked_number("sequence", request.sequence)
        async with self._changing:
            # Another server may have taken the steps before this one, or the step that this one repeats.
            if fresh := not self._cached or (self._store.shared and sequence != self.row.sequence + 1):
                await self._reload()
            while True:
                if request.trial and sequence != self.row.sequence:
                    missed = rules.samples_missed(self.row.sequence, sequence, request.allow_gap)
                    return (await to_the_end(self._step_on_a_thread(request, missed)))[2].row.move
                self._refuse_a_second_plant(request)
                if sequence == self.row.sequence and self.row.move:
                    return self.row.move
                missed = rules.samples_missed(self.row.sequence, sequence, request.allow_gap)
                late = self.tally.late
                inline = missed <= SHORT_GAP and self._is_quick(request)
                try:
                    # A long step is stored even if its caller gives up, or else a catch-up might never end.
                    taking = self._take(request, missed, inline, started)
                    if reply := await (taking if inline else to_the_end(taking)):
                        return reply
                except InputError:
                    if fresh or not self._store.shared:
                        raise
                    fresh = True  # the sample may suit a re-tune that another server made
                    await self._reload()
                except asyncio.CancelledError:
                    self.tally.late = late + 1
                    raise

    async def _take(self, request: pb.StepRequest, missed: int, inline: bool, started: float) -> bytes | None:
        """None if another server's change came first."""
        taken = self._step(request, missed) if inline else await self._step_on_a_thread(request, missed)
        stored = await self._commit(taken[2], self.design, taken[0])
        return self.finish(taken, time.perf_counter() - started) if stored else None

    async def _step_on_a_thread(self, request: pb.StepRequest, missed: int) -> Taken:
        async with self._turn:
            return await stepping(self._step, request, missed)

    def _is_quick(self, request: pb.StepRequest) -> bool:
        """Not if it may replay the estimator, or need a new variant of the design, or if the design is in use."""
        unusual = request.measured_ago or request.limits or request.prices or request.trial
        return self._small and not (unusual or self._turn.locked())

    def _is_displaced(self, request: pb.StepRequest) -> bool:
        return bool(self._displaced) and self.row.request_id != _client(request) in self._displaced

    def _refuse_a_second_plant(self, request: pb.StepRequest) -> None:
        row = self.row
        client = _client(request)
        if not self._is_displaced(request):
            if request.sequence > row.sequence or not (client and row.request_id) or client == row.request_id:
                return
            self._displaced = (*self._displaced[-15:], client)
            log("two plants", logging.WARNING, controller=self.name, sequence=row.sequence, refused=client.decode())
        raise SequenceError(
            f"{DISPLACED} {row.sequence} of this controller, so this one is stale; stop one of the two plants. To take "
            "the controller back, get it again, or send a new request_id"
        )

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
            while await looking_up(self._store, self._store.carried_out, request) is None:
                state = amended()
                if await self._commit(Write(self._successor(self.design, state), request=request), self.design, state):
                    return True
        return False

    async def retune(self, change: jobs.Change, request_id: str) -> bytes:
        """Build a design beside the one in force, swap it in between two steps, and return the Revision message."""
        if change.dry_run:  # it changes nothing, so no re-tune waits for its review
            return (await self._revised(change)).revision.revision
        request = request_key("retune", self.name, request_id)
        async with self._retuning:
            while True:
                await self.refresh()
                if number := await reading(self._store.carried_out, request):
                    return (await reading(self.stored_revision, self.row.id, number)).revision
                old = self.design
                design, changes, revision = await self._revised(change)
                if design and await self._swap(old, self._designs.share(revision, design), revision, request):
                    log(
                        "retuned", controller=self.name, revision=revision.number, changes=changes, caller=change.author
                    )
                    return revision.revision

    async def _revised(self, change: jobs.Change) -> jobs.Revised:
        old = self.design
        state = self.state
        queue = self._workers.reviews if change.dry_run else self._workers.designs
        stored = await reading(self.stored_revision, self.row.id, old.revision)
        result = await queue.run(jobs.retune, stored, state, change)
        return result if isinstance(result, jobs.Revised) else await stepping(jobs.revise, old, state, *result)

    async def _swap(self, old: Design, design: Design, revision: RevisionRow, request: bytes) -> bool:
        """False if another server's re-tune came first."""
        async with self._changing:
            if not self._cached:
                await self._reload()
            while self.design is old:
                state = await stepping(design.adopt, old, self.state)
                if await self._commit(Write(self._successor(design, state), None, revision, request), design, state):
                    return True
        return False

    def _step(self, request: pb.StepRequest, missed: int) -> Taken:
        return self.taken(request, *self.design.step(self.state, step_from_wire(request), missed))

    def taken(self, request: pb.StepRequest, state: State, move: Move) -> Taken:
        """A step's outcome, with the write that stores it."""
        row = self.row
        recorded = move_bytes(move)
        now = time.time()
        sequence = state.sequence
        reply = recorded + plan_bytes(move.plan)
        client = _client(request)
        row = Row(*row[:3], row.version + 1, row.revision, sequence, row.manual, state.pack(), reply, client, now)
        return state, move, Write(row, Step(sequence, now, sample_bytes(state.sample, request.advisory), recorded))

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
            self.hold(write.row, design, state)
        else:
            await self._reload()
        return applied

    async def _reload(self) -> None:
        self._cached = False
        self._writer.require_settled()
        row = await looking_up(self._store, self._store.load, self.name)
        if row is None:
            raise no_such_controller(self.name)
        if not (self.damage and self.damage[0] == row):
            try:
                return await self._load(row)
            except (ValueError, TypeError, DecodeError) as failure:
                self.damage = row, str(failure)
                log("cannot load", logging.ERROR, controller=self.name, cause=str(failure))
        raise Error(
            f"store: the controller {self.name!r} cannot be loaded: {self.damage[1]}; delete it and create it again"
        )

    async def _load(self, row: Row) -> None:
        pb.Move.FromString(row.move)
        same = self.loaded and (row.id, row.revision) == (self.row.id, self.row.revision)
        design = self.design if same else await self._design(row)
        state = design.unpack(row.state)
        if state.sequence != row.sequence or not design.fits(state):
            raise ValueError("the state does not fit the spec")
        self.hold(row, design, state)

    async def _design(self, row: Row) -> Design:
        async def build() -> Design:
            found = await looking_up(self._store, self._store.revisions, row.id, row.revision - 1, 1)
            if not found or found[0].number != row.revision:
                raise SpecError(f"revision {row.revision} is missing")
            try:
                return await self._designs.load(found[0])
            except WorkerDiedError as failure:
                raise UnavailableError(f"the design of {self.name!r} could not be built: {failure}") from None

        # The build outlives a caller that gives up, or else a design slower than a deadline would never load.
        if not self._building or self._building[0] != (row.id, row.revision):
            self._building = (row.id, row.revision), asyncio.ensure_future(build())
        building = self._building[1]
        await asyncio.wait([building])
        self._building = None
        return building.result()

    def stored_revision(self, identity: int, number: int) -> RevisionRow:
        """A revision of this controller, read from the store."""
        for stored in self._store.revisions(identity, number - 1, 1):
            return stored
        raise no_such_controller(self.name)


def _client(request: pb.StepRequest) -> bytes:
    return request.request_id[:100].encode()


def no_such_controller(name: str) -> NotFoundError:
    """The error for a name that the store does not have."""
    return NotFoundError(f"name: there is no controller {name!r}")


def request_key(kind: str, name: str, request_id: str) -> bytes:
    """What the store knows a request by, or nothing if the client gave it no id."""
    return sha256(f"{kind}\n{name}\n{request_id}".encode()).digest()[:16] if request_id else b""
