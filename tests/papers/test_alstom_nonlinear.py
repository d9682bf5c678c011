import pytest

from mpc_service import Controller, load_spec
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.plants.alstom.parameters import parameter_values
from tests.papers.test_alstom_benchmark import numbers
from training.alstom_tuning import QUICK_RIG
from training.build_alstom_nonlinear import nonlinear_document


def test_the_shipped_spec_is_what_its_script_builds_and_measures_no_disturbance():
    shipped, built = load_spec("alstom-nonlinear"), load_spec(nonlinear_document())
    assert numbers(shipped.to_dict()) == pytest.approx(numbers(built.to_dict()), rel=1e-6, abs=1e-9)
    assert shipped.model.let == built.model.let
    assert not any(each.measured for each in shipped.disturbances)


def test_it_finds_a_richer_coal_and_holds_the_bands():
    richer = 1.1 * parameter_values()["coal_heating_value"]
    step = {"PSINK": [{"kind": "step", "at": 10, "by": -2e4}]}
    scenario = {"duration": 25, "start": {"load": 50, "coal_heating_value": richer}, "disturbances": step}
    trace = run(QUICK_RIG, scenario, Controller("alstom-nonlinear"))
    scores = score(trace)
    assert trace.estimates["coal_heating_value"].values[0] == pytest.approx(richer, rel=1e-3)
    assert (scores.in_band, scores.violations, scores.warnings) == (True, 0, {})
