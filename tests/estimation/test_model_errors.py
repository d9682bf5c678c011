"""Equations that are wrong, or whose parameters are unknown."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

from mpc_service import Controller, SpecError, review
from tests.support.nonlinear_battery import mismatched_loop
from tests.support.specs import siso


def equations(states, outputs, formulas=None, u=None, horizons=(10, 3), **more):
    model = {"kind": "equations", "states": states, "outputs": formulas or {}}
    return siso(u=u, horizons=horizons) | {"outputs": outputs, "model": model} | more


@pytest.mark.parametrize("seed", range(12))
def test_parameters_a_fifth_off_leave_no_offset_and_measured_states_at_their_readings(seed):
    course, setpoint, move, readings = mismatched_loop(seed, Controller, ["kalman", "moving_horizon"][seed % 5 == 4])
    assert course[-20:].mean() == pytest.approx(setpoint, abs=0.005)
    assert {name: move.estimates[name[0]] for name in readings} == pytest.approx(readings, abs=0.01)
    assert not move.warnings
    if "g" in move.estimates and seed % 6 > 3:  # a speed, which is zero at rest
        assert move.estimates["g"] == pytest.approx(0, abs=0.01)


SWING = [{"name": "x", "scale": 1, "derivative": "v"}, {"name": "v", "scale": 1, "derivative": "u - x - 0.05 * v"}]


@pytest.mark.parametrize("start", ["swinging", "kicked later"])
def test_a_measured_swing_is_damped(start):
    """Left alone it costs 280 in these 80 samples, and with the true state 22."""
    spec = equations(SWING, [{"name": "x"}, {"name": "v"}], u={"min": -2, "max": 2}, horizons=(20, 20), sample_time=0.2)
    controller, state, cost = Controller(spec), np.array([1.0, 2.0]), 0
    for _ in range(20 * (start != "swinging")):
        controller.step({"x": 0, "v": 0})
    for _ in range(80):
        move = controller.step({"x": state[0], "v": state[1]})
        state = expm(0.2 * np.array([[0, 1, 0], [-1, -0.05, 1], [0, 0, 0]]))[:2] @ [*state, move.inputs["u"]]
        cost += state @ state
    assert cost < (35 if start == "swinging" else 60)


def test_the_review_warns_of_a_linear_mode_that_is_never_corrected():
    def warnings(den, **more):
        found = review(siso(den=den, **more)).findings
        return [each.message.split(",")[0] for each in found if "never corrects" in each.message]

    assert warnings([1, 0.1, 1]) == ["the estimator never corrects a swing that dies away over 20 s"]
    assert warnings([500, 1]) == ["the estimator never corrects a mode with a time constant of 500 s"]
    on_the_input = {"kind": "kalman", "disturbance_models": {"u": "step"}}
    assert warnings([1, 0.1, 1], estimator=on_the_input) == warnings([5, 1]) == []


def test_an_unmeasured_state_follows_a_measured_one_by_its_own_equation():
    states = [
        {"name": "x", "scale": 1, "derivative": "(u - x) / 4"},
        {"name": "z", "scale": 1, "derivative": "(x / 2 + x^3 / 9 - z) / 3"},
    ]
    controller = Controller(equations(states, [{"name": "x"}]))
    controller.set_mode("manual")
    for _ in range(80):
        move = controller.step({"x": 1.5})
    assert move.estimates["z"] == pytest.approx(1.5 / 2 + 1.5**3 / 9, abs=1e-4)


@pytest.mark.parametrize(
    ("formula", "reading", "level"),
    [("h^2", 4, 2), ("sqrt(h)", 1.5, 2.25), ("2 * h / (1 + h)", 1.2, 1.5), ("1 + asinh(100 * (h - 1))", 5.6052, 1.5)],
)
def test_a_state_follows_a_reading_that_is_a_monotonic_function_of_it(formula, reading, level):
    states = [{"name": "h", "nominal": 1, "derivative": "(1 + u - sqrt(h)) / 5"}]
    controller = Controller(equations(states, [{"name": "y", "nominal": 1}], {"y": formula}))
    controller.set_mode("manual")
    for _ in range(150):
        move = controller.step({"y": reading})
    assert move.estimates["h"] == pytest.approx(level, abs=0.01)


def test_a_sensor_that_saturates_keeps_its_bias_and_the_review_says_so():
    controller = Controller(
        equations([{"name": "x", "scale": 1, "derivative": "u - x"}], [{"name": "y"}], {"y": "tanh(x)"})
    )
    assert controller.step({"y": 1.2}).estimates == pytest.approx({"y": 1.2, "x": 0})
    assert [each for each in review(controller.spec).findings if each.message.startswith("y saturates")]


def test_two_sensors_on_one_state_keep_their_biases():
    controller = Controller(
        equations([{"name": "x", "derivative": "u - x"}], [{"name": "a"}, {"name": "b"}], {"a": "x", "b": "x"})
    )
    assert controller.step({"a": 1, "b": 2}).estimates == pytest.approx({"a": 1, "b": 2, "x": 0})


def learning(kind="kalman", moving=True, samples=200, true=5, noise=0.005, **estimator):
    """A time constant whose guess is 2."""
    spec = equations(
        [{"name": "x", "nominal": 1, "derivative": "(u - x) / tau"}],
        [{"name": "x", "nominal": 1}],
        u={"nominal": 1, "min": 0, "max": 5},
        disturbances=[{"name": "tau", "nominal": 2, "scale": 2, "min": 0.2}],
        estimator={"kind": kind, "sensor_noise": {"x": 0.01}} | estimator,
    )
    controller, x, chance, moves = Controller(spec), 1.0, np.random.default_rng(0), []
    for k in range(samples):
        moves.append(controller.step({"x": x + noise * chance.normal()}, {"x": 1 + moving * (k // 20 % 2)}))
        x += (1 - math.exp(-1 / true)) * (moves[-1].inputs["u"] - x)
    return [(move.estimates["tau"], move.standard_deviations["tau"]) for move in moves]


@pytest.mark.parametrize("kind", ["kalman", "moving_horizon"])
@pytest.mark.parametrize(
    "declared", [{}, {"disturbance_models": {"tau": "step", "x": "step"}}], ids=["default", "asked"]
)
def test_a_time_constant_is_estimated(kind, declared):
    estimate, deviation = learning(kind, **declared)[-1]
    assert estimate == pytest.approx(5, rel=0.05)
    assert deviation < 0.3


def test_a_plant_at_rest_says_nothing_of_it_and_the_deviation_says_so():
    course = learning(moving=False, noise=0, disturbance_sizes={"tau": 0.3})
    assert course[0] == course[-1] == pytest.approx((2, 1))


def test_a_time_constant_stays_inside_its_bounds_on_the_way():
    assert min(estimate for estimate, _ in learning(true=0.3, samples=60)) >= 0.2 - 1e-9


def test_two_loads_in_one_place_are_still_refused():
    spec = equations(
        [{"name": "x", "derivative": "u + a + b - x - x^3"}],
        [{"name": "x"}],
        disturbances=[{"name": "a"}, {"name": "b"}],
        estimator={"kind": "kalman", "disturbance_models": {"a": "step", "b": "step"}},
    )
    with pytest.raises(SpecError, match="steps in a and b are undetectable together"):
        Controller(spec)


def batch(rate):
    """A and B react, and the temperature is measured. At the end B is used up, and what is left of A is hidden."""
    states = [
        {"name": "A", "nominal": 2, "uncertainty": 0.5, "derivative": f"-{rate}"},
        {"name": "B", "nominal": 1, "uncertainty": 0.001, "derivative": f"-{rate}"},
        {"name": "T", "nominal": 0, "scale": 1, "uncertainty": 0.001, "derivative": f"20 * {rate} + (u - T) / 4"},
    ]
    return equations(
        states,
        [{"name": "T"}],
        estimator={"kind": "kalman", "sensor_noise": {"T": 0.01}, "disturbance_models": {"T": "none", "u": "none"}},
    )


def test_a_batch_is_estimated_while_it_reacts():
    controller, (A, B, T) = Controller(batch("0.02 * A * B")), (2.6, 1.0, 0.0)
    for _ in range(60):
        move = controller.step({"T": T})
        found = move.estimates["A"], A
        for _ in range(200):
            rate = 0.02 * A * B / 200
            A, B, T = A - rate, B - rate, T + 20 * rate + (move.inputs["u"] - T) / 800
    assert found[0] == pytest.approx(found[1], abs=0.05)
    assert review(batch("0.02 * A * B")).passed


def test_a_state_that_no_motion_reveals_is_still_refused():
    with pytest.raises(SpecError, match="undetectable"):
        Controller(batch("0.02 * B * (1 + B)"))
