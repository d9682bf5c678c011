import math
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.signal import dlsim

from mpc_service import Controller, SpecError, load_spec
from mpc_service.solvers.base import Solver, SolverError
from mpc_service.solvers.daqp import Daqp
from mpc_service.spec.patching import patch
from tests.support.reference import reference_move
from tests.support.specs import SOLVERS, Loop, column, siso, spec_of


def column_with(**changes):
    return patch(load_spec(column()), {path.replace("__", "."): value for path, value in changes.items()})


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("estimator", ["kalman", "output_bias"])
def test_a_controller_at_rest_on_non_zero_nominal_values_does_not_move(solver, estimator):
    controller = Controller(column_with(controller__solver=solver, estimator__kind=estimator))
    for _ in range(5):
        move = controller.step({"top": 96, "bottom": 0.5})
        assert (move.inputs, move.status) == (pytest.approx({"reflux": 1.95, "steam": 1.71}, abs=1e-12), "optimal")


@pytest.mark.parametrize("den", [[5, 1], [5, 1, 0], [5, -1]])
def test_a_plant_found_at_rest_far_from_nominal_is_not_bumped(den):
    controller = Controller(siso(den=den, delay=2.5, u={"target_weight": 1}))
    for _ in range(5):
        assert controller.step({"y": 30}, {"y": 30}, applied={"u": 7}).inputs["u"] == pytest.approx(7, abs=1e-7)


def test_rate_limit_counts_from_the_applied_input():
    controller = Controller(siso(u={"max_rate": 0.05}, sample_time=2))
    assert controller.step({"y": 0}, {"y": 100}).inputs["u"] == pytest.approx(0.1)
    move = controller.step({"y": 0}, applied={"u": -0.5})
    assert (move.inputs["u"], move.active_limits) == (pytest.approx(-0.4), ("inputs.u.max_rate",))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("side", [1, -1])
def test_an_input_outside_its_limits_walks_back_at_its_rate(solver, side):
    spec = siso(u={"min": -1, "max": 1, "max_rate": 0.4})
    spec["controller"]["solver"] = solver
    controller = Controller(spec)
    moves = [controller.step({"y": 0}, {"y": 50 * side}, applied={"u": 2.5 * side})]
    moves += [controller.step({"y": 0}) for _ in range(4)]
    assert [side * move.inputs["u"] for move in moves] == pytest.approx([2.1, 1.7, 1.3, 1, 1])
    assert {move.status for move in moves} == {"optimal"}


def test_limits_that_exclude_zero_hold_past_the_control_horizon():
    plan = Controller(siso(u={"min": 1, "max": 2}, horizons=(15, 2))).step({"y": 0}, plan=True).plan
    assert plan.inputs["u"] == pytest.approx([1] * 15)
    assert plan.outputs["y"] == pytest.approx(2 * (1 - np.exp(-np.arange(1, 16) / 5)))


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_input_pinned_by_equal_limits_stays_while_the_other_works(solver):
    loop = Loop(Controller(column_with(inputs__steam__min=1.71, inputs__steam__max=1.71, controller__solver=solver)))
    loop.run(30, setpoints={"top": 97})
    assert (set(loop.course("steam")), {move.status for move in loop.moves}) == ({1.71}, {"optimal"})
    assert loop.outputs[-1]["top"] > 96.3


def test_all_ones_blocking_equals_no_blocking():
    plain, blocked = Loop(Controller(column())), Loop(Controller(column_with(controller__blocking=[1] * 5)))
    for loop in (plain, blocked):
        loop.run(20, setpoints={"top": 97})
    assert plain.moves == blocked.moves


