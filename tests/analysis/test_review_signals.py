import math

import pytest

from mpc_service import Controller, review
from tests.support.specs import siso, spec_of

RANGE = {"valid_min": -9, "valid_max": 9}


def found(spec):
    return [(each.severity, each.message) for each in review(spec).findings]


def test_a_measurement_with_no_valid_range_gets_a_note():
    assert found(siso()) == [("note", "no valid range is set for y, so any reading is believed")]
    assert found(siso(y={"valid_max": 9})) == []


def test_a_controllers_review_follows_a_retune_that_keeps_its_design():
    controller = Controller(siso())
    assert controller.retune({"outputs.y.valid_max": 9}, dry_run=True).review.findings == ()
    assert len(controller.review().findings) == 1


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (siso(y=RANGE | {"max": 12}), "the max of y, 12, is outside its valid range"),
        (siso(u={"critical": True, "in_service": False}), "u is critical and out of service"),
        (siso(y={"in_service": False}), "with y out of service: nothing is controlled"),
    ],
)
def test_keys_that_work_against_the_loop_get_a_warning(spec, message):
    assert any(severity == "warning" and message in text for severity, text in found(spec))


def test_a_loop_that_needs_its_second_input_is_unstable_as_it_is_in_service():
    """x[k+1] = 1.5 x + a + 2 b with a = -0.2 x and b = -0.4 x has the pole 0.5; 1.3 without b; 0.7 without a."""

    def reviewed(out):
        loops = [{"output": "y", "input": "a", "kp": 0.2, "also": {"b": 2}}]
        return review(
            {
                "sample_time": 1,
                "inputs": [{"name": name, "in_service": name != out} for name in "ab"],
                "outputs": [{"name": "y"}],
                "model": {"kind": "state_space", "time": "discrete", "A": [[1.5]], "B": [[1, 2]], "C": [[1]]},
                "controller": {"kind": "pid", "loops": loops},
            }
        )

    assert (reviewed(None).passed, reviewed("a").passed, reviewed("b").passed) == (True, True, False)
    assert reviewed("b").figures["largest pole as in service"] == pytest.approx(1.3)


def test_an_unstable_output_that_is_out_of_service_is_an_error():
    entries = [("y", "u", [1], [1, -math.log(1.2)]), ("z", "v", [1], [3, 1])]
    result = review(spec_of(entries, outputs=[{"name": "y", "in_service": False}, {"name": "z"}]))
    assert (result.passed, result.findings[0].message[:22]) == (False, "with y out of service:")
