"""Modes, read-backs and the types of move tags."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpc_service import Controller, load_spec
from mpc_service.connectors.opcua.actuators import representable
from mpc_service.spec.patching import patch
from tests.connectors.opcua.test_bridge import STRIDE, Interrupted
from tests.support.opcua import MIXER, node, only_asyncua, only_node
from tests.support.specs import siso


@pytest.fixture
def valve(start):
    """Starts a bridge to one input, which is asked to go far above the 50 where it rests."""

    def valve(tags, **limits):
        inputs, outputs = [{"name": "u", "nominal": 50} | limits], [{"name": "y", "nominal": -999}]
        controller = Controller(siso([1], [50, 1], sample_time=5) | {"inputs": inputs, "outputs": outputs})
        loop = {"y": {"measurement": node("level"), "setpoint": node("temperature.SP")}}
        return start(controller, inputs={"u": tags}, outputs=loop, disturbances={})

    return valve


@only_node
@pytest.mark.parametrize(("mode", "status"), [(0, "Good"), (1, "BadCommunicationError")])
def test_an_input_whose_own_mode_is_not_automatic_is_left_alone_and_planned_around(dcs, start, document, mode, status):
    document["inputs"]["hot"]["auto"] = node("hot.MODE")
    sample = start()
    dcs.set({"hot.MODE": mode}, status)
    dcs.set({"level.SP": 1.03125})
    outcome = sample()
    expected = Controller(MIXER).step({"level": 1, "temperature": 40}, {"level": 1.03125}, out_of_service=["hot"])
    assert (dcs.writes, outcome.health) == (["cold", "heartbeat"], {"hot": "out of service"})
    assert dcs["cold"] == pytest.approx(expected.inputs["cold"])
    dcs.set({"hot": 0.5})
    sample()
    dcs.set({"hot.MODE": 1})
    assert sample().health == {}
    assert 0 < abs(dcs["hot"] - 0.5) <= STRIDE + 1e-6


@only_node
def test_an_input_that_the_operator_takes_during_the_step_is_not_written(dcs, start, document):
    document["inputs"]["hot"] |= {"auto": node("hot.MODE"), "auto_value": 1}
    controller = Interrupted(MIXER)
    controller.meanwhile = lambda: dcs.set({"hot.MODE": 2})
    start(controller)()
    assert dcs.writes == ["cold", "heartbeat"]


@only_node
def test_an_input_that_the_spec_has_out_of_service_needs_no_position_and_is_not_written(dcs, start):
    dcs.set({"hot": 1.0}, "BadOutOfService")
    start(Controller(patch(load_spec(MIXER), {"inputs.hot.in_service": False})))()
    assert dcs.writes == ["cold", "heartbeat"]


def test_a_whole_number_tag_ramps_at_a_rate_of_under_half_a_unit_and_stops_inside_its_limit(dcs, valve):
    sample = valve({"move": node("whole")}, max=53.9, max_rate=0.31 / 5)
    written = [(sample(), dcs["whole"])[1] for _ in range(16)]
    assert written == [min(53, round(50 + 0.31 * k)) for k in range(1, 17)]


@only_node
@pytest.mark.parametrize(("move", "position"), [("whole", "hot.PV"), ("hot", "whole.PV"), ("whole", "whole.PV")])
def test_nor_does_it_stall_on_a_position_that_lags_or_is_whole(dcs, valve, move, position):
    dcs.set({"hot": 50.0, "hot.PV": 50.0})
    sample, actual = valve({"move": node(move), "position": node(position)}, max_rate=0.3 / 5), 50.0
    for _ in range(14):
        assert sample().health == {}
        actual += (dcs[move] - actual) / 2
        dcs.set({position: actual if position == "hot.PV" else round(actual)})
    assert dcs[move] == pytest.approx(50 + 14 * 0.3, abs=1)


@only_node
def test_a_whole_number_that_someone_else_wrote_is_believed(dcs, valve):
    sample = valve({"move": node("whole")}, max_rate=0.3 / 5)
    sample()
    dcs.set({"whole": 49})
    assert sample().inputs["u"] == pytest.approx(49.3)


def test_a_float_tag_is_rounded_to_the_inside_of_its_limit(dcs, valve):
    assert float(np.float32(1.6)) > 1.6
    valve({"move": node("single")}, nominal=1, max=1.6)()
    assert 1.6 - 1e-6 < dcs["single"] <= 1.6


@only_node
def test_a_move_that_its_tag_cannot_hold_is_not_written(dcs, valve):
    sample = valve({"move": node("whole")}, min=40_000, max=50_000, nominal=40_000, scale=1e4, valid_min=0)
    dcs.set({"whole": 32_000})
    assert "its int16 tag has no value near" in sample().reason
    assert dcs.writes == []


@given(st.sampled_from(["int16", "uint8", "float32"]), st.floats(0, 250), st.floats(0, 3), st.floats(0, 3))
def test_rounding_never_leaves_the_limits(kind, value, below, above):
    low, high = value - below, value + above
    rounded = representable(value, np.dtype(kind), low, high)
    if rounded is None:
        assert math.ceil(low) > high
    else:
        assert low <= rounded <= high
        assert float(np.dtype(kind).type(rounded)) == rounded
        assert abs(rounded - value) < (1e-4 if kind == "float32" else 1 + 1e-9)


@only_node
@pytest.mark.parametrize("seed", range(2))
def test_no_read_back_takes_a_write_outside_the_limits(dcs, valve, seed):
    random = np.random.default_rng(seed)
    dcs.set({"hot.PV": 50.0})
    sample, count = valve({"move": node("whole"), "position": node("hot.PV")}, min=40.4, max=60.6, max_rate=1), 0
    for _ in range(25):
        count += sample().written
        assert 40.4 <= dcs["whole"] <= 60.6
        dcs.set({"hot.PV": float(random.choice([dcs["whole"]] * 4 + [3276.7, -9999, 0, 75, 61, 30]))})
        dcs.set({"level": 1.0}, random.choice(["Good", "BadSensorFailure"]))
    assert count > 10


@only_node
def test_it_does_not_take_over_from_a_position_that_the_controller_rejects(dcs, valve):
    dcs.set({"whole": 32_767})
    assert "cannot take over from inputs.u.position" in valve({"move": node("whole")}, min=0, max=100)().reason
    assert dcs.writes == []


@only_node
def test_an_input_left_outside_its_limits_walks_back_only_after_a_spell_in_manual(dcs, valve):
    sample = valve({"move": node("whole")}, min=0, max=60, max_rate=0.4)
    sample()
    dcs.set({"level": 1.0}, "BadSensorFailure")
    assert [sample().written for _ in range(4)][-1] is False
    dcs.set({"whole": 70})
    sample()
    dcs.set({"level": 1.0})
    assert "switch to manual and back" in sample().reason
    for auto in (False, True):
        dcs.set({"auto": auto})
        sample()
    assert dcs["whole"] == 68


@only_node
def test_a_stuck_valve_is_reported(dcs, start, document):
    document["inputs"]["hot"]["position"] = node("hot.PV")
    dcs.set({"level.SP": 1.2})
    sample = start()
    assert [sample() for _ in range(7)][-1].health == {"hot": "not following"}


@only_asyncua
def test_advice_that_nobody_follows_does_not_make_the_valves_stuck(dcs, command):
    dcs.set({"level.SP": 1.2})
    quick = patch(load_spec(MIXER), {"sample_time": 0.02})
    lines = command({"clock": None}, controller=quick, advisory=True, count=8, as_json=True).splitlines()
    assert [(each["status"], each["health"]) for each in map(json.loads, lines)] == [("optimal", {})] * 8


@only_asyncua
def test_a_biased_position_tag_does_not_push_the_move(dcs, valve):
    sample = valve({"move": node("hot"), "position": node("hot.PV")}, min=0, max=100, max_rate=0.1)
    moves = [50.0]
    for _ in range(8):
        dcs.set({"hot.PV": moves[-1] - 2})
        moves.append(sample().inputs["u"])
    assert moves[1:] == pytest.approx(48 + 0.5 * np.arange(1, 9))
