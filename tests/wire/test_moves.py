"""A field that is added to a move, or to its message, fails here until it crosses the wire in both directions."""

from dataclasses import MISSING, fields, replace

import pytest

from mpc_service.control.move import Move, Plan, Status
from mpc_service.targets.selector import Economics
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.encoding import move_bytes, nested, plan_bytes
from mpc_service.wire.steps import move_from_wire

NAMES = ["steam", "reflux", "température", "feed"]
FULL = Move(
    inputs={"steam": 1 / 3, "reflux": 0.0},
    status=Status.RELAXED,
    estimates={"température": -96.1, "feed": 1e-300},
    standard_deviations={"température": 0.25, "feed": 2.5},
    active_limits=("inputs.steam.max", "outputs.température.min"),
    sequence=2**40,
    revision=3,
    warnings=("far from the training range",),
    design="part load",
    health={"steam": "not following", "température": "frozen"},
    targets={"steam": 0.75, "température": 95.0},
    plan=Plan(
        inputs={"steam": [0.5, 0.75], "reflux": [0.0, -1.0]},
        outputs={"température": [96.0, 95.5]},
        economics=Economics({"steam": 0.8}, {"inputs.steam.max": 2.5}, {"outputs.température.min": 0.1}, 4.0, -3.0),
        lowest={"température": [95.9, 95.2]},
        highest={"température": [96.1, 95.8]},
    ),
)


def sent(move):
    return move_bytes(move) + plan_bytes(move.plan)


@pytest.mark.parametrize("part", [FULL, FULL.plan, FULL.plan.economics], ids=["move", "plan", "economics"])
def test_the_example_leaves_no_field_empty_or_at_its_default(part):
    for field in fields(part):
        assert getattr(part, field.name), field.name
        assert getattr(part, field.name) != field.default, field.name


def test_every_field_of_the_message_is_filled():
    message = pb.Move.FromString(sent(FULL))
    for part in (message, message.plan, message.plan.economics):
        assert {field.name for field, _ in part.ListFields()} == set(part.DESCRIPTOR.fields_by_name)


@pytest.mark.parametrize("status", Status)
def test_a_move_comes_back_equal_with_its_signals_in_order(status):
    move = replace(FULL, status=status)
    received = move_from_wire(pb.Move.FromString(sent(move)), NAMES)
    assert received == move
    assert list(received.inputs) == list(received.plan.inputs) == ["steam", "reflux"]


def test_what_is_left_out_comes_back_as_its_default():
    required = [field.name for field in fields(Move) if field.default is field.default_factory is MISSING]
    move = Move(**{name: getattr(FULL, name) for name in required})
    assert move_from_wire(pb.Move.FromString(sent(move)), NAMES) == move


def test_nested_bytes_are_the_messages_of_a_batch():
    moves = [sent(FULL), sent(replace(FULL, sequence=1, plan=None))]
    batch = pb.BatchStepResponse.FromString(b"".join(nested(nested(move)) for move in moves))
    assert [result.move for result in batch.results] == [pb.Move.FromString(move) for move in moves]
