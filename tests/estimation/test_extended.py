"""The extended Kalman filter, against the linear one and against plants that are integrated separately."""

import math

import numpy as np
import pytest

from tests.support import reactor
from tests.support.estimating import Watcher, batch_reactor, batch_run, tank, twins

PLANTS = {
    "stable": ([[-0.5, 0.002], [30, -0.2]], [[1, 0.2, 0.5], [0, 50, -20]], [[1, 0], [0.3, 0.01]]),
    "integrating": ([[0, 0.002], [0, -0.2]], [[0.1, 0, 0.05], [0, 50, -20]], [[1, 0], [0.3, 0.01]]),
    "two unstable modes": ([[0.05, 0.002], [3, 0.02]], [[1, 0.2, 0.5], [0, 50, -20]], [[1, 0], [0.3, 0.01]]),
}
SLOW = {"sensor_noise": {"y0": 0.3}, "disturbance_sizes": {"load": 0.01, "y0": 0.01, "y1": 0.01}}


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize(("time", "settings"), [("continuous", {}), ("continuous", SLOW), ("discrete", {})])
def test_on_a_linear_plant_it_is_the_linear_filter_from_the_first_sample(plant, time, settings):
    A, B, C = PLANTS[plant]
    A = np.eye(2) + A if time == "discrete" else A
    linear, extended = map(Watcher, twins(A, B, C, time, estimator={"kind": "kalman", **settings}))
    random = np.random.default_rng(0)
    for sample in range(40):
        outputs, inputs = (random.normal([5, -3], 1) for _ in range(2))
        outputs[0] = math.nan if 10 <= sample < 14 else outputs[0]
        missed = {20: 3, 30: 500 if plant == "stable" else 8}.get(sample, 0)
        wanted, got = (each.see(outputs.tolist(), inputs.tolist(), missed=missed) for each in (linear, extended))
        for own, others in ((got.values, wanted.values), (got.standard_deviations, wanted.standard_deviations)):
            assert {name: own[name] for name in others} == pytest.approx(others, abs=1e-7)
        assert not got.warnings


def test_an_outputs_nominal_need_not_be_its_value_at_rest():
    _, equations = twins(*PLANTS["stable"], outputs=[{"name": "y0", "nominal": 40}, {"name": "y1"}])
    values = Watcher(equations).see([5, -3]).values
    assert values == pytest.approx({"y0": 5, "y1": -3, "load": 2, "x0": 7, "x1": 700})


def test_a_disturbed_plant_at_rest_is_recognised_at_the_first_sample():
    watcher = Watcher(tank())
    for _ in range(3):  # 0.2 - leak = 0.1 sqrt(2.25)
        assert watcher.see([2.25], [0.2]).values == pytest.approx({"level": 2.25, "leak": 0.05, "h": 2.25})


def test_the_standard_deviation_of_an_output_follows_its_local_slope():
    spec = tank(outputs=[*tank()["outputs"], {"name": "outflow", "measured": False}])
    deviations = Watcher(spec).see([4, math.nan], [0.2]).standard_deviations
    assert deviations["outflow"] == pytest.approx(0.1 / (2 * math.sqrt(4)) * deviations["h"])


def reactor_errors(spec, samples):
    """The error of each state at each sample, while the plant leaves its start."""
    watcher, x, errors = Watcher(spec), np.array(reactor.START), []
    for _ in range(samples):
        values = watcher.see([x[1], x[2]], [20, -4000]).values
        errors.append(np.abs([values[name] for name in ("A", "B", "T", "Tk")] - x))
        x = reactor.advance(x, 20, -4000)
    return np.array(errors)


def test_a_plant_that_starts_at_the_guess_is_followed_although_it_is_not_at_rest():
    assert (reactor_errors(reactor.reactor(), 10) < [2e-3, 2e-3, 0.02, 0.02]).all()


def test_a_plant_that_starts_far_from_the_guess_and_from_rest_is_picked_up():
    spec = reactor.reactor() | {"estimator": {"kind": "kalman", "sensor_noise": {"B": 0.002, "T": 0.1}}}
    for state, value in zip(spec["model"]["states"], (2.14, 1.09, 114.2, 112.9), strict=True):
        state["nominal"] = value
    errors = reactor_errors(spec, 15)
    assert (errors[:, 1:3] < [0.002, 0.1]).all()
    assert (errors[-1] < errors[0] / 3)[[0, 3]].all()


def test_with_an_uncertainty_it_starts_from_the_guess():
    first = Watcher(batch_reactor("kalman")).see([100.0])
    gain = 0.25 * 32.84 / (3 * 0.25 * 32.84**2 + 0.25**2)
    assert [first.values[name] for name in "ABC"] == pytest.approx(np.array([1, 0, 4]) + gain * (100 - 5 * 32.84))


def test_an_estimate_outside_its_bounds_says_so():
    watcher = Watcher(batch_reactor("kalman"))
    last = [watcher.see([pressure]) for _, pressure in batch_run(0, 40)][-1]
    assert last.values["B"] < 0
    assert "B is outside its bounds" in last.warnings[0]


@pytest.mark.parametrize("kind", ["kalman", "moving_horizon"])
@pytest.mark.parametrize(("level", "inflow"), [(-5, 0.1), (1, -50)])
def test_it_survives_leaving_the_domain_says_so_and_recovers(kind, level, inflow):
    watcher = Watcher(tank(estimator={"kind": kind, "sensor_noise": {"level": 0.01}}))
    watcher.see([1])
    troubled = [watcher.see([level], [inflow]) for _ in range(4)]
    assert troubled[0].warnings
    assert np.isfinite([[*each.values.values(), *each.standard_deviations.values()] for each in troubled]).all()
    last = [watcher.see([1]) for _ in range(30)][-1]
    assert last.values == pytest.approx({"level": 1, "leak": 0, "h": 1}, abs=1e-4)
    assert not last.warnings


def test_an_output_with_the_name_of_a_state_is_reported_once():
    assert list(Watcher(reactor.reactor()).see([0.5, 134]).values) == ["B", "T", "A", "Tk"]


def test_output_bias_runs_the_equations_open_loop():
    watcher = Watcher(tank(estimator={"kind": "output_bias"}))
    assert watcher.see([1.3]).values == pytest.approx({"level": 1.3, "leak": 0, "h": 1})
    drained = watcher.see([0.2], [0])
    assert drained.values == pytest.approx({"level": 0.2, "leak": 0, "h": (1 - 0.1 * 5 / (2 * 2)) ** 2}, abs=1e-5)
    assert not drained.standard_deviations
