import itertools

import numpy as np
import pytest

from mpc_service import Controller, SpecError, load_spec
from tests.support.reference import random_spec, reference_move
from tests.support.reference_target import reference_target
from tests.support.specs import SOLVERS, Loop, siso


def evaluate(layers, value):
    for index, layer in enumerate(layers):
        value = np.array(layer["weights"]) @ (np.tanh(value) if index else value) + layer["biases"]
    return value


def saturating(gain=1.0, width=2.0, **rest):
    """gain * width * tanh(y / width) on the linear model's output."""
    layers = [{"weights": [[1 / width]], "biases": [0]}, {"weights": [[gain * width]], "biases": [0]}]
    return {"outputs": ["y"], "inputs": "outputs", "layers": layers, **rest}


def wiener(spec, network):
    return spec | {"model": {"kind": "wiener", "linear": spec["model"], "network": network}}


def square_specs(rng, solver):
    while True:
        document = random_spec(rng, solver, soft=rng.random() < 0.6)
        if len(document["inputs"]) == len(document["outputs"]) <= len(document["model"]["A"]):
            yield document


@pytest.mark.parametrize("solver", SOLVERS)
def test_moves_match_the_papers_linearisation_written_separately(solver):
    rng, compared = np.random.default_rng(3), 0
    for document in itertools.islice(square_specs(rng, solver), 8):
        A, B, C, D = (document["model"][name] for name in "ABCD")
        linear = load_spec(document)
        (u0, su), (y0, sy), (d0, sd) = (
            np.array([(each.nominal, each.scale) for each in group]).T
            for group in (linear.inputs, linear.outputs, linear.disturbances)
        )
        rows = list(range(len(C)))[:-3:-1]
        first = C[rows] / sy[rows, None] / 8 + rng.normal(size=C[rows].shape) / 100
        layers = [
            {"weights": first, "biases": rng.normal(size=len(rows)) / 5},
            {"weights": np.eye(len(rows)), "biases": rng.normal(size=len(rows)) / 5},
            {"weights": np.diag(10 * sy[rows]), "biases": sy[rows]},
        ]
        spec = load_spec(
            wiener(document, {"outputs": [f"y{row}" for row in rows], "layers": layers, "gain_limit": 1e4})
        )
        controller, horizon = Controller(spec), spec.controller.prediction_horizon
        state, applied = np.zeros(len(A)), u0
        for _ in range(3):
            length = rng.choice([1, 4])
            held = np.minimum(range(horizon + 1), length - 1)
            r, d = y0 + sy * rng.normal(size=(length, len(sy))), sd * rng.normal(size=(length, 1))
            measured = y0 + sy * rng.normal(size=len(sy))
            move = controller.step(
                {f"y{j}": value for j, value in enumerate(measured)},
                {f"y{j}": course for j, course in enumerate(r.T)},
                {"d": (d0 + d)[:, 0]},
                {f"u{j}": value for j, value in enumerate(applied)},
                plan=True,
            )
            r, d, Ck = r[held[:-1]], d[held], C.copy()
            Ck[rows] = np.array([evaluate(layers, state + 1e-30j * step).imag * 1e30 for step in np.eye(len(A))]).T
            bias = measured - Ck @ state - D @ np.r_[applied - u0, d[0]]

            def predict(inputs, x=state, d=d, bias=bias, matrices=(A, B, Ck, D), u0=u0):
                A, B, C, D = matrices
                outputs = []
                for i, u in enumerate(inputs - u0):
                    x = A @ x + B @ np.r_[u, d[i]]
                    outputs.append(C @ x + D @ np.r_[u, d[i + 1]] + bias)
                return np.array(outputs)

            gain = Ck @ np.linalg.solve(np.eye(len(A)) - A, B) + D
            offsets = bias + d[: spec.controller.control_horizon] * gain[:, -1] - gain[:, :-1] @ u0
            targets = np.array([reference_target(spec, gain[:, :-1], *each) for each in zip(offsets, r, strict=False)])
            expected = reference_move(spec, predict, applied, r, targets)
            assert list(move.estimates.values()) == pytest.approx(measured)
            assert move.warnings == ()
            assert abs((list(move.inputs.values()) - expected) / su).max() < (1e-4 if solver == "osqp" else 1e-6)
            planned = predict(np.array(list(move.plan.inputs.values())).T)
            assert abs((np.array(list(move.plan.outputs.values())).T - planned) / sy).max() < 1e-8
            applied, state, compared = expected, A @ state + B @ np.r_[expected - u0, d[0]], compared + 1
    assert compared == 24


