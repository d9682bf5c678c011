import math
from pathlib import Path

import numpy as np
import pytest

from mpc_service import Controller, SpecError, analyse, load_spec, reduce, review
from mpc_service.analysis.channels import channels
from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.modes import Modes
from tests.dynamics.test_discretise import sampled, step_response
from tests.support.specs import Loop, siso, spec_of, transfer_matrix

TIME = np.arange(1, 21)
LAG = 1 - np.exp(-TIME / 2)


def state_space(A, B, C):
    return siso() | {"model": {"kind": "state_space", "time": "continuous", "A": A, "B": B, "C": C}}


LAGS = {
    **{f"{size:g} in den": siso([1], [size, 2, 1]) for size in (1e-9, 1e-11, 1e-13, 1e-16, 1e-40, 1e-200, -1e-16)},
    "two in den": siso([1], [1e-16, 1e-17, 2, 1]),
    "two fast lags": siso([1], np.polymul([1e-21, 1e-10, 1], [2, 1])),
    "in both": siso([-3e-16, 4e-16, 1], [1e-16, 2, 1]),
    "in num": siso([4e-16, 1], [2, 1]),
    "fast actuator": state_space([[-1e16, 0], [0.5, -0.5]], [[1e16], [0]], [[0, 1]]),
    "fast sensor": state_space([[-0.5, 0], [1e14, -1e14]], [[0.5], [0]], [[0, 1]]),
    "companion": state_space([[0, 1], [-1e16, -2e16]], [[0], [1e16]], [[1, 0]]),
    "discrete": siso()
    | {"model": transfer_matrix([("y", "u", [1e-17, 0, LAG[0]], [1e-16, 1, LAG[0] - 1])], "discrete")},
}
every_lag = pytest.mark.parametrize("document", LAGS.values(), ids=LAGS)


@every_lag
def test_a_lag_behind_a_residue_or_an_instant_mode_is_sampled_and_controlled_as_that_lag(document):
    assert step_response(document)[1:, 0, 0] == pytest.approx(LAG, abs=1e-8)
    loops = [Loop(Controller(each), siso([1], [2, 1])) for each in (document, siso([1], [2, 1]))]
    for samples in (2, 60):
        stiff, plain = (loop.run(samples, setpoints={"y": 1})["y"] for loop in loops)
        assert stiff == pytest.approx(plain, abs=1e-5)
    assert review(document).passed


@every_lag
def test_analysis_sees_that_lag_too(document):
    (channel,) = channels(load_spec(document)).values()
    assert (channel.stable.order, channel.unstable.order) == (1, 0)
    assert channel.stable.gain.item() == pytest.approx(1)
    assert analyse(document, [siso([1], [2, 1])]).gaps[0][1] < 1e-3
    assert step_response(reduce(document, 1).spec)[1:, 0, 0] == pytest.approx(LAG, abs=1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_any_mix_of_time_constants_follows_its_partial_fractions(seed):
    random = np.random.default_rng(seed)
    lags, delay = 10 ** np.r_[random.uniform(0, 1), random.uniform(2, 4), random.uniform(-18, -1, 2)], 0.3
    weights = [math.prod(own / (own - other) for other in lags if other != own) for own in lags]
    expected = 1 - np.exp(-(TIME[:, None] - delay) / lags) @ weights
    document = siso([1], np.poly(-1 / lags) * lags.prod(), delay)
    assert step_response(document)[1:, 0, 0] == pytest.approx(expected, abs=1e-9)
    (channel,) = channels(load_spec(document)).values()
    assert channel.unstable.order == 0
    assert np.sort(abs(channel.stable.poles))[:2] == pytest.approx(1 / lags[1::-1], rel=1e-4)


@pytest.mark.parametrize("integrators", [0, 1])
@pytest.mark.parametrize("seed", range(8))
def test_many_slow_lags_in_one_entry_are_not_taken_for_unstable_modes(seed, integrators):
    random = np.random.default_rng(seed)
    lags = 10 ** np.r_[random.uniform(3.5, 5, 3), random.uniform(0, 3, 5)]
    den = [*np.poly(-1 / lags) * lags.prod(), *[0] * integrators]
    both = [("y", "a", [1e5, 1], den, 2.5), ("y", "b", [1e9, 1e5, 2], den)]
    modes = Modes(sampled(spec_of(both)))
    assert (modes.stable.order, modes.unstable.order) == (2 * 8 + 3, integrators)
    gain = modes.unstable.C @ modes.unstable.B if integrators else modes.gain
    assert gain[0] == pytest.approx([1, 2], rel=1e-5)


def test_the_small_coefficients_of_many_quick_lags_are_no_residue():
    (channel,) = channels(load_spec(siso([1], np.poly([-100] * 8) / 1e16))).values()
    assert channel.stable.order == 8


def test_an_integrator_behind_a_residue_still_integrates():
    assert step_response(siso([1], [1e-16, 2, 0]))[1:, 0, 0] == pytest.approx(TIME / 2)


def test_a_numerator_is_not_improper_for_a_residue():
    assert step_response(siso([4e-16, 1, 1], [2, 1]))[1:, 0, 0] == pytest.approx(0.5 + LAG / 2)


def test_a_stored_estimate_keeps_its_length_and_its_coordinates():
    assert sampled(LAGS["two in den"]).order == 3
    assert sampled(LAGS["1e-09 in den"]).C[0] == pytest.approx([0, 1e9])  # the controllable canonical form


def test_a_snapshot_whose_estimate_is_of_a_ruined_model_opens_and_estimates_afresh():
    """Release 0.1.0 wrote it, for the den [1e-16, 2, 1], with a state too few."""
    controller = Controller.restore(Path(__file__).with_name("stiff-0.1.0.snapshot").read_bytes())
    assert controller.sequence == 5
    assert controller.step({"y": 1}, applied={"u": 1}, advisory=True).inputs["u"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (siso([1, 1], [1e-16, 1]), "from u to y, without their rounding residues num has degree 1"),
        (state_space([[-1e15 - 1, 1e15], [1e15, -1e15]], [[1], [0]], [[0, 1]]), "rounding decides its slow modes"),
    ],
)
def test_a_model_that_rounding_decides_is_refused(document, message):
    spec = load_spec(document)
    with pytest.raises(SpecError, match=message):
        discretise(spec.model, spec.signals, 1)
