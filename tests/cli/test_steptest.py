import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import mpc_service
from mpc_service.cli import build
from mpc_service.experiments.step_test import plan_step_test
from tests.support.specs import COLUMN


def plan(*arguments):
    result = CliRunner().invoke(build(), ["steptest", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def spec_of(den=(10, 1), gain=2, valve=None, output=None):
    entry = {"output": "y", "input": "u", "num": [gain], "den": list(den), "delay": 2}
    return mpc_service.load_spec(
        {
            "sample_time": 1,
            "inputs": [{"name": "u", "nominal": 50, "min": 0, "max": 100, **(valve or {})}],
            "outputs": [{"name": "y", "nominal": 20, **(output or {})}],
            "model": {"kind": "transfer_matrix", "time": "continuous", "entries": [entry]},
            "controller": {"kind": "mpc", "prediction_horizon": 10, "control_horizon": 2},
        }
    )


@pytest.mark.slow
def test_a_plan_from_a_rough_spec_keeps_the_true_plant_in_its_limits_and_identifies_it(tmp_path):
    true, rough = mpc_service.load_spec(COLUMN), mpc_service.load_spec(COLUMN).to_dict()
    for entry in rough["model"]["entries"]:
        entry |= {"num": [0.7 * entry["num"][0]], "den": [800, 1], "delay": 120}
    (path := tmp_path / "rough.json").write_text(json.dumps(rough))
    printed = plan(path, "--out", tmp_path / "test.yaml")
    run = mpc_service.simulate(true, scenario=tmp_path / "test.yaml")
    assert (run.scores["in_band"], run.scores["violations"]) == (True, 0)

    table = pd.read_csv(tmp_path / "test.csv")
    assert all(each in printed for each in table["elapsed"])
    assert [run.trace.loc[time + ramp, name] for time, _, name, _, ramp in table.to_numpy()] == pytest.approx(
        table["to"]
    )

    log = run.trace + np.random.default_rng(0).normal(0, 0.01, run.trace.shape) * run.trace.columns.isin(
        ["top", "bottom"]
    )
    result = mpc_service.identify(log, ["reflux", "steam"], ["top", "bottom"])
    expected = [(each.num[0], each.den[0]) for each in true.model.entries[:4]]
    np.testing.assert_allclose([(each.gain, each.time_constant) for each in result.gains], expected, rtol=0.06)
    assert [each.check for each in result.warnings] == ["tuning"]  # opposite errors of 17% reverse this column's gain


@pytest.mark.parametrize(
    ("den", "valve", "output"),
    [
        ((10, 1), {"max_rate": 0.3}, {"band": 30}),
        ((25, 2, 1), {}, {"min": 15, "max": 22}),
        ((5, 1, 0), {"max_rate": 0.01}, {"min": 0, "max": 40}),
        ((10, 1), {"nominal": 0}, {"min": 20, "max": 30}),
        ((10, 1), {}, {"max": 20, "min": 10}),
    ],
    ids=["slow valve", "overshoot", "level", "heater off", "at a limit"],
)
@pytest.mark.slow
def test_a_plant_of_twice_the_gain_uses_its_room_and_no_more(den, valve, output):
    test = plan_step_test(spec_of(den, 2, valve, output), {})
    run = mpc_service.simulate(spec_of(den, 3.98, valve, output), scenario=test.scenario)
    assert (run.scores["in_band"], run.scores["violations"]) == (True, 0)
    assert not mpc_service.simulate(spec_of(den, 9, valve, output), scenario=test.scenario).scores["in_band"]
    assert run.trace.y.iloc[-1] == pytest.approx(20, abs=0.1 * np.ptp(run.trace.y))


def test_a_size_caps_the_step():
    assert plan_step_test(spec_of(), {"u": 3}).ranges["u"] == (47, 53)
    assert plan_step_test(spec_of(), {"u": 300}).ranges["u"] == (0, 100)


@pytest.mark.parametrize(
    ("spec", "sizes", "message"),
    [
        ({"den": (10, -1)}, {}, "does not settle"),
        ({"den": (10, 0, 1)}, {}, "does not settle"),
        ({"valve": {"nominal": 0}, "output": {"max": 20}}, {}, "would take y past a limit"),
        ({"output": {"min": 25}}, {}, "outputs.y.nominal"),
        ({}, {"v": 1}, "--size: no input is named 'v'"),
        ({}, {"u": 0}, "greater than 0"),
    ],
)
def test_a_test_that_cannot_be_planned_is_refused(spec, sizes, message):
    with pytest.raises(mpc_service.Error, match=message):
        plan_step_test(spec_of(**spec), sizes)


def test_no_file_is_replaced_unasked(tmp_path):
    (log := tmp_path / "test.csv").write_text("mine")
    with pytest.raises(mpc_service.InputError, match=r"--table: .*--force"):
        plan(COLUMN, "--out", tmp_path / "test.yaml")
    assert (log.read_text(), (tmp_path / "test.yaml").exists()) == ("mine", False)
