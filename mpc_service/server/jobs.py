"""What the worker processes do. Each job takes messages as bytes, and what it returns is pickled."""

from typing import NamedTuple

from google.protobuf.message import DecodeError

from mpc_service.analysis.review import other_plants, review
from mpc_service.control.move import Mode
from mpc_service.errors import SpecError
from mpc_service.runtime import rules
from mpc_service.runtime.design import Design
from mpc_service.runtime.snapshot import read_snapshot
from mpc_service.runtime.state import State
from mpc_service.server.costs import is_small
from mpc_service.server.stores.rows import RevisionRow, Row
from mpc_service.spec import limits
from mpc_service.spec.patching import patch, value_at
from mpc_service.spec.schema import Spec
from mpc_service.spec.service import same_design
from mpc_service.v1 import service_pb2 as pb
from mpc_service.v1 import spec_pb2
from mpc_service.wire.documents import (
    document_from_wire,
    review_to_wire,
    revision_to_wire,
    spec_from_wire,
    spec_to_wire,
)
from mpc_service.wire.encoding import move_bytes, plan_bytes
from mpc_service.wire.releases import keep_later_fields, without_later_fields

_RECENT = 32
_recent: dict[tuple[bytes, int], Design] = {}


class Created(NamedTuple):
    """A new controller, not yet stored."""

    design: Design
    state: State
    row: Row
    revision: RevisionRow


class Change(NamedTuple):
    """A re-tune, as it was asked for."""

    spec: bytes
    """A Spec message with the new values."""
    paths: list[str]
    etag: str
    dry_run: bool
    force: bool
    author: str


class Revised(NamedTuple):
    """A re-tune, not yet stored."""

    design: Design | None
    """None after a dry run."""
    changes: tuple[str, ...]
    revision: RevisionRow


class _Stored(Design):
    """A revision from the store. Most re-tunes need only its spec, so its design is built when first used."""

    def __init__(self, stored: RevisionRow) -> None:
        self.spec = _spec(stored)
        self.revision = stored.number
        self.time_limited = True

    def __getattr__(self, name: str) -> object:
        super().__init__(self.spec, self.revision, time_limited=True)
        return object.__getattribute__(self, name)


def create(data: bytes, author: str) -> Created:
    """Answer a CreateControllerRequest."""
    request = pb.CreateControllerRequest.FromString(data)
    if request.HasField("snapshot"):
        design, state, move = read_snapshot(request.snapshot.data, time_limited=True)
    else:
        design = _design(request.spec, 1)
        state = design.initial_state()
        move = None
    last = move_bytes(move) + plan_bytes(move.plan) if move else b""
    manual = int(state.mode is Mode.MANUAL)
    period = design.spec.sample_time
    row = Row(0, request.name, period, 1, design.revision, state.sequence, manual, state.pack(), last, b"", 0.0)
    return Created(design, state, row, _revision_row(rules.first_revision(design, author)))


def load(stored: RevisionRow) -> Design:
    """The design of a stored revision."""
    return _design(stored_spec(stored), stored.number)


def retune(stored: RevisionRow, state: State, change: Change) -> Revised | tuple[Spec, Change]:
    """The re-tune of a stored revision. If the design stays as it is, the arguments for `revise` instead."""
    old = _Stored(stored)
    spec = _changed(old.spec, spec_pb2.Spec.FromString(change.spec), change.paths)
    if change.etag and change.etag != stored.etag and change.etag == _first_release_etag(old):
        change = change._replace(etag="")
    return (spec, change) if same_design(old.spec, spec) and not change.dry_run else revise(old, state, spec, change)


def revise(old: Design, state: State, spec: Spec, change: Change) -> Revised:
    """The re-tune from `old` to `spec`."""
    design, revision = rules.revise(old, state, spec, change.etag, change.dry_run, change.force, change.author)
    return Revised(None if change.dry_run else design, revision.changes, _revision_row(revision))


def check(data: bytes, stored: RevisionRow | None) -> bytes:
    """The Review message for a ReviewControllerRequest. `stored` is the revision of the controller that it names."""
    request = pb.ReviewControllerRequest.FromString(data)
    against = other_plants([document_from_wire(each) for each in request.against[: limits.DESIGNS + 1]])
    spec = _spec(stored) if stored else spec_from_wire(request.spec)
    return review_to_wire(review(spec, against)).SerializeToString()


def _design(spec: spec_pb2.Spec, revision: int) -> Design:
    """A fleet's controllers often share a spec. No worker steps a design, and the server gets a copy each time."""
    key = spec.SerializeToString(deterministic=True), revision
    design = _recent.pop(key, None) or Design(spec_from_wire(spec), revision, time_limited=True)
    if is_small(design):
        _recent[key] = design
        if len(_recent) > _RECENT:
            del _recent[next(iter(_recent))]
    return design


def _spec(stored: RevisionRow) -> Spec:
    return spec_from_wire(stored_spec(stored))


def stored_spec(stored: RevisionRow) -> spec_pb2.Spec:
    """The spec of a stored revision. Raises SpecError."""
    try:
        return pb.Revision.FromString(stored.revision).spec
    except (DecodeError, TypeError):
        raise SpecError(f"revision {stored.number} cannot be read") from None


def _changed(spec: Spec, given: spec_pb2.Spec, paths: list[str]) -> Spec:
    if paths == ["*"]:
        keep_later_fields(spec_to_wire(spec), given)
    if paths in (["*"], ["spec"]):
        return spec_from_wire(given)
    document = document_from_wire(given)
    fields = [path.removeprefix("spec.") for path in paths]
    return patch(spec, {path: value_at(document, path) for path in fields})


def _first_release_etag(old: Design) -> str | None:
    """A client of 0.1.0 works out a revision's etag for itself, from the fields that it knows."""
    try:
        return rules.make_etag(old.revision, spec_from_wire(without_later_fields(spec_to_wire(old.spec))))
    except SpecError:
        return None


def _revision_row(revision: rules.Revision) -> RevisionRow:
    message = revision_to_wire(revision)
    return RevisionRow(revision.number, message.etag, message.SerializeToString())
