from dataclasses import replace

import numpy as np
import pytest

from mpc_service import Controller, InputError, load_spec
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.papers import fractionator as paper
from mpc_service.plants import fractionator as plant
from mpc_service.reports.closed_loop import report

# A step a sample is four times as quick, and is exact at the samples.
RIG = replace(plant.rig(), substeps=lambda _: 1)


def run_case(name, spec="fractionator", minutes=1100, **changes):
    trace = run(RIG, RIG.scenario(name).replace(duration=60 * minutes, **changes), Controller(spec))
    return trace, paper.measure(trace, plant.CASES[name])


def test_the_plant_is_a_lag_after_a_dead_time_with_the_gain_of_its_case():
    true = plant.rig().start({"side_draw_error": -1}, 60)
    true.write({"side_draw": 0.5})
    true.advance(60 * 14)
    assert true.read()["side_end_point"] == pytest.approx(0, abs=1e-12)
    true.advance(60 * 60)
    assert true.read()["side_end_point"] == pytest.approx(0.5 * (5.72 - 0.57) * (1 - np.exp(-1)))
    with pytest.raises(InputError, match=r"start\.top_draw_error: must be from -1 to 1"):
        plant.rig().start({"top_draw_error": 2}, 60)


def test_the_undisturbed_optimum_solves_both_end_points_with_the_top_draw_at_its_limit():
    rest = np.linalg.solve([[1.77, 5.88], [5.72, 6.90]], [-0.5 * 4.05, -0.5 * 5.39])
    assert paper.optimum(plant.Case((0,) * 5, (0, 0))) == pytest.approx([0.5, *rest])


@pytest.mark.parametrize("name", plant.CASES)
def test_the_loop_ends_at_the_true_plants_optimum(name):
    _, result = run_case(name)
    assert [*result.end_points, *result.inputs] == pytest.approx([0, 0, *result.optimum], abs=0.005)
    assert result.optimum_reached < 950
    assert (result.violations, result.health, result.given_up) == (0, [], {})
    assert result.excursion < 0.07


def test_a_price_on_the_duty_is_all_the_tuning_that_it_takes():
    naive = plant.document(outputs=tuple(plant.GOALS), drivers=plant.INPUTS)
    naive["inputs"][2]["price"] = 1
    assert run_case("case-3", naive, 500)[1].optimum_reached < 450


def test_with_the_side_draw_stuck_it_settles_and_says_truly_what_it_gave_up():
    trace, result = run_case("case-5", minutes=1300, **paper.FAULTS["side draw stuck"])
    assert (result.health, result.inputs[1]) == (["side_draw not following"], 0)
    assert result.swing < 0.005
    misses = {f"outputs.{name}.setpoint": abs(trace.values[name][-1]) for name in paper.END_POINTS}
    assert result.given_up == pytest.approx(misses, abs=0.005)
    assert f"setpoint, by {result.given_up['outputs.top_end_point.setpoint']:.4g}" in report([trace])


def test_with_the_top_analyser_lost_it_settles_and_holds_the_rest():
    _, result = run_case("case-3", **paper.FAULTS["top analyser lost"])
    assert result.health == ["top_end_point missing"]
    assert max(result.swing, abs(result.end_points[1])) < 0.005
    assert result.excursion < 0.07


def test_a_report_draws_targets_and_no_setpoint_for_an_output_without_one():
    trace, _ = run_case("case-1", minutes=20)
    page, spec = report([trace]), load_spec("fractionator")
    assert [name for name, each in score(trace).outputs.items() if each.tracked] == list(paper.END_POINTS)
    assert (page.count('"name":"setpoint"'), page.count('"name":"target"')) == (2, len(spec.inputs + spec.outputs))
    assert -0.3181 < trace.columns()["bottoms_duty_target"][0] < 0
    assert ">0.05/min<" in page


def test_the_benchmark_writes_its_tables(tmp_path, monkeypatch):
    short = {"case-2": RIG.scenario("case-2").replace(duration=2400)}
    monkeypatch.setattr(paper, "CASES", {"case-2": plant.CASES["case-2"]})
    monkeypatch.setattr(plant, "rig", lambda: replace(RIG, scenarios=short))
    outcome = paper.benchmark(tmp_path, Controller)
    assert outcome.results["healthy"]["case-2"]["optimum_reached"] is None
    assert [len(table.rows) for table in outcome.tables.values()] == [1, 1, 2]
    assert "reconstruction" in (tmp_path / "report.html").read_text("utf-8")
