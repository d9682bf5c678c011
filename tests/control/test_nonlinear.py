"""MPC on equations, against the linear MPC, a separately written optimiser, IPOPT and a grid of steady states."""

import itertools

import numpy as np
import pytest
from scipy.optimize import fsolve, least_squares, minimize

from mpc_service import Controller, SpecError, load_spec, review
from mpc_service.control.mpc.qp import Qp
from tests.support import reactor
from tests.support.reference import random_spec
from tests.support.specs import Loop, siso


def as_equations(document):
    """A state-space spec's plant, written out."""
    spec = load_spec(document)
    drivers = [f"({each.name} - {each.nominal!r})" for each in spec.signals.drivers]
    names = [f"x{i}" for i in range(len(spec.model.A))]

    def row(*coefficients):
        return " + ".join(f"{c!r} * {name}" for c, name in zip(sum(coefficients, ()), names + drivers, strict=True))

    key = "next" if spec.model.time == "discrete" else "derivative"
    D = spec.model.D or [(0.0,) * len(drivers)] * len(spec.outputs)
    states = [{"name": name, key: row(a, b)} for name, a, b in zip(names, spec.model.A, spec.model.B, strict=True)]
    outputs = {y.name: f"{y.nominal!r} + {row(c, d)}" for y, c, d in zip(spec.outputs, spec.model.C, D, strict=True)}
    return spec.to_dict() | {
        "model": {"kind": "equations", "time": spec.model.time, "states": states, "outputs": outputs}
    }


@pytest.mark.parametrize("seed", range(8))
def test_a_linear_plant_written_as_equations_gets_the_linear_moves_estimates_and_targets(seed):
    rng = np.random.default_rng(seed)
    document = random_spec(rng, "daqp", soft=seed % 4) | {"estimator": {"kind": "kalman"}}
    if seed % 2:
        document["model"] |= {
            "time": "continuous",
            "A": (document["model"]["A"] - np.eye(len(document["model"]["A"]))) / 2,
        }
    if seed % 3 == 0:
        document["inputs"][0]["price"] = 1 / document["inputs"][0]["scale"]
    if seed > 4:
        document["controller"]["terminal_cost"] = "riccati"
    spec = load_spec(document)
    controllers = [Controller(spec), Controller(as_equations(document))]
    controllers.append(
        Controller(controllers[1].spec.to_dict() | {"controller": document["controller"] | {"solver": "ipopt"}})
    )
    scales, (d,) = {each.name: each.scale for each in (*spec.inputs, *spec.outputs)}, spec.disturbances
    applied = {each.name: each.nominal for each in spec.inputs}
    for k in range(8):
        readings = {y.name: y.nominal + 0.3 * y.scale * rng.normal() for y in spec.outputs}
        setpoints = {y.name: y.nominal + y.scale * rng.normal(size=1 + 2 * (k == 2)) for y in spec.outputs}
        disturbances = {"d": d.nominal + d.scale * rng.normal(size=1 + 2 * (k == 4))}
        out = [["u0"], ["y0"]][k % 2] if k > 5 else []
        linear, *others = (
            each.step(readings, setpoints, disturbances, applied, out_of_service=out) for each in controllers
        )
        for move, tolerance in zip(others, (1e-6, 1e-4), strict=True):
            assert move.status == linear.status
            for part in ("inputs", "estimates", "targets"):
                for name, value in getattr(linear, part).items():
                    assert getattr(move, part)[name] == pytest.approx(value, abs=tolerance * scales[name]), (k, part)
        applied = linear.inputs


def closed_loop(spec, setpoint, samples, feed_temperature=130, start=reactor.START):
    """The moves, the states, and the cost of the errors and the moves."""
    controller, x = spec if hasattr(spec, "step") else Controller(spec), np.array(start)
    moves, states, cost, last = [], [], 0, np.array([20, -4000])
    for _ in range(samples):
        moves.append(controller.step({"B": x[1], "T": x[2]}, {"B": setpoint}))
        u = np.array(list(moves[-1].inputs.values()))
        states.append(x := reactor.advance(x, *u, feed_temperature))
        cost, last = cost + ((x[1] - setpoint) / 0.1) ** 2 + 0.1 * (((u - last) / [10, 2000]) ** 2).sum(), u
    return moves, np.array(states), cost


