import control
import numpy as np
import pytest

from mpc_service import Controller, SpecError, load_spec
from tests.support.specs import Loop, siso


def pid(u=None, sample_time=1, **gains):
    return {
        "sample_time": sample_time,
        "inputs": [{"name": "u", **(u or {})}],
        "outputs": [{"name": "y"}],
        "controller": {"kind": "pid", "loops": [{"output": "y", "input": "u", **gains}]},
    }


def test_it_is_the_backward_euler_pid_with_a_filtered_derivative(make):
    controller = make(pid(sample_time=0.5, kp=2, ki=0.3, kd=1.5, derivative_filter=0.8))
    s = control.tf("s")
    law = control.c2d(2 + 0.3 / s + 1.5 * s / (0.8 * s + 1), 0.5, "backward_diff")
    measurements = np.r_[0, np.random.default_rng(0).normal(size=30)]
    moves = [controller.step({"y": y}).inputs["u"] for y in measurements]
    assert moves == pytest.approx(control.forced_response(law, U=-measurements).outputs, abs=1e-9)


def test_a_setpoint_step_gives_no_derivative_kick():
    controller = Controller(pid(kp=2, kd=100))
    controller.step({"y": 0})
    assert controller.step({"y": 0}, {"y": 1}).inputs == {"u": 2}


@pytest.mark.parametrize("limit", [{"max": 1}, {}], ids=["limit", "stuck actuator"])
def test_the_integral_does_not_wind_up(limit):
    controller = Controller(pid(limit | {"deadband": 0.01}, kp=1, ki=0.2))
    for _ in range(500):
        controller.step({"y": 0}, {"y": 5}, applied={"u": 1})
    assert controller.step({"y": 5.1}, applied={"u": 1}).inputs["u"] == pytest.approx(1 - 0.1 - 0.02)


def test_a_rate_limit_delays_proportional_action_and_loses_none():
    controller = Controller(pid({"max_rate": 0.4}, kp=1))
    assert [controller.step({"y": 0}, {"y": 1}).inputs["u"] for _ in range(4)] == pytest.approx([0.4, 0.8, 1, 1])


def test_one_loop_drives_two_inputs_and_two_loops_share_one():
    loops = [
        {"output": "pressure", "input": "steam", "also": {"coal": 0.5}, "kp": 2},
        {"output": "temperature", "input": "air", "also": {"coal": -1}, "kp": 3},
    ]
    spec = {
        "sample_time": 1,
        "inputs": [{"name": name, "nominal": 10} for name in ("steam", "air", "coal", "char")],
        "outputs": [{"name": "pressure"}, {"name": "temperature"}],
        "disturbances": [{"name": "sink", "nominal": 5, "measured": True}],
        "controller": {
            "kind": "pid",
            "loops": loops,
            "feedforward": [{"disturbance": "sink", "input": "air", "gain": -2}],
        },
    }
    move = Controller(spec).step({"pressure": -1, "temperature": -1}, disturbances={"sink": 5.25})
    assert move.inputs == {"steam": 12, "air": 12.5, "coal": 8, "char": 10}


def test_a_missing_measurement_holds_its_loop():
    controller = Controller(pid(kp=1, ki=0.5))
    first = controller.step({"y": -1})
    assert [(move.inputs, move.status) for move in map(controller.step, [{}] * 3)] == [(first.inputs, "degraded")] * 3


def test_retunes_manual_and_changes_of_kind_are_bumpless(make):
    controller = make(pid(kp=1, kd=2))
    first = controller.step({"y": 0}, {"y": 1}).inputs
    controller.retune({"controller.loops.y.kp": 7})
    assert controller.step({"y": 0}).inputs == first
    controller.set_mode("manual")
    controller.step({"y": 0}, applied={"u": -3})
    controller.set_mode("auto")
    assert Controller.restore(controller.snapshot()).step({"y": 0}).inputs == {"u": -3}

    loop = Loop(make(siso()))
    loop.run(100, setpoints={"y": 2})
    for settings in (pid(kp=1, ki=0.2), siso()):
        loop.controller.retune({"controller": settings["controller"]})
        loop.run(3)
    assert loop.course("u")[-7:] == pytest.approx(1)


def test_a_loop_on_an_unknown_signal_is_refused():
    with pytest.raises(SpecError, match=r"controller\.loops\.y\.also\.v: no further input is named 'v'"):
        load_spec(pid(also={"v": 1}))
