"""The moving-horizon estimator, against the Kalman filter and against its own problem solved separately."""

import math

import numpy as np
import pytest
from scipy.optimize import least_squares, lsq_linear

from mpc_service import Controller, SpecError
from tests.support.estimating import MPC, Watcher, batch_reactor, batch_run, tank, twins
from tests.support.specs import SPECS_OF_EACH_KIND, Loop, siso

PLANT = ([[0.02, 0.002], [3, -0.2]], [[1, 0.2, 0.5], [0, 50, -20]], [[1, 0], [0.3, 0.01]])
WINDOW = {"kind": "moving_horizon", "window": 5}


@pytest.mark.parametrize("form", [0, 1], ids=["matrices", "equations"])
@pytest.mark.parametrize("window", [1, 6])
@pytest.mark.parametrize(("holes", "tolerance"), [(False, 1e-9), (True, 2e-4)])
def test_without_bounds_it_is_the_kalman_filter(form, window, holes, tolerance):
    """After a hole, the filter goes back to its steady covariance once it is within 1e-4 of it."""
    kalman = Watcher(twins(*PLANT)[0])
    horizon = Watcher(twins(*PLANT, estimator=WINDOW | {"window": window})[form])
    random = np.random.default_rng(1)
    for sample in range(40):
        outputs, inputs = (random.normal([5, -3], 1) for _ in range(2))
        outputs[[holes and 10 <= sample < 20, holes and sample == 12]] = math.nan
        missed = holes * {15: 1, 22: 6, 30: 9}.get(sample, 0)
        wanted, got = (each.see(outputs.tolist(), inputs.tolist(), missed=missed) for each in (kalman, horizon))
        for own, others in ((got.values, wanted.values), (got.standard_deviations, wanted.standard_deviations)):
            assert {name: own[name] for name in others} == pytest.approx(others, abs=tolerance)
        assert not got.warnings
    assert horizon.estimator.fits(horizon.memory)


def scalar(following, output, **state):
    return {
        "sample_time": 1,
        "inputs": [{"name": "u"}],
        "outputs": [{"name": "y"}],
        "model": {
            "kind": "equations",
            "time": "discrete",
            "states": [{"name": "x", "nominal": 1, "next": following, "noise": 0.2, "uncertainty": 0.5, **state}],
            "outputs": {"y": output},
        },
        "controller": MPC,
        "estimator": WINDOW | {"window": 8, "sensor_noise": {"y": 0.3}, "disturbance_models": {"y": "none"}},
    }


def test_within_its_window_it_is_the_bounded_least_squares_estimate():
    readings = [0.9, -0.8, -0.6, 0.1, 1.9, 2.5, 0.4]
    watcher = Watcher(scalar("0.9 * x + u", "x", min=0, max=1.2))
    for count, reading in enumerate(readings, 1):
        steps = (np.eye(count) - 0.9 * np.eye(count, k=-1)) / np.array([0.5] + [0.2] * (count - 1))[:, None]
        wanted = np.r_[1 / 0.5, np.zeros(count - 1), np.array(readings[:count]) / 0.3]
        best = lsq_linear(np.vstack([steps, np.eye(count) / 0.3]), wanted, (0, 1.2), method="bvls").x
        assert watcher.see([reading]).values["x"] == pytest.approx(best[-1], abs=1e-7)


def test_within_its_window_it_is_the_nonlinear_least_squares_estimate():
    readings = np.array([2.0, 3.1, 1.2, 0.7, 1.6])
    watcher = Watcher(scalar("0.8 * x + 0.3 * cos(x) + u", "exp(x)"))
    got = [watcher.see([reading]) for reading in readings][-1]

    def residuals(x):
        noises = (x[1:] - 0.8 * x[:-1] - 0.3 * np.cos(x[:-1])) / 0.2
        return np.r_[(x[0] - 1) / 0.5, noises, (np.exp(x) - readings) / 0.3]

    best = least_squares(residuals, np.ones(5), ftol=1e-14, xtol=1e-14)
    assert got.values["x"] == pytest.approx(best.x[-1], abs=1e-5)
    assert got.standard_deviations["x"] ** 2 == pytest.approx(np.linalg.inv(best.jac.T @ best.jac)[-1, -1], rel=1e-3)


