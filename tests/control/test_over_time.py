"""Limits and prices in a step, dynamic economics and uncertain parameters."""

import math

import casadi as ca
import numpy as np
import pytest

from benchmarks.speed import economic
from mpc_service import Controller, InputError, SpecError, load_spec, review, simulate
from mpc_service.reports.closed_loop import report
from mpc_service.spec.patching import patch
from tests.support.specs import SPECS_OF_EACH_KIND, Loop, siso

P = 8


def mpc(**keys):
    return {"kind": "mpc", "prediction_horizon": P, "control_horizon": P} | keys


def linear_problem(seed, kind):
    random = np.random.default_rng(seed)
    A, B = np.diag(random.uniform(0.3, 1, 2)).round(3), random.uniform(-1, 1, (2, 2)).round(3)
    states = [
        {"name": f"y{i}", "scale": 1, "next": f"{A[i, i]} * y{i} + {B[i, 0]} * u0 + {B[i, 1]} * u1"} for i in range(2)
    ]
    linear = {"kind": "state_space", "time": "discrete", "A": A.tolist(), "B": B.tolist(), "C": np.eye(2).tolist()}
    network = {"outputs": ["y0"], "layers": [{"weights": [[0, 0]], "biases": [0]}, {"weights": [[0]], "biases": [0]}]}
    model = {"linear": linear, "wiener": {"kind": "wiener", "linear": linear, "network": network}}.get(kind)
    return (
        A,
        B,
        {
            "sample_time": 1,
            "inputs": [
                {"name": "u0", "min": -2, "max": 2, "max_rate": 0.8, "scale": 2},
                {"name": "u1", "min": -3, "move_weight": 0.3},
            ],
            "outputs": [
                {"name": "y0", "limit_weight": 50, "weight": 0},
                {"name": "y1", "min": -1, "limit_weight": 20, "scale": 0.5},
            ],
            "model": model or {"kind": "equations", "time": "discrete", "states": states},
            "controller": mpc(solver="ipopt") if kind == "ipopt" else mpc(),
        },
    )


@pytest.mark.parametrize("kind", ["linear", "wiener", "equations", "ipopt"])
@pytest.mark.parametrize("seed", range(4))
def test_a_plan_is_that_of_a_separately_written_qp(seed, kind):
    (A, B, spec), random, dynamic = linear_problem(seed, kind), np.random.default_rng([1, seed]), seed % 2
    cap, floor, roof, prices = (
        random.uniform(0.1, 3, P),
        random.uniform(-1, 0.5, P),
        random.uniform(-0.5, 1, P),
        random.normal(size=(2, P)),
    )
    if dynamic:
        spec["controller"] |= {"economics": "dynamic", "economic_weight": 2}
        spec["outputs"][0]["terminal_price"] = -1.5
    limits = {"inputs.u0.max": cap, "inputs.u1.min": floor, "outputs.y0.max": roof}
    given = {"u0": prices[0], "y1": prices[1]} if dynamic else None
    plan = Controller(spec).step({"y0": 0, "y1": 0}, {"y1": 1}, limits=limits, prices=given, plan=True).plan

    opti = ca.Opti()
    u, above, below = opti.variable(2, P), opti.variable(P), opti.variable(P)
    y, moves, cost = ca.DM.zeros(2), ca.diff(ca.horzcat(ca.DM.zeros(2), u), 1, 1), 0
    weight = dynamic * 2 / max(2 * np.abs(prices[0]).max(), 0.5 * np.abs(prices[1]).max(), 1.5)
    for i in range(P):
        y = A @ y + B @ u[:, i]
        cost += ((y[1] - 1) / 0.5) ** 2 + 0.1 * (moves[0, i] / 2) ** 2 + 0.3 * moves[1, i] ** 2
        cost += (
            50 * above[i] ** 2 + 20 * (below[i] / 0.5) ** 2 + weight * (prices[0, i] * u[0, i] + prices[1, i] * y[1])
        )
        opti.subject_to(
            [opti.bounded(-2, u[0, i], min(cap[i], 2)), u[1, i] >= floor[i], opti.bounded(-0.8, moves[0, i], 0.8)]
        )
        opti.subject_to([y[0] <= roof[i] + above[i], y[1] >= -1 - below[i]])
    opti.minimize(cost - 1.5 * weight * y[0])
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    assert np.array(list(plan.inputs.values())) == pytest.approx(opti.solve().value(u), abs=1e-4)


