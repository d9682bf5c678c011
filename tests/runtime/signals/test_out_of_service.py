"""Signals that are out of service, and critical ones."""

import numpy as np
import pytest

from mpc_service import Controller
from mpc_service.runtime import design
from tests.support.specs import PID, SPECS_OF_EACH_KIND, Loop, siso, spec_of
from tests.support.valves import Valve, ValveLoop

each_kind = pytest.mark.parametrize("kind", SPECS_OF_EACH_KIND)


def random_entries(chance, outputs, drivers):
    return [
        (y, u, [chance.uniform(-2, 2)], [chance.uniform(2, 9), 1], chance.integers(3)) for y in outputs for u in drivers
    ]


@pytest.mark.parametrize("seed", range(6))
def test_an_input_out_of_service_gives_the_moves_of_a_measured_disturbance(seed):
    chance = np.random.default_rng(seed)
    entries, outputs = random_entries(chance, "yz", "abc"), [{"name": "y", "max": 0.4}, {"name": "z"}]
    limited = {"min": -1, "max": 1, "max_rate": 0.3, "target_weight": seed % 3 / 2}
    inputs, in_the_spec = [{"name": name, **limited} for name in "abc"], seed % 2
    twin = Controller(spec_of(entries, inputs[::2], outputs, [{"name": "b", "measured": True}]))
    inputs[1]["in_service"] = not in_the_spec
    controller = Controller(spec_of(entries, inputs, outputs))
    keywords = {"applied": {"b": 0.7}, "out_of_service": [] if in_the_spec else ["b"]}
    # A disturbance is sent as it is from now on, and a position as it was until now.
    for each in (controller, twin):
        each.set_mode("manual")
    controller.step({"y": 0, "z": 0})
    twin.step({"y": 0, "z": 0}, None, {"b": 0.7})
    for each in (controller, twin):
        each.set_mode("auto")
    for _ in range(25):
        readings, setpoints = (dict(zip("yz", chance.normal(0, 0.3, 2), strict=True)) for _ in range(2))
        move, expected = controller.step(readings, setpoints, **keywords), twin.step(readings, setpoints)
        assert move.inputs == pytest.approx(expected.inputs | {"b": 0.7}, abs=1e-5)
        assert (move.status, move.health) == (expected.status, {"b": "out of service"})


@pytest.mark.parametrize("seed", range(3))
def test_an_output_out_of_service_gives_the_moves_of_a_spec_without_it(seed):
    chance = np.random.default_rng(seed)
    entries, bias = random_entries(chance, "yz", "ab"), {"estimator": {"kind": "output_bias"}}
    controller = Controller(spec_of(entries, outputs=[{"name": "y"}, {"name": "z", "max": -1}], **bias))
    twin = Controller(spec_of(entries[:2], **bias))
    for reading in chance.normal(size=15):
        move = controller.step({"y": reading, "z": 1e300}, {"z": 5}, out_of_service={"z"})
        assert move.inputs == pytest.approx(twin.step({"y": reading}).inputs, abs=1e-6)
        assert (move.status, move.health) == ("optimal", {"z": "out of service"})
    assert controller.step({}, out_of_service={"z"}).status == "degraded"


def test_a_disturbance_out_of_service_keeps_its_last_value():
    spec = spec_of([("y", "u", [2], [5, 1]), ("y", "d", [1], [3, 1])], disturbances=[{"name": "d", "measured": True}])
    controller, twin = Controller(spec), Controller(spec)
    assert controller.step({"y": 0}, None, {"d": 1}) == twin.step({"y": 0}, None, {"d": 1})
    move = controller.step({"y": 0}, None, {"d": [7, 8]}, out_of_service=["d"])
    assert (move.inputs, move.health) == (twin.step({"y": 0}).inputs, {"d": "out of service"})


