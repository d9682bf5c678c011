import json
import math
import re

import numpy as np
import pytest

import mpc_service
from mpc_service import SpecError, load_spec
from mpc_service.spec.catalogue import catalogue
from mpc_service.spec.patching import differences, parse_changes, patch, value_at
from tests.support.specs import ROOT, column, siso, spec_of

STATE_SPACE = {"kind": "state_space", "time": "discrete", "A": [[0.5]], "B": [[1, 1]], "C": [[1], [1]]}


def test_defaults_are_the_documented_ones():
    spec = load_spec(siso())
    (u,), (y,) = spec.inputs, spec.outputs
    assert (u.nominal, u.scale, u.move_weight, u.target_weight, u.min, u.max_rate) == (0, 1, 0.1, 0, None, None)
    assert (y.weight, y.measured, spec.controller.solver, spec.estimator.kind) == (1, True, "daqp", "kalman")


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("outputs.top.weight", -1, "outputs.top.weight: must be at least 0, got -1"),
        ("outputs.top.wieght", 1, "outputs.top.wieght: unknown key; did you mean 'weight'?"),
        ("outputs.top.weight", True, "outputs.top.weight: must be a number, got True"),
        ("outputs.top.weight", "1,5", "outputs.top.weight: must be a number, got '1,5'"),
        ("outputs.top.nominal", math.nan, "outputs.top.nominal: must be a finite number, got nan"),
        ("outputs.top.scale", 0, "outputs.top.scale: must be greater than 0, got 0"),
        ("outputs.bottom.band", 1, "outputs.bottom.band: give either band or min and max"),
        ("outputs.tip.weight", 1, "outputs.tip.weight: nothing is named 'tip'; did you mean 'top'?"),
        ("outputs.top.name", "steam", "outputs.steam: another signal has this name"),
        ("outputs.top.weight.x", 1, "weight is a single value"),
        ("controler.solver", "osqp", "did you mean 'controller'?"),
        ("inputs.steam.min", 4, "inputs.steam.min: must not exceed max (3), got 4"),
        ("inputs", [], "inputs: must have at least 1"),
        ("sample_time", None, "sample_time: is required"),
        ("version", 2, "version: 2 is newer than this release reads"),
        ("controller.kind", "mcp", "controller.kind: unknown kind 'mcp'"),
        ("controller.solver", "gurobi", "controller.solver: must be 'daqp', 'osqp', 'casadi' or 'ipopt'"),
        ("controller.control_horizon", 41, "controller.control_horizon: must not exceed prediction_horizon (40)"),
        ("controller.control_horizon", 2.5, "controller.control_horizon: must be a whole number"),
        ("controller.blocking", [2, 2], "controller.blocking: must add up to control_horizon (5), got 4"),
        ("model.entries[0].input", "reflx", "model.entries[0].input: no input or disturbance is named 'reflx'; did"),
        ("model.entries[0].input", "steam", "model.entries[1]: steam to top is given twice"),
        ("model.entries[0].num", [1, 2, 3], "model.entries[0].num: has degree 2, more than den's 1"),
        ("model.entries[0].den", [0], "model.entries[0].den: must not be zero"),
        ("model.entries[9].den", [1], "there is no item 9"),
        ("model.time", "discrete", "model.entries[4].delay: a discrete model needs whole samples"),
        ("model", STATE_SPACE, "model.B: expected 1 x 3 (2 inputs and 1 disturbance), got 1 x 2"),
        ("model", STATE_SPACE | {"A": [[1, 2], [3]]}, "model.A: expected 2 x 2 (square), got rows of unequal"),
        ("model", STATE_SPACE | {"A": [["x"]]}, "model.A[0][0]: must be a number"),
        ("estimator.sensor_noise.steam", 1, "estimator.sensor_noise.steam: no measured output is named"),
        ("estimator.disturbance_models.feed", "step", "estimator.disturbance_models.feed: no unmeasured"),
    ],
)
def test_an_error_names_the_field_and_the_cause(path, value, message):
    with pytest.raises(SpecError, match=re.escape(message)):
        patch(load_spec(column()), {path: value})


def test_numpy_values_and_infinite_limits_are_accepted():
    spec = load_spec(siso(num=np.array([2]), u={"min": -np.inf, "max": np.float32(2)}, horizons=(np.int64(9), 2.0)))
    assert (spec.inputs[0].min, spec.inputs[0].max, spec.controller.control_horizon) == (None, 2, 2)


def test_a_spec_does_not_follow_later_edits_of_its_dict():
    document = column()
    spec = load_spec(document)
    document["model"]["entries"][0]["num"][0] = 0
    assert spec.model.entries[0].num == (12.8,)


def test_paths_reach_signals_whose_names_contain_dots():
    spec = load_spec(spec_of([("TC.1", "u", [1], [1, 1]), ("TC.1.Value", "u", [1], [2, 1])]))
    changes = parse_changes(["outputs.TC.1.Value.weight=1e2", "estimator.sensor_noise.TC.1.Value=2"])
    changed = patch(spec, changes)
    assert differences(spec, changed) == (
        "outputs.TC.1.Value.weight: 1 -> 100",
        "estimator.sensor_noise.TC.1.Value: none -> 2",
    )
    assert value_at(changed.to_dict(), "outputs.TC.1.Value.weight") == 100
    assert patch(changed, dict.fromkeys(changes)) == spec


@pytest.mark.parametrize("name", catalogue())
def test_every_catalogue_spec_builds_and_survives_json(name):
    spec = mpc_service.Controller(name).spec
    assert load_spec(json.loads(json.dumps(spec.to_dict()))) == spec


def test_the_published_json_schema_is_current():
    assert json.loads((ROOT / "docs" / "spec.schema.json").read_text()) == mpc_service.Spec.model_json_schema()
