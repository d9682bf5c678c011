import inspect

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import mpc_service
from mpc_service import InputError, identify
from mpc_service.identification.channel import Channel
from tests.support.specs import Loop, spec_of


def response(num, den, delay, values):
    """By SciPy, on half samples."""
    b, a, _ = signal.cont2discrete((num, den), 0.5)
    fine = np.r_[np.zeros(round(2 * delay)), np.repeat(values, 2)]
    return signal.lfilter(b[0], a, fine)[: 2 * len(values) : 2]


def steps(random, count, hold):
    return np.repeat([0, *random.choice([-1.0, 1.0], count // hold)], hold)[:count]


def log_of(entries, count=900, noise=0.05, seed=0, **columns):
    """A log at 1 s of (output, input, num, den, delay) rows. Inputs that are not given take random steps."""
    random, log = np.random.default_rng(seed), {"time": np.arange(count), **columns}
    for output, name, *channel in entries:
        log.setdefault(name, steps(random, count, 30 + 7 * len(log)))
        log[output] = log.get(output, random.normal(0, noise, count)) + response(*channel, log[name])
    return pd.DataFrame(log)


def checks(result):
    return {each.check: each.message for each in result.warnings}


LAG = [("y", "u", [2], [20, 1], 7.5)]
SQUARE = [
    ("y1", "u1", [12.8], [16.7, 1], 1),
    ("y1", "u2", [-18.9], [21, 1], 3),
    ("y2", "u1", [6.6], [10.9, 1], 7.5),
    ("y2", "u2", [-19.4], [14.4, 1], 3),
]


@given(st.lists(st.sampled_from([0.3, 1.0, 4.0]), min_size=1, max_size=4), st.integers(0, 9), st.booleans())
def test_a_channels_response_is_exact(lags, halves, integrating):
    numerator = (1.5, -2.0)[: len(lags)]
    channel = Channel(0, tuple(lags), halves / 2, numerator, integrating)
    expected = response(numerator[::-1], channel.denominator, halves / 2, np.ones(30))
    np.testing.assert_allclose(channel.step_response(1, 30), expected, atol=0.01)


@pytest.mark.parametrize(
    ("num", "den", "delay"),
    [
        ([2], [20, 1], 7.5),
        ([2], [3, 1], 120),
        ([-1], [100, 6, 1], 10),
        ([-20, 2], [150, 25, 1], 4),
        ([0.05], [5, 1, 0], 6),
    ],
    ids=["lag", "long dead time", "resonance", "inverse response", "integrator"],
)
def test_the_order_and_the_dynamics_are_recovered(num, den, delay):
    result = identify(log_of([("y", "u", num, den, delay)], noise=0.02), "u", "y")
    (entry,) = result.spec.model.entries
    np.testing.assert_allclose([*entry.num, *entry.den], [*num, *den], rtol=0.1)
    assert entry.delay == pytest.approx(delay, abs=0.5)
    assert (result.warnings, [each.check for each in mpc_service.review(result.spec).findings]) == ((), ["signals"])
    assert result.fits["y"].training > 95


def test_the_spec_controls_the_true_plant_without_offset_unedited():
    log = log_of(SQUARE, noise=1.5, seed=2)
    log[["u1", "u2", "y1", "y2"]] += [10, 20, 300, -40]
    spec = identify(log, ["u1", "u2"], ["y1", "y2"]).spec
    inputs, outputs = (
        [{"name": f"{kind}{i + 1}", "nominal": each[i]} for i in (0, 1)]
        for kind, each in (("u", (10, 20)), ("y", (300, -40)))
    )
    loop = Loop(mpc_service.Controller(spec), spec_of(SQUARE, inputs, outputs))
    loop.loads["u1"] = 0.3
    assert loop.run(400, setpoints={"y1": 305, "y2": -45}) == pytest.approx({"y1": 305, "y2": -45}, abs=0.01)


def test_the_nominal_values_are_a_point_of_rest():
    log = log_of([*LAG, ("level", "u", [0.05], [5, 1, 0], 2)])
    log[["u", "y"]] += [40, 300]
    spec = identify(log, "u", ["y", "level"]).spec
    assert (spec.inputs[0].nominal, spec.outputs[0].nominal) == pytest.approx((40, 300), abs=0.02)


def test_a_disturbance_is_fed_forward_and_a_pair_without_effect_is_left_out():
    log = log_of([*LAG, ("y", "d", [1], [10, 1], 2), ("z", "v", [1], [5, 1], 0)])
    spec = identify(log, ["u", "v"], ["y", "z"], disturbances=["d"], sample_time=2.5).spec
    assert [(each.output, each.input) for each in spec.model.entries] == [("y", "u"), ("y", "d"), ("z", "v")]
    assert (spec.disturbances[0].measured, spec.sample_time) == (True, 2.5)


def test_the_fit_is_that_of_a_free_run_on_data_that_training_never_saw():
    log, other = log_of(LAG), log_of([("y", "u", [2.5], [20, 1], 7.5)], seed=1)
    result = identify(log, "u", "y", validation=other.assign(y=other.y + 50))
    (entry,) = result.spec.model.entries
    error = other.y - response(entry.num, entry.den, entry.delay, other.u)
    assert result.fits["y"].validation == pytest.approx(100 * (1 - error.std() / other.y.std()), abs=0.2)
    assert result.spec == identify(log, "u", "y").spec


def test_the_held_out_end_is_scored_by_a_model_that_never_saw_it():
    log = log_of(LAG)
    log.loc[630:, "y"] *= 2
    assert identify(log, "u", "y").fits["y"].validation == pytest.approx(50, abs=2)


def test_validation_may_be_another_window_but_not_the_same_rows():
    log = log_of(LAG)
    assert identify(log, "u", "y", rows=(1, 500), validation_period=(515, None)).fits["y"].validation > 90
    with pytest.raises(InputError, match="overlap"):
        identify(log, "u", "y", validation_rows=(500, 900))


def test_gaps_a_dead_sensor_and_a_start_in_mid_transient_leave_the_model_alone():
    log = log_of(LAG, 1500).drop(range(700, 800)).iloc[100:]
    log.loc[300:340, "y"] = -32768
    result = identify(log, "u", "y")
    (gain,) = result.gains
    assert (gain.gain, gain.time_constant, gain.delay) == pytest.approx((2, 20, 7.5), rel=0.05)


def test_short_segments_that_never_start_at_steady_state_leave_the_model_alone():
    log = log_of(LAG)
    (gain,) = identify(log[log.time % 100 < 80], "u", "y").gains
    assert (gain.gain, gain.time_constant, gain.delay) == pytest.approx((2, 20, 7.5), rel=0.05)


def test_a_long_log_keeps_its_quick_and_its_slow_dynamics_and_shows_progress():
    shares, slow = [], steps(np.random.default_rng(1), 60_000, 4000)
    log = log_of([("y", "u", [2], [4, 1], 3.5), ("y", "v", [1], [1500, 1], 300)], 60_000, v=slow)
    gains = identify(log, ["u", "v"], "y", progress=lambda _, share: shares.append(share)).gains
    found = [(each.gain, each.time_constant, each.delay) for each in gains]
    np.testing.assert_allclose(found, [(2, 4, 3.5), (1, 1500, 300)], rtol=0.05)
    assert (shares == sorted(shares), len(shares) > 10, shares[-1]) == (True, True, 1)


def test_a_slow_plant_gets_a_longer_sample_time_and_a_horizon_that_sees_it_settle():
    spec = identify(log_of([("y", "u", [2], [400, 1], 50)], 5000, u=np.repeat([0, 1, -1, 1, 0], 1000)), "u", "y").spec
    assert (spec.sample_time, spec.lookahead) == (10, pytest.approx((50 + 400 * np.log(10)) / 10, abs=3))


@pytest.mark.parametrize("noise", [0, 0.2])
def test_an_input_that_never_moved_is_reported(noise):
    log = log_of(LAG, still=np.random.default_rng(5).normal(50, noise, 900))
    result = identify(log, ["u", "still"], "y")
    assert checks(result)["still"].startswith("still never moved")
    assert [each.input for each in result.spec.model.entries] == ["u"]


def test_a_log_without_steps_is_refused():
    with pytest.raises(InputError, match="u never moved in these rows"):
        identify(log_of(LAG), "u", "y", rows=(1, 30))


def test_noise_alone_does_not_take_an_output_out_of_control():
    result = identify(log_of([*LAG, ("z", "u", [0.05], [5, 1], 0)]), "u", ["y", "z"])
    assert ([each.weight for each in result.spec.outputs], list(checks(result))) == ([1, 1], ["noise"])


def test_inputs_that_moved_together_are_reported():
    log = log_of([*LAG, ("y", "w", [1], [5, 1], 0)])
    result = identify(log.assign(v=3 * log.u + 1), ["u", "v", "w"], "y")
    assert checks(result)["together"].startswith("u and v moved together")


def test_an_output_that_the_model_does_not_explain_is_reported_and_not_chased():
    log = log_of(LAG, wander=np.random.default_rng(2).normal(size=900).cumsum())
    result = identify(log, "u", ["y", "wander"])
    assert "does not explain wander" in checks(result)["unexplained"]
    assert [each.weight for each in result.spec.outputs] == [1, 0]


def test_a_short_log_says_which_gains_are_poorly_determined_and_that_it_cannot_validate():
    u, v = np.arange(600) >= 20, np.arange(600) >= 380
    log = log_of([("y", "u", [2], [10, 1], 0), ("y", "v", [2], [250, 1], 0)], 600, 0.15, u=1.0 * u, v=1.0 * v)
    assert [each.poorly_determined for each in identify(log, ["u", "v"], "y").gains] == [False, True]
    result = identify(log.iloc[:300], "u", "y")
    assert (result.fits["y"].validation, list(checks(result))) == (None, ["validation"])


@pytest.mark.slow
def test_a_network_follows_a_gain_that_changes_with_the_level():
    levels = np.repeat([0, *np.random.default_rng(0).uniform(-1, 1, 19)], 30)
    log = log_of([("y", "u", [1], [6, 1], 2)], 600, 0.002, u=levels)
    log["y"] = np.exp(1.5 * log.y)
    linear, bent = (
        identify(log, "u", "y", rows=(1, 450), validation_rows=(451, 600), network=n) for n in (False, True)
    )
    assert linear.fits["y"].validation < 80 < 90 < bent.fits["y"].validation
    assert mpc_service.Controller(bent.spec).step({"y": 1.0}).status == "optimal"


@pytest.mark.parametrize(("curved_rows", "note"), [(0, "a network did not predict"), (450, "with a network the")])
@pytest.mark.slow
def test_a_network_that_does_not_help_on_unseen_data_is_left_out(curved_rows, note, monkeypatch):
    monkeypatch.setattr("mpc_service.identification.network_fit._ROUNDS", 2)
    levels = np.repeat([0, *np.random.default_rng(0).uniform(-1, 1, 19)], 30)
    log = log_of([("y", "u", [1], [6, 1], 2)], 600, 0.02, u=levels)
    log["y"] += 0.5 * (log.y - log.y[0]) ** 2 * (log.index < curved_rows)
    linear, asked = (
        identify(log, "u", "y", rows=(1, 450), validation_rows=(451, 600), network=n) for n in (False, True)
    )
    assert (asked.spec, asked.fits) == (linear.spec, linear.fits)
    assert any(each.startswith(f"y stays linear: {note}") for each in asked.notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": []}, "inputs: give from 1"),
        ({"outputs": ["U"]}, "'u' is given twice"),
        ({"rows": (9, 1)}, "--rows"),
        ({"period": ("soon", None)}, "--from: expected a number"),
        ({"sample_time": 0}, "--sample-time"),
        ({"sample_time": 1e-4}, "--sample-time: 0.0001 s does not suit"),
        ({"max_order": 7}, "--max-order"),
        ({"decimal": "coma"}, "did you mean 'comma'"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"log": [1, 2]}, "must be a path or a DataFrame"),
    ],
)
def test_a_bad_argument_is_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        identify(**{"log": log_of(LAG, 300), "inputs": ["u"], "outputs": ["y"]} | arguments)


def test_every_argument_is_documented():
    assert [
        name for name in inspect.signature(identify).parameters if f"\n        {name}: " not in identify.__doc__
    ] == []
