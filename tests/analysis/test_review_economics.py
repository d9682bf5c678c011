import numpy as np
import pytest

from mpc_service import Controller, review
from tests.support.specs import PID, siso, spec_of


def found(spec):
    return [(each.severity, each.message, each.remedy) for each in review(spec).findings if each.check == "economics"]


def blend(a=(), b=(), z=(), y=()):
    """At rest y = a + b is held at its setpoint, and z = 2 a is free."""
    entries = [("y", "a", [1], [3, 1]), ("y", "b", [1], [3, 1]), ("z", "a", [2], [3, 1])]
    inputs = [{"name": "a", **dict(a)}, {"name": "b", **dict(b)}]
    return spec_of(entries, inputs, [{"name": "y", **dict(y)}, {"name": "z", "weight": 0, **dict(z)}])


@pytest.mark.parametrize(
    ("spec", "name", "remedy"),
    [
        (blend(a={"price": 1, "max": 1}), "a", "set inputs.a.min"),
        (blend(z={"price": -1}, b={"max": 1}), "z", "set outputs.z.max"),
        (blend(a={"price": 1}, b={"price": 2}), "b", "set inputs.b.min"),
    ],
)
def test_a_price_that_no_limit_bounds_is_an_error_that_names_the_signal(spec, name, remedy):
    assert found(spec) == [("error", f"no limit bounds the price of {name}, so every price would be ignored", remedy)]


@pytest.mark.parametrize(
    "spec",
    [
        blend(a={"price": 1, "min": 0}),
        blend(a={"price": 1}, b={"max": 1}),
        blend(a={"price": 1}, z={"band": 1}),
        blend(a={"price": 1, "ideal": 2}, b={"price": 1}),
    ],
)
def test_another_signals_limit_bounds_a_price_and_equal_prices_need_none(spec):
    assert found(spec) == []


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (blend(y={"price": 1}), "the price of y cannot move it, because its setpoint comes first"),
        (siso(u={"price": 1, "ideal": 0}), "the price and ideal of u cannot move it, because the setpoints"),
        (blend(a={"price": 1, "min": 0}, b={"ideal": 1}), "the ideal of b cannot move it, because the prices"),
        (blend(z={"limit_priority": 2}), "the limit_priority of z ranks no limit"),
        (blend(z={"setpoint_priority": 3}), "the setpoint_priority of z ranks no setpoint"),
        (siso(controller=siso()["controller"] | {"approach_time": 9}), "approach_time has no effect"),
        (siso(u={"price": 1}, controller=PID), "a controller of kind pid ignores prices"),
    ],
)
def test_a_key_without_effect_is_told(spec, words):
    ((severity, message, _),) = found(spec)
    assert severity != "error"
    assert message.startswith(words)


def test_the_review_agrees_with_the_moves_on_which_prices_are_unbounded():
    chance, verdicts = np.random.default_rng(0), []

    def signal():
        keys = {"price": chance.normal(), "min": -1, "max": 1}
        return {key: value for key, value in keys.items() if chance.random() < 0.35}

    for _ in range(15):
        spec = blend(signal(), signal(), signal())
        warned = any("no limit bounds" in each for each in Controller(spec).step({"y": 0, "z": 0}).warnings)
        verdicts.append(warned)
        assert any(severity == "error" for severity, *_ in found(spec)) == warned
    assert set(verdicts) == {True, False}


def test_a_nonlinear_model_may_bound_a_price_by_its_curvature():
    states = [{"name": "x", "nominal": 0, "derivative": "u - x"}]
    model = {"kind": "equations", "time": "continuous", "states": states, "outputs": {"y": "x * (2 - x)"}}
    ((severity, message, _),) = found(siso(y={"weight": 0, "price": -1}, model=model))
    assert (severity, message) == ("warning", "no limit bounds the price of y, so only the model's curvature can")
