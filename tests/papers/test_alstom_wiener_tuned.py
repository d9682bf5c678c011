import numpy as np
import pytest

from mpc_service import Controller, load_spec
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.plants.alstom import published
from training import alstom_tuning as tuning
from training import alstom_wiener_model as models
from training.build_alstom_wiener_tuned import wiener_document


def test_the_twin_differs_only_in_its_model_and_in_what_the_search_moved():
    wiener, twin = (load_spec(name) for name in ("alstom-wiener-tuned", "alstom-linear-tuned"))
    assert (wiener.model.kind, twin.model.kind) == ("wiener", "state_space")
    assert wiener.controller == twin.controller
    assert wiener.estimator.disturbance_models == twin.estimator.disturbance_models
    assert [y.band for y in wiener.outputs] == [y.band for y in twin.outputs]
    assert not any(each.measured for each in wiener.disturbances)


def test_the_shipped_tuning_is_the_scripts():
    shipped, built = load_spec("alstom-wiener-tuned"), load_spec(wiener_document(models.no_load_model()))
    assert shipped.estimator == built.estimator
    assert [y.weight for y in shipped.outputs] == [y.weight for y in built.outputs]
    assert [u.move_weight for u in shipped.inputs] == [u.move_weight for u in built.inputs]


@pytest.mark.parametrize("load", published.LOADS)
@pytest.mark.slow
def test_it_gives_up_only_the_pressure_at_no_load_and_beats_the_papers_ratio(load):
    peaks, errors = tuning.trial(load_spec("alstom-wiener-tuned"), tuning.short_tests(load))
    assert (peaks > 1).tolist() == [[False, False, load == 0, False]] * 2
    assert np.mean(errors / tuning.linear_errors(load)) < 0.878


@pytest.mark.slow
def test_it_holds_the_bands_in_the_load_ramp():
    scores = score(run(tuning.QUICK_RIG, tuning.SHORT_RAMP, Controller("alstom-wiener-tuned")))
    assert (scores.in_band, scores.violations) == (True, 0)
