"""Seeded plants for `tune`, and a judge of its answers that shares none of its code but the controller."""

import sys
from itertools import product

import numpy as np

from mpc_service import Controller, Error, load_spec, tune
from mpc_service.analysis.closed_loop import ClosedLoop, scaled_plant
from mpc_service.control.stages import Stages
from mpc_service.spec.patching import patch
from tests.support.specs import Loop, spec_of

KINDS = ("lags", "level", "inverse", "ill-conditioned", "priced")
GAIN_ERROR, DELAY_ERROR = 0.2, 0.2


def make_plant(kind, seed):
    random = np.random.default_rng([KINDS.index(kind), seed])
    size = {"lags": 1 + seed % 3, "ill-conditioned": 2, "priced": 2}.get(kind, 1)
    gains = np.diag(random.uniform(1, 2, size)) + random.uniform(-0.4, 0.4, (size, size))
    if kind == "ill-conditioned":  # a relative gain near 2
        gains = np.array([[1, 0.7], [0.7, 1]]) * random.uniform(0.9, 1.1, (2, 2)) * [[1], [0.2]]
    if kind == "priced":
        gains = np.vstack([gains, random.uniform(0.3, 0.8, 2)])
    entries = []
    for (row, column), gain in np.ndenumerate(gains):
        lag, delay = random.uniform(4, 20), random.uniform(0, 6)
        num, den = {
            "level": ([gain / 20], [lag / 4, 1, 0]),
            "inverse": ([-gain * random.uniform(2, 15), gain], np.polymul([lag, 1], [3, 1]).tolist()),
        }.get(kind, ([gain], [lag, 1]))
        entries.append((f"y{row}", f"u{column}", num, den, delay))
    spec = spec_of(entries, horizons=(60, 5))
    spec["inputs"] = [each | {"min": -10, "max": 10, "max_rate": 1} for each in spec["inputs"]]
    if kind == "priced":
        spec["inputs"] = [each | {"price": -random.uniform(0.5, 1)} for each in spec["inputs"]]
        spec["outputs"] = [each | {"weight": 0, "min": -2, "max": 2} for each in spec["outputs"]]
    return spec


def with_errors(spec, gains, delays):
    """Each is from -1 to 1 for each entry, in shares of the error that is asked for."""
    entries = [
        each
        | {
            "num": [value * (1 + GAIN_ERROR * gain) for value in each["num"]],
            "delay": each["delay"] + delay * max(DELAY_ERROR * each["delay"], delay > 0),
        }
        for each, gain, delay in zip(spec["model"]["entries"], gains, delays, strict=True)
    ]
    return spec | {"model": spec["model"] | {"entries": entries}}


def settles(tuned, spec, seed):
    random = np.random.default_rng(seed)
    loop = Loop(Controller(tuned), with_errors(spec, *random.uniform(-1, 1, (2, len(spec["model"]["entries"])))))
    loop.loads = {each["name"]: random.uniform(-0.5, 0.5) for each in spec["outputs"]}
    loop.run(1200)
    return all(np.ptp(loop.course(each["name"])[-200:]) < 0.01 for each in spec["inputs"])


def slowness(spec, plants=()):
    """The integrated error after steps in each setpoint and each output's load. Infinite if unstable on any plant."""
    feedback = Stages(spec).feedback()
    if any(ClosedLoop(feedback, each).radius > 1 + 1e-6 for each in plants):
        return np.inf
    loop, count = ClosedLoop(feedback, scaled_plant(spec, spec)), len(spec.outputs)
    state, total = 0 * loop.B, 0.0
    for _ in range(400):
        y = loop.C @ state + loop.D
        total += np.abs(y[:, :count] - np.eye(count)).sum() + np.abs(y[:, -count:]).sum()
        state = loop.A @ state + loop.B
    return total


def least_slowness(document):
    """By brute force, over the tunings whose poles are stable at the corners of the errors."""
    spec, count = load_spec(document), len(document["model"]["entries"])
    corners = [(np.full(count, gain), np.full(count, delay)) for gain, delay in product((1, -1), repeat=2)]
    corners += list(np.random.default_rng(0).choice([-1, 1], (6 * (count > 1), 2, count)))
    specs = [with_errors(document, *each) for each in corners]
    # No controller with integral action stands a plant whose steady gain has reversed.
    plants = [
        scaled_plant(spec, load_spec(each)) for each in specs if _determinant(each) / _determinant(document) > 0.1
    ]
    best = np.inf
    for moves, size, terminal in product(np.logspace(-3, 3, 13), np.logspace(-2, 1.5, 8), (None, "riccati")):
        changes = {f"inputs.{each.name}.move_weight": moves for each in spec.inputs}
        changes |= {
            f"estimator.disturbance_sizes.{each.name}": size
            for each in (*spec.outputs, *spec.inputs)[: len(spec.outputs)]
        }
        try:
            best = min(best, slowness(patch(spec, changes | {"controller.terminal_cost": terminal}), plants))
        except Error:
            continue
    return best


def _determinant(document):
    gains = [each["num"][-1] for each in document["model"]["entries"]]
    return np.linalg.det(np.reshape(gains, (len(document["outputs"]), -1)))


if __name__ == "__main__":
    for kind, seed in product(KINDS, range(int(sys.argv[1]))):
        plant = make_plant(kind, seed)
        tuning = tune(plant, GAIN_ERROR, DELAY_ERROR)
        ratio = (
            slowness(tuning.spec) / least_slowness(plant) if kind != "priced" and seed < int(sys.argv[2]) else np.nan
        )
        print(
            kind, seed, tuning.met, [settles(tuning.spec, plant, each) for each in range(2)], f"{ratio:.2f}", flush=True
        )
