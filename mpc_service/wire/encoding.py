"""A move as the bytes that the server both stores and sends, so that it is serialised once."""

from array import array
from functools import lru_cache
from struct import Struct
from typing import Any

from google.protobuf.wrappers_pb2 import BytesValue

from mpc_service.control.move import Move, Plan
from mpc_service.dynamics.sample import Sample
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.steps import STATUSES, add_plan

_MAPS = ("inputs", "estimates", "standard_deviations", "targets")


def move_bytes(move: Move) -> bytes:
    """The Move message without its plan, as the history keeps it.

    Protobuf reads messages that are joined end to end as one. So the numbers fill a template that protobuf made for
    these names, which is several times quicker than building the message.
    """
    inputs = move.inputs
    estimates = move.estimates
    deviations = move.standard_deviations
    targets = move.targets
    layout, template = _template((*inputs,), (*estimates,), (*deviations,), (*targets,))
    fields = template.copy()
    fields[1::2] = *inputs.values(), *estimates.values(), *deviations.values(), *targets.values()
    rest = pb.Move(sequence=move.sequence, status=STATUSES[move.status], revision=move.revision)
    if move.active_limits:
        rest.active_limits.extend(move.active_limits)
    if move.warnings or move.design or move.health:
        rest.MergeFrom(pb.Move(warnings=move.warnings, design=move.design, health=move.health))
    return layout.pack(*fields) + rest.SerializeToString()


@lru_cache(maxsize=20_000)
def _template(*names: tuple[str, ...]) -> tuple[Struct, list[Any]]:
    """Each entry of a map is a constant head, and then its double."""
    entries: list[Any] = [{field: {name: 1.0}} for field, keys in zip(_MAPS, names, strict=True) for name in keys]
    heads = [pb.Move(**each).SerializeToString()[:-8] for each in entries]
    return Struct("<" + "".join(f"{len(each)}sd" for each in heads)), [item for each in heads for item in (each, 0)]


def plan_bytes(plan: Plan | None) -> bytes:
    """What a plan adds to a Move message."""
    return add_plan(pb.Move(), plan).SerializeToString() if plan else b""


def sample_bytes(sample: Sample, advisory: bool) -> bytes:
    """A sample as the history keeps it: doubles for its values, then pairs of them, and a last 1 if it was advisory.

    A pair is a late reading's output and age, or else -1 - the key of a step's limit or price, and its first value.
    """
    doubles = array("d", sample.with_late_readings().values)
    for each in sample.late:
        doubles.extend((each.output, each.ago))
    for key, course in sample.varying.items():
        doubles.extend((-1 - key, course[0]))
    if advisory:
        doubles.append(1)
    return doubles.tobytes()


def nested(message: bytes) -> bytes:
    """A message with `message` as its first field: a Move in a StepResult, or that in a BatchStepResponse."""
    return BytesValue(value=message).SerializeToString()
