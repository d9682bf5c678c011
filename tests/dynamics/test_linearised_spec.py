import doctest

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpc_service import InputError, SpecError, load_spec, spec_from_equations
from mpc_service.dynamics import linearised_spec
from mpc_service.plants.alstom import at_rest
from mpc_service.spec.files import format_document
from tests.support.rounding import ROUNDING

DOCUMENT = {
    "sample_time": 1,
    "inputs": [{"name": "inflow", "nominal": 7, "max": 9}],
    "outputs": [{"name": "net"}, {"name": "level", "weight": 3}],
    "disturbances": [{"name": "leak", "nominal": -1}],
    "controller": {"kind": "mpc", "prediction_horizon": 10, "control_horizon": 2},
}


def tank(kind=ca.SX):
    """area dh/dt = inflow + leak - q, with q^2 = 9 h."""
    h, q, inflow, leak, area = (kind.sym(name) for name in ("h", "q", "inflow", "leak", "area"))
    return {
        "signals": {"level": h, "leak": leak, "area": area, "inflow": inflow, "net": inflow - q, "unused": h**2},
        "states": [h],
        "derivatives": [(inflow + leak - q) / area],
        "guess": [1],
        "algebraic": q,
        "residuals": q**2 - 9 * h,
        "algebraic_guess": 2,
        "constants": {"area": 2},
    }


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_dae_gives_its_closed_form_in_the_order_of_the_spec(kind):
    spec = spec_from_equations(DOCUMENT, **tank(kind))
    assert_allclose([each.nominal for each in spec.outputs], [1, 4])
    assert_allclose(spec.model.A, [[-3 / 8]])
    assert_allclose(spec.model.B, [[0.5, 0.5]])
    assert_allclose(spec.model.C, [[-3 / 4], [1]])
    assert_allclose(spec.model.D, [[1, 0], [0, 0]], atol=ROUNDING)
    assert (spec.inputs[0].max, spec.outputs[1].weight) == (9, 3)
    assert "nominal" not in DOCUMENT["outputs"][0]


def test_a_file_without_a_model_and_a_whole_spec_are_both_linearised(tmp_path):
    (path := tmp_path / "tank.yaml").write_text(format_document(DOCUMENT))
    first = spec_from_equations(path, **tank())
    assert first == spec_from_equations(DOCUMENT, **tank())
    wider = spec_from_equations(first, **tank() | {"constants": {"area": 4}})
    assert_allclose(wider.model.A, [[-3 / 16]])


def test_it_gives_the_model_of_the_shipped_alstom_spec():
    equations, point = at_rest(0)
    shipped = load_spec("alstom-linear")
    spec = spec_from_equations(
        shipped,
        signals={**equations.inputs, **equations.disturbances, **equations.outputs},
        states=equations.states,
        derivatives=equations.derivatives,
        guess=1.001 * point.states,
        constants={name: point.values[name] for name in equations.disturbances},
    )
    for matrix in "ABC":
        assert_allclose(getattr(spec.model, matrix), getattr(shipped.model, matrix), rtol=1e-6, atol=1e-12)
    assert_allclose(*([each.nominal for each in one.outputs] for one in (spec, shipped)), rtol=ROUNDING)


def test_the_docstrings_example_runs():
    result = doctest.testmod(linearised_spec)
    assert result.attempted > result.failed == 0


@pytest.mark.parametrize(
    ("document", "change", "message"),
    [
        ({"outputs": [{"name": "levle"}]}, {}, "signals: has no 'levle'; did you mean 'level'"),
        ({"inputs": [{"name": "unused"}]}, {}, "inputs.unused: must be plain symbols"),
        ({"disturbances": []}, {}, "leak: used in the equations, but not"),
        ({"inputs": [{"name": "inflow", "nominal": -5}]}, {"algebraic": None}, "give both or neither"),
        ({}, {"constants": {"area": 2, "leak": 0}}, "constants.leak: the spec lists this signal"),
        ({}, {"constants": {"area": 2, "net": 0}}, "net: two signals"),
        ({}, {"constants": {"area": np.nan}}, "area: must be a finite number"),
        ({}, {"constants": [2]}, "constants: must be a mapping"),
        ({}, {"signals": None}, "signals: must be a mapping"),
        ({}, {"states": ["h"]}, "states: expected CasADi scalars"),
        ({}, {"states": []}, "states: expected a column"),
        ({}, {"guess": [1, 2]}, "guess: expected 1 numbers, got 2"),
        ({}, {"algebraic_guess": ()}, "algebraic_guess: expected 1 numbers, got 0"),
    ],
)
def test_equations_that_do_not_fit_are_refused_by_name(document, change, message):
    with pytest.raises(InputError, match=message):
        spec_from_equations(DOCUMENT | document, **tank() | change)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ([1], "spec: must be a mapping"),
        (DOCUMENT | {"inputs": None}, "inputs: is required"),
        (DOCUMENT | {"inputs": [{"name": "inflow", "nominal": "7"}]}, "inputs.inflow.nominal: must be a number"),
        (DOCUMENT | {"outputs": [{"name": "level"}] * 2}, "outputs.level: another signal has this name"),
        (DOCUMENT | {"sample_time": 0}, "sample_time: must be greater than 0"),
    ],
)
def test_a_bad_spec_is_refused_like_any_other(document, message):
    with pytest.raises(SpecError, match=message):
        spec_from_equations(document, **tank())
