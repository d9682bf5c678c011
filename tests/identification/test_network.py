import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

import mpc_service
from mpc_service.dynamics.network import StaticNetwork
from mpc_service.identification.network_fit import forward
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


@pytest.fixture(autouse=True)
def short_training(monkeypatch):
    monkeypatch.setattr("mpc_service.identification.network_fit._ROUNDS", 6)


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