def test_the_batch_reactor_is_never_negative_and_ends_near_the_truth(full_size):
    watcher, errors = Watcher(batch_reactor("moving_horizon")), []
    for seed in range(20 if full_size else 1):
        watcher.restart()
        for truth, pressure in batch_run(seed):
            estimate = watcher.see([pressure])
            concentrations = np.array([estimate.values[name] for name in "ABC"])
            assert concentrations.min() >= 0
            assert not estimate.warnings
            error = np.linalg.norm(concentrations - truth)
        errors.append(error)
    print(f"final error: median {np.median(errors):.4f}, largest {max(errors):.4f}")
    assert max(errors) < 0.02


def test_a_disturbance_stays_within_its_bounds_and_leaves_them_when_it_can():
    watcher = Watcher(tank(disturbances=[{"name": "leak", "scale": 0.01, "min": 0, "max": 0.03}], estimator=WINDOW))
    leaks = np.array([watcher.see([level]).values["leak"] for level in [1.2] * 15 + [0.2] * 15 + [0.81] * 60])
    assert 0 <= leaks.min() <= leaks.max() <= 0.03
    assert leaks[[0, 14, 29, -1]] == pytest.approx([0, 0, 0.03, 0.01], abs=1e-5)


@pytest.mark.parametrize("uncertainty", [0, 0.5])
def test_bounds_that_the_model_cannot_keep_are_kept_with_a_warning(uncertainty):
    watcher = Watcher(scalar("0.5 * x + u", "x", min=0, noise=0, uncertainty=uncertainty))
    watcher.see([1])
    last = [watcher.see([0], [-1]) for _ in range(12)][-1]
    assert last.values["x"] == pytest.approx(0, abs=1e-8)
    assert "contradict the bounds" in last.warnings[0]


def test_an_estimate_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr("mpc_service.estimation.window._ITERATIONS", 2)
    assert "has not converged" in Watcher(scalar("0.5 * x + u", "exp(x)")).see([20]).warnings[0]


def test_a_wiener_model_is_controlled_without_offset():
    loop = Loop(Controller(SPECS_OF_EACH_KIND["wiener"] | {"estimator": WINDOW}))
    loop.loads["y"] = 0.2
    assert loop.run(80, setpoints={"y": 0.5})["y"] == pytest.approx(0.5, abs=1e-4)


def test_a_late_reading_gives_the_estimate_of_a_twin_that_had_it_on_time():
    spec = siso(estimator=WINDOW)
    late, punctual = Controller(spec), Controller(spec)
    for sample in range(12):
        late.step({"y": 0.1 if sample < 3 else None}, applied={"u": 0.1})
        punctual.step({"y": 0.1 if sample < 3 else 0.7 if sample == 4 else None}, applied={"u": 0.1})
    wanted = punctual.step({"y": None}, applied={"u": 0.1}).estimates
    assert late.step({"y": 0.7}, applied={"u": 0.1}, measured_ago={"y": 8}).estimates == pytest.approx(wanted)


def test_its_linear_form_is_the_kalman_filters():
    kalman, horizon = (Watcher(siso(estimator=each)).estimator for each in ({"kind": "kalman"}, WINDOW))
    assert horizon.linear_form() == pytest.approx(kalman.linear_form())


def test_a_window_too_large_is_refused():
    with pytest.raises(SpecError, match=r"estimator\.window: .* more than the limit"):
        Watcher(siso(delay=230, horizons=(250, 2), estimator=WINDOW | {"window": 200}))


@pytest.mark.parametrize("kind", ["kalman", "moving_horizon"])
def test_an_unstable_model_that_ran_away_unmeasured_starts_afresh_and_says_so(kind):
    watcher = Watcher(scalar("3 * x + u", "x") | {"estimator": {"kind": kind, "sensor_noise": {"y": 0.01}}})
    estimate = [watcher.see([reading]) for reading in [1] + [math.nan] * 40 + [2]][-1]
    assert estimate.values["x"] == pytest.approx(2, abs=0.01)
    assert "started afresh" in estimate.warnings[0]