@pytest.mark.parametrize("kind", SPECS_OF_EACH_KIND)
def test_every_law_keeps_a_steps_hard_limit_and_none_can_widen_the_specs(kind):
    loop = Loop(Controller(SPECS_OF_EACH_KIND[kind]))
    u, y = loop.spec.inputs[0], loop.spec.outputs[0]
    path, caps = f"inputs.{u.name}.max", [u.nominal + each for each in (0.02, 0.02, 0.01)]
    loop.run(1, setpoints={y.name: y.nominal + 50}, limits={path: caps})
    loop.run(5)
    assert (loop.course(u.name) <= caps + caps[-1:] * 3).all()
    loop.run(30, limits={path: 1e6})
    assert loop.course(u.name).max() <= u.max


def test_a_limit_that_the_rate_cannot_reach_is_approached_at_that_rate_and_none_restores_the_specs(make):
    loop = Loop(make(siso(u={"max_rate": 0.5}, controller=mpc())))
    loop.run(1, limits={"inputs.u.min": [-9, 2], "inputs.u.max": [0, 9]})
    loop.run(4)
    loop.run(30, limits={"inputs.u.min": None})
    assert loop.course("u")[[0, 1, 2, 3, 4, -1]] == pytest.approx([0, 0.5, 1, 1.5, 2, 0], abs=1e-3)
    assert {each.status for each in loop.moves} == {"optimal"}
    warned = [k for k, each in enumerate(loop.moves) if "inputs.u.min: the move is outside" in str(each.warnings)]
    assert warned == [1, 2, 3]


@pytest.mark.parametrize(("moves", "warns"), [(3, True), (P, False)])
def test_a_limit_that_tightens_after_the_last_planned_move_is_said_to_bind_early(moves, warns):
    controller = Controller(siso(u={"min": -5, "max": 5}, controller=mpc(control_horizon=moves)))
    move = controller.step({"y": 0}, {"y": 4}, limits={"inputs.u.max": [5] * 6 + [0.5]})
    assert ("limits.inputs.u.max: tightens after the last planned move" in str(move.warnings)) == warns


@pytest.mark.parametrize("most", [None, 3])
def test_the_review_finds_a_price_over_time_that_no_limit_bounds(most):
    found = review(siso(u={"max": most}, y={"weight": 0, "price": -1}, controller=mpc(economics="dynamic")))
    grave = [each.message for each in found.findings if each.severity != "note"]
    assert grave == ([] if most else ["no limit bounds the price of y, so it would run away"])


def test_a_re_tune_cannot_cross_a_steps_limit_and_says_what_a_step_overrides(make):
    controller = make(siso(u={"min": -2, "max": 2, "price": 1}, controller=mpc()))
    controller.step({"y": 0}, limits={"inputs.u.max": 1}, prices={"u": 3})
    with pytest.raises(SpecError, match=r"inputs\.u: with the max that a step has given, the min would be 1\.5"):
        controller.retune({"inputs.u.min": 1.5})
    assert controller.revision == 1
    assert controller.retune({"inputs.u.price": -1, "inputs.u.max": 0.5}).changes[2:] == (
        "inputs.u.price: stays at the 3 that a step gave, until a step sends None",
    )