@pytest.mark.parametrize("kind", ["mpc", "osqp", "pid", "sliding", "scheduled"])
@pytest.mark.parametrize("group", ["inputs", "outputs"])
def test_out_and_back_is_bumpless_and_needs_no_new_design(kind, group, monkeypatch):
    spec = SPECS_OF_EACH_KIND[kind]
    if kind == "sliding":  # without its chatter
        spec = siso(controller=spec["controller"] | {"boundary_layer": 0.5})
    loop, path = Loop(Controller(spec)), f"{group}.{spec[group][0]['name']}.in_service"
    loop.run(250, setpoints={each.name: each.nominal + 0.3 for each in loop.spec.outputs})
    steady = loop.moves[-1].inputs
    monkeypatch.setattr(design, "make_strategy", lambda _: pytest.fail("designed anew"))
    for in_service in (False, True):
        loop.controller.retune({path: in_service})
        loop.run(10)
        assert bool(loop.moves[-1].health) is not in_service
    assert all(move.inputs == pytest.approx(steady, abs=1e-4) for move in loop.moves[250:])


@each_kind
def test_a_held_input_does_not_move_whatever_the_law_wants(kind):
    controller = Controller(SPECS_OF_EACH_KIND[kind])
    first, readings = controller.spec.inputs[0], {each.name: each.nominal + 0.5 for each in controller.spec.outputs}
    for position in (first.max, first.min, first.nominal):
        move = controller.step(readings, applied={first.name: position}, out_of_service=[first.name])
        assert move.inputs[first.name] == position
        assert not [each for each in move.active_limits if each.startswith(f"inputs.{first.name}.")]


@pytest.mark.parametrize("name", ["u", "y"])
def test_a_pid_neither_winds_up_nor_kicks_after_a_spell_out_of_service(name):
    controller = Controller(siso(controller={"kind": "pid", "loops": [PID["loops"][0] | {"kd": 0}]}))
    controller.step({"y": 0})
    assert {controller.step({"y": -4}, out_of_service=[name]).inputs["u"] for _ in range(50)} == {0}
    assert controller.step({"y": -4}).inputs["u"] == pytest.approx(0.1 * 4)


def test_a_retune_of_health_keys_passes_the_stability_gate_and_leaves_the_moves_alone():
    unstable = siso(controller={"kind": "pid", "loops": [{"output": "y", "input": "u", "kp": 50, "ki": 1}]})
    controller, twin = Controller(unstable), Controller(unstable)
    assert controller.step({"y": 1}).inputs == twin.step({"y": 1}).inputs
    controller.retune({"outputs.y.valid_max": 9, "inputs.u.critical": True})
    assert controller.step({"y": 2}, applied={"u": -3}).inputs == twin.step({"y": 2}, applied={"u": -3}).inputs


@each_kind
def test_every_input_holds_while_a_critical_signal_is_unhealthy(kind):
    controller = Controller(SPECS_OF_EACH_KIND[kind])
    first, readings = controller.spec.outputs[0], {each.name: each.nominal + 0.5 for each in controller.spec.outputs}
    controller.retune({f"outputs.{first.name}.critical": True})
    before = controller.step(readings)
    for _ in range(3):
        move = controller.step(readings | {first.name: None})
        assert (move.inputs, move.status, move.health) == (before.inputs, "fallback", {first.name: "missing"})
        assert move.warnings == (f"{first.name}: is critical and missing, so every input holds",)
    assert controller.step(readings).status in ("optimal", "relaxed")
    controller.set_mode("manual")
    assert controller.step({}).status == "manual"


@pytest.mark.parametrize("valve", [{"delay": 2}, {"noise": 0.01}, {"lag": 4}], ids=str)
def test_a_hold_is_still_whatever_the_valve_but_follows_an_operator(valve):
    loop = ValveLoop(Controller(siso(y={"critical": True})), u=Valve(**valve))
    loop.run(8, setpoints={"y": 1})
    loop.lost = {"y"}
    loop.run(30)
    assert np.ptp(loop.course("u")[8:]) == 0
    assert loop.controller.step({}, applied={"u": 9}).inputs == {"u": 9}


def test_a_critical_valve_that_sticks_is_still_seen_to_come_free():
    loop = ValveLoop(Controller(siso(u={"critical": True})))
    loop.valves["u"].stuck = True
    loop.run(8, setpoints={"y": 1})
    loop.valves["u"].stuck = False
    loop.run(2)
    assert [move.status for move in loop.moves] == ["optimal"] * 4 + ["fallback"] * 5 + ["optimal"]
