"""The loop ends at the target, and says what it gave up."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from mpc_service import Controller
from tests.control.test_wiener import saturating, wiener
from tests.support.specs import Loop, siso, spec_of


def static(gains, inputs, outputs, lag=3, **rest):
    entries = [
        (y["name"], u["name"], [gain], [lag, 1])
        for y, row in zip(outputs, gains, strict=True)
        for u, gain in zip(inputs, row, strict=True)
    ]
    return spec_of(entries, inputs, outputs, **rest)


def ending(loop):
    return loop.moves[-1].inputs | loop.outputs[-1]


def two_fuels(oil=None, gas=None, heat=None, **rest):
    inputs = [
        {"name": "oil", "min": -1, "max": 1, "price": 3, **(oil or {})},
        {"name": "gas", "min": -1, "max": 0.5, "price": 1, **(gas or {})},
    ]
    return static([[1, 1]], inputs, [{"name": "heat", **(heat or {})}], **rest)


def test_random_saturations_leave_no_offset_where_the_setpoints_are_reachable():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        gains, limits = rng.normal(size=(2, 4)), rng.uniform(0.05, 1, 4)
        inputs = [{"name": f"u{j}", "min": -top, "max": top, "target_weight": 1} for j, top in enumerate(limits)]
        loop = Loop(Controller(static(gains, inputs, [{"name": "p"}, {"name": "q"}])))
        loop.loads = {"p": rng.normal()}
        setpoints = gains @ (0.95 * limits * rng.choice([-1, 1], 4)) + [loop.loads["p"], 0]
        reached = loop.run(120, setpoints=dict(zip("pq", setpoints, strict=True)))
        assert list(reached.values()) == pytest.approx(setpoints, abs=1e-4)


def test_an_unreachable_setpoint_ends_at_the_bounded_least_squares_compromise():
    gains, inputs = np.array([[1, 0.5], [0.3, -1]]), [{"name": name, "max": 0.4, "target_weight": 1} for name in "ab"]
    loop = Loop(Controller(static(gains, inputs, [{"name": "p", "setpoint_priority": 2}, {"name": "q"}])))
    loop.run(100, setpoints={"p": 1, "q": 1})
    assert list(loop.moves[-1].inputs.values()) == pytest.approx(lsq_linear(gains, [1, 1], (-np.inf, 0.4)).x, abs=1e-5)


def test_the_cheaper_input_goes_to_its_limit_and_a_new_price_moves_it(make):
    loop = Loop(make(two_fuels()))
    loop.run(80, setpoints={"heat": 0.2})
    loop.run(1, plan=True)
    assert ending(loop) == pytest.approx({"oil": -0.3, "gas": 0.5, "heat": 0.2}, abs=1e-6)
    economics = loop.moves[-1].plan.economics
    assert (economics.limit_prices, economics.given_up) == (pytest.approx({"inputs.gas.max": 2}), {})
    loop.controller.retune({"inputs.gas.price": 5})
    loop.run(1, plan=True)
    economics = loop.moves[-1].plan.economics
    assert loop.moves[-1].targets == pytest.approx({"oil": 1, "gas": -0.8, "heat": 0.2}, abs=1e-6)
    assert (economics.cost_now, economics.cost_at_target) == pytest.approx((1.6, -1), abs=1e-5)


@pytest.mark.parametrize("weights", [(1e-3, 1e8), (1e8, 1e-3)])
@pytest.mark.parametrize("kept", ["a", "b"])
def test_no_weight_overturns_a_rank(weights, kept):
    outputs = [{"name": "a", "min": 1}, {"name": "b", "max": 0}]
    for each, weight in zip(outputs, weights, strict=True):
        each |= {"weight": 0, "limit_weight": weight, "limit_priority": 1 if each["name"] == kept else 2}
    loop = Loop(Controller(static([[1], [1]], [{"name": "u", "nominal": 0}], outputs)))
    assert loop.run(100)["a"] == pytest.approx(1 if kept == "a" else 0, abs=1e-4)
    lost, move = "outputs.b.max" if kept == "a" else "outputs.a.min", loop.moves[-1]
    assert (move.status, move.warnings) == ("relaxed", (f"target: gives up {lost}",))
    assert lost in move.active_limits


def test_a_setpoint_can_outrank_a_limit():
    outputs = [{"name": "a", "setpoint_priority": 1}, {"name": "b", "weight": 0, "max": 1, "limit_priority": 2}]
    loop = Loop(Controller(static([[1], [2]], [{"name": "u"}], outputs)))
    assert loop.run(80, setpoints={"a": 2}, plan=True) == pytest.approx({"a": 2, "b": 4}, abs=1e-5)
    assert loop.moves[-1].plan.economics.given_up == pytest.approx({"outputs.b.max": 3})


def test_a_spare_input_rests_at_its_ideal():
    loop = Loop(Controller(two_fuels({"price": None, "ideal": 0.25}, {"price": None})))
    loop.run(80, setpoints={"heat": -0.5})
    assert ending(loop) == pytest.approx({"oil": 0.25, "gas": -0.75, "heat": -0.5}, abs=1e-6)


def tank(**outflow):
    inputs = [{"name": "feed", "min": 0, "max": 3, "price": -1}, {"name": "drain", "min": 0, "max": 2, **outflow}]
    return spec_of([("level", "feed", [0.1], [1, 0]), ("level", "drain", [-0.1], [1, 0])], inputs)


def test_an_integrator_is_pushed_only_as_far_as_it_balances():
    loop = Loop(Controller(tank()))
    loop.loads = {"feed": 0.5}
    loop.run(250, setpoints={"level": 1})
    assert ending(loop) == pytest.approx({"feed": 1.5, "drain": 2, "level": 1}, abs=1e-4)
    assert loop.moves[-1].warnings == ()


@pytest.mark.parametrize("price", [-1, None])
def test_an_integrator_that_the_limits_cannot_balance_is_named(price):
    spec = tank()
    spec["inputs"][0]["price"] = price
    loop = Loop(Controller(spec))
    loop.loads = {"feed": 2.5}
    loop.run(80)
    assert loop.moves[-1].inputs == pytest.approx({"feed": 0, "drain": 2}, abs=1e-6)
    assert "give level a zero rate" in loop.moves[-1].warnings[0]


def test_a_price_that_no_limit_bounds_does_not_run_away():
    loop = Loop(Controller(two_fuels({"min": None}, {"max": None})))
    loop.run(60, setpoints={"heat": 1})
    assert ending(loop) == pytest.approx({"oil": 0.5, "gas": 0.5, "heat": 1}, abs=1e-5)
    assert "no limit bounds the prices" in loop.moves[-1].warnings[0]


def test_the_approach_time_paces_the_prices_and_not_the_setpoints():
    spec = two_fuels()
    spec["controller"]["approach_time"] = 10
    loop = Loop(Controller(spec))
    loop.run(10)
    loop.controller = Controller.restore(loop.controller.snapshot())
    loop.run(10)
    assert [move.targets["gas"] for move in loop.moves] == pytest.approx(0.5 * -np.expm1(-np.arange(1, 21) / 10))
    loop.run(1, setpoints={"heat": -0.4})
    assert loop.moves[-1].targets["heat"] == pytest.approx(-0.4)


def test_noise_does_not_throw_the_target_between_vertices_of_nearly_equal_cost():
    """Two nearly parallel limits: which is the tighter decides the end of the edge at which the optimum lies."""
    inputs = [{"name": name, "min": -1, "max": 1, "price": -1} for name in "ab"]
    outputs = [{"name": name, "weight": 0, "max": 0} for name in "pq"]
    loop, rng = Loop(Controller(static([[1, 1.002], [1.002, 1]], inputs, outputs))), np.random.default_rng(0)
    loop.sensor = lambda deviations: deviations + 0.005 * rng.normal(size=2)
    loop.run(150, plan=True)
    best, led = (
        np.array([each(move)["a"] for move in loop.moves[1:]])
        for each in (lambda m: m.plan.economics.targets, lambda m: m.targets)
    )
    assert abs(np.diff(best)).max() > 1
    assert abs(np.diff(led)).max() < 0.08


def test_a_wiener_model_is_pushed_to_its_own_limit_and_not_its_linear_parts():
    loop = Loop(Controller(wiener(siso(u={"max": 5}, y={"weight": 0, "max": 1.5, "price": -1}), saturating())), siso())
    loop.sensor = lambda deviations: 2 * np.tanh(deviations / 2)
    loop.run(120, plan=True)
    assert ending(loop) == pytest.approx({"u": np.arctanh(0.75), "y": 1.5}, abs=1e-4)
    assert loop.moves[-1].plan.economics.limit_prices == pytest.approx({"outputs.y.max": 1})


def test_each_design_of_a_schedule_has_the_economics():
    spec = two_fuels()
    designs = [
        {"name": "low", "up_to": 0.1, "controller": spec["controller"]},
        {"name": "high", "controller": spec["controller"]},
    ]
    loop = Loop(Controller(spec | {"controller": {"kind": "scheduled", "signal": "heat", "designs": designs}}))
    loop.run(80, setpoints={"heat": 0.8})
    assert (loop.moves[-1].design, ending(loop)) == (
        "high",
        pytest.approx({"oil": 0.3, "gas": 0.5, "heat": 0.8}, abs=1e-6),
    )


def test_with_nothing_given_up_a_preview_is_followed_as_without_economics():
    plain, ranked = (Loop(Controller(siso(u={"target_weight": 0.3}, y=y))) for y in ({}, {"setpoint_priority": 1}))
    for loop in (plain, ranked):
        loop.run(1, setpoints={"y": [0] * 8 + [1, 2]})
        loop.run(15)
    assert ranked.course("u") == pytest.approx(plain.course("u"), abs=1e-8)
