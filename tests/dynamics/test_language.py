"""Equations typed in a spec: what they mean, and what a mistake in them is told."""

import math
import random
import re

import pytest

from mpc_service import Spec, SpecError
from mpc_service.dynamics.compile import compile_model
from mpc_service.spec import limits
from mpc_service.spec.expressions import FUNCTIONS
from mpc_service.spec.patching import parse_changes, patch
from mpc_service.wire.documents import spec_from_wire, spec_to_wire
from tests.support.estimating import tank

TANK = Spec.from_dict(tank())
ROOT = {"name": "root", "nominal": 1, "residual": "root^2 - h", "scale": 2}


def value(text, h=3.0, **changes):
    """Of an expression, with an inflow of 0.5."""
    spec = patch(TANK, {"model.outputs.level": text, **changes})
    return float(compile_model(spec).function(h, [], [0.5, 0])[2])


def test_terms_come_in_any_order_and_algebraic_variables_are_symbols():
    changes = {"model.let": {"outflow": "valve * same", "same": "root"}, "model.algebraic": [ROOT]}
    values = compile_model(patch(TANK, changes | {"model.parameters.area": 4})).function(9, 2, [0.5, 0.1])
    assert [float(each) for each in values] == pytest.approx([(0.5 - 0.1 - 0.1 * 2) / 4, 2**2 - 9, 9])


def test_equations_and_their_estimator_cross_the_wire_whole():
    changes = {"model.algebraic": [ROOT], "model.states.h.noise": 0, "disturbances.leak.min": 0}
    spec = patch(TANK, changes | {"estimator.kind": "moving_horizon", "estimator.window": 4})
    assert spec_from_wire(spec_to_wire(spec)) == spec
    assert patch(spec, {"estimator.kind": "kalman"}).estimator == TANK.estimator


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*h^2 + 1", 19), ("-h^2", -9), ("2**-h", 0.125), ("2^-1*h", 1.5), ("h - 2 - 1", 0), ("h / 2 / 3", 0.5),
        ("(2^h)^2", 64), (7, 7), (-1e-3, -1e-3), (".5e1 + 1.", 6), ("2*pi", math.tau), ("ln(h)", math.log(3)),
        ("min(h, 7, inflow)", 0.5), ("max(1, h)", 3), ("abs(1 - h) * sign(-h)", -2), ("pow(h, 2)", 9),
        ("if_else(h > 1 and not inflow >= 1, 10, 20)", 10), ("(h < 1 or h == 2) + (h != 2)", 1),
        ("if_else(h < 0, sqrt(-h), 1)", 1), ("if_else(area != 2, 1 / (area - 2), h)", 3),
        ("h\n \u2212 2 \u00d7\u00a0inflow", 2), ("+".join(["h"] * 1500), 4500),
    ],
    ids=lambda each: str(each)[:20],
)  # fmt: skip
def test_an_expression_means_what_it_does_on_paper(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize("name", [name for name, (count, _) in FUNCTIONS.items() if count < 3])
def test_casadi_gives_each_function_the_value_that_python_does(name):
    count, function = FUNCTIONS[name]
    h = 1.7 if name == "acosh" else 0.7
    assert value(f"{name}({', '.join(['h', '-inflow'][:count])})", h) == pytest.approx(function(*[h, -0.5][:count]))


@pytest.mark.parametrize(
    ("name", "text"),
    [("FIC-101.PV", "`FIC-101.PV`"), ("a`b c", "`a``b c`"), ("and", "`and`"), ("yield", "yield"), ("τ_1", "τ_1"),
     ("pi", "pi"), ("exp", "exp")],
)  # fmt: skip
def test_any_name_can_be_used_and_re_tuned(name, text):
    assert value(f"2 * {text}", **{f"model.parameters.{name}": 4}) == 8


@pytest.mark.parametrize(
    "change", ["model.let={outflow: max(h, 0)}", "model.states=[{name: h, derivative: max(h, 0) - inflow}]"]
)
def test_an_expression_that_yaml_splits_at_its_comma_is_explained(change):
    with pytest.raises(SpecError, match="put an expression that has one in quotes"):
        patch(TANK, parse_changes([change]))


def test_a_re_tune_from_the_command_line_may_compare():
    text = "if_else(h >= 1, 1, h == 0)"
    assert parse_changes([f"model.let.outflow={text}"]) == {"model.let.outflow": text}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("h + inflw", "unknown name 'inflw' at character 5 of 'h + inflw'; did you mean 'inflow'?"),
        ("sqr(h)", "did you mean 'sqrt'?"),
        ("level", "it is an output"),
        ("2 h", "expected an operator, got 'h' at character 3 of '2 h'; write * to multiply"),
        ("(h + 1", "expected an operator or ')' at the end"),
        ("h +", "expected a number, a name or '(' at the end"),
        ("0,5 * h", "write decimals with a point"),
        ("q = h", "write only the right-hand side"),
        ("h if h > 0 else 0", "write if_else("),
        ("0 < h < 1", "write a < b and b < c"),
        ("h^2^3", "write (a^b)^c or a^(b^c)"),
        ("h^-2^3", "write (a^b)^c or a^(b^c)"),
        ("atan2(h)", "atan2 takes 2 arguments, got 1"),
        ("sin(t)", "add a state whose derivative is 1"),
        ("h + 1/0", "division by zero at character 6"),
        ("h / (area - 2)", "division by zero at character 3"),
        ("9^(9^9)", "too large a result at character 2"),
        ("1e999", "too large a number"),
        ("h^1e9", "too large a power"),
        ("h * sqrt(-area)", "sqrt has no real value for -2"),
        ("outflow + 1", "depends on itself: outflow -> outflow"),
        (True, "must be an expression or a number"),
        (math.nan, "must be an expression, or a finite number"),
        ("(" * 2000 + "h" + ")" * 2000, "nested deeper than the limit"),
        ("-" * 2000 + "h", "nested deeper than the limit"),
        ("h+" * 20_000 + "h", "must have at most 20000 characters"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_a_mistake_names_the_expression_the_place_and_the_remedy(text, message):
    with pytest.raises(SpecError, match=rf"^model\.let\.outflow: .*{re.escape(message)}"):
        patch(TANK, {"model.let.outflow": text})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.let": {"outflow": "a", "a": "b", "b": "a"}}, "depends on itself: a -> b -> a"),
        ({"model.parameters.area": 0}, "model.states.h.derivative: division by zero"),
        ({"model.parameters.inflow": 1}, "model.parameters.inflow: an input has this name already"),
        ({"model.let.level": "2 * h"}, "model.outputs.level: a term has this name too"),
        ({"model.outputs.level": None}, "model.outputs.level: is required"),
        ({"model.outputs.levle": "h"}, "did you mean 'level'?"),
        ({"model.time": "discrete"}, "model.states.h.derivative: time is discrete, so a state has next"),
        ({"model.states.h.min": 2}, "model.states.h.nominal: must be between min and max"),
        ({"disturbances.leak.min": 1}, "disturbances.leak.nominal: must be between min and max"),
        ({"model.algebraic": [ROOT | {"residual": "h - 1"}]}, "model.algebraic.root: no residual depends on it"),
        ({"inputs.inflow.name": "inflow.PV"}, "did you mean `inflow.PV`, with the backticks?"),
    ],
)
def test_a_model_that_does_not_fit_together_is_refused(changes, message):
    with pytest.raises(SpecError, match=re.escape(message)):
        patch(TANK, changes)


