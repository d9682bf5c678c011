import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

from mpc_service import InputError, NotFoundError
from mpc_service.experiments.rigs import load_rig
from mpc_service.plants.profiles import evaluate
from mpc_service.plants.scenario import load_scenario

EXAMPLE = Path(__file__).parents[2] / "examples" / "column-scenario.yaml"


def values(changes, times, start=10):
    profile = load_scenario({"duration": 1, "setpoints": {"y": changes}}).setpoints["y"]
    return evaluate(profile, start, np.array(times, dtype=float)).tolist()


def test_steps_and_ramps_follow_each_other_in_time_whatever_their_order_in_the_file():
    changes = [{"kind": "ramp", "at": 4, "until": 8, "to": 4}, {"kind": "step", "at": 2, "by": 2}]
    assert values(changes, [0, 1.9, 2, 4, 5, 8, 99]) == [10, 10, 12, 12, 10, 4, 4]


def test_a_sine_rides_on_the_level_between_its_times():
    changes = [
        {"kind": "sine", "at": 1, "until": 10, "amplitude": 3, "period": 4},
        {"kind": "step", "at": 4, "to": 20},
    ]
    assert values(changes, [0, 1, 2, 4, 6, 10]) == pytest.approx([10, 10, 13, 17, 23, 20])


def test_a_step_is_not_a_sample_late_through_rounding():
    assert 3 * 0.7 < 2.1
    assert values([{"kind": "step", "at": 2.1, "to": 0}], [2 * 0.7, 3 * 0.7]) == [10, 0]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"duration": -1}, "duration: must be greater than 0, got -1"),
        ({"duration": math.nan}, "duration: must be a finite number"),
        ({"setpoint": {}}, "setpoint: unknown key; did you mean 'setpoints'?"),
        ({"version": 2, "novelty": 1}, "version: 2 is newer than this release reads"),
        ({"setpoints": {"y": [{"kind": "step", "at": 1}]}}, "setpoints.y[0]: give either to"),
        ({"setpoints": {"y": [{"kind": "step", "at": 1, "to": 1, "by": 1}]}}, "give either to"),
        ({"setpoints": {"y": [{"kind": "stepp", "at": 1}]}}, "did you mean 'step'?"),
        ({"setpoints": {"y": [{"kind": "ramp", "at": 5, "until": 5, "by": 1}]}}, "y[0].until: must be later"),
        ({"setpoints": {"y": [{"kind": "step", "at": 1, "by": 1}] * 1001}}, "at most 1000 items"),
        ({"outages": [{"sensor": "y", "at": 5, "until": 1}]}, "outages[0].until: must be later"),
        ({"noise": {"y": -1}}, "noise.y: must be at least 0"),
        ({"seed": -1}, "seed: must be at least 0"),
    ],
)
def test_a_mistake_is_named(fields, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_scenario({"duration": 10} | fields)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    (path := tmp_path / "s.yaml").write_text(EXAMPLE.read_text(), encoding, newline="\r\n")
    assert load_scenario(path) == load_scenario(EXAMPLE)


def test_a_scenario_without_a_name_takes_its_files(tmp_path):
    (path := tmp_path / "night shift.json").write_text(json.dumps({"duration": 5}))
    assert load_scenario(path).name == "night shift"


def test_an_unknown_scenario_or_plant_suggests_the_nearest():
    with pytest.raises(NotFoundError, match="did you mean 'sine-50'"):
        load_scenario("sine50", load_rig("alstom").scenarios)
    with pytest.raises(NotFoundError, match="did you mean 'alstom'"):
        load_rig("alsthom")
