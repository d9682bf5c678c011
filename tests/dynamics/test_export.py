"""CasADi expressions, written into a spec and compiled again."""

import casadi as ca
import numpy as np
import pytest

from mpc_service import InputError, spec_from_equations
from mpc_service.dynamics.compile import compile_model
from mpc_service.dynamics.equations import point_vectors
from mpc_service.plants import alstom, shell
from tests.support.estimating import MPC

SISO = {"sample_time": 1, "inputs": [{"name": "u", "nominal": 2}], "outputs": [{"name": "y"}], "controller": MPC}


def exported(states, derivatives, guess, constants=None, **signals):
    given = {"states": states, "derivatives": derivatives, "guess": guess, "constants": constants}
    return spec_from_equations(SISO, signals=signals, linearise=False, **given)


@pytest.mark.parametrize("equilibrium", [lambda: alstom.equilibrium(100), shell.equilibrium], ids=["alstom", "shell"])
def test_a_gasifier_comes_back_bit_for_bit(equilibrium):
    equations, point = equilibrium()
    signals = {
        group: [{"name": name, "nominal": point.values.get(name, 0)} for name in getattr(equations, group)]
        for group in ("inputs", "outputs", "disturbances")
    }
    spec = spec_from_equations(
        SISO | signals,
        signals={**equations.inputs, **equations.disturbances, **equations.outputs},
        **{key: getattr(equations, key) for key in ("states", "derivatives", "algebraic", "residuals")},
        guess=point.states,
        algebraic_guess=point.algebraic,
        linearise=False,
    )
    random, rebuilt = np.random.default_rng(0), compile_model(spec).function
    for _ in range(10):
        arguments = [each * random.uniform(0.95, 1.05, len(each)) for each in point_vectors(equations, point)]
        for got, wanted in zip(rebuilt(*arguments), equations.function(*arguments), strict=True):
            assert got.elements() == wanted.elements()


def test_a_tank_reads_as_it_was_typed():
    level, u, valve = map(ca.SX.sym, ("level", "q", "k"))
    rate = u - valve * ca.if_else(level > 0, ca.sqrt(level), -level)
    spec = exported(level, rate, 1, {"valve size": 0.5}, u=u, y=level**2, **{"valve size": valve})
    assert spec.model.states[0].derivative == "u - `valve size` * if_else(0 < level, sqrt(level), -level)"
    assert (spec.model.parameters, spec.model.outputs) == ({"valve size": 0.5}, {"y": "level^2"})
    assert (spec.model.states[0].nominal, spec.outputs[0].nominal) == pytest.approx((1, 256))


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_every_operation_keeps_its_value_and_every_symbol_gets_a_name_of_its_own(kind):
    x, twin, y, u = kind.sym("x", 2), kind.sym("u"), kind.sym("y"), kind.sym("input")
    a, b = x[0], x[1]
    rates = [
        a - (b - u) / (a * b) + (-a) ** 3 + (-2) * b + a**-1.5 + (a**b) ** 0.3 + 2**-b + 1 / (a + u) - (-(a + b)),
        ca.fmin(a, b) * ca.fabs(u - 9) + ca.sign(a) + ca.atan2(a, b) + ca.erf(b) + ca.norm_2(ca.DM([[1, 2]]) @ x),
        ca.logic_and(a < b, ca.logic_not(ca.logic_or(a == b, u <= 1))) + (a != b) + ca.if_else(a > 1, b, 0),
        sum(ca.sin(a * i) for i in range(120)) + 1,
    ]
    spec = exported([x, twin, y], rates, [1, 1, 1, 1], u=u, y=y)
    assert [each.name for each in spec.model.states] == ["x_0", "x_1", "u_2", "y"]
    original = ca.Function("f", [ca.vertcat(x, twin, y), u], [ca.vertcat(*rates)])
    for states in np.random.default_rng(0).uniform(0.5, 2, (5, 4)):
        got = compile_model(spec).function(states, [], 2)[0]
        assert got.elements() == pytest.approx(original(states, 2).elements(), rel=1e-13)


@pytest.mark.parametrize(
    "rate",
    [ca.erfinv, lambda x: ca.interpolant("table", "linear", [[0, 1]], [0, 2])(x), lambda x: x * ca.inf],
    ids=["erfinv", "interpolant", "infinity"],
)
def test_what_a_spec_cannot_hold_is_refused(rate):
    x, u = ca.MX.sym("x"), ca.MX.sym("u")
    with pytest.raises(InputError, match=r"^linearise: the equations hold"):
        exported(x, u - rate(x), 0.5, u=u, y=x)
