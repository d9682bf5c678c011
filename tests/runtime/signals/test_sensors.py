"""A reading that fails a check must act exactly as one that was never sent."""

import math
import re

import pytest

from mpc_service import Controller, InputError, SpecError, load_spec
from tests.support.specs import PID, siso, spec_of

RANGE = {"valid_min": -10, "valid_max": 10}


def reasons(keys, readings, **options):
    controller = Controller(siso(y=keys, **options))
    return [controller.step({"y": each}).health.get("y") for each in readings]


def fed_forward(**keys):
    entries = [("y", "u", [2], [5, 1]), ("y", "d", [1], [3, 1])]
    return Controller(spec_of(entries, disturbances=[{"name": "d", "measured": True, **keys}]))


@pytest.mark.parametrize("law", [{}, {"controller": PID}], ids=["mpc", "pid"])
@pytest.mark.parametrize("bad", [-32768, 10.01, 3.4e38, math.inf])
def test_a_reading_out_of_range_gives_the_moves_of_a_missing_one(bad, law):
    controller, twin = Controller(siso(y=RANGE, **law)), Controller(siso(**law))
    for reading in (0.1, 10, bad, 0.3):
        move, expected = controller.step({"y": reading}), twin.step({"y": None if reading == bad else reading})
        assert (move.inputs, move.status) == (expected.inputs, expected.status)
        assert move.health == ({"y": "out of range"} if reading == bad else {})
        assert move.warnings == ((f"measurements.y: {bad:g} counts as missing (out of range)",) * (reading == bad))


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([0, 0.9, 5, 1, 1], "..j.."),
        ([0, 5, 5, 5, 5], ".jj.."),
        ([0, 5, None, 5, 5], ".jmj."),
        ([0, 5, -5, 5, -5, 0], ".jjjj."),
        ([0, 2, 4, 6, 6.5], ".jj.."),
        ([7, 7], ".."),
    ],
    ids=["spike", "new level", "with a hole", "thrashing", "runaway", "far from nominal"],
)
def test_a_jump_is_believed_at_its_third_reading(readings, expected):
    assert reasons({"max_jump": 1}, readings) == [{"j": "jumped", "m": "missing"}.get(each) for each in expected]


def test_a_reading_is_frozen_from_the_stated_time_until_it_changes():
    found = reasons({"frozen_after": 2.1}, [1, 2, 2, 2, 2, 2, 2.001], sample_time=0.7)
    assert found == [None] * 4 + ["frozen"] * 2 + [None]


def test_a_slow_analyser_is_healthy_until_it_is_overdue():
    controller = Controller(siso(y={"interval": 3}))
    moves = [controller.step({"y": each}) for each in (None, 1, None, None, 2, None, None, None, None, 3)]
    assert [move.status for move in moves] == ["optimal"] * 8 + ["degraded", "optimal"]
    assert moves[8].health == {"y": "overdue"}


def test_an_analysers_result_that_a_tag_holds_is_used_once():
    held, twin = Controller(siso(y={"interval": 3})), Controller(siso(y={"interval": 3}))
    for k in range(12):
        value = [1, 2, 2, 0][k // 3]
        assert held.step({"y": value}) == twin.step({"y": None if k % 3 else value})


def test_an_analysers_bad_result_is_the_reason_until_the_next():
    found = reasons({"interval": 2, **RANGE}, [1, None, 99, None, 1])
    assert found == [None, None, "out of range", "out of range", None]


def test_a_pid_integrates_an_analysers_error_over_its_whole_interval():
    law = {"kind": "pid", "loops": [{"output": "y", "input": "u", "ki": 0.1}]}
    controller = Controller(siso(y={"interval": 4}, controller=law))
    moves = [controller.step({"y": None if k else -1}).inputs["u"] for k in range(6)]
    assert moves == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.4, 0.4])


@pytest.mark.parametrize(
    ("keys", "bad", "reason"),
    [
        (RANGE, 99, "out of range"),
        (RANGE, [1, 99], "out of range"),
        ({"max_jump": 2}, 5, "jumped"),
        ({}, None, "missing"),
    ],
)
def test_a_bad_disturbance_keeps_its_last_value(keys, bad, reason):
    controller, twin = fed_forward(**keys), fed_forward()
    assert controller.step({"y": 0}, None, {"d": 1}) == twin.step({"y": 0}, None, {"d": 1})
    move = controller.step({"y": 0}, None, {"d": bad})
    assert (move.inputs, move.status, move.health) == (twin.step({"y": 0}).inputs, "degraded", {"d": reason})


@pytest.mark.parametrize("again", [{"d": 1}, None], ids=["repeated", "left out"])
def test_a_disturbance_freezes(again):
    controller = fed_forward(frozen_after=2)
    moves = [controller.step({"y": 0}, None, each) for each in (None, None, None, {"d": 1}, again, again, {"d": 2})]
    assert [move.health for move in moves] == [{}] * 5 + [{"d": "frozen"}, {}]


def test_a_check_that_a_retune_adds_starts_from_the_last_reading():
    controller = Controller(siso())
    controller.step({"y": 1})
    controller.retune({"outputs.y.max_jump": 1})
    assert controller.step({"y": 5}).health == {"y": "jumped"}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"out_of_service": "u"}, "out_of_service: must be a list of signal names, got str"),
        ({"out_of_service": {"u": False}}, "out_of_service: must be a list of signal names, got dict"),
        ({"out_of_service": [1]}, "out_of_service: must be a list of signal names, but holds 1"),
        ({"out_of_service": ["v"]}, "out_of_service.v: unknown signal"),
        ({"out_of_service": ["u"] * 301}, "out_of_service: has more than the limit of 300 names"),
        ({"measured_ago": 5}, "measured_ago: must map signal names to values, got int"),
        ({"measured_ago": {"u": 5}}, "measured_ago.u: no measured output has this name"),
        ({"measured_ago": {"y": -1}}, "measured_ago.y: must be a finite number of seconds, at least 0, got -1"),
        ({"measured_ago": {"y": math.inf}}, "measured_ago.y: must be a finite number of seconds"),
        ({"measured_ago": {"y": "1"}}, "measured_ago.y: must be a number"),
    ],
)
def test_a_bad_keyword_is_refused_and_changes_nothing(keywords, message):
    controller = Controller(siso(y={"interval": 3}))
    controller.step({"y": 1})
    before = controller.snapshot()
    with pytest.raises(InputError, match=re.escape(message)):
        controller.step({"y": 2}, **keywords)
    assert controller.snapshot() == before


def test_an_empty_valid_range_is_refused():
    with pytest.raises(SpecError, match=re.escape("outputs.y.valid_min: must be below valid_max (1), got 2")):
        load_spec(siso(y={"valid_min": 2, "valid_max": 1}))
