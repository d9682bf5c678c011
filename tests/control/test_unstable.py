"""Unstable plants at long horizons, against 150-digit arithmetic and a Riccati recursion."""

import decimal
import itertools

import control
import numpy as np
import pytest

from mpc_service import Controller, SpecError, review
from tests.support.specs import SOLVERS, Loop, siso, spec_of

exact = np.vectorize(lambda value: decimal.Decimal(float(value)), otypes=[object])


def random_plant(rng, inputs, fastest=1.6):
    """One or two unstable poles, which may be a complex pair, and a stable one, in mixed coordinates."""
    first, second, angle = *rng.uniform(1.05, fastest, 2), rng.uniform(0.1, 1)
    rotation = first * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    A = np.diag([0, 0, rng.uniform(-0.5, 0.95)])
    A[:2, :2] = [np.diag([first, 0.3]), np.diag([first, -second]), rotation][rng.integers(3)]
    basis = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    return basis @ A @ basis.T, rng.normal(size=(3, inputs + 1)), rng.normal(size=(inputs, 3))


def spec_for(plant, horizon, moves, limits=None, **settings):
    A, B, C = plant
    return {
        "sample_time": 1,
        "inputs": [{"name": f"u{j}", **(limits or {})} for j in range(len(C))],
        "outputs": [{"name": f"y{i}"} for i in range(len(C))],
        "disturbances": [{"name": "d", "measured": True}],
        "model": {"kind": "state_space", "time": "discrete", "A": A, "B": B, "C": C},
        "controller": {"kind": "mpc", "prediction_horizon": horizon, "control_horizon": moves, **settings},
    }


def eliminate(matrix, vector):
    rows = np.column_stack([matrix, vector])
    for i in range(len(rows)):
        rows[i] /= rows[i, i]
        others = np.arange(len(rows)) != i
        rows[others] -= np.outer(rows[others, i], rows[i])
    return rows[:, -1]


def exact_plan(plant, horizon, moves, disturbances, limit=None):
    """The inputs and outputs that bring a plant at zero to setpoints of 1, by trying every set of saturated inputs."""
    with decimal.localcontext(prec=150):
        (A, B, C), inputs = map(exact, plant), len(plant[2])
        # Each quantity is a matrix on (the inputs at samples 0..M-1, 1).
        unit = exact(np.eye(moves * inputs + 1))
        levels, one, x, outputs = unit[:-1].reshape(moves, inputs, -1), unit[-1:], exact(np.zeros((3, len(unit)))), []
        for i in range(horizon):
            d = decimal.Decimal(disturbances[min(i, len(disturbances) - 1)])
            x = A @ x + B @ np.vstack([levels[min(i, moves - 1)], d * one])
            outputs.append(C @ x)
        errors, changes = np.vstack(outputs) - one, np.vstack([levels[0], *np.diff(levels, axis=0)])
        cost = errors.T @ errors + changes.T @ changes / 10
        for sides in itertools.product([0, 1, -1] if limit else [0], repeat=moves * inputs):
            free, point = np.flatnonzero(np.array(sides) == 0), exact([*np.multiply(sides, limit or 0), 1])
            point[free] = eliminate(cost[np.ix_(free, free)], -cost[free] @ point)
            if not limit or (abs(point[:-1]).max() <= limit and ((cost @ point)[:-1] * sides <= 0).all()):
                return point[:-1].astype(float).reshape(moves, inputs), (np.array(outputs) @ point).astype(float)
    raise AssertionError("no set of saturated inputs is optimal")


def first_step(spec, disturbances=(0,)):
    names = [each["name"] for each in spec["outputs"]]
    return Controller(spec).step(dict.fromkeys(names, 0), dict.fromkeys(names, 1), {"d": disturbances}, plan=True)


def planned(move, moves):
    return np.array(list(move.plan.inputs.values())).T[:moves]


