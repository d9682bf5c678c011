"""One battery for every adapter."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from mpc_service.solvers import make_solver
from mpc_service.solvers.base import UNBOUNDED, OutOfTimeError, Problem, SolverError
from mpc_service.solvers.newton import PenaltyNewton
from tests.support.specs import SOLVERS

each_solver = pytest.mark.parametrize("solver", SOLVERS)


def random_problem(rng):
    root = rng.normal(size=(5, 5))
    rows = np.vstack([np.eye(5), rng.normal(size=(6, 5))])
    return Problem(root @ root.T + np.eye(5), rows, np.full(3, 50.0), -np.ones(11), np.ones(11))


def solve(workspace, gradient, lower, upper):
    return workspace.solve(np.r_[gradient, np.zeros(11)], (lower, upper))[0]


def assert_optimal(problem, gradient, lower, upper, x, tolerance=1e-5):
    """The KKT conditions, with multipliers found by least squares."""
    values, hard = problem.rows @ x, problem.hard
    violations = (values - values.clip(lower, upper))[hard:]
    slope = problem.hessian @ x + gradient + problem.rows[hard:].T @ (problem.penalties * violations)
    sides = (1.0 * (values > upper - 1e-6) - (values < lower + 1e-6))[:hard]
    normals = (problem.rows[:hard] * sides[:, None])[sides != 0].T
    multipliers = np.linalg.lstsq(normals, -slope)[0]
    assert abs(values - values.clip(lower, upper))[:hard].max() < 1e-7
    assert abs(slope + normals @ multipliers).max() < tolerance
    assert multipliers.min(initial=0) > -tolerance


@each_solver
def test_warm_solves_and_new_matrices_meet_the_optimality_conditions(solver, capfd):
    rng = np.random.default_rng(1)
    workspace = make_solver(solver, random_problem(rng))
    for index in range(40):
        if index % 4 == 3:
            workspace.replace(*random_problem(rng)[:2])
        gradient, lower, upper = rng.normal(size=5) * 10, -rng.uniform(0.1, 1, 11), rng.uniform(0.1, 1, 11)
        upper[6], lower[-1] = UNBOUNDED, -UNBOUNDED
        assert_optimal(workspace.problem, gradient, lower, upper, solve(workspace, gradient, lower, upper))
        shift = rng.uniform(-0.9, 0.9, 11)
        assert_optimal(workspace.problem, gradient, shift - 1, shift + 1, workspace.solve(np.r_[gradient, shift])[0])
    assert capfd.readouterr() == ("", "")


def test_a_soft_limit_as_good_as_hard_that_cannot_be_met_does_not_crash_daqp():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        effects = toeplitz(1 - np.exp(-np.arange(1, 21) / rng.uniform(2, 30)), np.zeros(4))
        bounds = np.r_[[0.5] * 4, [1] * 20]
        problem = Problem(
            effects.T @ effects + np.eye(4), np.vstack([np.eye(4), effects]), np.full(20, 1e26), -bounds, bounds
        )
        x, _, warnings = make_solver("daqp", problem).solve(np.r_[np.zeros(8), np.full(20, 9)])
        assert x == pytest.approx([0.5] * 4, abs=1e-4)
        assert "limit_weight is too stiff" in warnings[0]


@each_solver
@pytest.mark.parametrize("fault", ["nan gradient", "nan bound", "crossed", "short", "infeasible"])
def test_a_bad_problem_is_refused_and_leaves_no_trace(solver, fault):
    rng = np.random.default_rng(2)
    problem = random_problem(rng)
    workspace = make_solver(solver, problem)
    good = rng.normal(size=5) * 10, -np.ones(11), np.ones(11)
    solve(workspace, *good)
    gradient, lower, upper = (each.copy() for each in good)
    match fault:
        case "nan gradient":
            gradient[0] = np.nan
        case "nan bound":
            upper[3] = np.nan
        case "crossed":
            lower[2] = 2
        case "short":
            gradient = gradient[:4]
        case "infeasible":
            lower[5], upper[5] = 100, 101
    with pytest.raises(SolverError):
        solve(workspace, gradient, lower, upper)
    assert_optimal(problem, *good, solve(workspace, *good))


@each_solver
def test_hundreds_of_soft_rows_meet_the_optimality_conditions(solver):
    rng = np.random.default_rng(3)
    root, rows = rng.normal(size=(8, 8)), np.vstack([np.eye(8), rng.normal(size=(404, 8))])
    problem = Problem(root @ root.T + np.eye(8), rows, 10 ** rng.uniform(0, 4, 400), -np.ones(412), np.ones(412))
    workspace = make_solver(solver, problem)
    assert isinstance(workspace, PenaltyNewton)
    for upset in (0, 0.5, 3, 3, 30, 1, 0):
        gradient, shift = rng.normal(size=8) * 10, np.r_[np.zeros(12), upset * rng.normal(size=400)]
        x, _, warnings = workspace.solve(np.r_[gradient, shift])
        assert warnings == ()
        assert_optimal(problem, gradient, shift - 1, shift + 1, x, tolerance=1e-2)
    with pytest.raises(OutOfTimeError):
        make_solver(solver, problem, 1e-9).solve(np.r_[gradient, np.zeros(12), rng.normal(size=400)])
