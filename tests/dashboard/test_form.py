import pytest

from mpc_service import load_spec
from mpc_service.dashboard.form import form
from mpc_service.spec.patching import parse_value, patch
from tests.support.dashboard import KINDS
from tests.support.specs import spec_of


def texts(spec):
    return {field.path: field.text for grid in form(spec) for _, row in grid.rows for field in row if field}


@pytest.mark.parametrize("source", [*KINDS.values(), "alstom-linear", "fractionator"], ids=[*KINDS, "alstom", "rates"])
def test_every_field_reads_back_as_the_value_that_it_shows(source):
    spec = load_spec(source)
    assert patch(spec, {path: parse_value(path, text) for path, text in texts(spec).items()}) == spec


@pytest.mark.parametrize(
    ("kind", "shown", "absent"),
    [
        ("mpc", {"inputs.reflux.max_rate": "0.002", "estimator.sensor_noise.top": ""}, "controller.kind"),
        ("pid", {"controller.loops.y.kp": "0.5", "controller.feedforward[0].gain": "-0.25"}, "outputs.y.weight"),
        (
            "scheduled",
            {"controller.designs.low.signals.y.weight": "2", "controller.designs.high.controller.loops.y.ki": "0.1"},
            "controller.designs.low.signals.y.move_weight",
        ),
        ("sliding_mode", {"controller.surface_poles": "[0.2, 0.25, 0.3, 0.35, 0.4]"}, "inputs.air.move_weight"),
    ],
)
def test_a_form_offers_the_settings_that_its_law_uses(kind, shown, absent):
    offered = texts(load_spec(KINDS[kind]))
    assert shown.items() <= offered.items()
    assert absent not in offered


def test_a_signal_named_like_anothers_setting_keeps_its_own_fields():
    spec = load_spec(spec_of([("T", "u", [1], [5, 1]), ("T.max", "v", [1], [5, 1])]))
    outputs = form(spec)[0]
    paths = [row[outputs.columns.index("max")].path for _, row in outputs.rows]
    assert [each.max for each in patch(spec, dict(zip(paths, (1, 2), strict=True))).outputs] == [1, 2]


def test_a_rate_is_shown_and_read_in_the_unit_in_which_it_is_round():
    assert texts(load_spec("fractionator"))["inputs.top_draw.max_rate"] == "0.05/min"
    assert [parse_value("inputs.u.max_rate", text) for text in ("36 / h", "2/s", "2", "x/h")] == [0.01, 2, 2, "x/h"]
