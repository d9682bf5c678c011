"""A controller on a server."""

from collections.abc import Mapping, Sequence
from threading import Lock
from typing import TYPE_CHECKING
from uuid import uuid4

from mpc_service.analysis.findings import Review
from mpc_service.analysis.review import other_plants
from mpc_service.client.history import past_steps
from mpc_service.client.stepper import Stepper
from mpc_service.client.transport import Transport
from mpc_service.control.move import Mode, Move
from mpc_service.errors import ConflictError, SpecError
from mpc_service.runtime.arguments import StepArguments
from mpc_service.runtime.base import BaseController
from mpc_service.runtime.rules import Revision, changed_spec, checked_mode, checked_number
from mpc_service.runtime.setpoints import numbers
from mpc_service.spec.loading import SpecSource
from mpc_service.spec.patching import Changes
from mpc_service.spec.schema import Spec
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.documents import review_from_wire, revision_from_wire, spec_from_wire, spec_to_wire
from mpc_service.wire.releases import drop_unknown_fields
from mpc_service.wire.steps import MODES, MODES_BY_NUMBER, in_order

if TYPE_CHECKING:
    from mpc_service.assessment.result import Assessment

DESIGN_SECONDS = 300.0
"""How long a server may take to build a design."""


class RemoteController(BaseController):
    """Its properties ask the server, so they show what other clients have done.

    A step that no server answers raises UnavailableError. Hold the inputs, and step again at the next sample:
    the controller rejoins without a bump.
    """

    name: str
    """Its name on the server."""

    def __init__(self, transport: Transport, message: pb.Controller) -> None:
        self.name = message.name
        self._transport = transport
        self._stepping = Lock()
        self._known = message.etag, spec_from_wire(message.spec)
        self._stepper = Stepper(self.name, self._known[1].signals.names)

    @property
    def spec(self) -> Spec:
        return self._tuning(self._get())[1]

    @property
    def revision(self) -> int:
        return self._get().revision

    @property
    def etag(self) -> str:
        return self._get().etag

    @property
    def sequence(self) -> int:
        return self._get().sequence

    @property
    def mode(self) -> Mode:
        return MODES_BY_NUMBER[self._get().mode]

    @property
    def setpoints(self) -> dict[str, float]:
        message = self._get()
        return in_order(message.setpoints, [each.name for each in message.spec.outputs])

    def _step(self, arguments: StepArguments) -> Move:
        with self._stepping:
            stepper = self._synchronised()
            request = stepper.request(arguments)
            try:
                return stepper.answered(self._transport.call("Step", request))
            except BaseException as error:
                stepper.failed(request, error)
                raise

    def retune(
        self, changes: Changes | Spec, *, etag: str | None = None, dry_run: bool = False, force: bool = False
    ) -> Revision:
        request = pb.UpdateControllerRequest(validate_only=bool(dry_run), force=bool(force), request_id=uuid4().hex)
        request.update_mask.paths.append("spec")
        while True:
            message = self._get()
            if drop_unknown_fields(message.spec):
                raise SpecError("spec: has fields of a newer release, which this client would lose; upgrade it")
            current, spec = self._tuning(message)
            changed = spec_to_wire(changed_spec(spec, changes))
            request.controller.CopyFrom(pb.Controller(name=self.name, spec=changed, etag=str(etag or current)))
            try:
                return revision_from_wire(self._transport.call("UpdateController", request, DESIGN_SECONDS))
            except ConflictError:
                if etag:  # without one, the changes apply on top of the re-tune that came between
                    raise

    def rollback(
        self, revision: int, *, etag: str | None = None, dry_run: bool = False, force: bool = False
    ) -> Revision:
        request = pb.RollbackControllerRequest(
            name=self.name,
            revision=checked_number("revision", revision),
            etag=str(etag or ""),
            validate_only=bool(dry_run),
            force=bool(force),
            request_id=uuid4().hex,
        )
        return revision_from_wire(self._transport.call("RollbackController", request, DESIGN_SECONDS))

    def review(self, against: Sequence[SpecSource] = ()) -> Review:
        request = pb.ReviewControllerRequest(name=self.name, against=map(spec_to_wire, other_plants(against)))
        return review_from_wire(self._transport.call("ReviewController", request, DESIGN_SECONDS))

    def assess(self, *, last: int | None = None, parameters: Sequence[str] = ()) -> "Assessment":
        """Assess the spec in force on the server's history, as `mpc_service.assess` does. The work is done here.

        Args:
            last: Only the last so many samples. Default: all that the server keeps.
            parameters: For a model of equations, those that a repair may change.
        """
        import pandas as pd

        from mpc_service.assessment.assess import assess
        from mpc_service.client.export import history_rows

        header, *rows = history_rows(spec := self.spec, past_steps(self._transport, self.name, last))
        log = pd.DataFrame(rows, columns=header)
        rows.clear()
        return assess(spec, log, parameters=parameters)

    def revisions(self) -> list[Revision]:
        pages = self._transport.pages("ListRevisions", pb.ListRevisionsRequest(name=self.name))
        return [revision_from_wire(each) for page in pages for each in page.revisions]

    def set_mode(self, mode: Mode | str) -> None:
        request = pb.SetModeRequest(name=self.name, mode=MODES[checked_mode(mode)], request_id=uuid4().hex)
        self._transport.call("SetMode", request)

    def set_setpoints(self, setpoints: Mapping[str, float]) -> None:
        request = pb.SetSetpointsRequest(name=self.name, setpoints=numbers(setpoints), request_id=uuid4().hex)
        self._transport.call("SetSetpoints", request)

    def snapshot(self) -> bytes:
        return bytes(self._transport.call("SnapshotController", pb.SnapshotControllerRequest(name=self.name)).data)

    def _get(self) -> pb.Controller:
        return self._transport.controller(self.name)

    def _tuning(self, message: pb.Controller) -> tuple[str, Spec]:
        if message.etag != self._known[0]:
            self._known = message.etag, spec_from_wire(message.spec)
        return self._known

    def _synchronised(self) -> Stepper:
        if self._stepper.last is None:
            self._stepper.start(self._get())
        return self._stepper