@pytest.mark.parametrize("solver", SOLVERS)
def test_inputs_that_hold_after_a_few_moves(solver):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        plant, horizon, moves = random_plant(rng, rng.integers(1, 3)), rng.choice([15, 40, 120]), rng.integers(2, 6)
        preview = [0, *rng.normal(size=rng.integers(3))]
        move = first_step(spec_for(plant, horizon, moves, solver=solver), preview)
        inputs, outputs = exact_plan(plant, horizon, moves, preview)
        assert (move.status, move.warnings) == ("optimal", ())
        assert planned(move, moves) == pytest.approx(inputs, rel=1e-5, abs=1e-5)
        half = horizon // 2
        assert np.array(list(move.plan.outputs.values())).T[:half] == pytest.approx(outputs[:half], abs=1e-2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_with_limits_the_move_is_right_or_says_that_the_horizon_was_cut(solver):
    saturated = cut = 0
    for seed in range(16):
        rng = np.random.default_rng(seed)
        plant, horizon, preview = random_plant(rng, 1), rng.choice([15, 40, 90]), [0, rng.normal()]
        limit = rng.uniform(0.3, 1) * abs(exact_plan(plant, horizon, 3, preview)[0]).max()
        move = first_step(spec_for(plant, horizon, 3, {"min": -limit, "max": limit}, solver=solver), preview)
        was_cut = any("horizon is cut" in each for each in move.warnings)
        expected = exact_plan(plant, horizon, 3, preview, limit)[0]
        assert move.status == "optimal"
        assert was_cut or planned(move, 3) == pytest.approx(expected, abs=1e-4 * limit)
        saturated, cut = saturated + (not was_cut), cut + was_cut
    assert saturated > cut


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_move_at_every_sample_is_the_riccati_recursions(solver):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        (A, B, C), horizon = (plant := random_plant(rng, 2)), rng.choice([30, 60])
        # The state is (x, the last inputs, 1).
        F, G = np.eye(6), np.vstack([B[:, :2], np.eye(2), np.zeros(2)])
        F[:3, :5], errors, S = np.hstack([A, B[:, :2]]), np.hstack([C, np.zeros((2, 2)), -np.ones((2, 1))]), 0
        for _ in range(horizon):
            W = S + errors.T @ errors
            gain = np.linalg.solve(np.eye(2) / 10 + G.T @ W @ G, G.T @ W @ F)
            S = (F - G @ gain).T @ W @ (F - G @ gain) + gain.T @ gain / 10
        move = first_step(spec_for(plant, horizon, horizon, solver=solver))
        assert list(move.inputs.values()) == pytest.approx(-gain[:, -1], abs=1e-5)


def test_a_chain_of_integrators_is_not_damped_behind_the_users_back():
    plant = np.eye(3) + np.eye(3, k=1), np.array([[0, 0], [0, 0], [1.0, 0]]), np.eye(1, 3)
    move = first_step(spec_for(plant, 300, 6))
    assert move.warnings == ()
    assert planned(move, 6) == pytest.approx(exact_plan(plant, 300, 6, [0])[0], abs=1e-5)


def test_too_few_moves_for_the_unstable_modes_are_refused_with_the_longest_horizon_that_works():
    plant = np.diag([1.5, -1.4, 0.5]), np.ones((3, 2)), np.ones((1, 3))
    with pytest.raises(SpecError, match=r"prediction_horizon: .* longest horizon that works is (\d+)") as refusal:
        Controller(spec_for(plant, 200, 1))
    longest = int(str(refusal.value).split("works is ")[1].split(",")[0])
    with pytest.raises(SpecError):
        Controller(spec_for(plant, longest + 1, 1))
    move = first_step(spec_for(plant, longest, 1), [0, 1])
    assert planned(move, 1) == pytest.approx(exact_plan(plant, longest, 1, [0, 1])[0], abs=1e-5)


@pytest.mark.parametrize("horizon", [1, 3, 25])
def test_the_terminal_cost_makes_any_horizon_the_lqr(horizon):
    A, B, C = plant = random_plant(np.random.default_rng(1), 2)
    loop = Loop(Controller(spec_for(plant, horizon, horizon, terminal_cost="riccati")))
    F, G = np.block([[A, B[:, :2]], [np.zeros((2, 3)), np.eye(2)]]), np.vstack([B[:, :2], np.eye(2)])
    gain = control.dlqr(F, G, np.pad(C.T @ C, (0, 2)), np.eye(2) / 10)[0]
    steady = np.linalg.solve(np.block([[A - np.eye(3), B[:, :2]], [C, np.zeros((2, 2))]]), [0, 0, 0, 1, -2])
    state = np.zeros(5)
    for _ in range(10):
        loop.run(1, setpoints={"y0": 1, "y1": -2})
        state = F @ state - G @ gain @ (state - steady)
        assert list(loop.moves[-1].inputs.values()) == pytest.approx(state[3:], abs=1e-6)


def test_the_terminal_cost_follows_a_preview_as_an_endless_horizon_does():
    plant, preview = random_plant(np.random.default_rng(2), 1), [0, 0.5, -1]
    short, endless = spec_for(plant, 4, 4, terminal_cost="riccati"), spec_for(plant, 150, 150)
    assert first_step(short, preview).inputs == pytest.approx(first_step(endless, preview).inputs, abs=1e-6)


def test_the_review_of_a_short_horizon_advises_the_terminal_cost_which_cures_it():
    spec = siso([-3, 1], [10, 9, -1], horizons=(3, 3))
    (finding,) = [each for each in review(spec).findings if each.check == "stability"]
    assert "terminal_cost" in finding.remedy
    assert "lengthen" not in finding.remedy
    spec["controller"]["terminal_cost"] = "riccati"
    assert review(spec).passed


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (siso(u={"move_weight": 0}), "needs a move_weight above 0 on every input, and u has 0"),
        (
            spec_of(
                [("a", "u", [1], [1, 0]), ("b", "u", [1], [2, 1]), ("b", "d", [1], [1, 0]), ("c", "d", [1], [1, 0, 0])],
                disturbances=[{"name": "d"}],
            ),
            "infinite",
        ),
    ],
)
def test_a_terminal_cost_that_does_not_exist_is_refused(spec, message):
    with pytest.raises(SpecError, match=f"controller.terminal_cost: .*{message}"):
        Controller(spec | {"controller": spec["controller"] | {"terminal_cost": "riccati"}})