@pytest.mark.parametrize(
    "model", [{}, {"model": {"kind": "equations", "states": [{"name": "y", "derivative": "(2 * u - y) / 5"}]}}]
)
def test_steady_economics_follow_a_steps_prices_and_limits(model):
    loop = Loop(Controller(siso(u={"min": -2, "max": 2}, y={"weight": 0}) | model))
    assert loop.run(60, prices={"u": -1}, limits={"outputs.y.max": 3})["y"] == pytest.approx(3, abs=0.01)
    assert loop.run(60, prices={"u": 1}, limits={"inputs.u.min": -1})["y"] == pytest.approx(-2, abs=0.01)
    assert loop.moves[-1].targets == pytest.approx({"u": -1, "y": -2}, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"limits": {"inputs.u.min": 1, "inputs.u.max": [2, 0]}},
            "limits.inputs.u.max: the min would be 1 and the max 0 at item 1",
        ),
        ({"limits": {"inputs.u.min": 7}}, "limits.inputs.u.min: the min would be 7 and the max 4"),
        ({"limits": {"inputs.u.maxx": 1}}, "is no limit; did you mean"),
        ({"limits": {"outputs.y.max": 1}}, "the spec gives y a band"),
        ({"limits": [1]}, "limits: must map"),
        ({"prices": {"u": math.nan}}, "prices.u: must be finite"),
        ({"prices": {"u": [1, math.nan]}}, "prices.u: must hold only finite"),
        ({"prices": {"u": [1.0] * 2001}}, "prices.u: a preview must have 1 to 2000 values"),
        ({"prices": {"v": 1}}, "prices.v: is no input or output"),
    ],
)
def test_bad_limits_and_prices_are_named_and_change_nothing(make, arguments, message):
    controller = make(siso(u={"max": 5}, y={"band": 1}))
    controller.step({"y": 0}, limits={"inputs.u.max": 4})
    before = controller.snapshot()
    with pytest.raises(InputError, match=message):
        controller.step({"y": 0}, **arguments)
    assert controller.snapshot() == before


def battery(**keys):
    model = {"kind": "state_space", "time": "discrete", "A": [[1]], "B": [[1]], "C": [[1]]}
    return siso(
        u={"min": -1, "max": 1, "move_weight": 1e-4}, y={"weight": 0, "min": 0, "max": 4}, controller=mpc(**keys)
    ) | {"model": model}


def test_previews_survive_a_snapshot_a_re_tune_and_a_gap_and_are_in_the_history(service, name):
    first = Controller(battery(economics="dynamic"))
    first.step({"y": 0}, prices={"u": [1, 2, 3, 4, 9, 9, 9, 5]}, limits={"inputs.u.max": [1, 1, 0.5, 0.25, 1]})
    served = service.restore(name, first.snapshot())
    served.retune({"inputs.u.move_weight": 2e-4})
    assert served.step({"y": 1}, sequence=4, allow_gap=True, applied={"u": 0}).inputs["u"] == pytest.approx(0.25)
    assert (service.history(name)[-1].limits, service.history(name)[-1].prices) == ({"inputs.u.max": 0.25}, {"u": 4})


def test_a_trial_step_gives_the_move_and_its_plan_and_leaves_no_trace(make):
    controller = make(siso())
    controller.step({"y": 0})
    before, trial = controller.snapshot(), controller.step({"y": 1}, {"y": 2}, trial=True)
    assert controller.snapshot() == before
    assert trial == controller.step({"y": 1}, {"y": 2}, plan=True)


@pytest.mark.parametrize("priced", ["inputs.u.price", "outputs.y.price"])
def test_a_steady_price_that_can_do_nothing_points_to_dynamic_economics(priced):
    spec = patch(load_spec(battery()), {priced: 1})
    assert any("economics: dynamic" in each for each in Controller(spec).step({"y": 1}).warnings)
    assert any("economics: dynamic" in each.remedy for each in review(spec).findings)
    assert not Controller(siso(u={"price": 1, "min": -1})).step({"y": 0}).warnings


def test_a_scenario_sends_limits_and_prices_and_its_report_shows_them():
    scenario = {
        "duration": 12,
        "prices": {"u": [{"kind": "step", "at": 0, "to": 1}, {"kind": "step", "at": 6, "to": 3}]},
        "limits": {"outputs.y.max": [{"kind": "step", "at": 3, "to": 2}]},
    }
    blind, seeing = (
        simulate(battery(), battery(economics="dynamic"), scenario | {"preview": each}).trace
        for each in ([], ["u", "outputs.y.max"])
    )
    assert (blind["y"].max(), seeing["y"][6]) == pytest.approx((0, 2), abs=0.01)
    assert list(seeing["inputs.u.price"][[5, 6]]) == [1, 3]
    assert "Prices" in report([simulate(battery(), battery(economics="dynamic"), scenario)._trace])
    with pytest.raises(InputError, match="has no limit"):
        simulate(battery(), battery(), {"duration": 5, "limits": {"inputs.u.top": scenario["limits"]["outputs.y.max"]}})


