import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import dlsim, lfilter

import mpc_service
from mpc_service.dynamics.network import StaticNetwork
from mpc_service.dynamics.system import LinearSystem
from mpc_service.identification.network_loss import HorizonError
from mpc_service.identification.network_modes import TrainedModes
from mpc_service.identification.network_runs import read_runs
from mpc_service.spec.models import Network
from tests.support.rounding import ROUNDING

MANUAL = Path(__file__).parents[2] / "docs" / "wiener.md"
SPEC = {
    "sample_time": 1,
    "inputs": [{"name": "valve", "nominal": 3}],
    "outputs": [{"name": "flow", "nominal": 50}],
    "model": {"kind": "state_space", "time": "discrete", "A": [[0.8]], "B": [[0.2]], "C": [[10]], "D": [[2]]},
    "controller": {"kind": "mpc", "prediction_horizon": 12, "control_horizon": 3},
}
LAG = {"output": "flow", "input": "valve", "num": [2], "den": [1, -0.8]}


def curve(state):
    return 10 * state + 3 * state**2


def pulses(seed, feedthrough=2, samples=400):
    """A Wiener plant, written without the package."""
    valve = np.repeat(np.random.default_rng(seed).uniform(-1, 1, samples // 10), 10)
    valve[:10] = 0
    flow = curve(lfilter([0, 0.2], [1, -0.8], valve)) + lfilter([0, feedthrough], [1], valve)
    return {"valve": 3 + valve, "flow": 50 + flow}


def forward(layers, inputs):
    for weights, biases in layers[:-1]:
        inputs = (weights @ inputs + biases).tanh()
    return layers[-1][0] @ inputs + layers[-1][1]


def predicted(model, valve):
    """A discrete Wiener model's outputs from rest at nominal, one column each, by SciPy."""
    A, B, C, D = (np.array(getattr(model.linear, name)) for name in "ABCD")
    states = dlsim((A, B, C, D, 1), valve - 3)[2]
    features = states if model.network.inputs == "state" else states @ C.T
    return StaticNetwork(model.network)(features) + np.r_[0, valve[:-1] - 3][:, None] @ D.T


@pytest.fixture(autouse=True)
def short_training(monkeypatch):
    monkeypatch.setattr("mpc_service.identification.network_fit._ROUNDS", 3)


@pytest.mark.parametrize("sizes", [(16, 10, 10, 1), (16, 18, 1), (3, 5, 4, 6, 2), (4, 2)])
def test_the_numpy_jacobian_matches_autograd(sizes):
    random = np.random.default_rng(len(sizes))
    layers = [(random.normal(size=(b, a)) / 2, random.normal(size=b)) for a, b in pairwise(sizes)]
    network = Network.from_dict({"outputs": ["y"], "layers": [{"weights": w, "biases": b} for w, b in layers]})
    tensors = [(torch.tensor(w), torch.tensor(b)) for w, b in layers]
    for point in random.normal(size=(5, sizes[0])):
        value, jacobian = StaticNetwork(network).linearise(point)
        expected = torch.autograd.functional.jacobian(lambda x: forward(tensors, x), torch.tensor(point))
        np.testing.assert_allclose(jacobian, expected, rtol=0, atol=ROUNDING)
        np.testing.assert_allclose(value, forward(tensors, torch.tensor(point)), rtol=0, atol=ROUNDING)


def test_a_known_curve_is_recovered_from_runs_with_gaps():
    run = pd.DataFrame(pulses(1))
    run.loc[::7, "flow"] = np.nan
    spec = mpc_service.train_network(SPEC, [run], ["flow"], validation=[pulses(2)], layers=(4, 4))
    states = np.linspace(-0.6, 0.6, 9)
    np.testing.assert_allclose(StaticNetwork(spec.model.network)(states[:, None])[:, 0], curve(states), atol=0.02)
    assert spec.model.linear == mpc_service.load_spec(SPEC).model
    assert -1 < spec.model.network.input_min[0] < -0.6


def test_a_transfer_matrix_feeds_the_network_its_outputs():
    spec = SPEC | {"model": {"kind": "transfer_matrix", "time": "discrete", "entries": [LAG]}}
    trained = mpc_service.train_network(spec, [pulses(1, feedthrough=0)], ["flow"], layers=(4,), inputs="outputs")
    assert StaticNetwork(trained.model.network)(np.array([5.0])) == pytest.approx(curve(0.5), abs=0.02)


def test_the_loss_is_the_error_of_every_prediction_within_the_horizon():
    random, spec, horizon = np.random.default_rng(0), mpc_service.load_spec(SPEC), 4
    runs = [np.where(random.random(length) < 0.3, np.nan, random.normal(size=length)) for length in (30, 1, 3, 17)]
    misses = [e[k + j] - e[k] for e in runs for j in range(1, horizon + 1) for k in range(len(e) - j)]
    examples = read_runs("runs", [{"valve": np.zeros(len(e)), "flow": e} for e in runs], spec, spec.outputs)
    errors = np.concatenate(runs)
    loss = HorizonError(examples, 0, horizon, level_weight=0.1)(np.nan_to_num(errors, nan=99))
    assert loss == pytest.approx(np.nanmean(np.square(misses)) + 0.1 * np.nanvar(errors))


def test_the_trained_modes_have_the_right_gradient_and_make_the_model_that_was_trained():
    # A dead time, a lag, a damped swing and an integrator.
    A = np.array([[0, 0, 0, 0, 0], [1, 0.7, 0, 0, 0], [0, 1, 0.8, 0.3, 0], [0, 0, -0.3, 0.8, 0], [0, 0, 0, 0.1, 1]])
    spec, system = mpc_service.load_spec(SPEC), LinearSystem(A, np.eye(5, 1), np.eye(5), np.zeros((5, 1)))
    examples = read_runs("runs", [pulses(1, samples=30), pulses(2, samples=20)], spec, spec.outputs)
    modes, C = TrainedModes(system, examples, np.eye(5)), torch.eye(5, dtype=torch.float64)
    before = modes.outputs(C, examples)

    def outputs(*parameters):
        modes.parameters = parameters
        return modes.outputs(C, examples)

    torch.manual_seed(0)
    moved = [torch.randn_like(each).requires_grad_() for each in modes.parameters]
    assert torch.autograd.gradcheck(outputs, moved, fast_mode=True)
    change = (outputs(*moved) - before).detach().numpy().T
    np.testing.assert_allclose(examples.states(modes.system()) - examples.states(system), change, atol=1e-9)
    sizes = np.sort(np.abs(np.linalg.eigvals(modes.system().A)))
    assert (sizes[0], sizes[-1]) == pytest.approx((0, 1), abs=1e-9)
    assert sizes[1] != pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize("inputs", ["state", "outputs"])
def test_a_wrong_pole_is_trained_with_the_network(inputs):
    spec = SPEC | {"model": SPEC["model"] | {"A": [[0.6]], "B": [[0.4]], "D": [[0]]}}
    run, unseen = pulses(1, feedthrough=0), pulses(2, feedthrough=0)
    fixed, trained = (
        mpc_service.train_network(spec, [run], "flow", layers=(4,), inputs=inputs, train_linear=each).model
        for each in (False, True)
    )
    assert trained.linear.A[0][0] == pytest.approx(0.8, abs=0.005)
    errors = [np.std(predicted(each, unseen["valve"])[:, 0] - unseen["flow"]) for each in (fixed, trained)]
    assert errors[1] < errors[0] / 20


@pytest.mark.parametrize("train_linear", [False, True])
def test_a_plant_that_is_linear_keeps_its_linear_model(train_linear, caplog):
    valve = pulses(1)["valve"]
    flow = 50 + lfilter([0, 2], [1, -0.8], valve - 3) + lfilter([0, 2], [1], valve - 3)
    run = {"valve": valve, "flow": flow + np.random.default_rng(0).normal(0, 0.5, len(flow))}
    spec = mpc_service.train_network(SPEC, [run], "flow", train_linear=train_linear)
    assert "flow stays linear" in caplog.text
    np.testing.assert_allclose(50 + predicted(spec.model, valve)[:, 0], flow)
    moves = [mpc_service.Controller(each).step({"flow": 48}, {"flow": 53}) for each in (spec, SPEC)]
    assert (moves[0].inputs, moves[0].warnings) == (pytest.approx(moves[1].inputs), ())


def test_only_the_outputs_that_it_improves_get_the_network(caplog):
    model = SPEC["model"] | {"C": [[10], [10]], "D": [[2], [2]]}
    spec = SPEC | {"outputs": [{"name": "copy", "nominal": 50}, *SPEC["outputs"]], "model": model}
    run, validation = pulses(1), pulses(2)
    # The curve that `copy` has in training is gone from the validation run.
    straight = 50 + lfilter([0, 2], [1, -0.8], validation["valve"] - 3) + lfilter([0, 2], [1], validation["valve"] - 3)
    runs, validation = [run | {"copy": run["flow"]}], [validation | {"copy": straight + 0.01}]
    network = mpc_service.train_network(spec, runs, ["copy", "flow"], validation=validation).model.network
    assert network.outputs == ("flow",)
    assert StaticNetwork(network)(np.array([0.5])) == pytest.approx(curve(0.5), abs=0.05)
    assert "copy stays linear" in caplog.text


def test_a_layer_of_one_unit_learns_the_whole_output():
    run = pulses(1, feedthrough=2)
    states = lfilter([0, 0.2], [1, -0.8], run["valve"] - 3)
    run["flow"] += 5 * np.tanh(2 * states) - curve(states)
    network = mpc_service.train_network(SPEC, [run], "flow", layers=(1,)).model.network
    assert StaticNetwork(network)(np.array([0.5])) == pytest.approx(5 * np.tanh(1), abs=0.02)


def test_the_seed_decides_the_weights():
    first, again, other = (mpc_service.train_network(SPEC, [pulses(1)], "flow", layers=(2,), seed=s) for s in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"runs": []}, "runs: expected a list of one or more runs"),
        ({"runs": pulses(1)}, "runs: expected a list"),
        ({"runs": [{"valve": [1, 2]}]}, r"runs\[0\].flow: is required"),
        ({"runs": [{"valve": [1, 2], "flow": [1]}]}, "flow: has 1 values, but valve has 2"),
        ({"runs": [{"valve": [1, np.nan], "flow": [1, 2]}]}, r"valve\[1\]: must be finite"),
        ({"runs": [{"valve": ["a"], "flow": [1]}]}, "valve: must hold only numbers"),
        ({"runs": [pulses(1, samples=30)]}, "the last fifth of flow has 6 readings"),
        ({"validation": [pulses(1) | {"flow": np.full(400, np.nan)}]}, "validation: flow has 0 readings"),
        ({"outputs": ["flo"]}, "did you mean 'flow'"),
        ({"layers": (0,)}, "layers: expected a list of positive whole numbers"),
        ({"layers": (10**6, 10**6)}, "more than the limit"),
        ({"inputs": "states"}, "inputs: must be 'state' or 'outputs'"),
        ({"train_linear": "no"}, "train_linear: must be True or False"),
        ({"seed": -1}, "seed: must be"),
        ({"spec": SPEC | {"model": SPEC["model"] | {"A": [[1.1]]}}}, "model: is unstable"),
    ],
)
def test_a_mistake_is_named(change, message):
    with pytest.raises(mpc_service.Error, match=message):
        mpc_service.train_network(**{"spec": SPEC, "runs": [pulses(1)], "outputs": ["flow"]} | change)


def test_the_example_in_the_manual_learns_the_square_law():
    names = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1], names)
    network = names["controller"].spec.model.network
    assert 25 + StaticNetwork(network)(np.array([30.0])) == pytest.approx(80**2 / 100, abs=0.2)