def test_pascals_and_megapascals_give_the_same_moves():
    def moves(unit):
        entries = [("p", "u", [4e5 / unit], [8, 1], 1.5), ("level", "u", [0.1], [1, 0]), ("level", "v", [-0.2], [1, 0])]
        pressure = {"name": "p", "nominal": 2e6 / unit, "scale": 1e5 / unit, "max": 2.08e6 / unit}
        loop = Loop(Controller(spec_of(entries, outputs=[pressure, {"name": "level"}])))
        loop.loads = {"u": 0.1}
        loop.run(40, setpoints={"p": 2.1e6 / unit})
        return np.array([loop.course("u"), loop.course("v")])

    assert moves(1) == pytest.approx(moves(1e6), abs=1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_violated_soft_limit_pulls_the_output_back(solver):
    spec = siso(delay=3, u={"max_rate": 0.1}, y={"max": 1, "weight": 0})
    spec["controller"]["solver"] = solver
    loop = Loop(Controller(spec))
    loop.loads = {"y": 3}
    assert loop.run(60)["y"] < 1.001
    assert (loop.moves[0].status, loop.moves[-1].status) == ("relaxed", "optimal")
    assert "outputs.y.max" in loop.moves[0].active_limits


def test_the_heavier_soft_limit_gives_way_less():
    outputs = [
        {"name": "a", "weight": 0, "min": 1, "limit_weight": 300},
        {"name": "b", "weight": 0, "max": 0, "limit_weight": 100},
    ]
    loop = Loop(Controller(spec_of([("a", "u", [1], [2, 1]), ("b", "u", [1], [2, 1])], outputs=outputs)))
    assert loop.run(60) == pytest.approx({"a": 0.75, "b": 0.75}, abs=1e-4)


def test_feedforward_cancels_a_disturbance_that_feedback_cannot():
    def peak(measured):
        entries = [("y", "u", [1], [5, 1], 2), ("y", "d", [1], [5, 1], 2)]
        spec = spec_of(
            entries, [{"name": "u", "move_weight": 1e-6}], disturbances=[{"name": "d", "measured": measured}]
        )
        loop = Loop(Controller(spec))
        loop.run(2)
        loop.values["d"] = 1
        loop.run(30)
        return abs(loop.course("y")).max()

    assert peak(True) < 1e-3 < 0.4 < peak(False)


def test_a_preview_given_once_is_followed_to_its_end_and_then_held():
    course = [0, 0, 0, 1, 1, 2]
    once, every = Loop(Controller(siso())), Loop(Controller(siso()))
    once.run(1, setpoints={"y": course})
    once.run(11)
    for sample in range(12):
        every.run(1, setpoints={"y": course[sample:] or 2})
    assert once.course("u") == pytest.approx(every.course("u"), abs=1e-12)
    assert once.course("y")[3] > 0.1


@pytest.mark.parametrize("den", [[4, 1], [4, 1, 0]])
def test_spare_inputs_settle_nearest_to_nominal(den):
    inputs = [{"name": name, "target_weight": 1} for name in "ab"]
    loop = Loop(Controller(spec_of([("y", "a", [1], den), ("y", "b", [2], den)], inputs)))
    loop.loads = {"a": -5}
    assert loop.run(300)["y"] == pytest.approx(0, abs=1e-6)
    assert loop.moves[-1].inputs == pytest.approx({"a": 1, "b": 2}, abs=1e-6)


def test_a_singular_plant_settles_at_the_weighted_compromise():
    entries = [(y, u, [1], [3, 1]) for y in "pq" for u in "ab"]
    inputs = [{"name": name, "target_weight": 1, "move_weight": 0} for name in "ab"]
    loop = Loop(Controller(spec_of(entries, inputs, [{"name": "p", "weight": 3}, {"name": "q"}])))
    assert loop.run(80, setpoints={"p": 1, "q": -1}) == pytest.approx({"p": 0.5, "q": 0.5})


@pytest.mark.parametrize("solver", SOLVERS)
def test_spare_inputs_without_any_weight_still_solve(solver):
    spec = spec_of([("y", "a", [1], [4, 1]), ("y", "b", [2], [4, 1])], [{"name": n, "move_weight": 0} for n in "ab"])
    spec["controller"]["solver"] = solver
    assert Loop(Controller(spec)).run(10, setpoints={"y": 1})["y"] == pytest.approx(1, abs=1e-5)


def test_a_horizon_shorter_than_the_dead_time_is_refused():
    Controller(siso(delay=5.5, horizons=(6, 1)))
    with pytest.raises(SpecError, match=r"prediction_horizon: 5 samples end within the dead time from u to y.*least 6"):
        Controller(siso(delay=5.5, horizons=(5, 1)))
    chain = {"kind": "state_space", "time": "discrete", "A": np.eye(6, k=-1), "B": np.eye(6, 1), "C": np.eye(6)[5:]}
    with pytest.raises(SpecError, match="first responds at sample 6"):
        Controller(siso(horizons=(5, 1)) | {"model": chain})


def test_a_failed_solve_continues_the_last_plan_and_then_holds(monkeypatch):
    spec = siso(u={"move_weight": 5})
    spec["controller"]["blocking"] = [1, 2, 1]
    controller = Controller(spec)
    plan = controller.step({"y": 0}, {"y": 1}, plan=True).plan.inputs["u"]

    def fail(*_):
        raise SolverError

    with monkeypatch.context() as failing:
        failing.setattr(Solver, "solve", fail)
        moves = [controller.step({"y": math.nan}) for _ in range(6)]
    assert [move.inputs["u"] for move in moves] == pytest.approx(plan[1:7])
    assert {move.status for move in moves} == {"fallback"}
    assert controller.step({"y": 1}).status == "optimal"


@pytest.mark.parametrize("solver", ["daqp", "osqp"])
def test_a_solver_that_runs_out_of_time_holds(solver):
    spec = siso(u={"max_rate": 0.01, "max": 0.3}, y={"max": 0.2}, horizons=(120, 120))
    spec["controller"] |= {"solver": solver, "time_limit": 1e-9}
    move = Controller(spec).step({"y": 5}, {"y": 10})
    assert (move.status, move.inputs) == ("fallback", {"u": 0})


def test_manual_follows_the_operator_and_returns_without_a_bump():
    loop = Loop(Controller(siso(delay=2)))
    loop.controller.set_mode("manual")
    loop.run(1)
    loop.loads = {"u": 0.5}
    loop.run(150, applied={"u": 1})
    assert (loop.moves[-1].status, loop.moves[-1].inputs) == ("manual", {"u": 1})
    loop.controller.set_mode("auto")
    loop.run(5, setpoints={"y": 3})
    assert loop.course("u")[-5:] == pytest.approx(1, abs=1e-8)


def badly_scaled_run(seed):
    """Integrators, unstable poles and violated soft limits, on signals whose sizes differ by up to 1e8."""
    rng = np.random.default_rng(seed)
    outputs, inputs = rng.integers(1, 4, 2)
    sizes, ranges = 10.0 ** rng.integers(-3, 6, outputs), 10.0 ** rng.integers(-2, 3, inputs)

    def den():
        return [[rng.uniform(2, 30), 1], [20, 9, 1], [10, 0], [20, -1]][rng.choice(4, p=[0.5, 0.3, 0.15, 0.05])]

    entries = [
        (f"y{i}", f"u{j}", [rng.normal() * size / width], den(), rng.uniform(0, 6))
        for i, size in enumerate(sizes)
        for j, width in enumerate(ranges)
    ]
    limited = [{"name": f"u{j}", "min": -width, "max": width, "max_rate": width / 10} for j, width in enumerate(ranges)]
    banded = [{"name": f"y{i}", "band": size / 2} for i, size in enumerate(sizes)]
    loop = Loop(Controller(spec_of(entries, limited, banded, horizons=(25, 6))))
    loop.loads = {f"y{i}": rng.normal() * size for i, size in enumerate(sizes)}
    loop.run(1, plan=True)
    loop.run(4)
    return loop


@pytest.mark.slow
def test_plants_whose_scales_were_left_out_get_the_optimal_move_or_a_warning():
    """The reference is given the product's predictions and target, and solves the QP alone."""
    unwarned = 0
    for seed in range(16):
        loop = badly_scaled_run(seed)
        assert all(move.warnings for move in loop.moves if move.status == "fallback"), seed
        spec, move, system = loop.spec, loop.moves[0], loop.system
        if any(each.startswith("controller") for each in move.warnings):
            continue
        planned, predicted = (np.array(list(each.values())).T for each in (move.plan.inputs, move.plan.outputs))

        def predict(inputs, system=system, planned=planned, predicted=predicted):
            return (
                predicted + dlsim((system.A, system.B, system.C, system.D, 1), [*inputs - planned, planned[0]])[1][1:]
            )

        expected = reference_move(spec, predict, 0 * planned[0], 0 * predicted, 0 * planned[:6])
        assert planned[0] == pytest.approx(expected, rel=1e-3, abs=1e-3 * spec.inputs[0].max_rate), seed
        unwarned += 1
    assert unwarned >= 5


def test_a_solve_that_needed_damping_says_so(monkeypatch):
    solve, failures = Daqp._solve, iter([True, True])

    def failing(solver, *arguments):
        if len(solver.problem.penalties) and next(failures, False):  # the plan's QP, and not the target's
            raise SolverError
        return solve(solver, *arguments)

    monkeypatch.setattr(Daqp, "_solve", failing)
    controller = Controller(siso(y={"max": 0.5}))
    assert "1e-08 more damping and 0.01 of each limit_weight" in controller.step({"y": 0}, {"y": 1}).warnings[0]
    assert controller.step({"y": 0}).warnings == ()


def test_controllers_in_several_threads_leave_standard_output_alone(capsys):
    def work(number):
        controller = Controller(column_with(controller__solver="casadi"))
        for sample in range(100):
            controller.step({"top": 96 + math.sin(sample), "bottom": 0.5})
            sys.stdout.write(f"{number}")

    before = sys.stdout
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))
    assert sys.stdout is before
    assert sorted(capsys.readouterr().out) == sorted("012" * 100)
