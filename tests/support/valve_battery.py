"""Seeded loops with ordinary valves, each run with and without its read-backs."""

from typing import NamedTuple

import numpy as np

from mpc_service import Controller
from tests.support.specs import spec_of
from tests.support.valves import Valve, ValveLoop

IMPERFECTIONS = ("stiction", "backlash", "bias", "quantum", "noise", "lag")


class Case(NamedTuple):
    spec: dict
    plant: dict
    valves: dict
    setpoints: list
    noise: float


def draw(seed):
    """The valves go from -50 to 50, so their imperfections are in percent. The plant's gain is up to 20% off."""
    chance = np.random.default_rng(seed)
    level, spare = chance.random() < 0.3, chance.random() < 0.3
    law = chance.choice(["mpc", "mpc", "mpc", "pid", "pid", "sliding", "economic"])
    spare, level = spare and law != "sliding", level and law != "sliding"
    gain, lag, delay = chance.uniform(0.5, 1.5), chance.uniform(6, 20), int(chance.integers(3))

    def entries(error):
        first = ("y", "a", [gain * error], [3 * lag, 0] if level else [lag, 1], delay)
        return [first, ("y", "b", [gain / 2], [3 * lag, 0] if level else [2 * lag, 1], 0)][: 1 + spare]

    rate = [None, 2, 0.33][chance.integers(2 if level else 3)]
    keys = {"min": -50, "max": 50, "scale": 10, "max_rate": rate, "move_weight": chance.uniform(3, 10)}
    inputs, more = [{"name": name, **keys} for name in "ab"[: 1 + spare]], {}
    if law == "pid":
        kp = (3 if level else 1) * lag / gain / (delay + 10)
        more["controller"] = {
            "kind": "pid",
            "loops": [{"output": "y", "input": "a", "kp": kp, "ki": kp / (60 if level else lag)}],
        }
    elif law == "sliding":
        more["controller"] = {"kind": "sliding_mode", "alpha": 0.95, "beta": 0.02, "boundary_layer": 1}
    elif law == "economic":
        inputs[-1]["ideal"] = 5
    more["estimator"] = {"kind": "kalman", "sensor_noise": {"y": 10}}
    spec, plant = (
        spec_of(entries(error), inputs, [{"name": "y", "scale": 2}], horizons=(40, 5), **more)
        for error in (1, chance.uniform(0.8, 1.2))
    )
    valves = {}
    for each in inputs:
        chosen = chance.choice(IMPERFECTIONS, chance.integers(1, 4), replace=False)
        sizes = {str(key): chance.uniform(0.1, 3) for key in chosen}
        # 3% is the peak of the noise, and a lag is in samples.
        factors = {"noise": 1 / 3, "bias": chance.choice([-1, 1])}
        valves[each["name"]] = {key: size * factors.get(key, 1) for key, size in sizes.items()} | {"seed": seed}
    return Case(spec, plant, valves, chance.uniform(-8, 8, 3).tolist(), chance.choice([0, 0.02]))


def run(case, read_back, samples=120):
    """The mean error, and the loop. The first step has the positions either way."""
    valves = {name: Valve(**each) for name, each in case.valves.items()}
    loop, chance = ValveLoop(Controller(case.spec), case.plant, **valves), np.random.default_rng(0)
    loop.sensor = lambda deviations: deviations + case.noise * chance.normal()
    loop.run(1)
    loop.read_back = read_back
    for setpoint in case.setpoints:
        loop.run(samples, setpoints={"y": setpoint})
    return np.abs(loop.course("y")[1:] - np.repeat(case.setpoints, samples)).mean(), loop