def from_its_start(**settings):
    spec = reactor.reactor(**settings)
    for state in spec["model"]["states"]:
        state["uncertainty"] = 1e-3
    return spec


def test_the_plan_is_that_of_single_shooting_on_an_adaptive_integrator():
    def residuals(levels):
        x, found, inputs = reactor.START, [], levels.reshape(2, 2) * [10, 2000] + [20, -4000]
        for i in range(6):
            found.append(((x := reactor.advance(x, *inputs[min(i, 1)]))[1] - 0.9) / 0.1)
        return np.r_[found, 0.1**0.5 * np.diff(levels.reshape(2, 2), axis=0, prepend=0).ravel()]

    best = least_squares(residuals, np.zeros(4), bounds=([-1.5, -2.25] * 2, [8, 2] * 2), diff_step=1e-5, ftol=1e-12).x
    spec = from_its_start(prediction_horizon=6, control_horizon=2, tolerance=1e-6)
    move = Controller(spec).step({"B": 0.5, "T": 134.14}, {"B": 0.9}, plan=True)
    planned = (np.array(list(move.plan.inputs.values())).T[:2] - [20, -4000]) / [10, 2000]
    assert (move.status, move.warnings) == ("optimal", ())
    assert planned.ravel() == pytest.approx(best, abs=2e-3)
    assert (np.array(move.plan.outputs["B"]) - 0.9) / 0.1 == pytest.approx(residuals(best)[:6], abs=2e-3)


def test_the_closed_loop_costs_what_ipopts_does():
    costs = [
        closed_loop(from_its_start(**each), 0.6, 25)[2] for each in ({"solver": "ipopt"}, {}, {"max_iterations": 1})
    ]
    assert costs[1] == pytest.approx(costs[0], rel=0.01)
    assert costs[2] == pytest.approx(costs[0], rel=0.05)


def best_yield(hottest):
    def steady(F, Q):
        return fsolve(reactor.rates, [2, 1, 130, 128], (F, Q), xtol=1e-10)

    def limit(u):
        return hottest - steady(100 * u[0], 1e4 * u[1])[2]

    bounds, constraints = [(0.05, 1), (-0.85, 0)], {"type": "ineq", "fun": limit}
    starts = itertools.product([0.2, 0.6], [-0.8, -0.1])
    found = [
        minimize(lambda u: -steady(100 * u[0], 1e4 * u[1])[1], u, bounds=bounds, constraints=constraints, tol=1e-10)
        for u in starts
    ]
    return max(-each.fun for each in found if limit(each.x) > -1e-5)


@pytest.mark.parametrize(("asked_by", "hottest"), [("setpoint", 140), ("price", 133.5)])
def test_an_unreachable_yield_ends_at_the_best_that_can_be_reached(asked_by, hottest):
    spec = from_its_start(control_horizon=5)
    spec["outputs"][1]["max"] = hottest
    if asked_by == "price":
        spec["outputs"][0] |= {"weight": 0, "price": -1}
    moves, states, _ = closed_loop(spec, 2, 50)
    assert states[-1, 1] == pytest.approx(best_yield(hottest), abs=2e-3)
    assert moves[-1].targets["B"] == pytest.approx(best_yield(hottest), abs=1e-4)
    assert np.ptp(states[-5:, 1]) < 1e-3


def test_a_target_that_has_closed_in_on_a_peak_follows_when_the_peak_moves():
    """y = 1 - (u - d)^2 peaks at u = d."""
    state = {"name": "y", "nominal": 1, "next": "(y + 1 - (u - d)^2) / 2"}
    model = {"kind": "equations", "time": "discrete", "states": [state]}
    spec = siso(u={"nominal": 0.3}) | {"disturbances": [{"name": "d", "measured": True}], "model": model}
    controller, y = Controller(spec), 0.91
    for d in [0] * 12 + [0.5]:
        move = controller.step({"y": y}, {"y": 2}, {"d": d})
        y = (y + 1 - (move.inputs["u"] - d) ** 2) / 2
    assert move.targets == pytest.approx({"u": 0.5, "y": 1}, abs=2e-3)


