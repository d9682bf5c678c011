"""A read-back never makes control worse. The right value is mostly that of the same loop without read-backs."""

import numpy as np
import pytest

from mpc_service import Controller
from tests.support import valve_battery
from tests.support.specs import PID, SPECS_OF_EACH_KIND, Loop, siso, spec_of
from tests.support.valves import Valve, ValveLoop

PERCENT = {"min": -50, "max": 50, "scale": 10, "move_weight": 3}
EQUATIONS = {"kind": "equations", "states": [{"name": "y", "derivative": "(a + b - y) / 8"}]}


def tank(den=(12, 1), **keys):
    return siso(num=[0.8], den=den, u=PERCENT | keys, y={"scale": 2}, horizons=(40, 5))


def mean_error(spec, read_back=True, samples=300, **valve):
    loop = ValveLoop(Controller(spec), u=Valve(**valve))
    loop.run(1)
    loop.read_back = read_back
    loop.run(samples, setpoints={"y": 4})
    return np.abs(loop.course("y") - 4).mean()


@pytest.mark.parametrize("seed", range(40))
def test_ordinary_valves_are_no_worse_for_their_read_backs_and_are_not_flagged(seed):
    case = valve_battery.draw(seed)
    (without, _), (error, loop) = (valve_battery.run(case, read_back) for read_back in (False, True))
    assert error <= 1.25 * without
    assert not [move for move in loop.moves if move.health or any("applied" in each for each in move.warnings)]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("idle", ["output out", "input out", "manual", "critical"])
def test_no_idle_input_drifts_even_if_the_plant_applies_every_move(seed, idle):
    case = valve_battery.draw(seed)
    inputs = [{key: value for key, value in each.items() if key != "ideal"} for each in case.spec["inputs"]]
    spec = case.spec | {"inputs": inputs, "outputs": [{"name": "y", "scale": 2, "critical": idle == "critical"}]}
    loop = ValveLoop(Controller(spec), **{name: Valve(**each) for name, each in case.valves.items()})
    loop.controller.set_mode("manual" if idle == "manual" else "auto")
    out = {"input out": list(case.valves), "manual": []}.get(idle, ["y"])
    loop.run(200, out_of_service=out)
    for name, valve in case.valves.items():
        # Two take-overs, each off by what the read-back can be. Noise must be learnt first, so it takes a third.
        error = abs(valve.get("bias", 0)) + valve.get("quantum", 0) / 2 + 3 * valve.get("noise", 0)
        assert np.abs(loop.course(name)).max() <= (2 + ("noise" in valve)) * error + 1e-9
        assert np.ptp(loop.course(name)[50:]) <= error * ("noise" in valve) + 1e-9


@pytest.mark.parametrize("kind", SPECS_OF_EACH_KIND)
def test_exact_read_backs_change_no_move(kind):
    with_them, without = (Loop(Controller(SPECS_OF_EACH_KIND[kind])) for _ in range(2))
    setpoints = {each.name: each.nominal + 0.5 for each in without.spec.outputs}
    for _ in range(30):
        with_them.run(1, setpoints=setpoints, applied={u.name: with_them.values[u.name] for u in without.spec.inputs})
    without.run(30, setpoints=setpoints)
    assert with_them.moves == without.moves


def test_the_rate_counts_from_the_last_command_and_at_a_take_over_from_the_position():
    controller = Controller(tank(max_rate=0.5))
    moves = [controller.step({"y": 0}, {"y": 30}, applied={"u": at}).inputs["u"] for at in (0, 0.2, 0.3, 20, 20.1)]
    assert moves == pytest.approx([0.5, 1, 1.5, 20.5, 21])
    controller.set_mode("manual")
    assert controller.step({"y": 0}, applied={"u": 19}).inputs["u"] == 19
    controller.set_mode("auto")
    assert controller.step({"y": 0}, applied={"u": 18}).inputs["u"] == pytest.approx(18.5)
    assert controller.step({"y": 0}, applied={"u": 17}, advisory=True).inputs["u"] == pytest.approx(17.5)
    assert controller.step({"y": 0}, applied={"u": 16}, sequence=12, allow_gap=True).inputs["u"] == pytest.approx(16.5)


