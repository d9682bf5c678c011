"""What real logs do to a fit: starts away from rest, drift, feedback and late stamps."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from mpc_service import Controller, InputError, identify
from mpc_service.identification import tuning
from mpc_service.identification.channel import Channel
from mpc_service.identification.feedback import find_loops
from mpc_service.identification.fitting import Fitter, Method, OutputModel
from mpc_service.identification.logs.record import Record
from mpc_service.identification.noise import fit_noise
from mpc_service.identification.rivals import fit_rivals
from mpc_service.identification.selection import Choice, Judge, Selector
from tests.support.battery import KINDS, arx_fit, identified_fit, make_case, response


def levels(seed, count, hold):
    return np.repeat(np.random.default_rng(seed).uniform(-1, 1, count // hold + 1), hold)[:count]


def noise(size, count, seed=9):
    return np.random.default_rng(seed).normal(0, size, count)


def fitted(y, **inputs):
    return identify(pd.DataFrame({**inputs, "y": y}), list(inputs), "y", interval=1, max_order=1)


def record_of(y, *drivers):
    return Record(1.0, np.arange(len(y), dtype=float), np.array(drivers), y[None], (0, len(y)))


@pytest.mark.parametrize("kind", KINDS)
def test_the_model_predicts_another_log_as_well_as_an_independent_arx(kind):
    case = next(each for seed in range(20) if len((each := make_case(kind, seed)).inputs) == 1)
    case.log = case.log[:800]
    fit, result = identified_fit(case, max_order=2)
    assert fit > max(arx_fit(case) - 5, 60)
    assert any(each.check == "feedback" for each in result.warnings) == (kind == "feedback")


def test_two_heaters_that_are_on_from_the_first_row_of_a_cold_start():
    one, two = 60 + 40 * levels(1, 400, 25), 50 + 40 * levels(2, 400, 35)
    y = 20 + response([0.6], [45, 1], 4, one) + response([0.2], [70, 1], 9, two) + noise(0.05, 400)
    result = fitted(y, one=one, two=two)
    found = [(each.gain, each.time_constant) for each in result.gains]
    np.testing.assert_allclose(found, [(0.6, 45), (0.2, 70)], rtol=0.1)
    assert min(result.fits["y"].training, result.fits["y"].validation) > 90
    spec = result.spec
    assert spec.outputs[0].nominal == pytest.approx(
        20 + 0.6 * spec.inputs[0].nominal + 0.2 * spec.inputs[1].nominal, abs=0.5
    )


def test_drift_is_modelled_as_noise_and_the_uncertainty_covers_the_truth():
    u = np.sign(levels(3, 1200, 40))
    result = fitted(response([2], [20, 1], 7, u) + noise(0.06, 1200).cumsum() + noise(0.05, 1200, 1), u=u)
    (gain,) = result.gains
    assert abs(gain.gain - 2) < gain.uncertainty < 0.4
    assert (result.fits["y"].method, result.spec.sample_time) == ("Box-Jenkins", 1)


def test_the_noise_model_is_recovered():
    white = noise(1, 4000)
    found = fit_noise([lfilter([1, -0.5], [1, -0.95], white)])
    assert (*found.D, *found.C) == pytest.approx((1, -0.95, 1, -0.5), abs=0.04)
    assert fit_noise([white]).white


def test_a_doubtful_pair_sets_neither_the_sample_time_nor_the_horizon():
    def timing(slow, doubtful):
        entries = [
            {"output": "y", "input": n, "num": [1], "den": [lag, 1], "delay": 0} for n, lag in (("a", 10), ("b", slow))
        ]
        inputs, outputs = ([{"name": name, "scale": 1} for name in names] for names in ("ab", "y"))
        document = {"inputs": inputs, "outputs": outputs}
        document["model"] = {"kind": "transfer_matrix", "time": "continuous", "entries": entries}
        model = OutputModel((Channel(0, (10,), 0), Channel(1, (slow,), 0)), (0, 0))
        tuned = tuning.with_controller(document, [model], (), doubtful, 1, None)
        return tuned["sample_time"], tuned["controller"]["prediction_horizon"]

    assert timing(5000, [("y", "b")]) == timing(10, []) != timing(5000, [])


def test_a_move_that_is_logged_a_row_late_keeps_its_gain():
    u = np.sign(noise(1, 400, 4))
    result = fitted(lfilter([1.2], [1, -0.6], u) + noise(0.02, 400), u=u)
    assert (result.gains[0].gain, result.spec.model.entries[0].delay) == (pytest.approx(3, rel=0.02), 0)
    assert "very row" in result.notes[-1]


def loop(late=0, dither=0.0):
    """A lag under PI control against a load, which answers each reading `late` rows after it."""
    count, state, total = 800, 0.0, 0.0
    load, u, y = lfilter([0.05], [1, -0.97], noise(1, count)) + noise(0.02, count, 2), *np.zeros((2, count))
    for k, test in enumerate(dither * levels(5, count, 30)):
        y[k] = state + load[k]
        total += y[k - late] / 15
        u[k] = test - 0.8 * (y[k - late] + total)
        state += 0.1 * (2 * u[k - 3] - state)
    return y, u


@pytest.mark.parametrize("late", [0, 1])
def test_feedback_without_a_test_signal_is_refused(late):
    y, u = loop(late)
    with pytest.raises(InputError, match="u is under feedback from y with no test signal"):
        fitted(y, u=u)


def test_one_loop_among_inputs_in_manual_is_an_error_and_its_gains_are_not_trusted():
    (y, u), other = loop(), levels(6, 800, 40)
    log = pd.DataFrame({"u": u, "other": other, "y": y, "z": response([1], [5, 1], 0, u + other) + noise(0.02, 800, 3)})
    result = identify(log, ["u", "other"], ["y", "z"], interval=1, max_order=1)
    assert (result.warnings[0].check, result.warnings[0].severity) == ("feedback", "error")
    assert [each.poorly_determined for each in result.gains if each.output == "z"] == [True, False]


@pytest.mark.parametrize(
    "u", [levels(1, 900, 30), levels(1, 900, 30) + noise(0.05, 900), noise(1, 900), noise(1, 900).cumsum()]
)
def test_an_input_in_manual_is_not_taken_for_feedback(u):
    y = response([2], [8, 1], 0, u) + noise(0.02, 900, 1).cumsum()
    assert find_loops(record_of(y, u), 1) == []


def test_both_baselines_find_a_plant_that_they_can_represent():
    u, v = levels(1, 600, 7), levels(2, 600, 11)
    y = lfilter([0, 0.3, 0.1], [1, -1.5, 0.7], u - u[0]) + lfilter([0, -0.2], [1, -1.5, 0.7], v - v[0])
    record = record_of(y + noise(1e-3, 600), u, v)
    rivals = fit_rivals(record, same_row=False)
    assert [each.method for each in rivals] == [Method.ARX, Method.SUBSPACE]
    for each in rivals:
        np.testing.assert_allclose(each.response(record), y, atol=0.01)


def test_a_model_that_is_clearly_worse_than_a_baseline_gives_way_to_it():
    u = levels(1, 500, 20)
    record = record_of(response([2], [10, 1], 3, u - u[0]) + noise(0.02, 500), u)
    stuck = OutputModel((Channel(0, (60.0,), 20.0, (1.0,)),), (0.01,))
    choice = Choice(stuck, fit_rivals(record, same_row=False), Fitter(record, 2))
    (channel,) = Selector(2, feedback=False).challenged(choice, Judge(record)).model.channels
    assert (channel.gain, channel.slowest, channel.delay) == pytest.approx((2, 10, 3), rel=0.05)


def test_valid_ranges_are_suggested_wide_and_are_not_enforced():
    u = 40 + levels(1, 300, 20)
    result = fitted(300 + response([2], [10, 1], 0, u - 40) + noise(0.05, 300), u=u)
    low, high = result.valid_ranges["y"]
    assert 0 < low < 200 < 400 < high < 1000
    assert Controller(result.spec).step({"y": 2 * high}).health == {}
    assert set(result.fits["y"].baselines) == {"ARX", "subspace"}
