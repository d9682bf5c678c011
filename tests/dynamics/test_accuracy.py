"""The integrator away from the operating point."""

import numpy as np
import pytest
from scipy.linalg import expm

from mpc_service import Controller
from tests.support.specs import siso


def planned_swing(length, **rope):
    """The plan of a crane's load under a trolley that steps to 1, the exact course, and the move's warnings."""
    states = [
        {"name": "y", "scale": 1, "derivative": "v"},
        {"name": "v", "scale": 1, "derivative": "9.81 / L * (u - y) - 0.1 * v"},
    ]
    disturbances = [{"name": "L", "nominal": 100, "scale": 10, "measured": True} | rope]
    spec = siso(
        u={"min": 1, "max": 1},
        horizons=(5, 1),
        model={"kind": "equations", "states": states},
        disturbances=disturbances,
    )
    move = Controller(spec).step({"y": 0}, None, {"L": length}, {"u": 0}, plan=True)
    rates = np.array([[0, 1, 0], [-9.81 / length, -0.1, 9.81 / length], [0, 0, 0]])
    return move.plan.outputs["y"], [expm(rates * k)[0, 2] for k in range(1, 6)], move.warnings


@pytest.mark.parametrize("rope", [{"min": 1}, {"valid_min": 1}], ids=str)
def test_the_scheme_serves_the_whole_declared_range(rope):
    planned, exact, warnings = planned_swing(1.1, **rope)
    assert (planned, warnings) == (pytest.approx(exact, abs=5e-3), ())


def test_a_move_warns_where_the_scheme_does_not_serve():
    planned, exact, warnings = planned_swing(1.1)
    assert planned != pytest.approx(exact, abs=0.05)
    assert any("integrator is off" in each for each in warnings)
    assert planned_swing(80)[2] == ()


def test_an_end_of_a_range_that_no_scheme_serves_refuses_nothing():
    planned, exact, _ = planned_swing(100, min=1e-4)
    assert planned == pytest.approx(exact, abs=5e-3)
