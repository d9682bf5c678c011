import csv
import json
import math
import re

import numpy as np
import pytest

from mpc_service import Controller, InputError
from mpc_service.experiments.runner import run
from mpc_service.experiments.trace import Spell
from mpc_service.plants.linear import linear_rig
from mpc_service.reports.closed_loop import write_results

RAMP = {"y": [{"kind": "ramp", "at": 0, "until": 60, "by": 3}]}


def faulty(spec, *faults, **scenario):
    return run(linear_rig(spec), {"duration": 40, "setpoints": RAMP, "faults": faults, **scenario}, Controller(spec))


def test_a_stuck_valve_stays_where_it_was_and_is_found(tank):
    trace = faulty(tank(u={"deadband": 0.02}), {"kind": "stick", "signal": "u", "at": 10, "until": 30})
    moves, positions, y, pole = trace.sampled("u"), trace.positions["u"], trace.sampled("y") - 5, math.exp(-0.2)
    assert positions[1:] == pytest.approx([*moves[:5], *[moves[4]] * 10, *moves[15:-1]])
    assert y[1:] == pytest.approx(pole * y[:-1] + (1 - pole) * 2 * (positions[1:] - 1))
    assert trace.health == (Spell("u", "not following", 18, 7),)


def test_a_valve_can_fail_to_a_position(tank):
    assert faulty(tank(), {"kind": "stick", "signal": "u", "at": 10, "to": 0}).positions["u"][6:].tolist() == [0] * 15


@pytest.mark.parametrize(
    ("fault", "positions", "readings"),
    [
        ([{"kind": "stiction", "by": 0.5}], [1, 1, 2, 2, 2, 1], None),
        ([{"kind": "backlash", "by": 0.4}], [1, 1.1, 1.8, 1.8, 1.8, 1.2], None),
        ([{"kind": "lag", "by": 2 / math.log(2)}], [1, 1.15, 1.575, 1.7875, 1.74375, 1.371875], None),
        ([{"kind": "slow", "max_rate": 0.2}], [1, 1.3, 1.7, 2, 1.7, 1.3], None),
        ([{"kind": "stiction", "by": 0.5}, {"kind": "slow", "max_rate": 0.1}], [1, 1, 1.2, 1.4, 1.6, 1.4], None),
        ([{"kind": "bias", "by": 0.1}, {"kind": "coarse", "by": 0.25}], None, [1, 1.5, 2, 2, 1.75, 1]),
    ],
    ids=lambda each: "+".join(fault["kind"] for fault in each) if each and isinstance(each[0], dict) else "",
)
def test_each_valve_fault_follows_its_definition(tank, fault, positions, readings):
    by_hand = [{"kind": "step", "at": at, "to": to} for at, to in ((0, 1.3), (2, 2), (6, 1.7), (8, 1))]
    trace = faulty(tank(), *(each | {"signal": "u"} for each in fault), inputs={"u": by_hand})
    found = trace.positions if positions else trace.readings
    assert found["u"][:6] == pytest.approx(positions or readings)


def test_noise_on_a_read_back_reaches_the_controller_and_not_the_plant(tank):
    seen, controller = [], Controller(tank())
    step = controller.step
    controller.step = lambda **sample: seen.append(sample["applied"]["u"]) or step(**sample)
    trace = run(linear_rig(tank()), {"duration": 400, "noise": {"u": 0.02}}, controller)
    assert np.std(seen[1:] - trace.sampled("u")[:-1]) == pytest.approx(0.02, rel=0.2)
    assert np.abs(trace.sampled("y")[-50:] - 5).max() < 0.005


def test_a_spike_lasts_one_sample_and_a_freeze_until_its_end(tank):
    spike, freeze = {"kind": "spike", "at": 3, "by": -32768}, {"kind": "freeze", "at": 20, "until": 30}
    trace = faulty(tank(y={"valid_min": 0, "frozen_after": 4}), spike | {"signal": "y"}, freeze | {"signal": "y"})
    expected = trace.sampled("y").copy()
    expected[2], expected[10:15] = expected[2] - 32768, expected[10]
    assert trace.readings["y"] == pytest.approx(expected)
    assert trace.health == (Spell("y", "out of range", 4, 1), Spell("y", "frozen", 24, 3))


def test_a_late_analyser_whose_ages_are_told_costs_nothing_on_a_true_model(tank):
    spec, delay = tank(y={"interval": 6}), {"kind": "delay", "signal": "y", "by": 4, "interval": 6}
    trace, prompt = faulty(spec, delay), faulty(tank())
    assert np.flatnonzero(~np.isnan(trace.readings["y"])).tolist() == list(range(2, 21, 3))
    assert trace.readings["y"][2::3] == pytest.approx(trace.sampled("y")[:-2:3])
    assert (set(trace.statuses), trace.sampled("u")) == ({"optimal"}, pytest.approx(prompt.sampled("u")))
    assert np.abs(faulty(spec, delay | {"dated": False}).sampled("u") - prompt.sampled("u")).max() > 0.01


def test_an_outage_of_a_disturbance_and_a_spell_out_of_service_are_reported(tank):
    fault = {"kind": "out_of_service", "signal": "u", "at": 10, "until": 20}
    trace = faulty(tank(), fault, outages=[{"sensor": "d", "at": 30}])
    assert np.ptp(trace.sampled("u")[4:10]) == 0
    assert trace.health == (Spell("u", "out of service", 10, 5), Spell("d", "missing", 30, 6))


def test_the_results_show_health_and_allow_for_a_take_over(tank, tmp_path):
    faults = {"kind": "stick", "signal": "u", "at": 10, "to": 0.2}, {"kind": "spike", "signal": "y", "at": 4, "to": 99}
    write_results(faulty(tank(u={"max_rate": 0.1, "deadband": 0.02}, y={"max_jump": 5}), *faults), tmp_path)
    scores, page = json.loads((tmp_path / "scores.json").read_text()), (tmp_path / "report.html").read_text()
    assert (scores["health"], scores["violations"]) == ({"y": {"jumped": 1}, "u": {"not following": 11}}, 0)
    assert all(text in page for text in ("Signal health", "not following", "jumped"))
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert (float(rows[2]["y_reading"]), float(rows[-1]["u_position"])) == pytest.approx((99, 0.2))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "stick", "signal": "y"}, "faults[0].signal: the plant tank has no input named 'y'"),
        ({"kind": "delay", "signal": "d", "by": 2}, "faults[0].signal: the plant tank has no output named 'd'"),
        ({"kind": "delay", "signal": "y"}, "faults[0]: give by (the delay), interval"),
        ({"kind": "spike", "signal": "y"}, "faults[0]: give either to (the reading) or by"),
        ({"kind": "freeze", "signal": "y", "at": 4, "until": 2}, "faults[0].until: must be later than at (4)"),
        ({"kind": "stuck", "signal": "u"}, "faults[0].kind: unknown kind 'stuck'"),
    ],
)
def test_a_bad_fault_is_refused_by_name(tank, fault, message):
    with pytest.raises(InputError, match=re.escape(message)):
        faulty(tank(), fault)
