"""What local and remote controllers both promise. Each test runs on both."""

import json
import math
import re

import numpy as np
import pytest

import mpc_service
from mpc_service import ConflictError, Controller, InputError, NotFoundError, SequenceError, SpecError
from tests.support.rounding import ROUNDING
from tests.support.specs import Loop, column, siso, transfer_matrix

READING = {"top": 96.2, "bottom": 0.4}


def next_inputs(controller, samples=6):
    return [controller.step(READING).inputs for _ in range(samples)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"setpoints": {"bottom": 1, "top": math.nan}}, "setpoints.top: must be a finite number"),
        ({"setpoints": {"top": None}}, "setpoints.top: must be a finite number"),
        ({"setpoints": {"top": [97, math.inf]}}, "setpoints.top: must hold only finite numbers"),
        ({"setpoints": {"top": [97, 1e300]}}, "setpoints.top: must be finite and within 1e+12 scales"),
        ({"setpoints": {"top": []}}, "setpoints.top: a preview must have 1 to 2000 values, got 0"),
        ({"setpoints": {"top": "97"}}, "setpoints.top: must be a number, got '97'"),
        ({"setpoints": {"Top": 97}}, "setpoints.Top: unknown signal; did you mean 'top'?"),
        ({"measurements": {"top": math.inf}}, "measurements.top: must be finite"),
        ({"measurements": {"top": [96, 97]}}, "measurements.top: must be a number"),
        ({"measurements": [96, 0.5]}, "measurements: must map signal names to values, got list"),
        ({"applied": {"reflux": True}}, "applied.reflux: must be a number, got True"),
        ({"disturbances": {"feed": 10**400}}, "disturbances.feed: must be finite"),
        ({"sequence": 0}, "sequence: must be a whole number from 1, got 0"),
    ],
)
def test_a_bad_sample_is_refused_and_later_moves_equal_an_untouched_twins(make, arguments, message):
    controller, twin = make(column()), Controller(column())
    assert controller.step(READING, {"top": [96, 97, 98]}) == twin.step(READING, {"top": [96, 97, 98]})
    with pytest.raises(InputError, match=re.escape(message)):
        controller.step(**{"measurements": READING, **arguments})
    assert next_inputs(controller) == next_inputs(twin)


@pytest.mark.parametrize(
    "reading", [{"top": 96.2}, {"top": 96.2, "bottom": None}, {"top": np.float64(96.2), "bottom": np.nan}]
)
def test_none_nan_and_a_missing_key_are_a_missing_measurement(make, reading):
    move = make(column()).step(reading)
    assert (move.status, move.estimates) == ("degraded", pytest.approx({"top": 96.2, "bottom": 0.5}))


def test_a_lost_disturbance_reading_keeps_its_last_value(make):
    controller, twin = make(column()), Controller(column())
    for each in (controller, twin):
        each.step(READING, disturbances={"feed": 2.6})
    move = controller.step(READING, disturbances={"feed": math.nan})
    assert (move.status, move.inputs) == ("degraded", pytest.approx(twin.step(READING).inputs))


def test_a_repeat_returns_the_stored_move_and_a_gap_or_stale_number_is_refused(make):
    controller = make(column())
    controller.step(READING)
    second = controller.step(READING, sequence=2, plan=True)
    assert controller.step({"top": 90}, sequence=2) == second
    for sequence, cause in ((1, "is stale"), (4, "leaves a gap")):
        with pytest.raises(SequenceError, match=cause):
            controller.step(READING, sequence=sequence)
    assert controller.step(READING).sequence == controller.sequence == 3


def test_a_weight_retuned_up_from_zero_equals_a_fresh_design(make):
    retuned = make(siso(y={"weight": 0}))
    fresh = Controller(siso(y={"weight": 4}, u={"target_weight": 2}))
    for controller in (retuned, fresh):
        for u in (0, 1, 0.5):
            controller.step({"y": u / 2}, {"y": 1}, applied={"u": u})
    revision = retuned.retune({"outputs.y.weight": 4, "inputs.u.target_weight": 2})
    assert revision.changes == ("inputs.u.target_weight: 0 -> 2", "outputs.y.weight: 0 -> 4")
    move, expected = (each.step({"y": 0.3}, applied={"u": 0.2}, advisory=True) for each in (retuned, fresh))
    assert (move.inputs, move.revision) == (pytest.approx(expected.inputs, abs=ROUNDING), 2)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"inputs.steam.max": 0}, "inputs.steam.min: must not exceed max"),
        ({"controller.prediction_horizon": 6}, "end within the dead time from reflux to bottom"),
        ({"sample_time": 30}, "sample_time: cannot change"),
        ({"outputs": [{"name": "bottom"}, {"name": "top"}]}, "outputs: a re-tune keeps the signals and their order"),
    ],
)
def test_a_retune_with_one_bad_field_changes_nothing(make, bad, message):
    controller, twin = make(column()), Controller(column())
    assert next_inputs(controller) == next_inputs(twin)
    with pytest.raises(SpecError, match=message):
        controller.retune({"outputs.top.weight": 5, **bad})
    assert (controller.revision, controller.spec, next_inputs(controller)) == (1, twin.spec, next_inputs(twin))


