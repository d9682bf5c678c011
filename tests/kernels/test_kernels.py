import pickle

import casadi as ca
import numpy as np
import pytest

import mpc_service
from mpc_service.dynamics.batched import Batched, Scaled
from mpc_service.dynamics.collocation import Radau
from mpc_service.dynamics.composed import Composed
from mpc_service.dynamics.model import DomainError
from mpc_service.estimation.noise import correction
from mpc_service.kernels.library import call, operations
from mpc_service.solvers import make_solver
from tests.control.test_solvers import assert_optimal, random_problem
from tests.kernels import reference

X, V, Z, NONE = ca.SX.sym("x", 3), ca.SX.sym("v", 2), ca.SX.sym("z", 2), ca.SX(0, 1)
BINARY = {
    *("ADD", "SUB", "MUL", "DIV", "POW", "CONSTPOW", "HYPOT", "ATAN2", "COPYSIGN", "FMIN", "FMAX", "FMOD"),
    *("REMAINDER", "LT", "LE", "EQ", "NE", "AND", "OR", "IF_ELSE_ZERO"),
}


def model(rates, z=NONE, residuals=NONE, lower=-np.inf):
    return Scaled(X, z, V, rates, residuals, X, np.full(5, lower), np.full(5, np.inf))


def seeded(random, algebraic):
    rates = -X + 0.4 * ca.tanh(random.normal(size=(3, 3)) @ X) + random.normal(size=(3, 2)) @ ca.sin(V)
    if not algebraic:
        return model(rates)
    return model(rates + 0.2 * random.normal(size=(3, 2)) @ Z, Z, Z + Z**3 + 0.3 * Z[::-1] - X[:2] * V)