def test_a_command_that_never_arrived_is_not_built_on():
    controller = Controller(tank(max_rate=0.5))
    moves = [controller.step({"y": 0}, {"y": 30}, applied={"u": at}).inputs["u"] for at in (0, 0.5, 0.5)]
    assert moves == pytest.approx([0.5, 1, 1])


def test_rounding_in_a_biased_read_back_is_no_operators_move():
    loop = ValveLoop(Controller(tank()), u=Valve(bias=2))
    loop.run(200, setpoints={"y": 4})
    command = loop.moves[-1].inputs["u"]
    loop.controller.set_mode("manual")
    for rounding in (0, 1e-14, -1e-14):
        assert loop.controller.step({"y": 4}, applied={"u": command + 2 + rounding}).inputs["u"] == command


def test_a_known_bias_does_not_bump_a_transfer():
    loop = ValveLoop(Controller(tank()), u=Valve(bias=2))
    loop.run(200)
    for mode in ("manual", "auto") * 3:
        loop.controller.set_mode(mode)
        loop.run(5)
    assert np.abs(loop.course("u")[199:]).max() < 1e-3


@pytest.mark.parametrize("bias", [-3, 3])
@pytest.mark.parametrize("law", ["linear", "equations", "ipopt"])
def test_limits_and_ideals_are_on_the_command_whatever_the_bias(law, bias):
    inputs = [{"name": "a", "min": -50, "max": 50, "scale": 10, "price": -1}, {"name": "b", "scale": 10, "deadband": 5}]
    spec = spec_of([("y", name, [1], [8, 1]) for name in "ab"], inputs, horizons=(10, 2))
    more = {} if law == "linear" else {"model": EQUATIONS}
    spec["controller"]["solver"] = "ipopt" if law == "ipopt" else "daqp"
    loop = ValveLoop(Controller(spec | more), a=Valve(bias=bias), b=Valve(bias=1))
    loop.run(120)
    assert loop.run(1, plan=True)["y"] == pytest.approx(0, abs=1e-3)
    move = loop.moves[-1]
    for found in (move.inputs, move.targets, move.plan.economics.targets, {u: move.plan.inputs[u][-1] for u in "ab"}):
        assert (found["a"], found["b"]) == pytest.approx((50, -50), abs=0.02)


def test_a_spare_input_rests_where_it_would_without_its_bias():
    inputs = [{"name": name, **PERCENT, "target_weight": 1} for name in "ab"]
    loop = ValveLoop(Controller(spec_of([("y", name, [1], [8, 1]) for name in "ab"], inputs)), a=Valve(bias=3))
    loop.run(200, setpoints={"y": 4})
    assert loop.moves[-1].inputs == pytest.approx({"a": 2, "b": 2}, abs=1e-3)


@pytest.mark.parametrize(("den", "valve"), [((40, 0), {"rate": 0.3}), ((40, 0), {"lag": 10}), ((12, 1), {"rate": 0.1})])
def test_a_slow_valve_does_not_wind_up(den, valve):
    assert mean_error(tank(den), **valve) < 0.45 * mean_error(tank(den), False, **valve)


@pytest.mark.parametrize("law", [{}, {"controller": PID}], ids=["mpc", "pid"])
def test_the_command_stops_running_ahead_at_the_dead_band(law):
    loop = ValveLoop(Controller(tank(max_rate=1) | law), u=Valve(rate=0.05))
    loop.run(100, setpoints={"y": 30})
    assert 5 < (loop.course("u") - 0.05 * np.arange(100)).max() <= 5 + 1


@pytest.mark.parametrize("valve", [{"noise": 1}, {"quantum": 3}], ids=str)
def test_a_noisy_or_coarse_read_back_does_not_stir_a_steady_loop(valve):
    loop = ValveLoop(Controller(tank()), u=Valve(**valve))
    for setpoint in (-6, 8, 3.6):
        loop.run(100, setpoints={"y": setpoint})
    assert np.abs(loop.course("y")[-40:] - 3.6).max() < 0.02


def test_stiction_past_the_dead_band_is_reported_and_still_overcome():
    loop = ValveLoop(Controller(tank()), u=Valve(stiction=7))
    loop.run(200, setpoints={"y": 2})
    assert {"u": "not following"} in [move.health for move in loop.moves]
    assert loop.course("y").max() > 2


