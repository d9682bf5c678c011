import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpc_service.dynamics.equations import Equations, Point, linearise, steady_state
from mpc_service.errors import InputError
from tests.support.rounding import ROUNDING

both_kinds = pytest.mark.parametrize("kind", [ca.SX, ca.MX])


def tank(kind, implicit=False, unit=1.0):
    """2 dh/dt = inflow + leak - 3 sqrt(h), with the state in `unit`s of height."""
    x, q, inflow, leak = (kind.sym(name) for name in ("x", "q", "inflow", "leak"))
    level = x * unit
    outflow = q if implicit else 3 * ca.sqrt(level)
    return Equations(
        states=x,
        derivatives=(inflow + leak - outflow) / 2 / unit,
        inputs={"inflow": inflow},
        outputs={"level": level, "net": inflow - outflow},
        disturbances={"leak": leak},
        algebraic=q if implicit else None,
        residuals=q**2 - 9 * level if implicit else None,
    )


@both_kinds
@pytest.mark.parametrize("implicit", [False, True])
def test_tank_matches_its_closed_form(kind, implicit):
    equations = tank(kind, implicit)
    point = steady_state(equations, {"leak": -1, "inflow": 7}, [30], [2] * implicit)
    assert_allclose(point.states, [4], rtol=ROUNDING)
    assert_allclose(point.algebraic, [6] * implicit, rtol=ROUNDING)
    A, B, C, D = linearise(equations, point)
    assert_allclose(A, [[-3 / 8]])
    assert_allclose(B, [[0.5, 0.5]])
    assert_allclose(C, [[1], [-3 / 4]])
    assert_allclose(D, [[0, 0], [1, 0]], atol=ROUNDING)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_change_the_steady_state(unit):
    point = steady_state(tank(ca.SX, True, unit), {"inflow": 6, "leak": 0}, [1 / unit], [1])
    assert_allclose(point.states * unit, [4], rtol=ROUNDING)


def test_algebraic_variables_pass_inputs_through():
    x, z, u = ca.SX.sym("x"), ca.SX.sym("z", 2), ca.SX.sym("u")
    residuals = ca.vertcat(1e9 * (z[0] + z[1] - x), 1e-9 * (z[0] - z[1] - 4 * u))
    equations = Equations(x, -z[0], {"u": u}, {"y": z[1]}, algebraic=z, residuals=residuals)
    model = linearise(equations, Point(np.zeros(1), {"u": 0}, np.zeros(2)))
    assert_allclose(np.ravel(model), [-0.5, -2, 0.5, -2])


def test_an_integrator_stays_at_its_guess_or_is_refused():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    equations = Equations(x, ca.vertcat(u - x[0] ** 3, x[0] - 2), {"u": u}, {"level": x[1]})
    assert_allclose(steady_state(equations, {"u": 8}, [1, 5]).states, [2, 5])
    with pytest.raises(InputError, match=r"no steady state found.*derivatives\[\d\]"):
        steady_state(equations, {"u": 8.001}, [1, 5])


def test_a_lone_integrator_rests_only_without_input():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    equations = Equations(x, u, {"u": u}, {"y": x})
    assert steady_state(equations, {"u": 0}, [3]).states == [3]
    with pytest.raises(InputError, match="no steady state"):
        steady_state(equations, {"u": 1e-9}, [3])


def test_an_unstable_steady_state_is_found():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    pendulum = Equations(x, ca.vertcat(x[1], u - ca.sin(x[0])), {"u": u}, {"angle": x[0]})
    assert_allclose(steady_state(pendulum, {"u": 0}, [3, 0.1]).states, [np.pi, 0], atol=ROUNDING)


def test_a_dae_of_higher_index_is_refused():
    x, z, u = (ca.SX.sym(name) for name in "xzu")
    equations = Equations(x, z, {"u": u}, {"y": x}, algebraic=z, residuals=x - u)
    with pytest.raises(InputError, match=r"residuals: .*singular"):
        linearise(equations, Point(np.zeros(1), {"u": 0}, np.zeros(1)))


@pytest.mark.parametrize(
    ("values", "guess", "message"),
    [
        ({"inflow": 1}, [1], "leak: must be a finite number, got None"),
        ({"inflow": np.nan, "leak": 0}, [1], "inflow: must be a finite number"),
        ({"inflo": 1, "leak": 0}, [1], "did you mean 'inflow'"),
        ({"inflow": 1, "leak": 0}, [1, 2], "guess: expected 1 numbers, got 2"),
        ({"inflow": 1, "leak": 0}, [-1], "guess: .* not finite"),
        ({"inflow": -1, "leak": 0}, [1], "no steady state"),
    ],
)
def test_a_bad_request_names_its_cause(values, guess, message):
    with pytest.raises(InputError, match=message):
        steady_state(tank(ca.SX), values, guess)


@both_kinds
def test_bad_equations_name_their_cause(kind):
    x, u, stray = (kind.sym(name) for name in ("x", "u", "stray"))
    good = {"states": x, "derivatives": u - x, "inputs": {"u": u}, "outputs": {"y": x}}
    for change, message in [
        ({"states": [x]}, "states: expected a column"),
        ({"derivatives": ca.vertcat(x, x)}, "derivatives: expected 1 x 1, got 2 x 1"),
        ({"derivatives": stray * x}, "stray: used in the equations"),
        ({"inputs": {"u": 2 * u}}, "inputs.u: must be plain symbols"),
        ({"inputs": {"u": u, "again": u}}, "listed twice"),
        ({"outputs": {"u": x}}, "u: two signals"),
        ({"outputs": {"y": 1.0}}, "outputs.y: expected .X"),
        ({"algebraic": stray}, "both or neither"),
    ]:
        with pytest.raises(InputError, match=message):
            Equations(**good | change)


@pytest.mark.parametrize("seed", range(10))
def test_a_level_that_other_states_depend_on_stays_at_its_guess(seed):
    random = np.random.default_rng(seed)
    level, rate, unit = 10 ** random.uniform([-1, -1, -3], [1, 1, 3])
    h, c, flow = (ca.SX.sym(name) for name in ("h", "c", "flow"))
    # In the second form the level also swells with the reaction.
    for filling in (flow - 1, (flow - 1) + 0.1 * ((unit - c) / h - rate * c) / unit):
        equations = Equations(ca.vertcat(c, h), ca.vertcat((unit - c) / h - rate * c, filling), {"q": flow}, {"c": c})
        found = steady_state(equations, {"q": 1}, [unit, level]).states
        assert_allclose(found, [unit / (1 + rate * level), level])


def test_a_chain_of_integrators_keeps_its_position_and_loses_its_speed():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    for acceleration in (u, u - x[1]):
        equations = Equations(x, ca.vertcat(x[1], acceleration), {"u": u}, {"y": x[0]})
        assert_allclose(steady_state(equations, {"u": 0}, [3, 1]).states, [3, 0], atol=1e-12)


def test_a_state_that_is_flat_only_at_its_guess_is_no_integrator():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    equations = Equations(x, ca.vertcat(u - x[0], x[0] * (1 - x[1])), {"u": u}, {"y": x[1]})
    assert_allclose(steady_state(equations, {"u": 2}, [0, 3]).states, [2, 1])