def test_etags_dry_runs_revisions_and_rollback(make):
    controller = make(column())
    first, etag = controller.spec, controller.etag
    assert controller.retune({"outputs.top.weight": 9}, dry_run=True).spec.outputs[0].weight == 9
    assert (controller.revision, controller.etag) == (1, etag)
    assert controller.retune({"outputs.top.weight": 5}, etag=etag).etag == controller.etag != etag
    with pytest.raises(ConflictError, match="at revision 2"):
        controller.retune({"outputs.top.weight": 6}, etag=etag)
    with pytest.raises(NotFoundError, match="no revision 7; the latest is 2"):
        controller.rollback(7)
    assert (controller.rollback(1).number, controller.spec) == (3, first)
    changes = [(), ("outputs.top.weight: 1 -> 5",), ("outputs.top.weight: 5 -> 1",)]
    assert [revision.changes for revision in controller.revisions()] == changes


SWAPS = {
    "gain": {"model.entries[0].num": [3]},
    "order": {"model": transfer_matrix([("y", "u", [1.5], [12, 7, 1], 4.2)])},
    "integrator": {"model.entries[0].den": [9, 0]},
    "estimator": {"estimator": {"kind": "output_bias"}},
    "input step": {"estimator.disturbance_models.u": "step"},
    "nominal": {"inputs.u.nominal": 4, "outputs.y.nominal": -2},
    "scales": {"inputs.u.scale": 4, "outputs.y.scale": 0.1},
    "horizons": {"controller.prediction_horizon": 50, "controller.solver": "casadi"},
}


@pytest.mark.parametrize("changes", SWAPS.values(), ids=SWAPS)
def test_a_retune_at_rest_is_bumpless(changes):
    loop = Loop(Controller(siso(delay=2, u={"target_weight": 0.5})))
    loop.loads = {"u": 0.7}
    loop.run(200, setpoints={"y": 3})
    loop.controller.retune(changes)
    loop.run(5)
    assert loop.course("u")[-6:] == pytest.approx(0.8, abs=1e-6)


def test_a_model_swap_during_a_transient_keeps_what_is_in_the_dead_time():
    swapped, untouched = Loop(Controller(siso(delay=6))), Loop(Controller(siso(delay=6)))
    for loop in (swapped, untouched):
        loop.run(4, setpoints={"y": 1})
    swapped.controller.retune({"model": transfer_matrix([("y", "u", [2, 2], [5, 6, 1], 6)])})
    for loop in (swapped, untouched):
        loop.run(30)
    assert swapped.course("u") == pytest.approx(untouched.course("u"), abs=2e-3)


def test_a_snapshot_restores_a_twin_here_or_on_a_server(make, service, name):
    controller = make(column())
    controller.step(READING, {"top": [96, 96, 97, 98]}, {"feed": [2.5, 2.6]})
    controller.retune({"outputs.top.weight": 3})
    last = controller.step({"top": 96.3}, plan=True)
    controller.set_mode("manual")
    saved = controller.snapshot()
    twins = Controller.restore(saved), service.restore(name, saved)
    for twin in twins:
        assert (twin.mode, twin.etag, twin.step({}, sequence=2)) == ("manual", controller.etag, last)
    for each in (controller, *twins):
        each.set_mode(mpc_service.Mode.AUTO)
    expected = [pytest.approx(inputs, abs=ROUNDING) for inputs in next_inputs(controller)]
    for twin in twins:
        assert next_inputs(twin) == expected


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved[:-20], "cut short"),
        (lambda saved: saved.replace(b"12.8", b"13.8"), "checksum"),
        (lambda saved: json.dumps(json.loads(saved) | {"version": 99}).encode(), "format version 99.*upgrade"),
        (lambda saved: saved.decode(), "must be the bytes"),
    ],
)
def test_a_damaged_or_newer_snapshot_is_refused(damage, message):
    with pytest.raises(SpecError, match=message):
        Controller.restore(damage(Controller(column()).snapshot()))


def test_an_unknown_mode_is_refused(make):
    with pytest.raises(InputError, match="did you mean 'manual'"):
        make(column()).set_mode("Manual")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_re_tune_from_a_model_that_overflows_starts_the_estimate_afresh():
    wild = {"kind": "state_space", "time": "discrete", "A": [[1e6]], "B": [[1]], "C": [[1]]}
    controller = Controller(siso(horizons=(1, 1)) | {"model": wild})
    controller.step({"y": 1})
    controller.retune({"model": wild | {"A": [[2e6]]}}, force=True)
    assert controller.step({"y": 1}).estimates["y"] == pytest.approx(1)
