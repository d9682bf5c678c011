"""Stored rows as the messages that clients read."""

import asyncio
import math
import time
from array import array
from collections.abc import AsyncGenerator, Iterator

from google.protobuf.message import DecodeError

from mpc_service.dynamics.varying import path_of
from mpc_service.errors import NotFoundError
from mpc_service.runtime.design import Design
from mpc_service.server.registry import Registry
from mpc_service.server.stores.rows import Row, Step
from mpc_service.server.threads import reading
from mpc_service.v1 import service_pb2 as pb

HISTORY_PAGE = 500
_WATCH_SECONDS = 0.1


def is_stale(row: Row) -> bool:
    """Whether a plant that has stepped has since been silent for three samples, and at least a second."""
    return bool(row.step_time) and time.time() - row.step_time > max(3 * row.sample_time, 1)


def last_move(row: Row) -> pb.Move | None:
    """None if it is damaged."""
    try:
        return pb.Move.FromString(row.move)
    except (DecodeError, TypeError):
        return None


def controller_message(row: Row, etag: str, damage: str = "") -> pb.Controller:
    """A controller without its spec or its plan."""
    message = pb.Controller(
        name=row.name,
        etag=etag,
        revision=row.revision,
        sequence=row.sequence,
        mode=pb.MANUAL if row.manual else pb.AUTO,
        stale=is_stale(row),
    )
    if damage or (move := last_move(row)) is None:
        message.damage = damage or "its last move cannot be read"
    elif row.move:
        message.last_move.CopyFrom(move)
        message.last_move.ClearField("plan")
    if row.step_time:
        message.last_step_time.FromNanoseconds(int(row.step_time * 1e9))
    return message


def record_message(step: Step, design: Design) -> pb.Record:
    """A past step. No re-tune changes the layout of a sample, so any of the controller's designs can read it."""
    layout = design.layout
    values = array("d", step.sample)
    record = pb.Record(move=pb.Move.FromString(step.move))
    record.time.FromNanoseconds(int(step.time * 1e9))
    for field in ("measurements", "setpoints", "disturbances", "applied"):
        part = getattr(layout, field)
        for signal, value in zip(layout.signals[part], values[part], strict=True):
            if not math.isnan(value) and (field == "setpoints" or getattr(signal, "measured", True)):
                getattr(record, field)[signal.name] = value
    pairs = values[len(layout.signals) :]
    if len(pairs) % 2:
        record.advisory = bool(pairs.pop())
    for place, value in zip(map(int, pairs[::2]), pairs[1::2], strict=True):
        if place >= 0:
            record.measured_ago[layout.signals[place].name] = value
        elif (path := path_of(design.spec.signals, -1 - place)).endswith(".price"):
            record.prices[path.partition(".")[2].removesuffix(".price")] = value
        else:
            record.limits[path] = value
    return record


async def events(registry: Registry, request: pb.WatchControllerRequest) -> AsyncGenerator[pb.Event, None]:
    """Steps and re-tunes in order. They are read from the store, so a slow watcher costs the steps nothing."""
    store = registry.store
    first = (await registry.current(request.name)).row
    sequence = request.after_sequence if request.HasField("after_sequence") else first.sequence
    revision = max(request.after_revision, 0) if request.HasField("after_revision") else first.revision

    def revisions_up_to(latest: int) -> Iterator[pb.Event]:
        nonlocal revision
        for stored in store.revisions(first.id, revision, latest - revision) if latest > revision else ():
            if stored.number <= latest:
                yield pb.Event(revision=pb.Revision.FromString(stored.revision))
        revision = max(revision, latest)

    def read(row: Row, design: Design) -> Iterator[pb.Event]:
        nonlocal sequence
        steps = store.history(row, sequence, HISTORY_PAGE)
        for step in steps:
            record = record_message(step, design)
            yield from revisions_up_to(record.move.revision)
            yield pb.Event(step=record)
        sequence = steps[-1].sequence if steps else max(sequence, row.sequence)
        if sequence >= row.sequence:
            yield from revisions_up_to(row.revision)

    while True:
        hosted = await registry.current(request.name)
        if hosted.row.id != first.id:
            raise NotFoundError(f"name: the controller {request.name!r} was deleted")
        row = hosted.row
        if row.sequence > sequence or row.revision > revision:
            page: list[pb.Event] = await reading(list, read(row, hosted.design))
            for event in page:
                yield event
        await asyncio.sleep(_WATCH_SECONDS if row.sequence <= sequence else 0)
