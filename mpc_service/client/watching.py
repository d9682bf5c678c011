"""Following a controller, across restarts and failovers."""

import time
from collections.abc import Iterator
from typing import Any

import grpc

from mpc_service.client.records import Record, record_from_wire, signal_names
from mpc_service.client.transport import Transport
from mpc_service.errors import UnavailableError
from mpc_service.runtime.rules import Revision
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.documents import revision_from_wire
from mpc_service.wire.failures import error_from_call


class Watch:
    """Every step and re-tune since it was made, once and in order."""

    def __init__(self, transport: Transport, name: str) -> None:
        self._transport = transport
        controller = transport.controller(name)
        self._names = signal_names(controller)
        self._request = pb.WatchControllerRequest(
            name=name, after_sequence=controller.sequence, after_revision=controller.revision
        )
        self._call: Any = None
        self._cancelled = False

    def __iter__(self) -> Iterator[Record | Revision]:
        while not self._cancelled:
            self._call = self._transport.links[0].stream("WatchController", self._request)
            try:
                for event in () if self._cancelled else self._call:
                    if event.HasField("step"):
                        self._request.after_sequence = event.step.move.sequence
                        yield record_from_wire(event.step, self._names)
                    else:
                        self._request.after_revision = event.revision.number
                        yield revision_from_wire(event.revision)
            except grpc.RpcError as failure:
                if not isinstance(error := error_from_call(failure), UnavailableError):
                    raise error from None
                if not self._cancelled:
                    time.sleep(0.05)
                    self._transport.controller(self._request.name)  # finds a server, or gives up
            finally:
                self._call.cancel()

    def cancel(self) -> None:
        """End the iteration, from any thread."""
        self._cancelled = True
        if self._call is not None:
            self._call.cancel()
