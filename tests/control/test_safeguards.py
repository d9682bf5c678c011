"""Each of these fails without one safeguard of nonlinear control."""

import math

import numpy as np
import pytest

from mpc_service import Controller, load_spec
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.models import make_model
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.estimation.extended import ExtendedKalmanFilter, Filtered
from mpc_service.estimation.moving_horizon import _judged
from mpc_service.estimation.noise import Noise
from mpc_service.estimation.window import BoundViolation
from mpc_service.targets.manifold import Manifold, Region
from tests.control.test_local_optimum import judge
from tests.support.specs import siso


def equations(states, formulas, u=None, y=None, **more):
    states = [
        {"name": name, "scale": 1} | (each if isinstance(each, dict) else {"derivative": each})
        for name, each in states.items()
    ]
    return siso(u=u, y=y) | {"model": {"kind": "equations", "states": states, "outputs": formulas}} | more


def test_a_new_target_near_a_peak_stays_on_its_branch():
    """There an undamped Newton step leaps to another root of the sine."""
    controller = Controller(
        equations({"x": "u - x"}, {"y": "sin(x)"}, u={"nominal": 1.5}, y={"nominal": math.sin(1.5)})
    )
    controller.step({"y": math.sin(1.5)})
    assert controller.step({"y": math.sin(1.5)}, {"y": 0}).targets["u"] == pytest.approx(0, abs=1e-3)


def test_of_two_steady_states_the_target_is_the_one_inside_the_bounds():
    states = {"x": {"derivative": "(u - x * x) / 50", "nominal": 1, "min": 0, "uncertainty": 5}}
    spec = equations(states, {"y": "x * x", "w": "x"}, u={"nominal": 1}, y={"nominal": 1, "measured": False})
    spec["outputs"].append({"name": "w", "weight": 0, "nominal": 1})
    move = Controller(spec | {"estimator": {"kind": "kalman", "disturbance_models": {"w": "white"}}}).step({"w": -1})
    assert move.estimates["x"] < 0 < move.targets["w"]


def test_a_long_way_that_barely_lowers_the_cost_is_taken_slowly():
    """Two fuels, which noise on a heating value could put in either order."""
    inputs = [{"name": name, "min": -1, "max": 1, "price": 1} for name in "uv"]
    spec = equations({"x": "u + (1 + d / 500) * v - x - x**3"}, {"y": "x"}, inputs=inputs)
    controller = Controller(spec | {"disturbances": [{"name": "d", "measured": True}]})
    assert controller.step({"y": 0}, disturbances={"d": 1}).targets["v"] > 0.99
    assert 0.9 < controller.step({"y": 0}, disturbances={"d": -1}).targets["v"] < 0.99


def test_a_point_at_which_newtons_step_vanishes_is_not_taken_for_steady():
    spec = load_spec(equations({"x": {"derivative": "1 - x * u", "nominal": 1}}, {"y": "x"}, u={"nominal": 1}))
    manifold, free = (
        Manifold(make_model(spec), np.zeros(1), np.zeros(1)),
        Region(np.full(2, -np.inf), np.full(2, np.inf)),
    )
    with pytest.raises(DomainError):
        manifold.project(np.array([-1.0, -1.0]), free, np.full(2, np.nan), 10)


def test_a_plan_from_outside_new_limits_converges_though_it_costs_more():
    controller = Controller(equations({"x": "u - x - x**3"}, {"y": "x"}))
    for _ in range(3):
        controller.step({"y": 0})
    controller.retune({"inputs.u.min": 1})
    move = controller.step({"y": 0}, {"y": [0, 0]}, plan=True)
    assert move.plan.inputs["u"][:4] == pytest.approx([1] * 4, abs=1e-4)
    assert not [each for each in move.warnings if each.startswith("controller")]


def test_an_unstable_plant_is_not_left_to_run_away_in_the_first_guess():
    states = {"x": {"derivative": "v", "uncertainty": 1}, "v": "sin(x) + u * cos(x)"}
    spec = equations(states, {"y": "x"}, u={"min": -3, "max": 3}, sample_time=0.2)
    spec["controller"] |= {"prediction_horizon": 40, "control_horizon": 40}
    move = Controller(spec).step({"y": 1.0}, plan=True)
    assert move.plan.outputs["y"][-1] == pytest.approx(0, abs=0.05)
    assert not [each for each in move.warnings if each.startswith("controller")]


def test_an_estimate_that_has_no_prediction_twice_starts_afresh():
    spec = load_spec(
        equations({"x": {"derivative": "u - sqrt(x)", "nominal": 1}}, {"y": "x"}, u={"nominal": 1}, y={"nominal": 1})
    )
    estimator, layout = ExtendedKalmanFilter(spec, make_model(spec)), Layout(spec.signals)
    memory = Filtered.of(np.array([-5.0, 0.0]), 1e-6 * np.eye(2))
    for _ in range(2):
        memory = estimator.advance(memory, Sample(layout.nominal.tolist(), {}, True), np.zeros(len(layout.nominal)))
    assert memory[0] == pytest.approx([0, 0], abs=1e-6)


def test_a_contradicted_bound_stays_so_until_the_readings_clearly_agree_again():
    """Otherwise noise would switch the control to and fro."""
    last, verdicts = None, []
    for noise in (9, 11, 9, 11, 2):
        last = Filtered.of(np.zeros(1), np.eye(1), _judged(BoundViolation(np.zeros(1), noise, 0), last))
        verdicts.append(bool(last.condition))
    assert verdicts == [False, True, True, True, False]


def noise_of(spec):
    return Noise(spec := load_spec(spec), make_model(spec))


def test_a_state_that_no_disturbance_reaches_can_still_be_corrected():
    """It is stable at the operating point, and unstable beyond x = 1."""
    noise = noise_of(equations({"x": "u - x + x**3"}, {"y": "x + x**3"}))
    assert noise.gain[0, 0] > 0


def test_a_load_on_a_measured_state_does_not_throw_a_sensitive_one_far():
    noise = noise_of(equations({"x": "u - x - x**3", "w": "50 * x - w"}, {"y": "x"}))
    assert noise.model.disturbances[0].shift == pytest.approx([1, 0])


def test_the_filter_of_several_unstable_modes_does_not_depend_on_the_states_scales():
    def gain(scale):
        states = {"x": "0.1 * x + 0.3 * v + u", "v": {"derivative": "0.2 * v - 0.5 * x + u", "scale": scale}}
        return noise_of(equations(states, {"y": "x + x**3"})).gain[0, 0]

    assert gain(100) == pytest.approx(gain(1), rel=1e-6)


@pytest.mark.parametrize("seed", [212, 292])
def test_a_plan_along_a_curved_valley_converges_by_its_second_order_corrections(seed):
    assert not judge(seed)[0]


def test_a_steady_state_is_found_where_the_gain_is_a_tenth_of_the_nominal_one():
    spec = equations({"x": "u - x"}, {"y": "tanh(x)"})
    model = noise_of(spec | {"estimator": {"kind": "kalman", "disturbance_models": {"u": "step"}}}).model
    state = model.explaining(np.zeros(2), np.zeros(1), np.array([0.95]), np.array([True]))
    assert state[0] == pytest.approx(math.atanh(0.95), abs=0.01)
