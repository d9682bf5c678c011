import numpy as np
import pytest

from benchmarks.alstom_optimal_control import best_moves, replay
from mpc_service import Controller, load_spec
from mpc_service.experiments.rigs import load_rig
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.plants.alstom import operating_point
from training.build_alstom_specs import WEIGHTS, linear_document


@pytest.fixture(scope="module")
def gasifier():
    return load_rig("alstom")


@pytest.mark.parametrize("scenario", ["step-100", "step-50", "sine-100", "sine-50"])
def test_the_bands_and_limits_hold_at_half_and_full_load(gasifier, scenario):
    scores = score(run(gasifier, scenario, Controller("alstom-linear")))
    assert (scores.in_band, scores.violations, scores.statuses) == (True, 0, {"optimal": 301})


@pytest.mark.parametrize(("scenario", "worst"), [("step-0", 1.2), ("sine-0", 1.8)])
def test_at_no_load_the_limits_hold_and_the_errors_stay_bounded(gasifier, scenario, worst):
    scores = score(run(gasifier, scenario, Controller("alstom-linear")))
    assert scores.violations == 0
    assert max(each.peak_error / each.band for each in scores.outputs.values()) < worst


def test_the_controller_starts_at_full_load_without_a_bump(gasifier):
    trace = run(gasifier, {"duration": 20}, Controller("alstom-linear"))
    for name, flow in {"WCHR": 0.9, "WAIR": 17.42, "WCOL": 8.55, "WSTM": 2.7}.items():
        assert trace.sampled(name) == pytest.approx(flow, abs=1e-4)


def test_the_load_ramp_ends_at_full_load(gasifier):
    trace = run(gasifier, gasifier.scenarios["load-ramp"].replace(duration=900), Controller("alstom-linear"))
    half, full = operating_point(50), operating_point(100)
    for name in ("PSINK", "load"):
        middle = (half[name] + full[name]) / 2
        assert trace.sampled(name)[[100, 400, 700]] == pytest.approx([half[name], middle, full[name]])
    assert trace.setpoints["PGAS"][-1] == pytest.approx(full["PGAS"])
    assert score(trace).in_band


def test_the_shipped_spec_is_what_the_script_builds_from_the_plant():
    shipped, built = load_spec("alstom-linear"), load_spec(linear_document(WEIGHTS))
    for name in "ABC":
        assert np.allclose(getattr(shipped.model, name), getattr(built.model, name), rtol=1e-6)
    weights = [each.weight for each in shipped.outputs] + [each.target_weight for each in shipped.inputs]
    assert weights == list(WEIGHTS)


def test_no_move_after_the_step_shows_can_hold_the_band_at_no_load(gasifier):
    step = [{"kind": "step", "at": 1, "by": -2e4}]
    scenario = gasifier.scenarios["step-0"].replace(duration=10, disturbances={"PSINK": step})
    peak, moves = best_moves(scenario, first_move=2)
    assert peak > 1
    assert replay(scenario, moves).max() == pytest.approx(peak, rel=0.01)
