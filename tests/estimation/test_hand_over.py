"""Re-tunes and snapshots of a running controller whose model is equations, or whose estimator has a window."""

import json

import numpy as np
import pytest

from mpc_service import Controller
from mpc_service.experiments.rigs import load_rig
from tests.support.estimating import Watcher, batch_reactor, batch_run, tank

WINDOW = {"kind": "moving_horizon", "window": 4}
LINEAR = {"kind": "state_space", "time": "continuous", "A": [[-0.025]], "B": [[0.5, -0.5]], "C": [[1]]}
SENSOR = {"name": "sensed", "nominal": 1, "derivative": "(h - sensed) / 2"}
LAGGED = tank()["model"] | {"states": [*tank()["model"]["states"], SENSOR], "outputs": {"level": "sensed"}}


class Tank:
    """A controller that takes a leaking tank far from its operating point."""

    def __init__(self, spec, samples):
        self.controller, self.plant = Controller(spec), load_rig(tank()).start({}, 5)
        self.plant.write({"leak": 0.02})
        self.last = self.run(samples)[-1]

    def run(self, samples):
        moves = []
        for _ in range(samples):
            moves.append(self.controller.step({"level": self.plant.read()["level"]}, {"level": 2.25}))
            self.plant.write(moves[-1].inputs)
            self.plant.advance(5)
        return moves


@pytest.fixture(scope="module")
def settled():
    return Tank(tank(), 40)


def resumed(settled):
    return Controller.restore(settled.controller.snapshot())


@pytest.mark.parametrize(
    "changes",
    [
        [{"model.parameters.valve": 0.12}],
        [{"model.parameters.area": 3}],
        [{"model.states.h.noise": 0.01, "model.states.h.scale": 5}],
        [{"inputs.inflow.nominal": 0.15, "outputs.level.nominal": 2, "disturbances.leak.nominal": 0.01}],
        [{"estimator": WINDOW}, {"outputs.level.weight": 2}, {"model.parameters.valve": 0.08}, {"estimator": None}],
        [{"model": LINEAR}, {"estimator": WINDOW}, {"model": tank()["model"]}],
        [{"model": LINEAR, "estimator.kind": "output_bias"}, {"model": tank()["model"], "estimator": WINDOW}],
        [{"estimator.kind": "output_bias"}, {"estimator": WINDOW}],
        [{"model": LAGGED}, {"model": tank()["model"]}],
        [{"estimator.disturbance_models.leak": "none"}],
    ],
    ids=lambda changes: " ".join(changes[0]),
)
def test_a_plant_at_rest_feels_no_re_tune(settled, changes):
    controller = resumed(settled)
    for each in changes:
        controller.retune(each)
        for _ in range(2):
            move = controller.step({"level": 2.25}, {"level": 2.25})
            assert move.inputs["inflow"] == pytest.approx(0.1 * 1.5 + 0.02, abs=1e-5)
            assert not move.warnings


@pytest.mark.parametrize("kind", ["kalman", "moving_horizon"])
def test_the_states_and_their_doubts_stay_when_a_parameter_moves_the_operating_point(kind):
    spec = batch_reactor(kind)
    spec["model"] |= {"parameters": {"back": 0.05}, "let": spec["model"]["let"] | {"r1": "0.5*A - back*B*C"}}
    old = Watcher(spec)
    before = [old.see([pressure]) for _, pressure in batch_run(0, 8)][-1]
    spec["model"]["parameters"]["back"] = 0.2
    new = Watcher(spec).estimator
    after = new.recall(new.adopt(old.estimator, old.memory, old.last, 10), old.last)
    assert not np.allclose(new.nominal, old.estimator.nominal)
    assert after.values == pytest.approx(before.values, abs=1e-7)
    assert after.standard_deviations == pytest.approx(before.standard_deviations)


def test_a_change_of_estimator_in_a_transient_hardly_changes_the_moves():
    same, changed = Tank(tank(), 4), Tank(tank(), 4)
    changed.controller.retune({"estimator": WINDOW})
    wanted, got = ([move.inputs["inflow"] for move in each.run(5)] for each in (same, changed))
    assert got == pytest.approx(wanted, abs=2e-4)


@pytest.mark.parametrize("estimator", [None, WINDOW], ids=["kalman", "moving_horizon"])
def test_a_snapshot_with_a_reading_still_to_come_gives_the_same_moves(estimator):
    first = Tank(tank(estimator=estimator), 3).controller
    first.step({"level": None})
    second = Controller.restore(first.snapshot())
    for sample in ({"measurements": {"level": 2.1}, "measured_ago": {"level": 5}}, {"measurements": {"level": 2.2}}):
        wanted, got = first.step(**sample), second.step(**sample)
        assert got.inputs == pytest.approx(wanted.inputs, abs=1e-9)
        assert got.estimates == pytest.approx(wanted.estimates, abs=1e-9)


def test_the_states_are_among_the_estimates_here_and_on_a_server(make):
    controller = make(tank())
    assert controller.step({"level": 1.44}).estimates == pytest.approx({"level": 1.44, "leak": -0.02, "h": 1.44})
    controller.retune({"model": LAGGED})
    move = controller.step({"level": 1.44})
    assert list(move.estimates) == list(move.standard_deviations) == ["level", "leak", "h", "sensed"]
    assert Controller.restore(controller.snapshot()).step({"level": 1.44}, sequence=2).estimates == move.estimates


def test_a_snapshot_with_a_bounded_disturbance_is_not_offered_to_a_release_that_has_no_such_key():
    plain, bounded = (tank(model=LINEAR, disturbances=[{"name": "leak", **keys}]) for keys in ({}, {"min": 0}))
    assert json.loads(Controller(plain).snapshot())["version"] == 1
    assert json.loads(Controller(bounded).snapshot())["version"] > 1
