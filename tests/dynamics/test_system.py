"""One system in each of its forms, against python-control."""

from dataclasses import replace

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpc_service.dynamics.system import LinearSystem

FREQUENCIES = np.array([0.01, 0.4, 3.0])
forms = pytest.mark.parametrize("form", ["shift", "delta", "continuous"])


def example(form, seed=0):
    """A stable system with two outputs and three inputs, as ours and as python-control's."""
    A, B, C, D = map(np.random.default_rng(seed).standard_normal, [(4, 4), (4, 3), (2, 4), (2, 3)])
    A = 0.8 * A / abs(np.linalg.eigvals(A)).max()
    A, period = (A - np.eye(4), 0) if form == "continuous" else (A, 0.5)
    ours = LinearSystem(A, B, C, D, period)
    return ours.delta_form() if form == "delta" else ours, control.ss(A, B, C, D, period)


def assert_same_response(ours, theirs):
    expected = np.moveaxis(control.frequency_response(theirs, FREQUENCIES).complex, -1, 0)
    assert_allclose(ours.transfer_at(ours.operator_at(FREQUENCIES)), expected, atol=1e-9)


@forms
def test_the_gain_and_the_frequency_response_do_not_depend_on_the_form(form):
    ours, theirs = example(form)
    assert_allclose(ours.gain, theirs.dcgain(), atol=1e-9)
    assert_same_response(ours, theirs)
    assert_same_response(ours.shift_form(), theirs)


@forms
def test_connections_keep_the_form(form):
    (first, theirs_first), (second, theirs_second) = example(form), example(form, seed=1)
    outputs, inputs = np.array([[1.0, 2.0], [0.0, -3.0]]), np.diag([2.0, 1.0, 0.5])
    assert_same_response((first + second).between(outputs, inputs), outputs * (theirs_first + theirs_second) * inputs)
    dual = control.ss(theirs_first.A.T, theirs_first.C.T, theirs_first.B.T, theirs_first.D.T, theirs_first.dt)
    assert_same_response(first.transposed(), dual)


def test_the_bilinear_map_is_tustins_in_both_directions():
    ours, theirs = example("continuous")
    assert_same_response(ours.bilinear(0.5), theirs.sample(0.5, "tustin"))
    assert_same_response(ours.bilinear(0.5).shift_form().bilinear(0), theirs)


def test_forms_are_never_mixed_silently():
    shift, delta = example("shift")[0], example("delta")[0]
    for other in (delta, replace(shift, period=1)):
        with pytest.raises(ValueError, match="same period and form"):
            shift + other
    with pytest.raises(ValueError, match="shift form"):
        delta.step_response(delta.observability(3))