@pytest.mark.parametrize("valve", [{"bias": 8}, {"bias": -12, "lag": 2}], ids=str)
def test_a_bias_past_the_dead_band_is_learnt_and_reported(valve):
    loop = ValveLoop(Controller(tank(max_rate=0.33)), u=Valve(**valve))
    assert loop.run(400, setpoints={"y": 4})["y"] == pytest.approx(4, abs=0.01)
    assert loop.moves[-1].warnings == ("applied.u: is off its moves by more than the dead band; calibrate it",)


def test_a_bias_that_goes_away_is_no_move_by_someone_else():
    loop = ValveLoop(Controller(tank()), u=Valve(bias=8))
    loop.run(200)
    loop.valves["u"].bias = 0.1
    loop.run(1, out_of_service=["y"])
    assert loop.course("u")[-1] == pytest.approx(loop.course("u")[-2], abs=0.01)


def test_a_read_back_that_drops_out_gives_no_bump():
    loop = ValveLoop(Controller(tank()), u=Valve(bias=3))
    loop.run(200)
    for loop.read_back in (False, True) * 3:
        loop.run(1)
    assert np.abs(loop.course("u")[199:]).max() < 0.5


@pytest.mark.parametrize("valve", [{"delay": 1}, {"delay": 3}, {"delay": 2, "bias": 1}, {"lag": 3, "bias": 1}], ids=str)
@pytest.mark.parametrize("how", ["reported", "spec", "manual"])
def test_an_input_in_other_hands_comes_to_rest_and_follows_an_operator(valve, how):
    loop, out = ValveLoop(Controller(tank()), u=Valve(**valve)), ["u"] * (how == "reported")
    loop.run(3, setpoints={"y": 4})
    loop.controller.retune({"inputs.u.in_service": how != "spec"})
    loop.controller.set_mode("manual" if how == "manual" else "auto")
    loop.run(60, out_of_service=out)
    assert np.ptp(loop.course("u")[-40:]) < 1e-3
    assert loop.controller.step({"y": 0}, applied={"u": -30}, out_of_service=out).inputs == {"u": -30}


def test_a_twin_carries_on_with_what_was_learnt_of_a_valve(make):
    loop = ValveLoop(make(tank()), u=Valve(bias=2, noise=0.3, stiction=1))
    loop.run(40, setpoints={"y": 4})
    twin = Controller.restore(loop.controller.snapshot())
    for position in (6.5, None, 7.2, 6.8):
        moves = [each.step({"y": 3.9}, applied={"u": position}, plan=True) for each in (loop.controller, twin)]
        assert moves[0].inputs == pytest.approx(moves[1].inputs, abs=1e-9)


@pytest.mark.parametrize("valve", [{}, {"delay": 2}], ids=str)
@pytest.mark.parametrize(("rate", "bias"), [(5, 11), (1, -20)])
def test_a_large_bias_does_not_run_a_rate_limited_valve_away(rate, bias, valve):
    loop = ValveLoop(Controller(tank(max_rate=rate)), u=Valve(bias=bias, **valve))
    assert loop.run(300)["y"] == pytest.approx(0, abs=0.05)


def test_take_overs_do_not_add_up_a_known_bias():
    loop = ValveLoop(Controller(tank(max_rate=0.2)), u=Valve(bias=2))
    for _ in range(30):
        loop.run(1, out_of_service=["u"])
        loop.run(9)
    assert np.abs(loop.course("y")[-50:]).max() < 0.5


def test_a_stuck_valve_is_found_through_noise_although_its_command_creeps():
    loop = ValveLoop(Controller(tank(max_rate=0.2)), u=Valve(noise=0.5))
    loop.run(10)
    loop.valves["u"].stiction = 1000
    loop.run(200, setpoints={"y": 15})
    assert loop.moves[-1].health == {"u": "not following"}


def test_a_read_back_that_jumps_in_automatic_is_reported_and_takes_no_move_past_a_steps_limit():
    controller = Controller(tank(max_rate=0.2))
    limits = {"inputs.u.min": -5}
    moves = [controller.step({"y": 0}, applied={"u": at}, limits=limits) for at in (0, 0, -40)]
    assert moves[-1].inputs["u"] >= -5
    assert "applied.u: reads -40 after a move to 0" in " ".join(moves[-1].warnings)
