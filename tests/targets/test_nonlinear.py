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