def test_a_wrong_feed_temperature_leaves_no_offset():
    moves, states, _ = closed_loop(reactor.reactor(control_horizon=4), 0.8, 90, feed_temperature=125)
    assert (states[-1, 1], moves[-1].status) == (pytest.approx(0.8, abs=1e-3), "optimal")


def test_a_step_that_has_not_converged_says_so():
    controller = Controller(from_its_start(max_iterations=2))
    assert controller.step({"B": 0.5, "T": 134.14}, {"B": 0.6}).warnings == ()
    assert "has not converged" in controller.step({"B": 0.52, "T": 134}, {"B": 1.05}).warnings[-1]


def test_a_twin_from_a_snapshot_and_a_served_one_make_the_same_moves(service, name):
    controller = Controller(from_its_start(max_iterations=1, control_horizon=4))
    x = closed_loop(controller, 0.9, 4)[1][-1]
    twins = [Controller.restore(controller.snapshot()), service.restore(name, controller.snapshot())]
    for each in (controller, *twins):
        each.retune({"model.parameters.T0": 129})
    expected, *found = (closed_loop(each, 0.9, 4, start=x)[1] for each in (controller, *twins))
    assert found == [pytest.approx(expected, rel=1e-7)] * 2


def tank(**level):
    return {
        "sample_time": 10,
        "inputs": [{"name": "inflow", "nominal": 0.01, "scale": 0.01, "min": 0, "max": 0.03}],
        "outputs": [{"name": "h", "nominal": 1}],
        "model": {
            "kind": "equations",
            "states": [{"name": "h", "nominal": 1, "derivative": "(inflow - 0.01 * sqrt(h)) / 0.2", **level}],
        },
        "controller": {"kind": "mpc", "prediction_horizon": 15, "control_horizon": 3},
    }


@pytest.mark.parametrize("bound", [{"min": 0}, {}])
def test_a_plan_that_empties_the_tank_survives_the_square_root_and_fills_it_again(bound):
    controller, h = Controller(tank(**bound)), 1.0
    for k in range(50):
        move = controller.step({"h": h}, {"h": -0.5 if k < 10 else 2})
        assert move.status != "fallback" or "domain" in " ".join(move.warnings)
        for _ in range(100):
            h = max(0, h + 0.1 * (move.inputs["inflow"] - 0.01 * h**0.5) / 0.2)
        assert k != 9 or h < 0.1
        assert k != 11 or not bound or h > 0.5  # the huge slopes of an empty tank leave no trace in the QP
    assert (h, move.status, move.warnings) == (pytest.approx(2, abs=1e-2), "optimal", ())


def test_a_qp_that_was_scaled_for_a_huge_gain_is_not_kept_for_an_ordinary_one():
    spec, G, none = load_spec(siso(horizons=(3, 2))), np.tri(3, 2), np.zeros((0, 2))
    assert Qp(spec.signals, spec.controller, 2 * G).relinearise(G, none)
    assert not Qp(spec.signals, spec.controller, 1e7 * G).relinearise(G, none)


@pytest.mark.parametrize("seed", range(12))
def test_a_target_on_the_inputs_limits_is_the_one_that_the_ranks_give(seed):
    """A step takes a short cut by least squares, and the plan's economics never do."""
    rng = np.random.default_rng(seed)
    inputs, outputs = ([f"{kind}{i}" for i in range(rng.integers(1, 4))] for kind in "uy")
    gains = {y: " + ".join(f"{rng.normal()} * {u}" for u in inputs) for y in outputs}
    states = [{"name": y, "next": f"({y} + {gains[y]}) / 2"} for y in outputs]
    signals = {
        "inputs": [{"name": u, "min": -0.5, "max": 20} for u in inputs],
        "outputs": [{"name": y} for y in outputs],
    }
    controller = Controller(siso() | signals | {"model": {"kind": "equations", "time": "discrete", "states": states}})
    for _ in range(3):
        move = controller.step(dict.fromkeys(outputs, 0), {y: rng.normal() for y in outputs}, plan=True)
        assert move.targets == pytest.approx(move.plan.economics.targets, abs=1e-6)


