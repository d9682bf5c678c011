"""The controller that `identify` writes, and the gains that it does not take from the fit alone."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter, lsim
from typer.testing import CliRunner

from mpc_service import Controller, InputError, identify, load_spec, review, simulate
from mpc_service.cli import build
from mpc_service.identification import baseline_model
from mpc_service.identification.noise import noise_and_drift
from tests.support.specs import Loop, siso


def lag(u, pole):
    return lfilter([0, 1 - pole], [1, -pole], u)


def washout_log(seed=1):
    """b moves z for a while, and not for good."""
    random = np.random.default_rng(seed)
    a, b = (np.repeat(random.choice([-1.0, 1.0], 900 // hold), hold) for hold in (30, 45))
    z = lag(a, 0.8) + lag(b, 0.6) - lag(b, 0.9) + lag(0.25 * random.normal(size=900), 0.95)
    return pd.DataFrame({"time": np.arange(900.0), "a": a, "b": b, "z": z})


def steady_gains(spec):
    return {each.input: each.num[-1] / each.den[-1] for each in spec.model.entries}


def test_a_gain_that_cannot_be_told_from_zero_is_zero_and_keeps_its_transient():
    result = identify(washout_log(), ["a", "b"], ["z"])
    assert steady_gains(result.spec) == pytest.approx({"a": 1, "b": 0}, rel=0.1)
    assert any("from b to z" in each and "cannot be told from zero" in each for each in result.notes)
    assert result.fits["z"].training > 90


def test_no_price_is_chased_through_what_rounding_leaves_of_a_zero_gain():
    spec = siso([450.51, 0], [66946.0, 686.78, 1], u={"min": -5, "max": 5}, y={"weight": 0, "price": 1}, sample_time=60)
    assert Controller(spec).step({"y": 0}).targets["u"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("given", "expected"), [(1.02, 1.02), ("+", 1), ("-", 0), (0, 0)])
def test_what_the_engineer_knows_of_a_gain_holds_and_is_questioned_if_the_log_disagrees(given, expected):
    result = identify(washout_log(), ["a", "b"], ["z"], gains={("z", "a"): given, ("z", "b"): 0.01}, max_order=2)
    gains = steady_gains(result.spec)
    assert gains.get("a", 0) == pytest.approx(expected, rel=0.05 if given == "+" else 1e-3)
    assert gains["b"] == pytest.approx(0.01)
    assert any("from a to z was given as" in each.message for each in result.warnings) == (not expected)


@pytest.mark.parametrize(
    ("gains", "message"),
    [
        ({("a", "z"): 1}, "'a' is no output"),
        ({"z": 1}, "each key must be"),
        ({("z", "a"): "up"}, "from a to z must be a finite number"),
        ({("z", "a"): float("inf")}, "finite number"),
        ([1], "must map"),
    ],
)
def test_a_bad_gain_is_refused(gains, message):
    with pytest.raises(InputError, match=message):
        identify(washout_log(), ["a", "b"], ["z"], gains=gains)


def test_the_command_takes_gains_of_names_with_slashes(tmp_path):
    washout_log().rename(columns={"z": "z (kg/s)"}).to_csv(tmp_path / "log.csv", index=False)
    arguments = [tmp_path / "log.csv", "--input", "a", "--output", "z (kg/s)", "--out", tmp_path / "spec.yaml"]
    result = CliRunner().invoke(build(), ["identify", *map(str, arguments), "--gain", "z (kg/s)/a=1.05"])
    assert result.exit_code == 0
    assert steady_gains(load_spec(tmp_path / "spec.yaml"))["a"] == pytest.approx(1.05)
    assert "OUTPUT/INPUT=VALUE" in str(
        CliRunner().invoke(build(), ["identify", *map(str, arguments), "--gain", "1"]).exception
    )


def test_a_spec_that_fails_its_review_exits_1(tmp_path, monkeypatch):
    monkeypatch.setattr("mpc_service.tuning.search.Search.best", lambda *_: None)
    monkeypatch.setattr("mpc_service.identification.tuning._response_time", lambda *_: 1.0)
    inverse_log().to_csv(tmp_path / "log.csv", index=False)
    arguments = [tmp_path / "log.csv", "--input", "u", "--output", "y", "--out", tmp_path / "spec.yaml"]
    assert CliRunner().invoke(build(), ["identify", *map(str, arguments)]).exit_code == 1
    assert not review(tmp_path / "spec.yaml").passed


def inverse_log():
    random, time = np.random.default_rng(0), np.arange(2000.0)
    u = np.repeat(random.uniform(-1, 1, 10), 200)
    y = lsim(([-300, 1], np.polymul([20, 1], [5, 1])), u, time, interp=False)[1]
    return pd.DataFrame({"time": time, "u": u, "y": y + 0.02 * random.normal(size=2000)})


def test_a_strong_inverse_response_gets_a_stable_controller():
    assert review(identify(inverse_log(), ["u"], ["y"]).spec).passed


def test_a_noisy_analyser_gets_its_interval_and_a_filter_that_does_not_stir_the_plant():
    u = np.repeat(np.tile([2.0, -2.0], 10), 60)
    y = lag(u, 0.93) + 0.5 * np.random.default_rng(0).normal(size=u.size)
    log = pd.DataFrame({"time": np.arange(u.size), "u": u, "y": np.where(np.arange(u.size) % 3, np.nan, y)})
    spec = identify(log, ["u"], ["y"]).spec
    assert spec.outputs[0].interval == 3
    assert spec.estimator.sensor_noise["y"] == pytest.approx(0.5, rel=0.2)
    assert simulate(spec, spec, {"duration": 800, "noise": {"y": 0.5}}).trace["u"].std() < 0.2


def test_noise_and_drift_are_told_apart():
    white, steps = np.random.default_rng(0).normal(size=(2, 20_000))
    assert noise_and_drift(0.5 * white + 0.2 * steps.cumsum()) == pytest.approx((0.5, 0.2), rel=0.1)


def test_no_gain_of_an_unexplained_output_is_well_determined():
    log = washout_log()
    log["w"] = 0.5 * lag(log["a"], 0.5) + 0.1 * np.random.default_rng(2).normal(size=900).cumsum() * 2
    result = identify(log, ["a"], ["z", "w"])
    assert any(each.check == "unexplained" and " w" in each.message for each in result.warnings)
    assert result.gains[1].gain > 0
    assert result.gains[1].poorly_determined


def test_a_baseline_that_no_transfer_function_matches_becomes_a_state_space_model():
    """Two resonances, of which --max-order allows none."""
    random = np.random.default_rng(0)
    u, den = np.repeat(random.uniform(2, 4, 150), 6), np.polymul([1, -1.6, 0.92], [1, -0.6, 0.85])
    y = 10 + lfilter([0, 0.3, 0.1], den, u - u[0]) + 0.01 * random.normal(size=900)
    log = pd.DataFrame({"time": np.arange(900.0), "u": u, "y": y, "w": 5 + lag(u - u[0], 0.8)})
    result = identify(log, ["u"], ["y", "w"], max_order=1)
    assert result.spec.model.kind == "state_space"
    assert result.fits["y"].validation > 90
    assert baseline_model.clearly_better(result.fits["y"]) is None
    loop, outputs = Loop(None, result.spec), []
    for value in u:
        outputs.append(loop.system.C @ loop.state + [each.nominal for each in result.spec.outputs])
        loop.state = loop.system.A @ loop.state + loop.system.B[:, 0] * (value - result.spec.inputs[0].nominal)
    assert np.array(outputs)[200:] == pytest.approx(log[["y", "w"]].to_numpy()[200:], abs=0.06)