def vessel(**keys):
    states = [{"name": "y", "scale": 1, "next": "0.9 * y + k * u"}]
    model = {"kind": "equations", "time": "discrete", "parameters": {"k": 1, "a": 1, "b": 1, "c": 1}, "states": states}
    return siso(u={"max_rate": 0.5}, y={"max": 1}, controller=mpc(**keys)) | {"model": model}


def test_a_robust_plan_is_that_of_a_separately_written_tree(make):
    plan = make(vessel(uncertain={"k": [0.5, 2.5]})).step({"y": 0}, {"y": 2}, plan=True).plan
    opti, cost, courses = ca.Opti(), 0, []
    first = opti.variable()
    for k in (1, 0.5, 2.5):
        u, slack, y = ca.vertcat(first, opti.variable(P - 1)), opti.variable(P), [0]
        for i in range(P):
            y.append(0.9 * y[-1] + k * u[i])
        y, moves = ca.vertcat(*y[1:]), ca.diff(ca.vertcat(0, u))
        opti.subject_to([y <= 1 + slack, opti.bounded(-0.5, moves[1:], 0.5)])
        cost += ca.sumsqr(y - 2) + 0.1 * ca.sumsqr(moves) + 1e5 * ca.sumsqr(slack)
        courses.append((u, y))
    opti.minimize(cost)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    found = opti.solve()
    inputs, outputs = np.array([[found.value(each) for each in pair] for pair in courses]).transpose(1, 0, 2)
    assert np.array([plan.inputs["u"], plan.highest["u"], plan.lowest["y"]]) == pytest.approx(
        np.array([inputs[0], inputs.max(0), outputs.min(0)]), abs=1e-3
    )


def test_a_robust_controller_is_restored_and_re_tuned():
    loop = Loop(Controller(vessel(uncertain={"k": [0.5, 2]})))
    loop.run(3, setpoints={"y": 0.8})
    assert Controller.restore(loop.controller.snapshot()).step({"y": 0.5}).inputs == pytest.approx(
        loop.controller.step({"y": 0.5}).inputs
    )
    for changes, offset in (({"controller.uncertain.a": [0, 2]}, 0.05), ({"controller.uncertain": None}, 1e-3)):
        loop.controller.retune(changes)
        assert loop.run(25)["y"] == pytest.approx(0.8, abs=offset)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (vessel(uncertain={"kk": [0, 2]}), "controller.uncertain.kk: the model has no such parameter"),
        (vessel(uncertain={"k": [2, 3]}), "must be .low, high. around"),
        (vessel(uncertain=dict.fromkeys("kabc", (0, 2))), "4 parameters is more than the limit of 3"),
        (
            vessel(uncertain=dict.fromkeys("kab", (0, 2)), prediction_horizon=50, control_horizon=50),
            "over 27 combinations",
        ),
        (battery(uncertain={"k": [0, 2]}), "needs a model of kind equations"),
        (siso(y={"terminal_price": 1}), "outputs.y.terminal_price: needs controller.economics: dynamic"),
        (battery(economics="dynamic", approach_time=5), "controller.approach_time: needs a steady target"),
    ],
)
def test_bad_specs_are_named(spec, message):
    with pytest.raises(SpecError, match=message):
        load_spec(spec)


@pytest.mark.slow
@pytest.mark.parametrize("job", [economic.fed_batch, economic.fishery])
def test_the_closed_loop_cost_is_do_mpcs(job):
    ours, theirs = (economic.run(job(), each(job()), {})[1] for each in (economic.ours, economic.theirs))
    assert ours == pytest.approx(theirs, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "heat"), [(0.0028, 7), (0.0028, 13), (0.0052, 7), (0.0052, 13)])
def test_the_robust_batch_keeps_its_limit_at_every_corner(k, heat):
    states = economic.run(job := economic.semi_batch(), economic.ours(job), {"k": k, "heat": heat})[0]
    assert states[:, 0].max() < 360.1
    assert economic.batch_time(states) < job.samples
