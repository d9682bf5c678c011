import contextlib
import io
import json
import re
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.optimize import fsolve

from mpc_service import Controller, SpecError, load_spec, simulate
from mpc_service.dynamics.equations import point_vectors, steady_state
from mpc_service.papers import shell, shell_wall
from mpc_service.plants.shell import linearised
from mpc_service.plants.shell.equations import ALGEBRAIC_GUESS, GUESS, gasifier
from mpc_service.plants.shell.plant import parameters
from tests.support.pages import code_in
from training.build_shell_specs import documents

DOCS = Path(__file__).parents[2] / "docs"
SLAG, HELD = "slag_thickness", ["gas_temperature", "gas_flow", "h2_co_ratio"]
INPUTS, DISTURBANCES = {"coal": 23, "oxygen": 19.5, "steam": 3}, {"coal_hhv": 29009e3, "coolant_temperature": 830}
DISTURBED = {"hhv-step": {"coal_hhv": 1.02 * 29009e3}, "coolant-ramp": {"coolant_temperature": 0.95 * 830}}
EQUATIONS = gasifier(parameters()).equations


def change(values):
    return values.iloc[-1] - values.iloc[0]


def settled(inputs, disturbed):
    """The outputs at a steady state of the plant's equations, with no simulation and no controller."""
    values = dict(zip(INPUTS, inputs, strict=True)) | DISTURBANCES | disturbed
    point = steady_state(EQUATIONS, values, GUESS, ALGEBRAIC_GUESS)
    drivers = ca.vertcat(*EQUATIONS.inputs.values(), *EQUATIONS.disturbances.values())
    outputs = ca.Function("outputs", [EQUATIONS.states, EQUATIONS.algebraic, drivers], [*EQUATIONS.outputs.values()])
    return pd.Series(map(float, outputs(*point_vectors(EQUATIONS, point))), list(EQUATIONS.outputs))


