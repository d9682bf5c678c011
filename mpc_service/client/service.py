"""A connection to a server, and the controllers on it."""

import builtins
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self
from uuid import uuid4

from google.protobuf.empty_pb2 import Empty

from mpc_service.client.history import past_steps
from mpc_service.client.records import Caller, Record, Summary, signal_names, summary_from_wire
from mpc_service.client.remote import DESIGN_SECONDS, RemoteController
from mpc_service.client.stepper import Batch, require_controllers
from mpc_service.client.transport import Transport, checked_name
from mpc_service.client.watching import Watch
from mpc_service.control.move import Move, Plan
from mpc_service.errors import Error, NotFoundError
from mpc_service.runtime.rules import Revision
from mpc_service.runtime.snapshot import require_bytes
from mpc_service.spec.loading import SpecSource, load_spec
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire import DEFAULT_ADDRESS
from mpc_service.wire.documents import spec_to_wire
from mpc_service.wire.steps import move_from_wire


def connect(
    address: str | Sequence[str] = DEFAULT_ADDRESS,
    *,
    timeout: float = 5.0,
    step_timeout: float | None = None,
    token: str | None = None,
    ca_file: str | os.PathLike[str] | None = None,
) -> "Service":
    """A connection to a server, to be closed or used in a `with` block. It is opened by the first call.

    Args:
        address: The server's HOST:PORT. Several that share a store, in a list or with commas, stand in for one
            another.
        timeout: For how many seconds a call is retried before it raises UnavailableError.
        step_timeout: The same for steps. A real-time plant wants less than its sample time. Default: `timeout`.
        token: For a server with tokens. Default: the environment's MPC_SERVICE_TOKEN.
        ca_file: Turns on TLS, and holds the PEM certificates to trust. Default: MPC_SERVICE_CA. Without one, a
            token for another machine turns on TLS with the public authorities.
    """
    return Service(Transport(address, timeout, step_timeout, token, ca_file))


class Service:
    """The controllers on a server. `connect` makes one."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. The controllers stay on the server."""
        self._transport.close()

    def create(self, name: str, spec: SpecSource) -> RemoteController:
        """Create a controller.

        Args:
            name: Unique on the server.
            spec: A spec, or anything that `load_spec` takes. Files are read here, not by the server.
        """
        return self._create(pb.CreateControllerRequest(name=checked_name(name), spec=spec_to_wire(load_spec(spec))))

    def restore(self, name: str, saved: bytes) -> RemoteController:
        """Create a controller that continues from a snapshot.

        Args:
            name: Unique on the server.
            saved: What a local or remote controller's `snapshot` returned.
        """
        snapshot = pb.Snapshot(data=require_bytes(saved))
        return self._create(pb.CreateControllerRequest(name=checked_name(name), snapshot=snapshot))

    def get(self, name: str) -> RemoteController:
        """An existing controller.

        Args:
            name: Its name on the server.
        """
        return RemoteController(self._transport, self._transport.controller(name))

    def list(self) -> builtins.list[str]:
        """The names of the controllers."""
        return [summary.name for summary in self.summaries()]

    def summaries(self) -> builtins.list[Summary]:
        """How each controller is doing."""
        pages = self._transport.pages("ListControllers", pb.ListControllersRequest())
        return [summary_from_wire(each) for page in pages for each in page.controllers]

    def delete(self, name: str) -> None:
        """Delete a controller with its revisions and history.

        Args:
            name: Its name on the server.
        """
        request = pb.DeleteControllerRequest(name=checked_name(name), request_id=uuid4().hex)
        self._transport.call("DeleteController", request)

    def step(self, samples: Mapping[RemoteController, Mapping[str, Any]]) -> dict[RemoteController, Move | Error]:
        """Step many controllers in one call. Each step succeeds or fails by itself.

        Args:
            samples: For each controller, the arguments of its `step`, such as `{"measurements": {"top": 96.1}}`.
        """
        require_controllers(samples, RemoteController)
        gone = self._synchronise(samples)
        with Batch({each: (each._stepper, sample) for each, sample in samples.items()}, gone) as batch:
            return batch.results(self._transport.call("BatchStep", batch.request))

    def history(self, name: str, *, last: int | None = None, after: int = 0) -> builtins.list[Record]:
        """A controller's past steps, oldest first.

        Args:
            name: Its name on the server.
            last: Only those among the last so many samples. Default: all that the server keeps.
            after: Only those after the step with this number.
        """
        return builtins.list(past_steps(self._transport, name, last, after))

    def watch(self, name: str) -> Iterator[Record | Revision]:
        """Every step and re-tune from now on, in order. Raises NotFoundError when the controller is deleted.

        Args:
            name: Its name on the server.
        """
        return iter(Watch(self._transport, name))

    def plan(self, name: str) -> tuple[int, Plan | None]:
        """The number of a controller's last step, and the trajectories that it predicts, if it predicts any.

        Args:
            name: Its name on the server.
        """
        controller = self._transport.controller(name, plan=True)
        if not controller.last_move.HasField("plan"):
            return controller.sequence, None
        return controller.sequence, move_from_wire(controller.last_move, signal_names(controller)).plan

    def caller(self) -> Caller:
        """Who the server takes this connection for."""
        message = self._transport.call("GetCaller", Empty())
        return Caller(message.name, tuple(message.roles))

    def _synchronise(self, controllers: Iterable[RemoteController]) -> dict[RemoteController, Error]:
        """Learn where the controllers stand that have yet to step, and return those that are gone."""
        unknown = [each for each in controllers if each._stepper.last is None]
        gone = {}
        pages = self._transport.pages("ListControllers", pb.ListControllersRequest()) if len(unknown) > 100 else ()
        listed = {each.name: each for page in pages for each in page.controllers}
        for each in unknown:
            try:
                message = listed.get(each.name) or self._transport.controller(each.name)
            except NotFoundError as error:
                gone[each] = error
            else:
                each._stepper.start(message)
        return dict(gone)

    def _create(self, request: pb.CreateControllerRequest) -> RemoteController:
        request.request_id = uuid4().hex
        return RemoteController(self._transport, self._transport.call("CreateController", request, DESIGN_SECONDS))
