import math

import pytest

from mpc_service import Controller
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.plants.linear import linear_rig
from mpc_service.reports.scores import output_table

STEP = [{"kind": "step", "at": 10, "by": 1}]


def uncontrolled(spec, **scenario):
    controller = Controller(spec)
    controller.set_mode("manual")
    return run(linear_rig(spec), scenario, controller)


def test_integrals_match_the_closed_form(tank):
    scores = score(uncontrolled(tank(), duration=40, disturbances={"d": STEP}))
    y, tail = scores.outputs["y"], math.exp(-3)
    assert (y.peak_error, y.final_error) == pytest.approx((1 - tail, 1 - tail))
    assert y.iae == pytest.approx(30 - 10 * (1 - tail), rel=1e-4)
    assert y.ise == pytest.approx(30 - 20 * (1 - tail) + 5 * (1 - tail**2), rel=1e-4)
    assert (y.in_band, scores.statuses) == (None, {"manual": 21})


def test_a_setpoint_step_counts_from_its_own_time(tank):
    assert score(uncontrolled(tank(), duration=40, setpoints={"y": STEP})).outputs["y"].iae == pytest.approx(30)


def test_a_peak_between_samples_leaves_the_band(tank):
    pulse = [{"kind": "step", "at": 2, "by": 1}, {"kind": "step", "at": 2.8, "to": -0.6}]
    trace = uncontrolled(tank(y={"band": 0.05}), duration=4, disturbances={"d": pulse})
    assert abs(trace.sampled("y") - 5).max() < 0.01
    assert score(trace).outputs["y"].peak_error == pytest.approx(1 - math.exp(-0.08))
    assert not score(trace).in_band


@pytest.mark.parametrize(("limits", "inside"), [({"max": 5.9}, False), ({"max": 6}, True), ({"min": 5}, True)])
def test_fixed_limits_count_like_a_band(tank, limits, inside):
    assert score(uncontrolled(tank(y=limits), duration=40, disturbances={"d": STEP})).in_band is inside


def test_a_run_is_scored_against_the_limits_that_its_scenario_sets(tank):
    limits = {
        "inputs.u.max": [{"kind": "step", "at": 10, "to": 0.5}],
        "outputs.y.max": [{"kind": "step", "at": 10, "to": 4}],
    }
    scores = score(uncontrolled(tank(u={"max": 2}, y={"max": 9}), duration=20, limits=limits))
    assert scores.inputs["u"].limit_violations == 6
    assert scores.outputs["y"].in_band is False
    assert "varying" in output_table([scores]).rows[0]


def test_moves_are_scored_against_the_plants_limits_and_not_the_controllers(tank):
    plant = linear_rig(tank(u={"max": 1.5, "max_rate": 0.05}))
    greedy = Controller(tank(u={"min": 0, "max": 9, "max_rate": 0.1}))
    scenario = {"duration": 8, "setpoints": {"y": [{"kind": "step", "at": 0, "by": 100}]}}
    u = score(run(plant, scenario, greedy)).inputs["u"]
    assert (u.min, u.max, u.peak_rate) == pytest.approx((1.2, 2, 0.1))
    assert (u.lower_limit, u.upper_limit, u.limit_violations, u.rate_violations) == (0, 1.5, 3, 5)
