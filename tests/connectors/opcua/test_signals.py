"""Timestamps, slow analysers, blindness and critical signals."""

import time

import pytest

from mpc_service import Controller, InputError, load_spec
from mpc_service.connectors.opcua.tags import Tags
from mpc_service.spec.patching import patch
from tests.support.opcua import MIXER, node, only_asyncua, only_node

LEVEL = "outputs.level.measurement"
BOTH = {"level": 1.0, "temperature": 40.0}


class Recorded(Controller):
    """The mixer's controller, which keeps each reading of the level that it is given, with its age."""

    def __init__(self, **changes):
        super().__init__(patch(load_spec(MIXER), {key.replace("__", "."): value for key, value in changes.items()}))
        self.levels = []

    def step(self, measurements, *arguments, **options):
        if "level" in measurements:
            self.levels.append((measurements["level"], (options["measured_ago"] or {}).get("level")))
        return super().step(measurements, *arguments, **options)


def beats(dcs, sample, count):
    """Whether each of the next samples writes its moves and the heartbeat. None may write only some of them."""
    written = [(sample(), list(dcs.writes))[1] for _ in range(count)]
    assert all(each in ([], ["hot", "cold", "heartbeat"]) for each in written)
    return [bool(each) for each in written]


def test_a_tag_that_has_not_changed_for_hours_is_good(dcs, start):
    dcs.set({"level": 1.0, "supply": 20.0, "hot": 1.0, "level.SP": 1.0}, age=9000)
    assert start()().missing == {}


@only_node
def test_so_is_one_whose_server_stamps_it_only_when_it_changes(dcs, command):
    quick = patch(load_spec(MIXER), {"sample_time": 0.01})
    time.sleep(0.05)  # five samples, in which both timestamps stand still
    assert "optimal" in command(controller=quick)


@only_asyncua
def test_a_tag_that_its_server_no_longer_confirms_is_stale(dcs, start):
    sample = start()
    dcs.set({"level": 1.0}, age=600, server_age=600)
    assert sample().missing == {}  # for all that the bridge knows, this server stamps only changes
    dcs.set({"level": 1.0}, age=600, server_age=100)
    assert sample().missing[LEVEL].startswith("stale, last confirmed")
    dcs.set({"level": 1.1}, age=60, server_age=60)
    assert LEVEL in sample().missing
    dcs.set({"level": 1.1}, age=60)
    assert sample().missing == {}


@only_asyncua
@pytest.mark.parametrize(
    ("setting", "age", "server_age", "stale"),
    [
        ({"max_age": 900}, 600, 300, False),
        ({"max_age": 900}, 1000, 0, True),
        ({"max_age": float("inf")}, 9000, 600, False),
        ({"max_server_age": 60}, 100, 100, True),
        ({"max_server_age": 60}, 9000, 30, False),
    ],
)
def test_a_stated_age_counts_from_its_own_timestamp(dcs, start, document, setting, age, server_age, stale):
    document["outputs"]["level"] |= setting
    dcs.set({"level": 1.0}, age=age, server_age=server_age)
    assert (LEVEL in start()().missing) == stale


@only_node
def test_blind_for_three_samples_it_holds_and_stops_the_heartbeat_until_it_sees_again(dcs, start):
    sample = start()
    dcs.set({"level.SP": 1.2})
    sample()
    dcs.set(BOTH, "BadCommunicationError")
    assert beats(dcs, sample, 12) == [True] * 3 + [False] * 9
    assert sample().reason.startswith("blind")
    dcs.set({"level": 1.0})
    outcome = sample()
    assert (outcome.written, outcome.health) == (True, {"temperature": "missing"})


@only_node
def test_it_does_not_take_over_blind(dcs, start):
    dcs.set(BOTH, "BadCommunicationError")
    assert beats(dcs, start(), 1) == [False]


@only_node
def test_readings_of_good_quality_that_the_controller_rejects_leave_it_blind_too(dcs, start):
    sample = start(Recorded(outputs__level__valid_min=0, outputs__temperature__valid_min=0))
    sample()
    dcs.set(dict.fromkeys(BOTH, -32768.0))
    assert beats(dcs, sample, 6) == [True] * 3 + [False] * 3
    assert sample().health == dict.fromkeys(BOTH, "out of range")
    dcs.set(BOTH)
    assert beats(dcs, sample, 2) == [False, True]


@only_node
def test_an_analyser_alone_keeps_it_going_until_three_samples_past_its_interval(dcs, start):
    dcs.set({"temperature": 40.0}, "BadSensorFailure")
    sample = start(Recorded(outputs__level__interval=30))
    assert beats(dcs, sample, 10) == [True] * (6 + 3) + [False]
    dcs.set({"level": 1.01})
    assert beats(dcs, sample, 1) == [True]


