import re

import pytest
import yaml

import mpc_service
from tests.support.pages import code_in
from tests.support.specs import ROOT


def test_the_documented_scenario_runs_on_the_column():
    run = mpc_service.simulate(ROOT / "examples/column.yaml", scenario=yaml.safe_load(code_in("yaml", "simulation")[0]))
    assert (run.trace["top_setpoint"].iloc[-1], run.scores["statuses"]["degraded"]) == (96.5, 15)


def test_the_documented_code_overlays_two_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code_in("python", "simulation")[0], {})
    assert "Controlled by alstom-linear, short-horizon" in (tmp_path / "both.html").read_text("utf-8")


def test_the_documented_plant_is_brought_to_its_setpoint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code_in("python", "simulation")[1], names := {"mpc_service": mpc_service})
    assert dict(names["run"].trace.iloc[-1][["level", "inflow"]]) == pytest.approx({"level": 4, "inflow": 2}, abs=0.01)


def test_the_documented_mapping_is_the_example():
    example = (ROOT / "examples/fmu/mapping.yaml").read_text("utf-8")
    assert yaml.safe_load(code_in("yaml", "fmu")[0]) == yaml.safe_load(example)


def test_the_lesson_on_economics_prints_what_it_says(capsys):
    exec(code := code_in("python", "economics")[0], {})
    assert capsys.readouterr().out.split() == re.findall(r"  # (\S+)$", code, re.M)
