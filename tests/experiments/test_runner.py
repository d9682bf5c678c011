import math
import re

import numpy as np
import pytest

from mpc_service import Controller, InputError
from mpc_service.experiments import runner
from mpc_service.experiments.runner import ClosedLoop, run
from mpc_service.experiments.scores import score
from mpc_service.plants.linear import linear_rig
from mpc_service.plants.scenario import load_scenario
from tests.support.clock import Clock
from tests.support.rounding import ROUNDING


class Listening(Controller):
    def __init__(self, spec):
        super().__init__(spec)
        self.heard = []

    def step(self, **sample):
        self.heard.append(sample)
        return super().step(**sample)


def step(at, by=1):
    return [{"kind": "step", "at": at, "by": by}]


def heard(spec, **scenario):
    controller = Listening(spec)
    return run(linear_rig(spec), scenario, controller), controller.heard


def test_the_loop_equals_one_written_by_hand(tank):
    spec = tank(u={"max_rate": 0.1})
    scenario = {"duration": 40, "setpoints": {"y": step(4)}, "disturbances": {"d": step(20, 0.5)}}
    trace = run(linear_rig(spec), scenario, Controller(spec))
    controller, x, pole = Controller(spec), 0, math.exp(-0.2)
    for k in range(21):
        d = 0.5 * (k >= 10)
        u = controller.step({"y": 5 + x}, setpoints={"y": 5 + (k >= 2)}, disturbances={"d": d}).inputs["u"]
        assert [trace.sampled(name)[k] for name in "yud"] == pytest.approx([5 + x, u, d], abs=ROUNDING)
        x = pole * x + (1 - pole) * (2 * (u - 1) + d)


def test_a_preview_starts_at_the_next_sample_for_a_setpoint_and_at_this_one_for_a_disturbance(tank):
    changes = {"duration": 4, "setpoints": {"y": step(6)}, "disturbances": {"d": step(6)}}
    _, samples = heard(tank(), **changes, preview=["y", "d"])
    assert samples[1]["setpoints"] == {"y": [5, 6, 6, 6]}
    assert samples[1]["disturbances"] == {"d": [0, 0, 1, 1, 1]}
    _, samples = heard(tank(), **changes)
    assert (samples[2]["setpoints"], samples[2]["disturbances"]) == ({"y": 5}, {"d": 0})


def test_an_unmeasured_disturbance_never_reaches_the_controller(tank):
    trace, samples = heard(tank(d={"measured": False}), duration=8, disturbances={"d": step(2)}, preview=["d"])
    assert trace.sampled("d")[-1] == 1
    assert all(not sample["disturbances"] and list(sample["measurements"]) == ["y"] for sample in samples)


def test_noise_is_seeded_has_its_size_and_stays_out_of_the_trace(tank):
    def noise(seed):
        trace, samples = heard(tank(), duration=800, noise={"y": 0.1}, seed=seed)
        return np.array([sample["measurements"]["y"] for sample in samples]) - trace.sampled("y")

    assert noise(1).std() == pytest.approx(0.1, rel=0.15)
    assert np.array_equal(noise(1), noise(1))
    assert not np.allclose(noise(1), noise(2))


def test_an_outage_degrades_exactly_its_samples(tank):
    trace, _ = heard(tank(), duration=10, outages=[{"sensor": "y", "at": 4, "until": 8}])
    assert trace.statuses == ("optimal", "optimal", "degraded", "degraded", "optimal", "optimal")


def test_an_input_load_is_hidden_from_the_controller_and_rejected(tank):
    trace, samples = heard(tank(), duration=400, input_loads={"u": step(3, 0.25)})
    assert [sample["applied"]["u"] for sample in samples[1:]] == pytest.approx(trace.sampled("u")[:-1])
    assert (trace.sampled("u")[-1], trace.sampled("y")[-1]) == pytest.approx((0.75, 5), abs=1e-4)


def test_retunes_are_marked_whoever_makes_them(tank):
    controller = Controller(tank())
    scenario = load_scenario({"duration": 20, "retunes": [{"at": 3, "changes": {"outputs.y.weight": 5}}]})
    trace = ClosedLoop(linear_rig(tank()), scenario, controller).run(
        on_sample=lambda time: time == 10 and controller.retune({"outputs.y.weight": 7})
    )
    assert [(mark.time, mark.revision, mark.changes) for mark in trace.retunes] == [
        (4, 2, ("outputs.y.weight: 1 -> 5",)),
        (12, 3, ("outputs.y.weight: 5 -> 7",)),
    ]


def test_pacing_keeps_to_the_clock_however_long_a_sample_takes(tank, monkeypatch):
    monkeypatch.setattr(runner, "time", clock := Clock())
    seen = []
    loop = ClosedLoop(linear_rig(tank()), load_scenario({"duration": 6}), Controller(tank()))
    loop.run(4, lambda _: (seen.append(clock.now), clock.sleep(0.25)))
    assert seen == [100, 100.5, 101, 101.5]


def test_a_plant_that_runs_away_stops_the_run_and_leaves_its_trace(tank):
    model = {"kind": "state_space", "time": "continuous", "A": [[1]], "B": [[1, 1]], "C": [[1]]}
    scenario = load_scenario({"duration": 2000, "disturbances": {"d": step(0)}})
    loop = ClosedLoop(linear_rig(tank(model=model)), scenario, Controller(tank(u={"min": 0.9, "max": 1.1})))
    with pytest.raises(InputError, match="y"):
        loop.run()
    scores = score(loop.trace())
    assert not scores.complete
    assert 1e6 < scores.outputs["y"].peak_error < math.inf


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"setpoints": {"Y": step(1)}},
            "setpoints: the plant tank has no output named 'Y'; did you mean 'y'?",
        ),
        ({"disturbances": {"u": step(1)}}, "disturbances: the plant tank has no disturbance named 'u'"),
        ({"start": {"load": 1}}, "start: the plant tank has no setting named 'load'"),
        (
            {"retunes": [{"at": 8, "changes": {"outputs.y.weight": -1}}]},
            "retunes[0].changes: outputs.y.weight",
        ),
        ({"duration": 1}, "duration: must be at least one sample (2 s)"),
        ({"duration": 1e30}, "samples is more than the limit of 1000000"),
    ],
)
def test_a_scenario_that_does_not_fit_is_refused_before_the_first_step(tank, fields, message):
    controller = Controller(tank())
    with pytest.raises(InputError, match=re.escape(message)):
        run(linear_rig(tank()), {"duration": 10} | fields, controller)
    assert controller.sequence == 0


def test_a_controller_for_another_plant_is_refused(tank):
    with pytest.raises(InputError, match="the controller's inputs: the plant tank has no input named 'valve'"):
        run(linear_rig(tank()), {"duration": 10}, Controller(tank(u={"name": "valve"})))