@only_node
@pytest.mark.parametrize(
    ("signal", "tag"), [("outputs__level", "level"), ("disturbances__supply", "supply"), ("inputs__hot", "hot.PV")]
)
def test_an_unhealthy_critical_signal_stops_the_moves_and_the_heartbeat_at_once(dcs, start, document, signal, tag):
    document["inputs"]["hot"]["position"] = node("hot.PV")
    sample, good = start(Recorded(**{f"{signal}__critical": True})), {tag: dcs[tag]}
    assert beats(dcs, sample, 1) == [True]
    dcs.set(good, "BadSensorFailure")
    assert "is critical and unhealthy" in sample().reason
    assert dcs.writes == []
    dcs.set(good)
    assert beats(dcs, sample, 1) == [True]


@only_asyncua
def test_a_re_tune_that_makes_a_signal_critical_is_heeded(dcs, start):
    sample = start(controller := Controller(MIXER))
    dcs.set({"level": 1.0}, "BadSensorFailure")
    assert beats(dcs, sample, 1) == [True]
    controller.retune({"outputs.level.critical": True})
    assert beats(dcs, sample, 1) == [False]


def test_each_result_of_an_analyser_is_passed_once_and_the_steps_between_are_optimal(dcs, start):
    """asyncua stamps the tag at every scan here, and node-opcua only at a change."""
    sample = start(controller := Recorded(outputs__level__interval=20))
    for k in range(12):
        dcs.set({"level": 1 + k // 4 / 64})
        assert sample().status == "optimal"
    assert controller.levels == [(1, 0), (1 + 1 / 64, 0), (1 + 2 / 64, 0)]


@only_node
@pytest.mark.parametrize("counted", [False, True])
def test_a_result_that_equals_the_last_is_told_by_its_stamp_or_a_counter(dcs, start, document, counted):
    document["outputs"]["level"]["counter"] = node("results") if counted else None
    sample = start(controller := Recorded(outputs__level__interval=20))
    for k in range(9):
        if k % 4 == 0:
            dcs.set({"results": k} if counted else {"level": 1.0}, age=10 - k)
        assert sample().health == {}
    assert len(controller.levels) == 3


@only_node
def test_a_held_sample_loses_no_result_and_a_bad_spell_repeats_none(dcs, start):
    sample = start(controller := Recorded(outputs__level__interval=20))
    sample()
    dcs.set({"level": 1.125})
    dcs.set({"auto": True}, "BadCommunicationError")
    assert sample().status == "held"
    dcs.set({"auto": True})
    for status in ("Good", "Good", "Good", "BadOutOfService", "Good"):
        dcs.set({"level": 1.125}, status)
        sample()
    assert [value for value, _ in controller.levels] == [1, 1.125]


@only_node
@pytest.mark.parametrize(("setting", "age"), [(15, 15), (node("age"), 10)])
def test_a_result_comes_with_its_age(dcs, start, document, setting, age):
    document["outputs"]["level"]["measured_ago"] = setting
    sample = start(controller := Recorded(outputs__level__interval=20))
    for k in range(6):
        dcs.set({"level": 1 + k // 4 / 64, "age": 10.0})
        assert sample().health == {}
    assert controller.levels == [(1, age), (1 + 1 / 64, age)]


@only_node
def test_its_age_may_be_that_of_its_source_timestamp(dcs, start, document):
    document["outputs"]["level"]["measured_ago"] = "timestamp"
    dcs.set({"level": 1.0}, age=600)
    start(controller := Recorded(outputs__level__interval=1200), clock=None)()
    assert controller.levels == [(1, pytest.approx(600, abs=30))]


@only_node
@pytest.mark.parametrize("quality", [{"status": "BadNoCommunication"}, {}])
def test_a_result_whose_age_is_unknown_or_in_the_future_is_not_used(dcs, start, document, quality):
    document["outputs"]["level"]["measured_ago"] = node("age")
    dcs.set({"age": -600.0}, **quality)
    assert "outputs.level.measured_ago" in start(controller := Recorded(outputs__level__interval=20))().missing
    assert controller.levels == []


@only_asyncua
@pytest.mark.parametrize("setting", [{"counter": node("results")}, {"measured_ago": "timestamp"}])
def test_an_analysers_keys_need_its_interval(document, setting):
    document["outputs"]["level"] |= setting
    with pytest.raises(InputError, match=r"outputs\.level\..* interval"):
        Tags.from_dict(document | {"clock": None}).check(load_spec(MIXER), advisory=False)