# The checks share one test, so that a parallel run makes the benchmark once.
@pytest.mark.slow
def test_the_benchmark_agrees_with_the_paper_and_with_the_plants_steady_states(tmp_path, monkeypatch):
    def trace(scenario, controller):
        return pd.read_csv(tmp_path / f"{scenario}.{controller}.csv", index_col="time")

    monkeypatch.setattr(shell, "WALL_HOURS", 1)
    monkeypatch.setattr(shell, "WALLS", (10e3,))
    outcome = shell.benchmark(tmp_path, Controller)
    check_who_holds_the_slag(outcome.results, trace)
    check_where_the_slag_settles(trace)
    check_the_error_ratios_against_the_papers(outcome.tables, trace)
    check_noisy_and_lost_sensors(outcome.results, trace)
    (wall,) = outcome.results["wall"]
    assert wall["estimate"] == pytest.approx(10e3, rel=0.01)
    assert max(wall["measured"], wall["calibrated"]) < 0.15 < outcome.results["sensitivity"][-1]["wrong_gains"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(part in page for part in ("Table 5", "Table 8", "figures 4, 6, 8 and 9", "figures 5, 7 and 10"))
    assert json.loads(json.dumps(outcome.results))["sensitivity"] == outcome.results["sensitivity"]


def check_who_holds_the_slag(results, trace):
    """The paper's finding, and one controller for both disturbances. The manual gives the same verdicts."""
    drift = {name: abs(change(trace(name, "uncontrolled")[SLAG])) for name in DISTURBED}
    drift["both"] = max(drift.values())
    manual = (DOCS / "shell.md").read_text("utf-8")
    for scenario, controller, least, most in [
        ("hhv-step", "shell-surrogate", 0, 0.15),
        ("coolant-ramp", "shell-surrogate", 0.8, 1),
        ("hhv-step", "shell-inferential-hhv", 0, 0.15),
        ("coolant-ramp", "shell-inferential-coolant", 0, 0.15),
        ("coolant-ramp", "shell-inferential-hhv", 0.8, 1),
        ("hhv-step", "shell-inferential-coolant", 1, 3),
        *((scenario, "shell-inferential", 0, 0.05) for scenario in drift),
    ]:
        left, reported, holds = (
            abs(change(trace(scenario, controller)[[SLAG, *HELD]])),
            results["runs"][scenario],
            not least,
        )
        share = left[SLAG] / drift[scenario]
        assert least <= share < most, (scenario, controller)
        assert (reported[controller]["slag_share"], reported[controller]["holds"]) == (pytest.approx(share), holds)
        if scenario in DISTURBED:
            row = re.search(rf"(?m)^\| `{controller}` \|(.*)\|", manual)[1]
            cell = dict(zip(DISTURBED, row.split("|"), strict=True))[scenario]
            assert ("**" not in cell) == holds
            assert float(re.search(r"([\d.]+)%", cell)[1]) == pytest.approx(100 * share, abs=0.1)
        if holds:
            assert left["gas_flow"] < 1e-4
            assert left["h2_co_ratio"] < 1e-6


def check_where_the_slag_settles(trace):
    """Approach 1 holds three outputs with three inputs, so the plant alone fixes the offset that it leaves."""
    nominal = list(INPUTS.values())
    start = settled(nominal, {})

    def offsets(inputs, disturbed):
        return (settled(inputs, disturbed) / start - 1)[HELD]

    for scenario, disturbed in DISTURBED.items():
        inputs = fsolve(offsets, nominal, (disturbed,), epsfcn=1e-10, xtol=1e-6)
        assert trace(scenario, "shell-surrogate")[list(INPUTS)].iloc[-1].to_numpy() == pytest.approx(inputs, rel=1e-3)
        for controller, last in (("shell-surrogate", inputs), ("uncontrolled", nominal)):
            expected = settled(last, disturbed)[SLAG] - start[SLAG]
            assert change(trace(scenario, controller)[SLAG]) == pytest.approx(expected, rel=0.01)


def check_the_error_ratios_against_the_papers(tables, trace):
    """The slag's IAE under approach 2 over approach 1, from Tables 8 and 5. Our plant is only a reconstruction."""
    printed = {row[0]: float(row[1]) for row in tables["The slag's IAE, approach 2 over approach 1"].rows}
    for scenario, controller, papers in [
        ("hhv-step", "shell-inferential-hhv", 6.615 / 39.42),
        ("coolant-ramp", "shell-inferential-coolant", 9.808 / 95.36),
    ]:
        slags = (trace(scenario, each)[SLAG] for each in ("shell-surrogate", controller))
        first, second = (np.trapezoid(abs(slag - slag.iloc[0]), slag.index) for slag in slags)
        assert papers / 3 < second / first < 3 * papers
        assert printed[scenario] == pytest.approx(second / first, abs=0.01)


def check_noisy_and_lost_sensors(results, trace):
    drift = abs(change(trace("hhv-step", "uncontrolled")[SLAG]))
    for scenario, statuses in [("noise", {"optimal": 2881}), ("sensor-loss", {"optimal": 331, "degraded": 30})]:
        scores = results["runs"][scenario]["shell-inferential"]["scores"]
        assert (scores["statuses"], scores["in_band"], scores["violations"]) == (statuses, True, 0)
        assert scores["outputs"][SLAG]["peak_error"] < drift / 3
        assert scores["estimates"][SLAG]["coverage"] > 0.9
    assert np.ptp(trace("noise", "shell-inferential")[SLAG].iloc[1440:]) < 1e-3  # the last day
    deviations = trace("sensor-loss", "shell-inferential")["coal_hhv_std"]
    assert deviations.iloc[34] > 1.5 * deviations.iloc[40]  # the last sample without the sensor, and soon after


@pytest.mark.slow
def test_a_run_over_grpc_gives_the_same_trace(service, name):
    scenario = {
        "duration": 3600,
        "disturbances": {
            "coal_hhv": [{"kind": "step", "at": 600, "by": 580e3}],
            "coolant_temperature": [{"kind": "ramp", "at": 600, "until": 2400, "by": -41.5}],
        },
        "noise": {"gas_temperature": 5, "wall_duty": 1.5e5},
        "outages": [{"sensor": "gas_temperature", "at": 300, "until": 2100}],
    }
    for spec in ("shell-surrogate", "shell-inferential-hhv", "shell-inferential-coolant", "shell-inferential"):
        local, remote = (simulate("shell", each, scenario).trace for each in (spec, service.create(name + spec, spec)))
        assert local.equals(remote), spec
    assert local[f"{SLAG}_std"].min() > 0


def test_both_steps_without_the_duty_are_refused_with_both_names_and_a_remedy(make):
    spec = load_spec("shell-inferential").to_dict()
    del spec["outputs"][-1], spec["estimator"]["sensor_noise"]["wall_duty"]
    with pytest.raises(SpecError, match=r"coal_hhv and coolant_temperature are undetectable.*white, or measure"):
        make(linearised(spec))


def test_another_wall_and_coolant_give_the_same_readings_and_another_slag():
    def outputs(coolant, conductance):
        equations = gasifier(parameters() | {"bare_wall_conductance": conductance}).equations
        point = steady_state(
            equations, INPUTS | DISTURBANCES | {"coolant_temperature": coolant}, GUESS, ALGEBRAIC_GUESS
        )
        return pd.Series(equations.function(*point_vectors(equations, point))[2].elements(), list(equations.outputs))

    found = shell_wall.identifiability()
    assert found["singular_values"][2] < 1e-6 < 1 < found["with_the_coolant_measured"][1]
    usual = outputs(830, 5e3)
    twin, warmer = outputs(831, 5e3 + found["hidden"]["bare_wall_conductance"]) - usual, outputs(831, 5e3) - usual
    assert (abs(twin / warmer)[["gas_temperature", "h2_co_ratio", "wall_duty"]] < 0.01).all()
    assert twin[SLAG] == pytest.approx(found["hidden"][SLAG], rel=0.01)
    assert twin[SLAG] / warmer[SLAG] > 0.8


def test_the_shipped_specs_are_what_the_script_writes():
    def leaves(value):
        if isinstance(value, dict):
            value = [*value, *value.values()]
        return [leaf for each in value for leaf in leaves(each)] if isinstance(value, list) else [value]

    for document in documents():
        shipped, built = (leaves(load_spec(each).to_dict()) for each in (document["name"], document))
        assert shipped == [pytest.approx(x, rel=1e-6, abs=1e-20) if isinstance(x, float) else x for x in built]


def test_the_lesson_runs_and_says_what_happens(tmp_path, monkeypatch):
    lesson = ("inferential-control", "casadi")
    monkeypatch.chdir(tmp_path)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec("\n".join(code_in("python", *lesson)), names := {})
    assert " ".join(code_in("text", *lesson)[0].split()) in printed.getvalue()
    assert [each.nominal for each in names["spec"].outputs] == pytest.approx([0.5, 350])
    end = names["run"].trace.iloc[-1]
    assert (end["concentration"], end["feed_estimate"]) == pytest.approx((0.5, 1.1), abs=1e-5)

    excerpt, shipped = yaml.safe_load(code_in("yaml", *lesson)[0]), load_spec("shell-inferential").to_dict()
    assert excerpt.pop("estimator").items() <= shipped["estimator"].items()
    for group, signals in excerpt.items():
        assert all(any(signal.items() <= each.items() for each in shipped[group]) for signal in signals)
