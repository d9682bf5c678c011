"""Seeded closed loops on plants that differ from their models, for `assess` and the alarm."""

import sys

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from mpc_service import Controller, assess, load_spec
from mpc_service.spec.patching import patch
from tests.support.specs import spec_of


class Plant:
    """First-order lags with whole dead times, under drifting loads and noise. Times are in samples."""

    def __init__(self, gains, lags, delays):
        self.gains, self.lags, self.delays = (np.atleast_2d(each).copy() for each in (gains, lags, delays))

    def spec(self, move_weight=8, limit=5):
        entries = [
            (f"y{i}", f"u{j}", [float(k)], [float(self.lags[i, j]), 1], float(self.delays[i, j]))
            for (i, j), k in np.ndenumerate(self.gains)
            if k
        ]
        inputs = [
            {"name": f"u{j}", "min": -limit, "max": limit, "move_weight": move_weight}
            for j in range(self.gains.shape[1])
        ]
        estimator = {"kind": "kalman", "disturbance_sizes": {f"y{i}": 0.2 for i in range(len(self.gains))}}
        return spec_of(entries, inputs, horizons=(40, 5), estimator=estimator)

    def changed(self, pair, gain=1.0, delay=1, lag=1.0):
        other = Plant(self.gains.astype(float), self.lags.astype(float), self.delays)
        other.gains[pair] *= gain
        other.delays[pair] *= delay
        other.lags[pair] *= lag
        return other

    def run(
        self,
        controller,
        samples,
        seed=0,
        moves=0.5,
        noise=0.02,
        drift=0.001,
        load=None,
        valve=None,
        later=None,
        each=None,
    ):
        """The log and the moves. `later` is a sample and the plant from then on. `each` edits a step."""
        controller = controller if hasattr(controller, "step") else Controller(controller)
        random, (outputs, inputs) = np.random.default_rng(seed), self.gains.shape
        loads = lfilter([drift], [1, -0.9], random.normal(size=(samples, outputs)), axis=0).cumsum(0)
        loads += noise * random.normal(size=loads.shape) + (0 if load is None else load(np.arange(samples))[:, None])
        levels = np.cumsum(random.random((samples, outputs)) < 1 / 200, axis=0)
        setpoints = moves * np.take_along_axis(random.uniform(-1, 1, (samples, outputs)), levels, axis=0) * (levels > 0)
        plant, x, past, rows, found = self, np.zeros((outputs, inputs)), np.zeros((samples + 40, inputs)), [], []
        for k in range(samples):
            plant = later[1] if later and k == later[0] else plant
            readings = {f"y{i}": y for i, y in enumerate((x.sum(1) + loads[k]).tolist())}
            arguments = {"measurements": readings, "setpoints": dict(zip(readings, setpoints[k].tolist(), strict=True))}
            if each:
                each(k, arguments, past[k + 39])
            found.append(controller.step(**arguments))
            past[k + 40] = list(found[-1].inputs.values())
            if valve:
                past[k + 40, 0] = valve(past[k + 40, 0], past[k + 39, 0])
            x += (1 - np.exp(-1 / plant.lags)) * (plant.gains * past[k + 40 - plant.delays, range(inputs)] - x)
            wanted = {f"{name}_setpoint": value for name, value in arguments["setpoints"].items()}
            rows.append({"time": float(k), **readings, **found[-1].inputs, **wanted, "position": past[k + 39, 0]})
        return pd.DataFrame(rows), found


def make_plant(seed, size=None):
    random = np.random.default_rng([7, seed])
    size = size or 1 + seed % 5
    gains = random.choice([-1, 1], (size, size)) * random.uniform(0.3, 0.6, (size, size)) * min(1, 2 / size**0.7)
    np.fill_diagonal(gains, random.uniform(1, 2, size))
    return Plant(gains, random.uniform(5, 20, (size, size)), random.integers(2, 7, (size, size)))


def error(log):
    names = [each for each in log if f"{each}_setpoint" in log]
    return float(np.sqrt(np.mean([(log[each] - log[f"{each}_setpoint"]) ** 2 for each in names])))


def trial(seed, samples=4000):
    """Whether the aged entry was named, how many others were, and the error with the repair over that without."""
    model, random = make_plant(seed), np.random.default_rng([8, seed])
    spec, pair = load_spec(model.spec()), tuple(random.integers(len(model.gains), size=2).tolist())
    aged = model.changed(pair, **[{"gain": 0.5}, {"gain": 1.5}, {"delay": 2}][seed % 3])
    found = assess(spec, aged.run(spec, samples, seed)[0])
    named = (f"y{pair[0]}", f"u{pair[1]}") in found.suspects
    stale, repaired = (error(aged.run(each, 1500, seed + 1)[0]) for each in (spec, patch(spec, found.changes)))
    return named, len(found.suspects) - named, repaired / stale


def false_alarm(seed, samples=4000):
    """The suspects of a right model. Odd seeds have no setpoint moves."""
    model = make_plant(seed // 2)
    return assess(model.spec(), model.run(model.spec(), samples, seed, moves=0.5 * (1 - seed % 2))[0])


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        right = false_alarm(seed)
        print(
            seed,
            *trial(seed),
            len(right.suspects),
            len(right.undetermined),
            [each.check for each in right.findings if each.severity != "note"],
            flush=True,
        )