@pytest.mark.parametrize("name", operations()[2:])
def test_each_operation_and_its_derivative_equal_casadis(name):
    code, a = getattr(ca, f"OP_{name}"), X[0] + (name == "ACOSH")
    value = ca.SX.binary(code, a, V[0]) if name in BINARY else ca.SX.unary(code, a)
    plant, points = model(value), np.random.default_rng(0).uniform(-0.9, 0.9, (37, 5))
    points[0, 3], points[1, 3] = points[0, 0], 0
    found = Batched(plant, value)(points)
    expected = np.array([reference.evaluate(plant, value, each) for each in points])
    expected[~np.isfinite(expected).all(axis=(1, 2))] = np.nan
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("seed", range(6))
def test_seeded_odes_and_daes_equal_the_reference(seed):
    random = np.random.default_rng(seed)
    plant, points = seeded(random, seed % 2), random.normal(size=(70, 5))
    rates = pickle.loads(pickle.dumps(Batched(plant, plant.rates)))
    scheme, nodes = Radau(rates, 2 + seed % 2, 1 + seed % 3), random.normal(size=(70, 2 + seed % 2, 3))
    starts, drivers = points[:, :3], points[:, 3:]
    values, steps, ends = rates(points), scheme.newton(starts, nodes, drivers, 1), scheme.sample(starts, drivers)
    for at in (0, 69):
        np.testing.assert_allclose(values[at], reference.evaluate(plant, plant.rates, points[at]), atol=1e-7)
        step = reference.newton(plant, scheme.D * scheme.substeps, starts[at], nodes[at], drivers[at])
        np.testing.assert_allclose(steps[at], step[:, :5], atol=1e-7)
    expected = reference.sample(plant, scheme.D, scheme.substeps, starts[69], drivers[69])
    np.testing.assert_allclose(ends[69, :, 0], expected[:, 0], atol=1e-6)
    np.testing.assert_allclose(ends[69], expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_model_in_other_variables_follows_the_chain_rule(seed):
    random = np.random.default_rng(seed)
    plant, T, M = seeded(random, seed % 2), 0.4 * random.normal(size=(5, 6)), random.normal(size=(4, 6))
    rates, points = Batched(plant, plant.rates), random.normal(size=(40, 6))
    scheme, inner = Radau(rates, 2, 2), points @ T.T
    for f, local in ((rates, rates(inner)), (scheme, scheme.sample(inner[:, :3], inner[:, 3:]))):
        local, composed = np.pad(local, ((0, 0), (0, 1), (0, 0))), pickle.loads(pickle.dumps(Composed(f, T, M)))
        values, *slopes = composed(points[:, :4], points[:, 4:])
        np.testing.assert_allclose(values, local[..., 0] + points @ M.T, atol=1e-7)
        np.testing.assert_allclose(np.concatenate(slopes, axis=2), local[..., 1:] @ T + M, atol=1e-7)
        np.testing.assert_allclose(composed(points[7, :4], points[7, 4:])[0], values[7], atol=1e-7)
        with pytest.raises(DomainError):
            composed(np.full(4, np.nan), points[0, 4:])


def test_the_tracked_steady_state_has_the_least_inputs_inside_their_limits_or_is_declined():
    answered = limited = 0
    for seed in range(60):
        random = np.random.default_rng(seed)
        A, B, C = random.normal(size=(3, 3)) - 4 * np.eye(3), 4 * random.normal(size=(3, 2)), random.normal(size=(2, 3))
        wanted, loads, found = random.normal(size=2), 0.2 * random.normal(size=2), np.empty(7)
        equations, K = Batched(model(X), ca.vertcat(A @ X + B @ V, C @ X)), -C @ np.linalg.solve(A, B)
        settings = np.array([np.inf, 1e-9]), np.array([[-0.4, -0.4], [0.4, 0.4]]), np.array([0.0, 1.0])
        if call("mpc_track", equations.spans, *settings, wanted, loads, np.ones(3), np.zeros(2), found):
            u = reference.least_inputs(K[1:], (wanted - K @ loads)[1:], 0.4)
            np.testing.assert_allclose(
                found, np.r_[u, K @ (u + loads), -np.linalg.solve(A, B @ (u + loads))], atol=1e-9
            )
            answered, limited = answered + 1, limited + (np.abs(u).max() == 0.4)
        else:
            assert reference.least_inputs(K[1:], (wanted - K @ loads)[1:], 0.4) is None
    assert 0 < limited < answered < 60


@pytest.mark.parametrize(("guess", "least"), [("wild", 1), ("from a problem nearby", 150)])
def test_the_active_set_method_gives_the_optimum_or_nothing(guess, least):
    answered = 0
    for seed in range(200):
        random = np.random.default_rng(seed)
        problem, gradient, x = random_problem(random), 4 * random.normal(size=5), np.empty(5)
        lower, upper = -random.uniform(0.1, 1, 11), random.uniform(0.1, 1, 11)
        sides = random.choice([-1.0, 0, 0, 0, 0, 1], 11)
        if seed % 5 == 0:
            lower[0] = upper[0] = 0.05
        solver = make_solver("daqp", problem)
        if guess != "wild":
            nearby = np.r_[gradient + 0.3 * random.normal(size=5), np.zeros(11)]
            values = problem.rows @ solver.solve(nearby, (lower, upper))[0]
            sides = np.where(values > upper - 1e-7, 1.0, np.where(values < lower + 1e-7, -1.0, 0.0))
        if call("mpc_active_set", (), *problem[:3], gradient, lower, upper, sides, x):
            answered += 1
            assert x == pytest.approx(solver.solve(np.r_[gradient, np.zeros(11)], (lower, upper))[0], abs=1e-5)
            if lower[0] < upper[0]:
                assert_optimal(problem, gradient, lower, upper, x, 1e-8)
    assert answered >= least


def test_an_undefined_point_is_taken_inside_its_bounds_or_is_nan_and_spoils_no_other():
    points = np.array([[4.0, 1, 1, 1, 1], [-1, 1, 1, 1, 1], [np.nan, 1, 1, 1, 1]])
    bounded, free = (Batched(model(X, lower=lower), ca.sqrt(X[0]))(points)[:, 0, :2] for lower in (0.0, -np.inf))
    np.testing.assert_allclose(bounded[:2], [[2, 0.25], [1e-3, 0]])
    np.testing.assert_allclose(free, [[2, 0.25], [np.nan] * 2, [np.nan] * 2])


@pytest.mark.parametrize(("states", "readings"), [(1, 1), (7, 3), (40, 9)])
def test_the_filters_correction_equals_the_textbooks(states, readings):
    random = np.random.default_rng(states)
    root, C = random.normal(size=(states, states)), random.normal(size=(readings, states))
    given = root @ root.T, C, random.uniform(0.1, 1, readings)
    for found, expected in zip(correction(*given), reference.correction(*given), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_condensing_linear_equations_gives_the_linear_controllers_plan():
    common = {
        "sample_time": 1,
        "inputs": [{"name": "u", "min": -1, "max": 1}],
        "outputs": [{"name": "y"}],
        "controller": {"kind": "mpc", "prediction_horizon": 40, "control_horizon": 5},
    }
    linear = {"kind": "state_space", "time": "continuous", "A": [[-0.2]], "B": [[0.3]], "C": [[1]]}
    equations = {"kind": "equations", "states": [{"name": "y", "derivative": "0.3 * u - 0.2 * y"}]}
    expected, found = (
        mpc_service.Controller(common | {"model": each}).step({"y": 0}, {"y": 1}, plan=True).plan
        for each in (linear, equations)
    )
    np.testing.assert_allclose(found.inputs["u"], expected.inputs["u"], atol=2e-3)


def test_arrays_of_the_wrong_size_and_a_tape_that_reaches_outside_are_refused():
    rates = Batched(model(X), X * X)
    with pytest.raises(ValueError, match="sizes"):
        rates(np.zeros((2, 4)))
    with pytest.raises(ValueError, match="sizes"):
        Radau(rates, 2, 1).newton(np.zeros((2, 3)), np.zeros((2, 3, 3)), np.zeros((2, 2)), 1)
    with pytest.raises(ValueError, match="sizes"):
        Composed(rates, np.eye(5), np.zeros((3, 5)))(np.zeros(3), np.zeros(3))
    rates._tape[0][7] = 10_000
    with pytest.raises(ValueError, match="sizes"):
        call("mpc_check", rates.spans)
