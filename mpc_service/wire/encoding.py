"""A move as the bytes that the server both stores and sends, so that it is serialised once."""

from array import array

from google.protobuf.wrappers_pb2 import BytesValue

from mpc_service.control.move import Move, Plan
from mpc_service.dynamics.sample import Sample
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.steps import add_plan, move_to_wire


def move_bytes(move: Move) -> bytes:
    """The Move message without its plan, as the history keeps it."""
    return move_to_wire(move).SerializeToString()


def plan_bytes(plan: Plan | None) -> bytes:
    """What a plan adds to a Move message. Protobuf reads messages that are joined end to end as one."""
    return add_plan(pb.Move(), plan).SerializeToString() if plan else b""


def sample_bytes(sample: Sample) -> bytes:
    """A sample as the history keeps it: doubles for its values, and then pairs of them.

    A pair is a late reading's output and age, or else -1 - the key of a step's limit or price, and its first value.
    """
    if not (sample.late or sample.varying):
        return array("d", sample.values).tobytes()
    pairs = [(each.output, each.ago) for each in sample.late] + [
        (-1 - k, each[0]) for k, each in sample.varying.items()
    ]
    return array("d", sample.with_late_readings().values + [each for pair in pairs for each in pair]).tobytes()


def nested(message: bytes) -> bytes:
    """A message with `message` as its first field: a Move in a StepResult, or that in a BatchStepResponse."""
    return BytesValue(value=message).SerializeToString()
