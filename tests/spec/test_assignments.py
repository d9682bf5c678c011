import pytest

from mpc_service import SpecError
from mpc_service.spec.patching import parse_changes


@pytest.mark.parametrize(
    ("path", "text", "value"),
    [
        ("description", "gain=2", "gain=2"),
        ("description", "see outputs.top.weight=2", "see outputs.top.weight=2"),
        ("description", "a=", "a="),
        ("inputs.steam.max_rate", "3/min", 0.05),
        ("outputs.top.unit", "1=open", "1=open"),
        ("outputs.top.description", "'was top.weight=2'", "was top.weight=2"),
        ("outputs.ns=2;s=TC.1.weight", "5", 5),
        ("outputs.ns=2;s=TC.1.unit", "K=C+273", "K=C+273"),
        ("outputs.x.unit=K.weight", "5", 5),
        ("outputs.a=b", "{name: a=b, unit: c=d}", {"name": "a=b", "unit": "c=d"}),
        ("estimator.sensor_noise.x.weight=b", "2", 2),
        ("estimator.sensor_noise", "{a=b: 2}", {"a=b": 2}),
        ("controller.loops[0].input", "ns=2;s=FC", "ns=2;s=FC"),
        ("outputs.a=b.wieght", "5", 5),
    ],
)
def test_both_a_name_and_a_value_may_contain_an_equals_sign(path, text, value):
    assert parse_changes([f"{path}={text}"]) == parse_changes([f"{path} = {text}"]) == {path: value}


@pytest.mark.parametrize("text", ["description", "description=", "outputs.a=b.weight= "])
def test_an_assignment_needs_a_value(text):
    with pytest.raises(SpecError, match="must be PATH=VALUE"):
        parse_changes([text])
