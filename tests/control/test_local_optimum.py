"""A nonlinear plan is an optimum that IPOPT cannot improve, or the move says that it may not be."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mpc_service import Controller, load_spec, simulate
from mpc_service.spec.patching import patch
from tests.support.nonlinear_battery import dynamic_problem, ipopt, value
from tests.support.specs import COLUMN, siso

P, M = 12, 5


def judge(seed):
    following, chance = dynamic_problem(seed)
    setpoint, move_weight, top = chance.uniform(-2.5, 2.5), 10 ** chance.uniform(-2, 0.5), chance.uniform(0.3, 4)
    spec = {
        "sample_time": 1,
        "inputs": [{"name": "u", "min": -3, "max": 3, "move_weight": move_weight}],
        "outputs": [{"name": "q"}, {"name": "p", "weight": 0, "max": top, "limit_weight": 100}],
        "model": {
            "kind": "equations",
            "time": "discrete",
            "states": [{"name": x, "scale": 1, "next": f} for x, f in following.items()],
        },
        "controller": {"kind": "mpc", "prediction_horizon": P, "control_horizon": M},
    }
    move = Controller(spec).step({"p": 0, "q": 0}, {"q": setpoint}, plan=True)
    if "target: gives up outputs.q.setpoint" in move.warnings:  # beyond a peak, so the plan is for the target's value
        setpoint = move.targets["q"]
    u, state = ca.SX.sym("u", M), {"p": 0, "q": 0}
    cost = move_weight * ca.sumsqr(ca.diff(ca.vertcat(0, u)))
    for i in range(P):
        state = {x: value(text, u=u[min(i, M - 1)], **state) for x, text in following.items()}
        cost += (state["q"] - setpoint) ** 2 + 100 * ca.fmax(state["p"] - top, 0) ** 2
    found = np.array(move.plan.inputs["u"][:M])
    best, _ = ipopt(cost, u, found, np.maximum(found - 0.2, -3), np.minimum(found + 0.2, 3))
    warned = [each for each in move.warnings if each.startswith("controller")]
    return warned, 1 - best / float(ca.Function("cost", [u], [cost])(found))


def test_seeded_plans_are_local_optima_or_warn():
    results = [judge(seed) for seed in range(50)]
    assert max(improvement for warned, improvement in results if not warned) < 1e-3
    assert sum(bool(warned) for warned, _ in results) <= 2


def pumped(effect, samples=75, solver="daqp", spread=0, output=(), settings=(), ahead=1, **keys):
    """The head of a pump that is switched off and then asked for 2, and the last move."""
    state = {"name": "x", "scale": 1, "derivative": f"({effect} - x) / lag"}
    settings = dict(settings, solver=solver) | ({"uncertain": {"lag": [5 - spread, 5 + spread]}} if spread else {})
    controller, head = Controller({
        "sample_time": 1,
        "inputs": [{"name": "u", "min": 0, "max": 5} | keys],
        "outputs": [dict(output, name="x")],
        "model": {"kind": "equations", "states": [state], "parameters": {"lag": 5}},
        "controller": {"kind": "mpc", "prediction_horizon": 10, "control_horizon": 3} | settings,
    }), 0.0  # fmt: skip
    for k in range(samples):
        move = controller.step({"x": head}, {"x": [2 * (k + i >= 15) for i in range(ahead)]})
        steady = eval(effect, {"u": move.inputs["u"]})
        head = steady + (head - steady) * math.exp(-0.2)
    return head, move


@pytest.mark.parametrize("effect", ["u**2", "u**3", "max(u - 2, 0)"])
@pytest.mark.parametrize("keys", [{}, {"max_rate": 0.1}, {"nominal": 3}], ids=str)
def test_an_input_without_effect_where_it_is_starts_again(effect, keys):
    head, move = pumped(effect, 110, **keys)
    assert (head, move.warnings) == (pytest.approx(2, abs=0.01), ())


def test_ipopt_starts_the_pump_too():
    assert pumped("max(u - 2, 0)", 45, "ipopt")[0] == pytest.approx(2, abs=0.01)


def test_a_robust_plan_starts_the_pump_too():
    assert pumped("max(u - 2, 0)", spread=1)[0] == pytest.approx(2, abs=0.01)


def test_a_plan_that_would_rather_rest_says_so():
    head, move = pumped("u**2", 20, move_weight=100)
    assert head < 0.01
    assert "rests away from the target" in move.warnings[0]


@pytest.mark.parametrize("effect", ["u**2", "u**3", "max(u - 2, 0)"])
@pytest.mark.parametrize("economics", ["steady", "dynamic"])
def test_a_price_starts_the_pump(effect, economics):
    output = {"weight": 0, "price": -1, "max": 2}
    assert pumped(effect, output=output, settings={"economics": economics})[0] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("effect", ["u**2", "max(u - 2, 0)"])
def test_a_previewed_setpoint_starts_the_pump_ahead_of_time(effect):
    assert pumped(effect, 15, ahead=10)[0] > 0.5
    assert pumped(effect, ahead=10)[0] == pytest.approx(2, abs=0.01)


def test_a_lower_limit_starts_the_pump_which_may_then_rest_anywhere_above_it():
    head, move = pumped("u**2", output={"weight": 0, "min": 2})
    assert head > 1.99
    assert not move.warnings


@pytest.mark.parametrize(("target_weight", "returns"), [(0, False), (0.1, False), (1, True)])
def test_a_plant_on_the_far_side_of_its_peak_returns_or_says_that_it_does_not(target_weight, returns):
    """Beyond the peak the product falls only to 1.1, at the largest flow. A flow of 2.485 gives 0.8."""
    path = COLUMN.with_name("reactor.yaml")
    controller = Controller(patch(load_spec(path), {"inputs.flow.target_weight": target_weight}))
    steps = [{"kind": "step", "at": 10, "to": 1.4}, {"kind": "step", "at": 600, "to": 0.8}]
    product = simulate(path, controller, {"duration": 2500, "setpoints": {"product": steps}}).trace["product"].iloc[-1]
    move = controller.step({"product": product})
    assert move.targets == pytest.approx({"flow": 2.485, "product": 0.8}, abs=0.01)
    assert (abs(product - 0.8) < 0.01) == returns
    assert any("rests away from the target" in each for each in move.warnings) != returns


def test_a_pump_that_is_off_fills_a_level():
    model = {"kind": "equations", "states": [{"name": "y", "scale": 1, "derivative": "u^2 / 5"}]}
    controller, level = Controller(siso(u={"min": 0, "max": 2}) | {"model": model}), 0.0
    for _ in range(40):
        level += controller.step({"y": level}, {"y": 2}).inputs["u"] ** 2 / 5
    assert level == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("seed", [1, 3, 11])
def test_a_fed_batch_is_not_planned_through_the_pole_of_its_kinetics(seed):
    """Haldane's rate has a pole at S = -0.32, where no trajectory goes, but a Newton step does."""
    states = [
        {"name": "V", "nominal": 1, "min": 0.1, "derivative": "F / 3600", "uncertainty": 0.01},
        {"name": "S", "nominal": 0.5, "min": 0, "derivative": "(F * (50 - S) - 2 * mu * X) / V / 3600"},
        {"name": "X", "nominal": 1, "min": 0, "scale": 10, "derivative": "mu * X / 3600"},
    ]
    noise = {"V": 0.005, "S": 0.02, "X": 0.05}
    spec = {
        "sample_time": 1800,
        "inputs": [{"name": "F", "min": 0, "max": 0.3, "scale": 0.1, "move_weight": 0.01}],
        "outputs": [
            {"name": "V", "nominal": 1, "weight": 0, "max": 3},
            {"name": "S", "nominal": 0.5, "weight": 0, "max": 2},
            {"name": "X", "nominal": 1, "scale": 10, "weight": 0, "price": -1},
        ],
        "model": {"kind": "equations", "let": {"mu": "0.5 * S / (0.3 + S + S^2 / 5)"}, "states": states},
        "controller": {"kind": "mpc", "prediction_horizon": 10, "control_horizon": 10, "economics": "dynamic"},
        "estimator": {"kind": "kalman", "sensor_noise": noise},
    }

    def per_hour(_, x, F):
        V, S, X = x
        mu = 0.5 * S / (0.3 + S + S**2 / 5)
        return [F, (F * (50 - S) - 2 * mu * X) / V, mu * X]

    controller, x, chance = Controller(spec), [1, 0.5, 1], np.random.default_rng(seed)
    for _ in range(16):
        move = controller.step(dict(zip(noise, x + chance.normal(size=3) * list(noise.values()), strict=True)))
        x = solve_ivp(per_hour, (0, 0.5), x, args=(move.inputs["F"],), method="LSODA", rtol=1e-8).y[:, -1]
        assert x[1] < 2.1
    assert x[2] > 14.3


def test_a_plan_that_truly_crosses_a_bound_converges_and_says_so():
    def moves(**bound):
        states = [{"name": "y", "scale": 1, "derivative": "(u + u^3 / 9 - y) / 6", **bound}]
        spec = siso(horizons=(12, 12)) | {"model": {"kind": "equations", "states": states}}
        return Controller(spec).step({"y": 0}, {"y": [-2] * 5 + [3] * 7})

    free, bounded = moves(), moves(min=-0.3)
    assert bounded.inputs == pytest.approx(free.inputs, abs=0.01)
    assert [each.split(",")[0] for each in bounded.warnings] == ["model.states.y: the plan takes it past its bounds"]
