"""A model that carries its names and its sample time."""

import control
import numpy as np
import pytest
from scipy import signal

from mpc_service import Controller, SpecError, load_spec, model_from_system, review
from tests.support.specs import PID

GAINS = np.array([[1.0, 2, 3], [4, 5, 6]])
INPUTS, OUTPUTS = ["feed", "steam", "reflux"], ["bottom", "top"]


def system(**labels):
    return control.ss(-np.eye(2), GAINS, np.eye(2), GAINS / 10, **labels)


def spec(model, **more):
    return {
        "sample_time": 1,
        "inputs": [{"name": "reflux"}, {"name": "steam"}],
        "disturbances": [{"name": "feed", "measured": True}],
        "outputs": [{"name": "top"}, {"name": "bottom"}],
        "model": model,
        "controller": {"kind": "mpc", "prediction_horizon": 9, "control_horizon": 2},
    } | more


@pytest.mark.parametrize(
    "model",
    [
        model_from_system(system(inputs=INPUTS, outputs=OUTPUTS)),
        model_from_system(system(inputs=["a", "b", "c"]), inputs=INPUTS, outputs=OUTPUTS),
        model_from_system(signal.StateSpace(-np.eye(2), GAINS, np.eye(2), GAINS / 10), inputs=INPUTS, outputs=OUTPUTS),
    ],
)
def test_rows_and_columns_are_matched_by_name(make, model):
    controller = make(spec(model))
    targets = controller.step({}, {"top": 1, "bottom": 2}, {"feed": 0.3}).targets
    assert 1.1 * GAINS @ [0.3, targets["steam"], targets["reflux"]] == pytest.approx([2, 1])
    assert load_spec(controller.spec.to_dict()) == controller.spec


def test_the_names_also_count_in_a_schedule_and_a_wiener_model():
    model = model_from_system(system(inputs=INPUTS, outputs=OUTPUTS))
    network = {"outputs": ["top"], "layers": [{"weights": [[0, 1]], "biases": [0]}]}
    wiener = load_spec(spec({"kind": "wiener", "linear": model, "network": network}))
    law = PID | {"loops": [{"output": "top", "input": "steam", "kp": 1}]}
    designs = [{"name": "a", "up_to": 0, "model": model, "controller": law}, {"name": "b", "controller": law}]
    schedule = load_spec(spec(None, controller={"kind": "scheduled", "signal": "top", "designs": designs}))
    for found in (wiener.model.linear, schedule.parts()[0].model):
        assert np.array(found.D) == pytest.approx(GAINS[::-1, ::-1] / 10)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["feed", "stem", "reflux"], "no input or disturbance is named 'stem'"),
        (["Feed", "Steam", "Reflux"], "no input or disturbance is named 'Feed'"),
        (["feed", "steam", "steam"], "names 'steam' twice"),
        (["feed", "steam"], "expected 3"),
    ],
)
def test_names_that_do_not_fit_are_refused(names, message):
    with pytest.raises(SpecError, match=f"model.input_names: {message}"):
        load_spec(spec(model_from_system(system()) | {"input_names": names}))


def test_labels_that_are_no_names_of_the_spec_leave_the_order_and_a_warning():
    labelled, plain = (spec(model_from_system(each)) for each in (system(inputs=["u1", "u2", "d"]), system()))
    assert Controller(labelled).step({}, {"top": 1}) == Controller(plain).step({}, {"top": 1})
    messages = [[each.message for each in review(document).findings] for document in (labelled, plain)]
    assert {*messages[0]} - {*messages[1]} == {
        "the model's u1, u2, d are taken to be reflux, steam, feed, in that order"
    }


@pytest.mark.parametrize(
    "form", [control.ss, lambda each: control.tf([1], [1, -0.5], each.dt, inputs="steam", outputs="top")]
)
def test_a_discrete_system_keeps_its_sample_time(form):
    model = model_from_system(form(system().sample(1)))
    assert load_spec(spec(model)).model.sample_time == 1
    with pytest.raises(SpecError, match=r"model\.sample_time: the model is sampled every 1 s, but the spec every 60 s"):
        load_spec(spec(model, sample_time=60))
