import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from mpc_service import Controller, load_spec
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.papers import alstom, alstom_paper, alstom_robustness
from mpc_service.papers.alstom_open_loop import prediction_errors, pulse_runs
from mpc_service.plants.alstom import alstom_plant, published
from mpc_service.plants.alstom.parameters import parameter_values, perturbed
from mpc_service.plants.alstom.scenarios import coal_quality_step
from training import alstom_tuning
from training.build_alstom_baselines import GAINS, pi_document, scheduled_document
from training.build_alstom_best import best_document
from training.build_alstom_wiener_tuned import twin_document


def numbers(data):
    if isinstance(data, dict | list):
        return [each for item in (data.values() if isinstance(data, dict) else data) for each in numbers(item)]
    return [] if isinstance(data, str | bool) else [data]


def papers_scores(iae_column):
    """What `summary` reads of a run, filled with one controller's column of the paper's Table 3."""
    return {
        test: SimpleNamespace(
            outputs={
                name: SimpleNamespace(iae=row[iae_column], peak_error=0, in_band=True) for name, row in rows.items()
            },
            violations=0,
            statuses={},
        )
        for test, rows in alstom_paper.TABLE_3.items()
    }


def errors_of_a_plain_loop(controller, load, samples):
    """Each output's error in the benchmark's pressure step, from a loop that uses neither runner nor scores."""
    plant, errors = alstom_plant(load), []
    start = dict(plant.read())
    for second in range(samples + 1):
        plant.write({"PSINK": start["PSINK"] - 2e4 * (second >= 30)})
        reading = plant.read()
        measurements, setpoints = ({name: each[name] for name in published.OUTPUTS} for each in (reading, start))
        known = {each.name: reading[each.name] for each in controller.spec.disturbances if each.measured}
        applied = {name: reading[name] for name in published.INPUT_LIMITS}
        plant.write(controller.step(measurements, setpoints, known, applied).inputs)
        for _ in range(2):
            errors.append([plant.read()[name] - start[name] for name in published.OUTPUTS])
            plant.advance(0.5)
    return np.array(errors[:-1])


def test_our_measure_gives_the_papers_headline_from_the_papers_errors():
    # One printed ratio does not follow from its IAEs, which moves the mean by 0.001.
    result = alstom.summary(papers_scores(3), papers_scores(2))
    assert (result["pairs"], result["mean_iae_ratio"]) == (24, pytest.approx(0.878, abs=2e-3))


@pytest.mark.parametrize("build", [lambda: pi_document(GAINS), scheduled_document, best_document, twin_document])
def test_a_shipped_spec_is_what_its_script_builds(build):
    built = load_spec(build())
    assert numbers(load_spec(built.name).to_dict()) == pytest.approx(numbers(built.to_dict()), rel=1e-6, abs=1e-12)


def test_the_wiener_controller_is_the_linear_one_with_a_network():
    wiener, linear = (load_spec(name).to_dict() for name in ("alstom-wiener", "alstom-linear"))
    assert wiener["model"]["linear"] == linear["model"]
    assert {key for key in linear if wiener[key] != linear[key]} == {"name", "description", "model"}
    assert [len(layer["biases"]) for layer in wiener["model"]["network"]["layers"]] == [10, 10, 1]


@pytest.mark.parametrize("load", published.LOADS)
def test_the_network_predicts_held_out_pressure_better_than_the_linear_model(load):
    errors = prediction_errors(load_spec("alstom-wiener"), pulse_runs(load, "test"))
    assert errors["wiener"] < 0.8 * errors["linear"]


@pytest.mark.slow
def test_the_best_controller_gives_up_only_the_pressure_at_no_load_and_halves_the_errors():
    best, linear = (
        {test: score(run(alstom_tuning.QUICK_RIG, test, Controller(spec))) for test in alstom.PRESSURE_TESTS}
        for spec in map(load_spec, ("alstom-best", "alstom-linear"))
    )
    missed = {(test, name) for test in best for name, each in best[test].outputs.items() if not each.in_band}
    assert missed == {("step-0", "PGAS"), ("sine-0", "PGAS")}
    result = alstom.summary(best, linear)
    assert (result["pairs_in_band"], result["violations"], result["fallbacks"]) == (22, 0, 0)
    assert result["mean_iae_ratio"] < 0.5


