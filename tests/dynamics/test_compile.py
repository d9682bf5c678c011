"""Equations typed in a spec, as CasADi evaluates them."""

import pytest

from mpc_service import Spec
from mpc_service.dynamics.compile import compile_model
from mpc_service.spec.patching import patch
from mpc_service.wire.documents import spec_from_wire, spec_to_wire

TANK = {
    "sample_time": 1,
    "inputs": [{"name": "inflow", "nominal": 0.01}],
    "outputs": [{"name": "level", "nominal": 1}],
    "model": {
        "kind": "equations",
        "parameters": {"area": 2, "valve": 0.01},
        "let": {"net": "inflow - outflow", "outflow": "valve * root"},
        "states": [{"name": "h", "nominal": 1, "min": 0, "derivative": "net / area"}],
        "algebraic": [{"name": "root", "nominal": 1, "residual": "root^2 - h"}],
        "outputs": {"level": "h"},
    },
    "controller": {"kind": "mpc", "prediction_horizon": 20, "control_horizon": 5},
}


def test_a_tank_has_the_values_of_its_equations():
    spec = patch(Spec.from_dict(TANK), {"model.parameters.area": 4})
    values = [float(each) for each in compile_model(spec).function(9, 2, 0.05)]
    assert values == pytest.approx([(0.05 - 0.01 * 2) / 4, 2**2 - 9, 9])


def test_equations_cross_the_wire_whole():
    spec = Spec.from_dict(TANK)
    assert spec_from_wire(spec_to_wire(spec)) == spec
