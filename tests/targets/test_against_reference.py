import numpy as np
import pytest

from mpc_service import Controller, load_spec
from mpc_service.spec.patching import patch
from tests.support.reference_target import reference_target


def random_economics(rng):
    """A plant of any shape, sometimes singular, in mixed units, with random limits, ranks, prices and ideals."""
    inputs, outputs = rng.integers(1, 6, 2)
    drive, sense = 10.0 ** rng.integers(-2, 4, inputs), 10.0 ** rng.integers(-2, 4, outputs)
    gain = rng.normal(size=(outputs, inputs)) * (rng.random((outputs, inputs)) < 0.85)
    if outputs > 1 and rng.random() < 0.2:
        gain[1] = 2 * gain[0]
    gain *= sense[:, None] / drive

    def sometimes(value, chance=0.6):
        return value if rng.random() < chance else None

    def signal(name, scale):
        nominal, price = 5 * scale * rng.normal(), sometimes(rng.normal() / scale, 0.4)
        return {"name": name, "scale": scale, "nominal": nominal, "price": price}

    document = {
        "sample_time": 1,
        "inputs": [signal(f"u{j}", scale) for j, scale in enumerate(drive)],
        "outputs": [signal(f"y{i}", scale) for i, scale in enumerate(sense)],
        "model": {
            "kind": "state_space",
            "time": "discrete",
            "A": np.eye(inputs) / 2,
            "B": np.eye(inputs) / 2,
            "C": gain,
        },
        "controller": {"kind": "mpc", "prediction_horizon": 3, "control_horizon": 1},
        "estimator": {"kind": "output_bias"},
    }
    for each in document["inputs"]:
        each["min"], each["max"], ideal = each["nominal"] + each["scale"] * rng.uniform([-2, 0, -2], [-0.1, 2, 2])
        each["ideal"] = sometimes(ideal, 0.4)
    for each in document["outputs"]:
        low, high = each["nominal"] + each["scale"] * rng.uniform([-1.5, 0.1], [0, 1.5])
        each |= [{"band": high - each["nominal"]}, {"min": low}, {"min": low, "max": high}, {}][rng.integers(4)]
        each["weight"], each["limit_weight"] = sometimes(rng.uniform(0.1, 5), 0.4) or 0, 10.0 ** rng.integers(0, 6)
        each["limit_priority"], each["setpoint_priority"] = rng.integers(1, 4, 2)
    return load_spec(document), gain


def random_sample(rng, spec):
    """The arguments of a step at which the inputs are at nominal."""
    readings, setpoints = ({y.name: y.nominal + y.scale * rng.normal() for y in spec.outputs} for _ in range(2))
    return readings, setpoints, None, {u.name: u.nominal for u in spec.inputs}


def worst_error(seed):
    rng = np.random.default_rng(seed)
    spec, gain = random_economics(rng)
    controller, worst = Controller(spec), 0
    nominal, scale = np.array([(each.nominal, each.scale) for each in spec.inputs]).T
    sample = random_sample(rng, spec)
    for index in range(4):
        if index % 2:  # so near the last that the same limits usually hold it
            sample = ({y.name: sample[0][y.name] + 0.02 * y.scale * rng.normal() for y in spec.outputs}, *sample[1:])
        else:
            sample = random_sample(rng, spec)
        move = controller.step(*sample, plan=True, advisory=True)
        readings, setpoints = (np.array(list(each.values())) for each in sample[:2])
        expected = reference_target(spec, gain, readings - gain @ nominal, setpoints)
        found = np.array(list(move.plan.economics.targets.values()))
        assert not [each for each in move.warnings if each.startswith("target") and "gives up" not in each]
        assert found[len(scale) :] == pytest.approx(readings + gain @ (found[: len(scale)] - nominal))
        worst = max(worst, np.abs((found[: len(scale)] - expected) / scale).max())
    return worst


def test_the_target_is_that_of_a_sequence_of_lps_and_qps():
    assert max(map(worst_error, range(30))) < 1e-4


def test_limit_prices_are_finite_differences():
    compared = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        spec, _ = random_economics(rng)
        sample = random_sample(rng, spec)
        found = Controller(spec).step(*sample, plan=True).plan.economics
        for path, price in found.limit_prices.items():
            group, name, side = path.split(".")
            signal = next(each for each in getattr(spec, group) if each.name == name)
            step = 1e-5 * signal.scale
            widened = patch(spec, {path: getattr(signal, side) + (-step if side == "min" else step)})
            saved = found.cost_at_target - Controller(widened).step(*sample, plan=True).plan.economics.cost_at_target
            assert price * signal.scale == pytest.approx(saved / 1e-5, rel=1e-4, abs=1e-4)
            compared += price != 0
    assert compared > 20
