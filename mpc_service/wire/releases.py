"""Clients and servers of different releases. Protobuf passes over a field that it does not know, and nobody is told.

A *later* field is one that release 0.1.0 did not have. That release neither keeps such fields nor refuses them, so its
peers must look after them. Every release since refuses a field that it does not know.
"""

from collections.abc import Iterator
from typing import Any, TypeVar

from google.protobuf.message import Message

from mpc_service.errors import SpecError

M = TypeVar("M", bound=Message)

LAST_FIELDS = {
    "Spec": 10, "Input": 9, "Output": 10, "Disturbance": 5, "Values": 1, "Model": 9, "Network": 6, "Layer": 2,
    "Entry": 5, "ControlLaw": 16, "Loop": 8, "Feedforward": 3, "ScheduledDesign": 6, "Override": 6, "Estimator": 4,
    "Controller": 9, "Snapshot": 1, "StepRequest": 11, "BatchStepRequest": 1, "CreateControllerRequest": 4,
    "GetControllerRequest": 2, "ListControllersRequest": 2, "UpdateControllerRequest": 5,
    "RollbackControllerRequest": 6, "ReviewControllerRequest": 3, "DeleteControllerRequest": 2, "SetModeRequest": 3,
    "SnapshotControllerRequest": 1, "WatchControllerRequest": 3, "ListHistoryRequest": 4, "ListRevisionsRequest": 3,
}  # fmt: skip
"""The highest field number in 0.1.0 of each message that a request could hold. This table never changes."""


def is_later(field: Any) -> bool:
    """Whether the field with this descriptor was added to a message of 0.1.0."""
    return bool(field.number > LAST_FIELDS.get(field.containing_type.name, field.number))


def later_fields(message: Message) -> Iterator[str]:
    """The path of each later field that is set, such as `outputs.top.valid_max`."""
    for field, value in message.ListFields():
        if is_later(field):
            yield field.name
        for label, part in _parts(field, value):
            yield from (f"{label}.{path}" for path in later_fields(part))


def without_later_fields(message: M) -> M:
    """A message as 0.1.0 sees it."""

    def clear(part: Message) -> None:
        for field, value in part.ListFields():
            if is_later(field):
                part.ClearField(field.name)
            for _, inner in _parts(field, value):
                clear(inner)

    seen = type(message)()
    seen.CopyFrom(message)
    clear(seen)
    return seen


def keep_later_fields(old: Any, new: Any, path: str = "") -> None:
    """Give `new` each later field that only `old` sets. Raises SpecError if one has no place there."""
    given = {field.name: value for field, value in new.ListFields()}
    for field, value in old.ListFields():
        if is_later(field) and field.name not in given:
            if getattr(old, "kind", "") != getattr(new, "kind", ""):
                raise _not_kept(path + field.name)
            new.MergeFrom(type(old)(**{field.name: value}))
        successors = dict(_parts(field, given[field.name])) if field.name in given else {}
        for label, part in _parts(field, value):
            if not (first := next(later_fields(part), None)):
                continue
            # An item without a name is known only by its place, and that holds only while it is unchanged.
            if label not in successors or (
                label.endswith("]") and without_later_fields(part) != without_later_fields(successors[label])
            ):
                raise _not_kept(f"{path}{label}.{first}")
            keep_later_fields(part, successors[label], f"{path}{label}.")


def drop_unknown_fields(message: Message) -> bool:
    """Remove the fields that only a newer release knows, and say whether there were any."""
    size = message.ByteSize()
    message.DiscardUnknownFields()
    return message.ByteSize() != size


def _parts(field: Any, value: Any) -> Iterator[tuple[str, Any]]:
    """The messages in a field of 0.1.0 that may hold later fields, each with its path."""
    kind = field.message_type
    if kind is None or kind.name not in LAST_FIELDS or kind.name == "Values" or is_later(field):
        return
    if isinstance(value, Message):
        yield field.name, value
        return
    for index, item in enumerate(value):
        name = getattr(item, "name", "")
        yield f"{field.name}.{name}" if name else f"{field.name}[{index}]", item


def _not_kept(path: str) -> SpecError:
    return SpecError(
        f"{path}: would be lost, and a client of release 0.1.0 cannot see it; upgrade the client, or use the "
        "update mask 'spec' to replace the whole spec"
    )
