"""One method for each RPC of proto/mpc_service/v1/service.proto."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress

from google.protobuf.empty_pb2 import Empty

from mpc_service.errors import Error, InputError, LimitError, NotFoundError
from mpc_service.runtime.design import Design
from mpc_service.runtime.rules import checked_number
from mpc_service.runtime.snapshot import write_snapshot
from mpc_service.server import jobs, metrics, views
from mpc_service.server.access import CALLER
from mpc_service.server.hosted import Hosted
from mpc_service.server.registry import Registry
from mpc_service.server.stores.rows import Row
from mpc_service.server.threads import reading, stepping
from mpc_service.v1 import service_pb2 as pb
from mpc_service.v1 import spec_pb2
from mpc_service.wire import RELEASE
from mpc_service.wire.encoding import nested
from mpc_service.wire.failures import failure_to_wire
from mpc_service.wire.steps import MODES_BY_NUMBER, add_plan, move_from_wire

BATCH_STEPS = 10_000
MASK_PATHS = 1_000
WATCHERS = 200
# A batch gives way to other calls after this many steps.
_BATCH_SLICE = 50
_SHORT_LIST = 20


class Servicer:
    """A method returns its response as a message or as that message's bytes, and raises this package's errors."""

    def __init__(self, registry: Registry) -> None:
        self._registry, self._store = registry, registry.store
        self._watchers = 0

    async def GetCaller(self, _: Empty) -> pb.Caller:
        return pb.Caller(**CALLER.get()._asdict(), server_release=RELEASE, on_demand=self._registry.on_demand)

    async def CreateController(self, request: pb.CreateControllerRequest) -> pb.Controller:
        return await _describe(await self._registry.create(request), plan=False)

    async def GetController(self, request: pb.GetControllerRequest) -> pb.Controller:
        return await _describe(await self._registry.current(request.name), request.plan)

    async def ListControllers(self, request: pb.ListControllersRequest) -> pb.ListControllersResponse:
        size = _page_size(request.page_size, 1000)
        if not request.page_token.isprintable():
            raise InputError("page_token: must be the next_page_token of the page before")

        rows = await reading(self._store.controllers, request.page_token, size)
        if len(rows) <= _SHORT_LIST:  # just after a start, a moment's wait shows which are damaged
            with suppress(TimeoutError):
                await asyncio.wait_for(self._registry.caught_up.wait(), 2)
        found = await reading(
            lambda: [views.controller_message(row, etag, self._registry.damage(row.name)) for row, etag in rows]
        )
        return pb.ListControllersResponse(
            controllers=found, next_page_token=found[-1].name if len(found) == size else ""
        )

    async def UpdateController(self, request: pb.UpdateControllerRequest) -> bytes:
        paths = list(request.update_mask.paths or request.update_paths)
        given = request.controller
        if request.update_mask.paths and request.update_paths:
            raise InputError("update_paths: give either this or update_mask")
        if not 0 < len(paths) <= MASK_PATHS:
            raise InputError(f"update_mask: must have 1 to {MASK_PATHS} paths such as 'outputs.top.weight', or 'spec'")

        hosted = await self._registry.current(given.name)
        return await hosted.retune(_change(given.spec, paths, given.etag, request), request.request_id)

    async def RollbackController(self, request: pb.RollbackControllerRequest) -> bytes:
        number = checked_number("revision", request.revision)
        hosted = await self._registry.current(request.name)
        found = await reading(self._store.revisions, hosted.row.id, number - 1, 1)
        if not found or found[0].number != number:
            raise NotFoundError(f"revision: there is no revision {number}; the latest is {hosted.row.revision}")
        change = _change(jobs.stored_spec(found[0]), ["spec"], request.etag, request)
        return await hosted.retune(change, request.request_id)

    async def ReviewController(self, request: pb.ReviewControllerRequest) -> bytes:
        stored = None
        if not request.HasField("spec"):
            hosted = await self._registry.current(request.name)
            stored = await reading(hosted.stored_revision, hosted.row.id, hosted.row.revision)
        return await self._registry.workers.reviews.run(jobs.check, request.SerializeToString(), stored)

    async def DeleteController(self, request: pb.DeleteControllerRequest) -> Empty:
        await self._registry.delete(request.name, request.request_id)
        return Empty()

    async def SetMode(self, request: pb.SetModeRequest) -> Empty:
        if request.mode not in MODES_BY_NUMBER:
            raise InputError("mode: must be AUTO or MANUAL")
        await (await self._registry.current(request.name)).set_mode(MODES_BY_NUMBER[request.mode], request.request_id)
        return Empty()

    async def SetSetpoints(self, request: pb.SetSetpointsRequest) -> Empty:
        await (await self._registry.current(request.name)).set_setpoints(request.setpoints, request.request_id)
        return Empty()

    async def SnapshotController(self, request: pb.SnapshotControllerRequest) -> pb.Snapshot:
        hosted = await self._registry.current(request.name)
        last = hosted.row.move
        names = hosted.design.spec.signals.names
        move = move_from_wire(pb.Move.FromString(last), names) if last else None
        return pb.Snapshot(data=await stepping(write_snapshot, hosted.design, hosted.state, move))

    async def Step(self, request: pb.StepRequest) -> bytes:
        return self._registry.step_at_once((request,))[0] or await self._registry.step(request)

    async def StreamSteps(self, request: pb.StepRequest) -> bytes:
        """Answers one request of the stream."""
        (move,) = self._registry.step_at_once((request,))
        return nested(move) if move else await self._result(request)

    async def BatchStep(self, request: pb.BatchStepRequest) -> bytes:
        if len(request.requests) > BATCH_STEPS:
            raise LimitError(f"requests: {len(request.requests)} steps is more than the limit of {BATCH_STEPS}")
        results: list[bytes] = []
        while steps := request.requests[len(results) : len(results) + _BATCH_SLICE]:
            moves = self._registry.step_at_once(steps)
            others = [self._result(step) for step, move in zip(steps, moves, strict=False) if not move]
            answers = iter(await (asyncio.gather(*others) if others else asyncio.sleep(0, [])))
            results += [nested(move) if move else next(answers) for move in moves]
        return b"".join(map(nested, results))

    async def _result(self, request: pb.StepRequest) -> bytes:
        try:
            return nested(await self._registry.step(request))
        except Error as error:
            failure = failure_to_wire(error)
            metrics.refusals["Step", failure.reason] += 1
            return pb.StepResult(failure=failure).SerializeToString()

    async def WatchController(self, request: pb.WatchControllerRequest) -> AsyncIterator[pb.Event]:
        if self._watchers >= WATCHERS:
            raise LimitError(f"watch: the server has its limit of {WATCHERS} watchers")
        self._watchers += 1
        try:
            async with aclosing(views.events(self._registry, request)) as events:
                async for event in events:
                    yield event
        finally:
            self._watchers -= 1

    async def ListHistory(self, request: pb.ListHistoryRequest) -> pb.ListHistoryResponse:
        size = _page_size(request.page_size, views.HISTORY_PAGE)
        after = _page_start(request.page_token, request.after_sequence)
        hosted = await self._registry.current(request.name)

        def read(row: Row, design: Design) -> list[pb.Record]:
            return [views.record_message(step, design) for step in self._store.history(row, after, size)]

        found = await reading(read, hosted.row, hosted.design)
        token = str(found[-1].move.sequence) if len(found) == size else ""
        return pb.ListHistoryResponse(records=found, next_page_token=token)

    async def ListRevisions(self, request: pb.ListRevisionsRequest) -> pb.ListRevisionsResponse:
        size = _page_size(request.page_size, 10)
        after = _page_start(request.page_token, 0)
        row = (await self._registry.current(request.name)).row
        found = await reading(self._store.revisions, row.id, after, size)
        return pb.ListRevisionsResponse(
            revisions=[pb.Revision.FromString(each.revision) for each in found],
            next_page_token=str(found[-1].number) if len(found) == size else "",
        )


def _change(
    spec: spec_pb2.Spec, paths: list[str], etag: str, asked: pb.UpdateControllerRequest | pb.RollbackControllerRequest
) -> jobs.Change:
    return jobs.Change(spec.SerializeToString(), paths, etag, asked.validate_only, asked.force, CALLER.get().name)


async def _describe(hosted: Hosted, plan: bool) -> pb.Controller:
    row, design, state = hosted.row, hosted.design, hosted.state

    def describe() -> pb.Controller:
        stored = hosted.stored_revision(row.id, row.revision)
        message = views.controller_message(row, stored.etag)
        message.spec.CopyFrom(pb.Revision.FromString(stored.revision).spec)
        message.setpoints.update(design.setpoints(state))
        if plan:
            add_plan(message.last_move, design.forecast(state))
        return message

    return await reading(describe)


def _page_size(asked: int, largest: int) -> int:
    if asked < 0:
        raise InputError(f"page_size: must be at least 0, got {asked}")
    return min(asked or largest, largest)


def _page_start(token: str, default: int) -> int:
    if token and not (token.isascii() and token.isdigit() and len(token) < 18):
        raise InputError("page_token: must be the next_page_token of the page before")
    return int(token) if token else default
