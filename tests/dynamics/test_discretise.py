import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from mpc_service import Controller, SpecError, load_spec, model_from_system
from mpc_service.dynamics.discretise import discretise
from tests.support.rounding import ROUNDING
from tests.support.specs import siso, spec_of, transfer_matrix


def sampled(document):
    spec = load_spec(document)
    return discretise(spec.model, spec.signals, spec.sample_time)


def step_response(document, samples=20):
    system = sampled(document)
    return system.step_response(system.observability(samples))


def test_fractional_dead_time_is_exact():
    response = step_response(siso([1], [6.5, 1], 5.5))[:8, 0, 0]
    assert response == pytest.approx([0, 0, 0, 0, 0, 0, 0.07404, 0.20608], abs=5e-6)


@given(st.integers(0, 60), st.floats(-3, 3), st.floats(0.3, 20), st.sampled_from([0.1, 1, 60]))
def test_lead_lag_with_any_dead_time_follows_its_closed_form(tenths, lead, lag, sample_time):
    document = siso([lead * sample_time, 1], [lag * sample_time, 1], tenths / 10 * sample_time, sample_time=sample_time)
    time = np.arange(1, 21) - tenths / 10
    expected = np.where(time > 0, 1 + (lead / lag - 1) * np.exp(-time / lag), 0)
    assert step_response(document)[1:, 0, 0] == pytest.approx(expected, abs=ROUNDING)


def test_a_measurement_sees_a_delayed_disturbance_at_once_and_a_delayed_input_a_sample_later():
    document = spec_of([("y", "u", [1], [1], 2), ("y", "d", [1], [1], 2)], disturbances=[{"name": "d"}])
    np.testing.assert_allclose(step_response(document, 3)[1:, 0].T, [[0, 0, 1], [0, 1, 1]], atol=ROUNDING)


def test_a_discrete_transfer_function_matches_scipy():
    document = siso() | {"model": transfer_matrix([("y", "u", [0.3, 0.1], [1, -1.2, 0.5], 2)], "discrete")}
    expected = signal.dstep(([0.3, 0.1], [1, -1.2, 0.5, 0, 0], 1), n=21)[1][0]
    assert step_response(document)[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("den", [[1, 0], [5, -1], [1, 0, 0]])
def test_a_pole_that_entries_share_appears_once(den):
    entries = [("y", "a", [1], np.polymul(den, [3, 1]), 1.5), ("y", "b", [2], den)]
    poles = np.linalg.eigvals(sampled(spec_of(entries)).A)
    assert (abs(poles) > 0.999).sum() == len(den) - 1
    apart = [step_response(spec_of([entry]))[:, 0, 0] for entry in entries]
    assert pytest.approx(np.array(apart), abs=ROUNDING) == step_response(spec_of(entries))[:, 0].T


@pytest.mark.parametrize(
    "system",
    [
        control.tf([1, 2], [4, 3, 1]),
        control.ss(control.tf([1, 2], [4, 3, 1])),
        control.c2d(control.tf([1, 2], [4, 3, 1]), 1),
        signal.lti([1, 2], [4, 3, 1]),
        signal.lti([1, 2], [4, 3, 1]).to_zpk(),
        signal.lti([1, 2], [4, 3, 1]).to_ss().to_discrete(1),
    ],
)
def test_other_libraries_systems_convert_in_one_call(system):
    model = model_from_system(system, inputs=["u"], outputs=["y"], sample_time=1)
    expected = control.step_response(control.tf([1, 2], [4, 3, 1]), np.arange(21)).outputs
    assert step_response(siso() | {"model": model})[:, 0, 0] == pytest.approx(expected, abs=ROUNDING)


def test_a_converted_transfer_matrix_takes_its_labels():
    system = control.tf(
        [[[1], [0]], [[2], [3]]], [[[1, 1], [1]], [[2, 1], [3, 1]]], inputs=["a", "b"], outputs=["p", "q"]
    )
    pairs = [(entry["output"], entry["input"], entry["num"]) for entry in model_from_system(system)["entries"]]
    assert pairs == [("p", "a", [1]), ("q", "a", [2]), ("q", "b", [3])]


def test_a_converted_system_with_another_sample_time_is_refused():
    with pytest.raises(SpecError, match=r"sampled every 0\.5 s, but sample_time is 1 s"):
        model_from_system(control.tf([1], [1, -0.5], 0.5), sample_time=1)


def test_a_model_that_overflows_is_refused():
    with pytest.raises(SpecError, match="model: overflows within one sample"):
        Controller(siso([1], [1, -1000]))