@pytest.mark.parametrize(
    ("state", "size"),
    [({"nominal": -2e6}, 2e6), ({"nominal": 0}, 1), ({"nominal": 1e-17, "min": 0, "max": 1e-3}, 1e-3),
     ({"nominal": 0, "uncertainty": 0.5}, 0.5), ({"nominal": 300, "scale": 5}, 5)],
)  # fmt: skip
def test_a_state_without_a_scale_takes_its_size_from_what_is_known(state, size):
    assert patch(TANK, {f"model.states.h.{key}": each for key, each in state.items()}).model.states[0].size == size


@pytest.mark.parametrize("limit", ["EQUATION_TEXT", "OPERATIONS", "JACOBIAN_OPERATIONS"])
def test_equations_past_a_limit_are_refused(limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 4)
    with pytest.raises(SpecError, match="more than the limit of 4"):
        Spec.from_dict(tank())


def test_terms_that_double_at_each_step_stay_small():
    terms = {f"a{i + 1}": f"sin(a{i}) + cos(a{i})" for i in range(300)} | {"a0": "h", "outflow": "a300"}
    assert compile_model(patch(TANK, {"model.let": terms})).function.n_instructions() < 1000


def test_python_in_an_expression_is_only_text(tmp_path):
    for text in (f"open('{tmp_path}/made', 'w')", "__import__('os')", "h.__class__", "(lambda: 1)()", "[h][0]"):
        with pytest.raises(SpecError):
            value(text)
    assert not list(tmp_path.iterdir())


def test_random_expressions_have_pythons_values_and_their_mutations_fail_cleanly():
    choose = random.Random(0).choice

    def grown(depth):
        if not depth:
            return choose(["h", "inflow", "area", "1.5", "3"])
        forms = ["{} + {}", "{} - {}", "{} * {}", "{} / (2 + abs({}))", "-{}", "({})", "tanh({})**2", "max({}, {})"]
        return choose(forms).format(grown(depth - 1), grown(choose(range(depth))))

    pieces, refused = [*"()+-*/^,.`<=!e019 \0\ud800²", "if_else(", "not ", "1e308", "**", ""], 0
    for _ in range(60):
        text = grown(4)
        assert value(text) == pytest.approx(eval(text, {"h": 3, "inflow": 0.5, "area": 2, "tanh": math.tanh}))
        for at in (choose(range(len(text))) for _ in range(3)):
            try:
                value(text[:at] + choose(pieces) + text[at + 1 :])
            except SpecError:
                refused += 1
    assert 90 < refused < 180
