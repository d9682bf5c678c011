import pytest

from mpc_service import Controller, load_spec
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.plants.alstom import alstom_plant
from mpc_service.plants.alstom.parameters import parameter_values
from mpc_service.plants.alstom.published import INPUTS, OUTPUTS
from tests.papers.test_alstom_benchmark import numbers
from training.alstom_tuning import QUICK_RIG
from training.build_alstom_nonlinear import nonlinear_document


def test_the_shipped_spec_is_what_its_script_builds_and_measures_no_disturbance():
    shipped, built = load_spec("alstom-nonlinear"), load_spec(nonlinear_document())
    assert numbers(shipped.to_dict()) == pytest.approx(numbers(built.to_dict()), rel=1e-6, abs=1e-9)
    assert shipped.model.let == built.model.let
    assert not any(each.measured for each in shipped.disturbances)


@pytest.mark.parametrize("load", [0, 100])
def test_the_first_estimate_is_the_physical_state_of_rest_even_without_bounds(load):
    """At full load, one with 55 MJ/kg and a negative mass of char explains the same readings."""
    document, richer = nonlinear_document(), {"coal_heating_value": 1.1 * parameter_values()["coal_heating_value"]}
    for state in document["model"]["states"]:
        state.pop("min", None)
    plant = alstom_plant(load, richer)
    outputs, inputs = ({name: plant.read()[name] for name in group} for group in (OUTPUTS, INPUTS))
    estimates = Controller(document).step(outputs, outputs, applied=inputs).estimates
    assert estimates["coal_heating_value"] == pytest.approx(richer["coal_heating_value"], rel=1e-3)
    assert [estimates["char"], estimates["inert"]] == pytest.approx(plant.states[8:10], rel=0.02)


def test_it_finds_a_richer_coal_and_holds_the_bands():
    richer = 1.1 * parameter_values()["coal_heating_value"]
    step = {"PSINK": [{"kind": "step", "at": 10, "by": -2e4}]}
    scenario = {"duration": 25, "start": {"load": 50, "coal_heating_value": richer}, "disturbances": step}
    trace = run(QUICK_RIG, scenario, Controller("alstom-nonlinear"))
    scores = score(trace)
    assert trace.estimates["coal_heating_value"].values[0] == pytest.approx(richer, rel=1e-3)
    assert (scores.in_band, scores.violations, scores.warnings) == (True, 0, {})
