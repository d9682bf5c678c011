import math
import random

import numpy as np
import pytest

from mpc_service import Controller
from tests.support.specs import PID, SPECS_OF_EACH_KIND, siso, spec_of
from tests.support.valves import Valve, ValveLoop

LIMITS = {"nominal": 2, "min": 1, "max": 3, "max_rate": 0.12}
WIDE = {"min": -5, "max": 5}
VALVES = {
    "lag": {"lag": 12},
    "dead time": {"delay": 2, "lag": 3},
    "slow": {"rate": 0.02},
    "coarse": {"quantum": 0.2},
    "coarse lag": {"quantum": 0.1, "lag": 4},
    "noisy": {"noise": 0.05},
    "noisy lag": {"noise": 0.02, "lag": 5, "delay": 1},
}


def moves(controller, positions, **keywords):
    return [controller.step({"y": 0}, applied={"u": each}, **keywords) for each in positions]


def values(made):
    return [move.inputs["u"] for move in made]


def unhealthy(loop, since=0):
    return [k for k, move in enumerate(loop.moves[since:]) if move.health]


@pytest.mark.parametrize("kind", SPECS_OF_EACH_KIND)
def test_no_read_back_takes_a_move_further_outside_its_limits(kind):
    controller, chance, rejected = Controller(SPECS_OF_EACH_KIND[kind]), random.Random(1), 0
    spec = controller.spec
    last = controller.step({}, applied={each.name: each.max + 1 for each in spec.inputs}).inputs
    for _ in range(150):
        applied = {
            name: chance.choice([value, value, value + chance.gauss(0, 1), 0, -9999, 3276.7, 3.4e38, math.inf, None])
            for name, value in last.items()
        }
        move = controller.step({each.name: each.nominal + chance.gauss(0, 1) for each in spec.outputs}, applied=applied)
        for each in spec.inputs:
            assert min(each.min, last[each.name]) <= move.inputs[each.name] <= max(each.max, last[each.name])
        last, rejected = move.inputs, rejected + ("outside its limits" in move.health.values())
    assert rejected > 30


@pytest.mark.parametrize(
    ("keys", "bad", "reason"),
    [({}, 0, "outside its limits"), ({"valid_max": 2.5}, 2.6, "out of range"), ({"max_jump": 0.5}, 2.9, "jumped")],
)
def test_a_bad_read_back_gives_the_move_of_none_with_a_warning(keys, bad, reason):
    made, expected = (moves(Controller(siso(u=LIMITS | keys)), [2, each]) for each in (bad, None))
    assert values(made) == values(expected)
    assert (made[1].status, made[1].health) == ("degraded", {"u": reason})
    assert made[1].warnings == (f"applied.u: {bad} counts as missing ({reason})",)


def test_going_where_it_was_sent_is_no_jump():
    loop = ValveLoop(Controller(siso(u={"max_jump": 0.1})), u=Valve(lag=1))
    loop.run(10, setpoints={"y": 5})
    assert (loop.moves[0].inputs["u"] > 1, unhealthy(loop)) == (True, [])


@pytest.mark.parametrize("cause", ["start", "manual", "out of service", "retune"])
def test_an_input_outside_its_limits_walks_back_at_its_rate(cause):
    controller = Controller(siso(u=LIMITS | {"max": 5} if cause == "retune" else LIMITS))
    if cause != "start":
        controller.step({"y": 0})
        controller.set_mode("auto" if cause == "out of service" else "manual")
        assert values(moves(controller, [4], out_of_service=["u"] * (cause == "out of service"))) == [4]
        controller.set_mode("auto")
    if cause == "retune":
        controller.retune({"inputs.u.max": 1.5})
    position = 4
    for k in range(1, 6):
        (move,) = moves(controller, [position])
        position = move.inputs["u"]
        assert (position, move.health) == (pytest.approx(4 - 0.12 * k), {})


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_position_further_outside_than_the_limits_are_apart_is_never_believed(mode):
    controller = Controller(siso(u=LIMITS))
    controller.set_mode(mode)
    made = moves(controller, [5.1] * 6)
    assert (values(made), made[-1].health) == (pytest.approx([2] * 6), {"u": "outside its limits"})


def test_an_input_that_the_spec_holds_leaves_its_limits_only_for_a_position_that_lasts():
    assert values(moves(Controller(siso(u=LIMITS | {"in_service": False})), [2, 0, 2, 0, 0, 0])) == [2, 2, 2, 2, 2, 0]


