import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mpc_service import SpecError, load_spec
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.models import make_model
from tests.support.reactor import START, advance, reactor
from tests.support.specs import siso


def model_of(states, sample_time=1, u=None, **more):
    return make_model(
        load_spec(
            {
                "sample_time": sample_time,
                "inputs": [{"name": "u", **(u or {})}],
                "outputs": [{"name": states[0]["name"]}],
                "model": {"kind": "equations", "states": states, **more},
                "controller": {"kind": "mpc", "prediction_horizon": 5, "control_horizon": 1},
            }
        )
    )


def after(model, values, drivers):
    return model.absolute(model.next_state(model.scaled_state(np.array(values, dtype=float)), np.array(drivers)).value)


def test_the_reactor_follows_an_adaptive_integrator_and_its_jacobians_are_finite_differences():
    model = pickle.loads(pickle.dumps(make_model(load_spec(reactor()))))
    assert after(model, START, [5.0, -1]) == pytest.approx(advance(START, 70, -6000), rel=1e-4)
    point = np.r_[model.guess, 5, -1]
    for function in (model.next_state, model.outputs):
        local = function(point[:4], point[4:])
        moved = [[function(p[:4], p[4:]).value for p in (point + step, point - step)] for step in 1e-5 * np.eye(6)]
        slopes = np.array([(up - down) / 2e-5 for up, down in moved]).T
        assert np.hstack(local[1:]) == pytest.approx(slopes, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
def test_a_stiff_model_is_integrated_to_its_tolerance(tolerance):
    states = [
        {"name": "x", "nominal": 1, "derivative": "fast - x^2"},
        {"name": "fast", "derivative": "1e6 * (u - fast)"},
    ]
    model = model_of(states, u={"nominal": 1, "min": 0, "max": 4}, integration_tolerance=tolerance)
    expected = solve_ivp(lambda _, x: [4 - x[0] ** 2], (0, 1), [1], rtol=1e-12, atol=1e-12).y[0, -1]
    assert after(model, [1, 1], [3.0])[0] == pytest.approx(expected, abs=2 * tolerance + 2e-6)


def test_an_oscillation_that_is_too_quick_for_the_sample_time_is_refused():
    states = [{"name": "x", "derivative": "v"}, {"name": "v", "derivative": "u - 1e4 * sin(x)"}]
    with pytest.raises(SpecError, match=r"x is still off by .* shorten sample_time"):
        model_of(states)


def test_linear_equations_are_sampled_exactly_even_without_a_steady_state():
    model = model_of([{"name": "x", "derivative": "y + 3"}, {"name": "y", "derivative": "u + 2"}], sample_time=2)
    assert not model.has_steady_state
    assert after(model, [1, 1], [0.5]) == pytest.approx([1 + 4 * 2 + 2.5 * 2, 1 + 2.5 * 2])


def test_a_dae_is_the_ode_that_it_stands_for():
    state = {"name": "x", "nominal": 1}
    ode = model_of([state | {"derivative": "u - log(x + 2)"}], u={"nominal": 1})
    algebraic = [{"name": "z", "nominal": 1, "residual": "exp(z) - x - 2"}]
    dae = model_of([state | {"derivative": "u - z"}], u={"nominal": 1}, algebraic=algebraic)
    for found, expected in zip(
        *(each.next_state(np.array([40.0]), np.array([1.0])) for each in (dae, ode)), strict=True
    ):
        assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("pH", [2, 4, 8.3, 10, 12])
def test_a_titration_curve_is_solved_far_from_its_guess(pH):
    """Newton's steps on 10^pH all have about one length, although each lowers the residual."""
    charge = "10^(pH - 14) - 10^(-pH) + 5e-4 * (1 + 2 * 10^(pH - 10.25)) / (1 + 10^(6.35 - pH) + 10^(pH - 10.25))"
    equations = {
        "kind": "equations",
        "states": [{"name": "acid", "nominal": -4e-4, "derivative": "u - acid"}],
        "algebraic": [{"name": "pH", "nominal": 7, "residual": f"acid + {charge}"}],
        "outputs": {"y": "pH"},
    }
    model = make_model(load_spec(siso(u={"nominal": -4e-4, "scale": 1e-4}) | {"model": equations}))
    state = model.scaled_state(np.array([-eval(charge.replace("^", "**"))]))
    assert model.outputs(state, np.zeros(1)).value == pytest.approx(pH, abs=1e-6)


def test_a_discrete_model_is_its_map_and_rests_at_its_fixed_point():
    model = model_of([{"name": "x", "nominal": 1, "next": "sqrt(x) + u"}], u={"nominal": 2}, time="discrete")
    assert (model.absolute(np.zeros(1)), after(model, [9], [1.0])) == pytest.approx((4, 6))
    assert model.absolute(model.steady_state(np.array([4.0]), np.zeros(1))) == pytest.approx(9)


def test_a_tank_that_runs_empty_stays_in_its_domain_only_if_its_bound_is_given():
    tank = {"name": "h", "nominal": 1, "derivative": "u - sqrt(h)"}
    assert after(model_of([tank | {"min": 0}], u={"nominal": 1}), [0.1], [-1.0]) == pytest.approx(0, abs=0.05)
    with pytest.raises(DomainError):
        after(model_of([tank], u={"nominal": 1}), [0.1], [-1.5])
