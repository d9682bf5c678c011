import json
import math

import pandas as pd
import pytest

import mpc_service
from mpc_service import InputError, simulate
from tests.support.rounding import ROUNDING

STEP = {"duration": 40, "setpoints": {"y": [{"kind": "step", "at": 4, "by": 1}]}}


class Tank:
    """The model of the fixture `tank` in closed form, with some signals of its own."""

    def __init__(self, **more):
        self.signals = {"u": 1, "d": 0, "y": 5, "leak": 0, "volume": 50, "time": 0} | more

    def read(self):
        return self.signals

    def write(self, values):
        self.signals.update(values)

    def advance(self, duration):
        now = self.signals
        rest = 5 + 2 * (now["u"] - 1) + now["d"] - now["leak"]
        y = rest + (now["y"] - rest) * math.exp(-duration / 10)
        now.update(y=y, volume=10 * y, time=now["time"] + duration)


def test_an_object_gives_the_same_loop_as_the_model_that_it_implements(tank, make):
    assert isinstance(Tank(), mpc_service.Plant)
    own, model = simulate(Tank(), make(tank()), STEP).trace, simulate(tank(), scenario=STEP).trace
    pd.testing.assert_frame_equal(own[model.columns], model, atol=ROUNDING, rtol=0)


def test_its_other_signals_are_recorded_and_can_be_disturbed(tank):
    run = simulate(Tank(), tank(), {"duration": 200, "disturbances": {"leak": [{"kind": "step", "at": 0, "to": 1}]}})
    assert dict(run.trace.loc[200, ["u", "volume"]]) == pytest.approx({"u": 1.5, "volume": 50}, abs=1e-3)
    assert list(run.scores["outputs"]) == ["y", "volume"]


def test_the_files_hold_the_same_trace_and_scores(tank, tmp_path):
    run = simulate(Tank(), tank())
    run.write(str(tmp_path / "new"))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "new/trace.csv", index_col="time"), run.trace)
    assert json.loads((tmp_path / "new/scores.json").read_text()) == run.scores


def test_runs_of_different_scenarios_are_not_overlaid(tank):
    with pytest.raises(InputError, match="the same signals and scenario"):
        simulate(tank()).report(simulate(tank(), scenario=STEP))


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (Tank, r"such as Tank\(\), got the class"),
        (type("Half", (), {"read": dict, "write": dict})(), "Half lacks the method advance"),
        (Tank(note="full"), "must map signal names to numbers, got 'note': 'full'"),
        (type("Listed", (Tank,), {"read": lambda _: [5]})(), "must map signal names to numbers, got list"),
        (type("Other", (Tank,), {"read": lambda _: {"u": 1, "Y": 5}})(), "lacks the controller's signal 'y'; it has "),
    ],
)
def test_an_object_that_is_not_a_plant_is_told_why(tank, plant, message):
    with pytest.raises(InputError, match=message):
        simulate(plant, tank())


@pytest.mark.parametrize("plant", [Tank(), "alstom", "plant.fmu"])
def test_only_a_spec_brings_its_own_controller(plant):
    with pytest.raises(InputError, match="controller: is required"):
        simulate(plant)
