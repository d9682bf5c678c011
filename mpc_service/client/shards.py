"""Routing by controller, for servers behind a proxy."""

from collections import defaultdict
from collections.abc import Generator
from contextlib import ExitStack
from typing import Any
from zlib import crc32

from google.protobuf.message import Message

from mpc_service.errors import Error
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.failures import failure_to_wire

Call = Generator[float | Message, None, None]
"""Yields how long to wait, unless it is woken sooner, and at last the response."""

_SHARDS = 64


def shard_of(request: Any) -> int:
    """That of the controller which a request is about. A batch goes with its first."""
    if isinstance(request, pb.BatchStepRequest) and request.requests:
        request = request.requests[0]
    return crc32(getattr(getattr(request, "controller", request), "name", "").encode()) % _SHARDS


def by_shard(batch: pb.BatchStepRequest) -> dict[tuple[int, ...], pb.BatchStepRequest]:
    """A batch for each shard, by the places of its steps in the whole."""
    places = defaultdict(list)
    for place, request in enumerate(batch.requests):
        places[shard_of(request)].append(place)
    return {tuple(own): pb.BatchStepRequest(requests=[batch.requests[each] for each in own]) for own in places.values()}


def gathered(calls: dict[tuple[int, ...], Call]) -> Call:
    """The batches of `by_shard` side by side, as one call. One that fails fails only its own steps."""
    results: dict[int, pb.StepResult] = {}
    with ExitStack() as stack:
        for call in calls.values():
            stack.callback(call.close)
        while calls:
            waits = []
            for places, call in list(calls.items()):
                try:
                    outcome: Any = next(call)
                except Error as error:
                    outcome = pb.BatchStepResponse(results=[{"failure": failure_to_wire(error)}] * len(places))
                if isinstance(outcome, float):
                    waits.append(outcome)
                else:
                    results |= zip(places, outcome.results, strict=True)
                    del calls[places]
            if waits:
                yield min(waits)
    yield pb.BatchStepResponse(results=[results[place] for place in range(len(results))])
