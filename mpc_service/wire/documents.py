"""Specs and revisions as messages. A spec's message has the same field names as its document."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC
from typing import Any

from google.protobuf.message import Message

from mpc_service.analysis.findings import Finding, Margin, Review, Severity
from mpc_service.errors import SpecError
from mpc_service.runtime.rules import Revision
from mpc_service.spec import limits
from mpc_service.spec.schema import Spec
from mpc_service.v1 import service_pb2 as pb
from mpc_service.v1 import spec_pb2
from mpc_service.wire.releases import is_later
from mpc_service.wire.steps import economics_from_wire, economics_to_wire


def spec_to_wire(spec: Spec) -> spec_pb2.Spec:
    """The message for a whole spec. A later field at its default is left out, so that any release can read it."""
    message = spec_pb2.Spec()
    _fill(message, spec.to_dict(), spec.model_dump(exclude_defaults=True))
    return message


def document_from_wire(message: Message) -> Any:
    """The plain data in a spec's message, which need not be whole or valid."""
    if message.ByteSize() > limits.FILE_BYTES:
        raise SpecError(f"spec: larger than the limit of {limits.FILE_BYTES // 2**20} MiB")
    remaining = limits.DOCUMENT_VALUES

    def read(value: Any) -> Any:
        nonlocal remaining
        if isinstance(value, spec_pb2.Values):
            value = value.values
        if isinstance(value, str | float | int):
            return value
        if isinstance(value, Message):
            value = {field.name: item for field, item in value.ListFields()}
        remaining -= len(value)
        if remaining < 0:
            raise SpecError(f"the document holds more than the limit of {limits.DOCUMENT_VALUES} values")
        if isinstance(value, Mapping):
            return {key: read(value[key]) for key in sorted(value)}
        return [item if type(item) is float else read(item) for item in value]

    return read(message)


def spec_from_wire(message: spec_pb2.Spec) -> Spec:
    """Validate a spec's message. Raises SpecError."""
    return Spec.from_dict(document_from_wire(message))


def revision_to_wire(revision: Revision) -> pb.Revision:
    """The message for a revision."""
    return pb.Revision(
        number=revision.number,
        spec=spec_to_wire(revision.spec),
        changes=revision.changes,
        time=revision.time,
        author=revision.author,
        etag=revision.etag,
        review=review_to_wire(revision.review) if revision.review else None,
        economics=economics_to_wire(revision.economics) if revision.economics else None,
    )


def revision_from_wire(message: pb.Revision) -> Revision:
    """The inverse of `revision_to_wire`."""
    review = review_from_wire(message.review) if message.HasField("review") else None
    spec = spec_from_wire(message.spec)
    time = message.time.ToDatetime(UTC)
    economics = economics_from_wire(message.economics, spec.signals.names) if message.HasField("economics") else None
    return Revision(message.number, spec, tuple(message.changes), time, message.author, review, economics)


def review_to_wire(review: Review) -> pb.Review:
    """The message for a review."""
    findings = [pb.Finding(**asdict(each)) for each in review.findings]
    margins = [
        pb.Margin(input=name, lowest_gain=each.gain[0], highest_gain=each.gain[1], delay=each.delay, noise=each.noise)
        for name, each in review.margins.items()
    ]
    return pb.Review(
        passed=review.passed, findings=findings, figures=review.figures, margins=margins, disk_margin=review.disk_margin
    )


def review_from_wire(message: pb.Review) -> Review:
    """The inverse of `review_to_wire`."""
    findings = (Finding(each.check, Severity(each.severity), each.message, each.remedy) for each in message.findings)
    margins = {
        each.input: Margin((each.lowest_gain, each.highest_gain), each.delay, each.noise) for each in message.margins
    }
    disk = message.disk_margin if message.HasField("disk_margin") else None
    return Review(tuple(findings), dict(sorted(message.figures.items())), margins, disk)


def _fill(message: Any, data: Any, chosen: Any) -> None:
    """`chosen` is `data` without its defaults."""
    if isinstance(message, spec_pb2.Values):
        message.values.extend(data)
        return
    for key, value in data.items():
        field = getattr(message, key)
        descriptor = message.DESCRIPTOR.fields_by_name[key]
        if key not in chosen and is_later(descriptor):
            continue
        if isinstance(field, Message):
            field.SetInParent()
            _fill(field, value, chosen.get(key, {}))
        elif key == "uncertain":
            for name, ends in value.items():
                field[name].values.extend(ends)
        elif isinstance(value, dict):
            field.update(value)
        elif not isinstance(value, list):
            setattr(message, key, value)
        elif descriptor.message_type:
            for item, own in zip(value, chosen.get(key, value), strict=True):
                _fill(field.add(), item, own)
        else:
            field.extend(value)
