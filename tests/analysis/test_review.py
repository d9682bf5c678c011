import json

import numpy as np
import pytest

from mpc_service import Controller, SpecError, load_spec, review
from mpc_service.analysis.closed_loop import ClosedLoop, scaled_plant
from mpc_service.control.stages import Stages
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.documents import spec_to_wire
from tests.support.rounding import ROUNDING
from tests.support.servers import run
from tests.support.specs import Loop, column, siso, spec_of

INVERSE = ([-8, 1], [10, 7, 1])
LAWS = {
    "mpc": {"kind": "mpc", "prediction_horizon": 15, "control_horizon": 3},
    "pid": {"kind": "pid", "loops": [{"output": "y", "input": "u", "kp": 0.4, "ki": 0.1, "kd": 0.3}]},
    "sliding": {"kind": "sliding_mode", "alpha": 0.9, "beta": 1, "boundary_layer": 100, "surface_poles": [0.6]},
}


def proportional(gain):
    return siso() | {"controller": {"kind": "pid", "loops": [{"output": "y", "input": "u", "kp": gain}]}}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_the_linear_closed_loop_is_what_the_controller_does(law):
    spec = load_spec(siso(delay=1.5, u={"scale": 3, "target_weight": 0.2}, y={"scale": 2}) | {"controller": law})
    plant = load_spec(siso([0.5, 2.3], [6, 1], 1))
    loop = Loop(Controller(spec), plant)
    loop.run(40, setpoints={"y": 2})
    expected = ClosedLoop(Stages(spec).feedback(), scaled_plant(spec, plant)).setpoint_responses(40)[:, 0, 0]
    assert loop.course("y") == pytest.approx(2 * expected, abs=ROUNDING)


def test_the_stability_boundary_and_the_offset_of_a_proportional_loop_are_the_closed_forms():
    pole = np.exp(-1 / 5)
    ultimate = (1 + pole) / (2 * (1 - pole))
    assert review(proportional(0.99 * ultimate)).passed
    assert review(proportional(1.01 * ultimate)).figures["largest pole"] == pytest.approx(1.01 * (1 + pole) - pole)
    finding, _ = review(proportional(2)).findings
    assert "by up to 0.4 scales" in finding.message


def test_a_sound_design_has_no_findings():
    assert review(siso(y={"valid_max": 9})).findings == ()
    assert {each.severity for each in review(column()).findings} <= {"note"}


TWO = [("a", "u", [1], [2, 1]), ("b", "u", [1], [2, 1])]
HIDDEN = [("a", "u", [1], [2, 1]), ("a", "d", [1], [2, 1]), ("a", "e", [1], [3, 1]), ("b", "e", [1], [2, 1])]


@pytest.mark.parametrize(
    ("spec", "check", "severity", "text"),
    [
        (siso(*INVERSE, horizons=(3, 1)), "stability", "error", "unstable on its own model"),
        (siso(delay=9, horizons=(5, 1)), "horizon", "error", "dead time"),
        (siso(delay=9, horizons=(12, 5)), "horizon", "warning", "last planned move"),
        (siso(den=[200, 1]), "horizon", "warning", "sees 10% of the response of y to u, which takes 462 samples"),
        (siso(den=[1, 0], y={"measured": False}), "detectability", "error", "undetectable"),
        (siso(estimator={"kind": "kalman", "disturbance_models": {"y": "white"}}), "offset", "warning", "y can settle"),
        (spec_of(TWO), "offset", "note", "a, b can settle"),
        (
            spec_of([*TWO[:1], ("b", "u", [1], [1, 0])], None, [{"name": "a"}, {"name": "b", "weight": 0}]),
            "offset",
            "warning",
            "b can drift",
        ),
        (
            spec_of(HIDDEN, None, [{"name": "a"}, {"name": "b", "measured": False}], [{"name": "d"}, {"name": "e"}]),
            "detectability",
            "warning",
            "change in e",
        ),
        (spec_of([("a", "u", [1e6], [2, 1]), ("a", "v", [1], [3, 1])]), "conditioning", "warning", "condition number"),
        (siso(u={"min": 1}), "limits", "warning", "nominal value of u"),
        (spec_of(TWO, None, [{"name": "a", "min": 1}, {"name": "b", "max": 0}]), "limits", "warning", "would give way"),
        (siso(u={"max": 1}, y={"min": 2.1}), "limits", "warning", "y would give way"),
    ],
)
def test_each_fault_is_found_with_a_remedy(spec, check, severity, text):
    result = review(spec)
    assert [
        each for each in result.findings if (each.check, each.severity) == (check, severity) and text in each.message
    ]
    assert all(each.remedy for each in result.findings)
    assert result.passed == (severity != "error")


def test_other_models_are_checked_and_the_verdict_agrees_with_simulation(make):
    controller, plants = make(siso(delay=2)), [siso([gain], delay=2, name=f"gain {gain}") for gain in (2.5, 12)]
    finding, _ = controller.review(plants).findings
    assert (finding.check, "unstable on gain 12" in finding.message) == ("robustness", True)
    errors = [abs(Loop(Controller(siso(delay=2)), plant).run(50, setpoints={"y": 1})["y"] - 1) for plant in plants]
    assert errors[0] < 1e-2 < 10 < errors[1]


def test_a_retune_that_destabilises_is_refused_unless_forced(make):
    controller, change = make(siso(*INVERSE, horizons=(40, 1))), {"controller.prediction_horizon": 3}
    assert not controller.retune(change, dry_run=True).review.passed
    with pytest.raises(SpecError, match="makes the loop unstable"):
        controller.retune(change)
    assert controller.retune(change, force=True).number == 2
    controller.rollback(1)
    with pytest.raises(SpecError, match="makes the loop unstable"):
        controller.rollback(2)


def test_a_spec_is_reviewed_over_rpc_without_being_hosted(stub):
    answer = stub.ReviewController(pb.ReviewControllerRequest(spec=spec_to_wire(load_spec(proportional(50)))))
    assert (answer.passed, answer.findings[0].check) == (False, "stability")


def test_the_command_exits_1_on_an_error_and_writes_a_report(tmp_path):
    (tmp_path / "spec.json").write_text(json.dumps(proportional(50) | {"name": "<b>"}))
    result = run("review", tmp_path / "spec.json", "--json", "--out", tmp_path)
    assert (result.returncode, json.loads(result.stdout)["passed"]) == (1, False)
    assert "Review of &lt;b&gt;" in (tmp_path / "report.html").read_text()