def test_the_best_controller_estimates_the_disturbances_that_it_does_not_measure():
    spec = load_spec("alstom-best")
    assert not any(each.measured for each in spec.disturbances)
    steps = {"PSINK": [{"kind": "step", "at": 1, "by": -1e4}], "coal_quality": [{"kind": "step", "at": 1, "by": 2}]}
    trace = run(
        alstom_tuning.QUICK_RIG, {"duration": 150, "start": {"load": 100}, "disturbances": steps}, Controller(spec)
    )
    assert trace.estimates["PSINK_level"].values[-1] == pytest.approx(1.84e6, abs=1e3)
    assert trace.estimates["coal_quality"].values[-1] == pytest.approx(2, abs=0.3)


def test_a_scenario_can_start_a_plant_whose_fitted_parameters_are_a_tenth_off():
    changed, nominal = perturbed(0.1, seed=1), parameter_values()
    shares = np.abs([value / nominal[name] - 1 for name, value in changed.items() if nominal[name]])
    assert np.median(shares) == pytest.approx(shares.max()) == pytest.approx(0.1)
    # The flow through the outlet is set by the feed, so the drop across it goes as the inverse square of its area.
    wide, usual = (alstom.RIG.start(start, 1).read() for start in ({"outlet_area": 1.1 * nominal["outlet_area"]}, {}))
    drops = [each["PGAS"] ** 2 - each["PSINK"] ** 2 for each in (wide, usual)]
    assert drops[0] / drops[1] == pytest.approx(1 / 1.1**2, rel=0.01)


def test_the_coal_quality_search_finds_the_edge_of_the_bands(monkeypatch):
    monkeypatch.setattr(published, "SETTLING_TIME", 120)
    monkeypatch.setattr(published, "COAL_QUALITY_LIMIT", 8)
    held = alstom.coal_quality_held(load_spec("alstom-linear"), -1, Controller)
    runs = [run(alstom.RIG, coal_quality_step(size), Controller("alstom-linear")) for size in (held, held - 1)]
    assert [score(each).in_band for each in runs] == [True, False]


@pytest.mark.slow
def test_the_benchmark_sets_our_figures_beside_the_papers(monkeypatch, tmp_path):
    short = {name: each.replace(duration=40) for name, each in alstom.RIG.scenarios.items()}
    monkeypatch.setattr(alstom, "RIG", replace(alstom_tuning.QUICK_RIG, scenarios=short))
    monkeypatch.setattr(alstom, "MISMATCHED_PLANTS", 0)
    for name, value in {"PERIODS": (50,), "ONSET": 1, "DURATION": 4, "plants": dict}.items():
        monkeypatch.setattr(alstom_robustness, name, value)
    monkeypatch.setattr(published, "SETTLING_TIME", 40)
    monkeypatch.setattr(published, "COAL_QUALITY_LIMIT", 1)
    outcome = alstom.benchmark(tmp_path, Controller)
    controllers = json.loads(json.dumps(outcome.results))["controllers"]
    assert list(controllers) == [*alstom.CONTROLLERS, "alstom-nonlinear"]
    assert list(outcome.results["short_tests"])[:2] == ["sines of 50 s", "noisy sines of 12.5 s at other loads"]
    for name, load in (("alstom-pi", 100), ("alstom-linear", 100), ("alstom-wiener", 0)):
        errors = abs(errors_of_a_plain_loop(Controller(name), load, 40))
        reported = [controllers[name]["runs"][f"step-{load}"]["outputs"][each] for each in published.OUTPUTS]
        assert [each["iae"] for each in reported] == pytest.approx(np.trapezoid(errors, dx=0.5, axis=0), rel=0.01)
        assert [each["peak_error"] for each in reported] == pytest.approx(errors.max(axis=0), rel=0.01)
    pi, linear = (
        np.array(
            [
                each["iae"]
                for test in alstom.PRESSURE_TESTS
                for each in controllers[name]["runs"][test]["outputs"].values()
            ]
        )
        for name in ("alstom-pi", "alstom-linear")
    )
    assert controllers["alstom-pi"]["mean_iae_ratio"] == pytest.approx(np.mean(pi / linear))
    report = (tmp_path / "report.html").read_text("utf-8")
    peak = controllers["alstom-wiener"]["runs"]["step-0"]["outputs"]["PGAS"]["peak_error"]
    steam = controllers["alstom-linear"]["runs"]["step-100"]["inputs"]["WSTM"]["max"]
    for text in (f"{peak / 1e5:.4g} (0.1006)", f"{steam:.4g} (5.07)", "reconstruction", "figure 9", "9,292"):
        assert text in report