ESTIMATORS = [{"kind": "output_bias"}, {"kind": "kalman"}, {"kind": "kalman", "disturbance_models": {"u": "step"}}]


def saturating_loop(spec):
    loop = Loop(Controller(spec), siso(delay=1.5))
    loop.sensor = lambda deviations: 2 * np.tanh(deviations / 2)
    return loop


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_it_tracks_a_saturating_plant_better_than_linear_mpc_and_without_offset(estimator):
    def errors(spec):
        loop = saturating_loop(spec)
        loop.run(100, setpoints={"y": 1.3})
        loop.run(100, setpoints={"y": 1.6})
        loop.loads = {"u": 0.2}
        assert loop.run(300)["y"] == pytest.approx(1.6, abs=1e-5)
        return abs(loop.course("y")[100:200] - 1.6).sum()

    spec = siso(delay=1.5, estimator=estimator)
    assert errors(wiener(spec, saturating())) < 0.7 * errors(spec)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("swap", ["weights", "to linear", "from linear"])
def test_a_swap_is_bumpless(estimator, swap):
    linear = siso(delay=1.5, u={"target_weight": 0.1}, estimator=estimator)
    loop = saturating_loop(linear if swap == "from linear" else wiener(linear, saturating()))
    loop.run(300, setpoints={"y": 1})
    loop.controller.retune({"model": (linear if swap == "to linear" else wiener(linear, saturating(1.4, 3)))["model"]})
    loop.run(5)
    assert loop.course("u")[-6:] == pytest.approx(np.arctanh(0.5), abs=1e-7)


def test_new_weights_travel_over_rpc(service, name):
    local, remote = Controller(wiener(siso(), saturating())), service.create(name, wiener(siso(), saturating()))
    for network in (saturating(1.5), saturating(-1)):
        for controller in (local, remote):
            controller.retune({"model.network": network})
        assert remote.step({"y": 0.3}, {"y": 1}, plan=True) == local.step({"y": 0.3}, {"y": 1}, plan=True)


@pytest.mark.parametrize("gain", [0, 1e-3, -1, 50])
def test_a_vanishing_reversed_or_huge_gain_gives_the_linear_move(gain):
    linear = siso(u={"move_weight": 1e-6, "target_weight": 1e-3})
    move, expected = (Controller(spec).step({"y": 0}, {"y": 1}) for spec in (wiener(linear, saturating(gain)), linear))
    assert move.inputs == pytest.approx(expected.inputs)
    assert "reversed or past gain_limit" in move.warnings[0]


def test_no_gain_makes_a_move_more_than_gain_limit_times_the_linear_one():
    linear = siso(u={"move_weight": 1e-6, "target_weight": 1e-3})
    largest = max(
        abs(Controller(wiener(linear, saturating(gain))).step({"y": 0}, {"y": 1}).inputs["u"])
        for gain in np.linspace(-0.2, 1, 49)
    )
    assert 3 < largest / Controller(linear).step({"y": 0}, {"y": 1}).inputs["u"] <= 4.001


def test_a_state_far_outside_the_training_range_is_flagged():
    spec = wiener(siso(), saturating(width=50, input_min=[-1], input_max=[1]))
    near, far = (Controller(spec).step({"y": 2 * u}, {"y": 2 * u}, applied={"u": u}) for u in (0.6, 1.2))
    assert (near.warnings, far.inputs) == ((), pytest.approx({"u": 1.2}))
    assert "outside the training range" in far.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": "state"}, "model.network.inputs: a transfer matrix has no state"),
        ({"outputs": ["u"]}, "model.network.outputs: no output is named 'u'"),
        ({"layers": [{"weights": [[1, 2]], "biases": [0]}]}, r"layers\[0\].weights: expected 1 x 1 .*got 1 x 2"),
        ({"layers": [{"weights": [[1]], "biases": []}]}, r"layers\[0\].biases: expected 1 values, got 0"),
        ({"input_min": [0]}, "input_min and input_max must both have 1 values"),
    ],
)
def test_a_network_that_does_not_fit_is_refused(change, message):
    with pytest.raises(SpecError, match=message):
        load_spec(wiener(siso(), saturating() | change))
