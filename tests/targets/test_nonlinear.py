"""The target of a model of equations is an optimum that IPOPT cannot improve, or the move says that it may not be."""

import numpy as np
import pytest

from mpc_service import Controller
from tests.support.nonlinear_battery import improvement_of_target, steady_problem


def judge(seed, convex):
    spec, setpoints = steady_problem(seed, convex)
    move = Controller(spec).step({each["name"]: each["nominal"] for each in spec["outputs"]}, setpoints, plan=True)
    warned = [each for each in move.warnings if each.startswith("target") and "gives up" not in each]
    found = np.array([move.plan.economics.targets[each["name"]] for each in spec["inputs"]])
    return warned, improvement_of_target(spec, setpoints, found)


@pytest.mark.parametrize("seed", range(25))
def test_a_convex_problem_is_solved_at_the_first_sample(seed):
    warned, improvement = judge(seed, convex=True)
    assert not warned
    assert improvement < 1e-4


def test_any_other_ends_at_a_local_optimum_or_warns():
    results = [judge(seed, convex=False) for seed in range(25)]
    assert max(improvement for warned, improvement in results if not warned) < 1e-4
    assert sum(bool(warned) for warned, _ in results) <= 1


def static(outputs, formulas, inputs="a", following=None, **limits):
    """Each state settles at its input, whose name it has in capitals."""
    states = [{"name": u.upper(), "scale": 1, "next": following or f"({u.upper()} + {u}) / 2"} for u in inputs]
    return {
        "sample_time": 1,
        "inputs": [{"name": u} | limits for u in inputs],
        "outputs": outputs,
        "model": {"kind": "equations", "time": "discrete", "states": states, "outputs": formulas},
        "controller": {"kind": "mpc", "prediction_horizon": 3, "control_horizon": 1},
    }


def first_move(spec, setpoints=None):
    controller = Controller(spec)
    return controller.step({each.name: None for each in controller.spec.outputs}, setpoints, plan=True)


def target_warnings(move):
    return [each for each in move.warnings if each.startswith("target")]


@pytest.mark.parametrize("top", [1e3, 1e5])
def test_a_limit_is_a_limit_however_many_scales_away(top):
    move = first_move(static([{"name": "y", "weight": 0, "price": -1}], {"y": "A + A^2 / 1e6"}, min=0, max=top))
    assert (move.plan.economics.targets["a"], target_warnings(move)) == (pytest.approx(top), [])
    assert move.plan.economics.limit_prices == pytest.approx({"inputs.a.max": 1 + 2 * top / 1e6}, rel=1e-4)


def test_an_optimum_at_a_kink_needs_no_warning():
    move = first_move(static([{"name": "y", "weight": 0, "price": 1}], {"y": "abs(A - 0.7) + A / 3"}, min=-2, max=2))
    assert (move.plan.economics.targets["a"], target_warnings(move)) == (pytest.approx(0.7, abs=1e-6), [])


def test_a_saddle_is_left():
    move = first_move(static([{"name": "y", "weight": 0, "price": 1}], {"y": "A^2 + (B^2 - 1)^2"}, "ab", min=-2, max=2))
    assert np.abs([move.plan.economics.targets[u] for u in "ab"]) == pytest.approx([0, 1], abs=1e-5)


def test_a_later_level_follows_the_curved_ridge_of_a_peak():
    """The setpoint is above the peak, which is wherever a b = 1. The cheapest such point has 4 a = b."""
    formulas = {"y": "-((A + 1) * (B + 1) - 1)^2", "cost": "4 * A + B"}
    move = first_move(
        static([{"name": "y"}, {"name": "cost", "weight": 0, "price": 1}], formulas, "ab", min=-0.9, max=3), {"y": 1}
    )
    assert [move.plan.economics.targets[u] + 1 for u in "ab"] == pytest.approx([0.5, 2], abs=1e-3)
    assert target_warnings(move) == ["target: gives up outputs.y.setpoint"]


def test_the_quick_way_gives_the_target_of_the_search():
    spec = static([{"name": "y"}], {"y": "A + sin(B) + A * B / 4"}, "ab", min=-2, max=0.6)
    controller = Controller(spec)
    for setpoint in np.linspace(0, 1.2, 30):
        move = controller.step({"y": None}, {"y": setpoint}, plan=True)
        assert move.targets == pytest.approx(move.plan.economics.targets, abs=2e-3)
