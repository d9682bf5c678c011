import control
import numpy as np
import pytest

import mpc_service
from mpc_service.control.stages import Stages
from mpc_service.dynamics.memory import arrays
from mpc_service.dynamics.sample import Layout, Sample
from tests.support.reference import random_spec, reference_move
from tests.support.reference_target import reference_target
from tests.support.specs import SOLVERS


def worst_error(seed, solver, soft, samples=6):
    """Drive a random controller with random previews and noise, and compare every move and plan."""
    rng = np.random.default_rng(seed)
    spec = mpc_service.load_spec(random_spec(rng, solver, soft))
    controller = mpc_service.Controller(spec)
    A, B, C, D = (np.array(getattr(spec.model, name)) for name in "ABCD")
    horizon, moves = spec.controller.prediction_horizon, spec.controller.control_horizon
    (u0, su), (y0, sy), (d0, sd) = (
        np.array([(each.nominal, each.scale) for each in group]).T
        for group in (spec.inputs, spec.outputs, spec.disturbances)
    )
    gain = C @ np.linalg.solve(np.eye(len(A)) - A, B) + D
    state, applied, worst = np.zeros(len(A)), u0, 0
    for _ in range(samples):
        length = rng.choice([1, 3, horizon + 3])
        held = np.minimum(range(horizon + 1), length - 1)
        setpoints, disturbances = y0 + sy * rng.normal(size=(length, len(sy))), d0 + sd * rng.normal(size=(length, 1))
        bias = sy * rng.normal(size=len(sy)) * 0.5
        measured = y0 + C @ state + D @ np.r_[applied - u0, disturbances[0] - d0] + bias
        move = controller.step(
            {each.name: value for each, value in zip(spec.outputs, measured, strict=True)},
            setpoints={each.name: course for each, course in zip(spec.outputs, setpoints.T, strict=True)},
            disturbances={"d": disturbances[:, 0].tolist()},
            applied={each.name: value for each, value in zip(spec.inputs, applied, strict=True)},
            plan=True,
            advisory=True,
        )
        d, r = disturbances[held] - d0, setpoints[held[:-1]]

        def predict(inputs, x=state, d=d, bias=bias):
            outputs = []
            for i, u in enumerate(inputs - u0):
                x = A @ x + B @ np.r_[u, d[i]]
                outputs.append(y0 + C @ x + D @ np.r_[u, d[i + 1]] + bias)
            return np.array(outputs)

        offsets = y0 + bias + d[:moves] * gain[:, -1] - gain[:, :-1] @ u0
        targets = np.array([reference_target(spec, gain[:, :-1], *each) for each in zip(offsets, r, strict=False)])
        expected = reference_move(spec, predict, applied, r, targets)
        assert move.status in ("optimal", "relaxed")
        worst = max(worst, abs((list(move.inputs.values()) - expected) / su).max())
        planned = predict(np.array(list(move.plan.inputs.values())).T)
        assert abs((np.array(list(move.plan.outputs.values())).T - planned) / sy).max() < 1e-8
        applied = expected + (u0 - expected) * rng.uniform(0, 0.2)
        state = A @ state + B @ np.r_[applied - u0, d[0]]
    return worst


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("solver", SOLVERS)
def test_moves_match_a_separately_written_qp_on_random_plants(solver, soft):
    first = 5 * SOLVERS.index(solver)
    assert max(worst_error(seed, solver, soft) for seed in range(first, first + 5)) < 1e-4


def test_unconstrained_mpc_with_long_horizons_is_lqr():
    A, B, C = np.array([[0.9, 0.2], [-0.1, 0.7]]), np.array([[0.1], [0.5]]), np.array([[1.0, 0.3]])
    controller = mpc_service.Controller(
        {
            "sample_time": 1,
            "inputs": [{"name": "u", "move_weight": 0, "target_weight": 0.4}],
            "outputs": [{"name": "y", "weight": 3}],
            "model": {"kind": "state_space", "time": "discrete", "A": A, "B": B, "C": C},
            "controller": {"kind": "mpc", "prediction_horizon": 80, "control_horizon": 80},
        }
    )
    gain = control.dlqr(A, B, 3 * C.T @ C, 0.4)[0]
    state = np.zeros(2)
    for applied in (0, 1, -2, 0.5):
        state = A @ state + B[:, 0] * applied
        move = controller.step({"y": (C @ state).item()}, applied={"u": applied}, advisory=True)
        assert move.inputs["u"] == pytest.approx((-gain @ state).item(), abs=1e-9)


def test_osqp_is_accurate_on_the_gasifiers_ill_conditioned_problem():
    exact, osqp = mpc_service.Controller("alstom-linear"), mpc_service.Controller("alstom-linear")
    osqp.retune({"controller.solver": "osqp"})
    spec = exact.spec
    for sample in range(30):
        reading = {each.name: each.nominal + each.scale * np.sin(sample / 4) for each in spec.outputs}
        applied = exact.step(reading).inputs
        assert osqp.step(reading).inputs == pytest.approx(applied, abs=1e-5)


def test_the_fused_stages_equal_the_stages_run_in_turn():
    fused = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        spec = mpc_service.load_spec(
            random_spec(rng, "daqp", seed % 2) | {"estimator": {"kind": ["kalman", "output_bias"][seed % 3 > 0]}}
        )
        stages, in_turn, layout, memory = Stages(spec), Stages(spec), Layout(spec.signals), ()
        in_turn.fused = None
        for _ in range(10):
            sample = Sample(
                (layout.nominal + 0.1 * layout.scale * rng.normal(size=len(layout.scale))).tolist(), {}, True
            )
            if seed > 4:  # the valves are away from their commands
                scale = layout.scale[layout.applied]
                leads, offsets = 0.02 * scale * rng.normal(size=(2, len(scale)))
                sample = sample._replace(commands=tuple(sample.values[layout.applied] + leads), offsets=tuple(offsets))
            shortcut, expected = stages.fused.step(memory, sample), in_turn.step(memory, sample, False)
            memory = expected.memory
            if shortcut:
                fused += 1
                assert np.hstack([each.ravel() for each in arrays(shortcut.memory)]) == pytest.approx(
                    np.hstack([each.ravel() for each in arrays(memory)]), abs=1e-7
                )
                assert shortcut.decision.inputs == pytest.approx(expected.decision.inputs, rel=1e-7)
                assert shortcut.decision[2:] == expected.decision[2:]
                for found, wanted in zip(shortcut[2:5], expected[2:5], strict=True):
                    assert found == pytest.approx(wanted, rel=1e-7)
    assert fused > 50  # which takes some samples of each kind