@pytest.mark.parametrize("valve", VALVES)
def test_an_imperfect_valve_is_healthy_until_it_sticks_and_again_once_it_is_free(valve):
    valve, chance = Valve(**VALVES[valve]), np.random.default_rng(0)
    loop = ValveLoop(Controller(siso(u=WIDE, den=(10, 1))), u=valve)
    loop.sensor = lambda deviations: deviations + 0.01 * chance.normal()
    for setpoint in (2, 2.01, -1):
        loop.run(50, setpoints={"y": setpoint})
    assert unhealthy(loop) == []
    valve.stuck = True
    loop.run(20, setpoints={"y": 1})
    assert unhealthy(loop, 150)[0] <= 5
    assert unhealthy(loop, 155) == list(range(15))
    assert (loop.moves[-1].status, loop.moves[-1].health) == ("degraded", {"u": "not following"})
    valve.stuck = False
    loop.run(20)
    assert unhealthy(loop, 176) == []


@pytest.mark.parametrize("kind", SPECS_OF_EACH_KIND)
def test_every_law_notices_a_stuck_valve_and_still_asks_it_to_move(kind):
    controller = Controller(SPECS_OF_EACH_KIND[kind])
    first, nominal = controller.spec.inputs[0], {each.name: each.nominal for each in controller.spec.outputs}
    setpoints = {name: value + 0.5 for name, value in nominal.items()}
    made = [controller.step(nominal, setpoints, applied={first.name: first.nominal}) for _ in range(8)]
    assert [move.health for move in made] == [{}] * 4 + [{first.name: "not following"}] * 4
    assert all(abs(move.inputs[first.name] - first.nominal) > 0.01 for move in made)


def test_the_other_valve_takes_over_and_the_stuck_one_is_seen_to_come_free_at_steady_state():
    inputs = [{"name": "quick", **WIDE}, {"name": "slow", **WIDE, "move_weight": 10}]
    entries = [("y", "quick", [1], [3, 1]), ("y", "slow", [1], [20, 1], 3)]
    loop = ValveLoop(Controller(spec_of(entries, inputs, [{"name": "y", "max": 1.5}], horizons=(60, 10))))
    loop.run(3)
    loop.valves["quick"].stuck, loop.loads = True, {"y": 2}
    assert loop.run(200)["y"] == pytest.approx(0, abs=1e-3)
    assert (loop.course("y") > 1.5).sum() <= 25
    assert loop.moves[-1].health == {"quick": "not following"}
    loop.valves["quick"].stuck = False
    loop.run(30)
    assert unhealthy(loop, 205) == []
    assert np.abs(loop.course("y")[-30:]).max() < 0.05


@pytest.mark.parametrize("law", [{}, {"controller": PID}], ids=["mpc", "pid"])
def test_a_valve_at_its_stop_comes_away_as_soon_as_it_is_wanted_the_other_way(law):
    loop = ValveLoop(Controller(siso(u=WIDE, **law)), u=Valve(stops=(-5, 0.5)))
    loop.run(60, setpoints={"y": 3})
    assert loop.moves[-1].health == {"u": "not following"}
    assert loop.run(150, setpoints={"y": 0.6})["y"] == pytest.approx(0.6, abs=1e-3)
    assert unhealthy(loop, 62) == []


def test_a_valve_is_not_blamed_in_manual_or_for_moves_inside_its_dead_band():
    def blamed(setpoint, mode="auto", **keys):
        controller = Controller(siso(u=WIDE | keys))
        controller.set_mode(mode)
        return any(move.health for move in moves(controller, [0] * 12, setpoints={"y": setpoint}))

    assert [blamed(0.3), blamed(0.3, "manual"), blamed(0.01), blamed(0.3, deadband=1)] == [True, False, False, False]


def test_a_stuck_valve_stays_stuck_over_a_few_lost_read_backs():
    made = moves(Controller(siso(u=WIDE)), [0] * 5 + [None, None, 0] + [None] * 5, setpoints={"y": 1})
    assert [bool(move.health) for move in made] == [False] * 4 + [True] * 8 + [False]


@pytest.mark.parametrize(("advisory", "health"), [(True, {}), (False, {"u": "not following"})])
def test_advice_that_nobody_follows_is_no_stuck_valve(make, advisory, health):
    controller = make(siso())
    made = [controller.step({"y": 0}, {"y": 1}, applied={"u": 0}, advisory=advisory) for _ in range(8)]
    assert made[-1].health == health