def test_an_unstable_plant_is_held_and_too_long_a_horizon_is_refused():
    state = {"name": "y", "derivative": "0.4 * sin(y) + u"}
    spec = siso(horizons=(40, 5)) | {"model": {"kind": "equations", "states": [state]}}
    controller, y = Controller(spec), 0.0
    for _ in range(25):
        move = controller.step({"y": y}, {"y": 0.5})
        for _ in range(200):
            y += (0.4 * np.sin(y) + move.inputs["u"]) / 200
    assert (y, move.warnings) == (pytest.approx(0.5, abs=1e-3), ())
    assert review(spec).passed
    with pytest.raises(SpecError, match="longest horizon that works is 57"):
        controller.retune({"controller.prediction_horizon": 100})


def test_a_pendulum_that_is_designed_hanging_is_held_upright_with_a_wrong_weight():
    states = [{"name": "y", "derivative": "w"}, {"name": "w", "derivative": "u - 5 * sin(y) - 0.3 * w"}]
    spec = siso(u={"min": -8, "max": 8, "scale": 3}, y={"scale": 0.2}, sample_time=0.1, horizons=(15, 5))
    spec["model"] = {"kind": "equations", "states": states}
    spec["estimator"] = {"kind": "kalman", "sensor_noise": {"y": 0.01}, "disturbance_sizes": {"y": 0.02}}
    controller, y, w = Controller(spec), 0.0, 0.0
    for _ in range(130):
        u = controller.step({"y": y}, {"y": 3}).inputs["u"]
        for _ in range(50):
            w += 0.002 * (u - 5.5 * np.sin(y) - 0.3 * w)
            y += 0.002 * w
    assert y == pytest.approx(3, abs=0.01)


def test_an_integrator_written_as_equations_is_balanced_at_its_best_price():
    model = {"kind": "state_space", "time": "continuous", "A": [[0]], "B": [[0.1, -0.1]], "C": [[1]]}
    inputs = [{"name": "feed", "min": 0, "max": 3, "price": -1}, {"name": "drain", "min": 0, "max": 2}]
    plant = siso() | {"inputs": inputs, "model": model}
    loop = Loop(Controller(as_equations(plant)), plant)
    loop.loads = {"feed": 0.5}
    assert loop.run(120, setpoints={"y": 1})["y"] == pytest.approx(1, abs=1e-3)
    assert loop.moves[-1].inputs == pytest.approx({"feed": 1.5, "drain": 2}, abs=1e-3)


def test_ipopt_needs_equations():
    with pytest.raises(SpecError, match=r"controller\.solver: ipopt needs a model of kind equations"):
        Controller(siso() | {"controller": siso()["controller"] | {"solver": "ipopt"}})


def test_a_steep_curve_on_which_newtons_method_swings_is_solved():
    """As in pH control: from the flat part of a titration curve, a full step lands far out on the other side."""
    state = {"name": "x", "next": "0.5 * x + 0.5 * u", "nominal": 3}
    model = {"kind": "equations", "time": "discrete", "states": [state], "outputs": {"y": "atan(3 * x)"}}
    spec = siso(u={"nominal": 3, "min": -10, "max": 10, "move_weight": 1e-4}, horizons=(8, 1)) | {"model": model}
    move = Controller(spec).step({"y": np.arctan(9)}, {"y": 0})
    candidates, decay = np.linspace(-10, 10, 20001)[:, None], 0.5 ** np.arange(1, 9)
    costs = (np.arctan(3 * (candidates + (3 - candidates) * decay)) ** 2).sum(axis=1) + 1e-4 * (
        candidates[:, 0] - 3
    ) ** 2
    assert (move.inputs["u"], move.warnings) == (pytest.approx(candidates[costs.argmin(), 0], abs=3e-3), ())
    assert move.targets == pytest.approx({"u": 0, "y": 0}, abs=1e-5)
