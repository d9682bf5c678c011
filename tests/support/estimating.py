"""An estimator on its own, and the plants that the estimators' tests share."""

import math

import numpy as np
from scipy.integrate import odeint

from mpc_service import load_spec
from mpc_service.dynamics.models import make_model
from mpc_service.dynamics.sample import Sample
from mpc_service.estimation.estimators import ESTIMATORS

MPC = {"kind": "mpc", "prediction_horizon": 15, "control_horizon": 3}


class Watcher:
    """Feeds a spec's estimator with samples."""

    def __init__(self, spec):
        self.spec = spec = load_spec(spec)
        self.estimator, self.memory = ESTIMATORS[spec.estimator.kind](spec, make_model(spec)), ()
        self.restart()

    def restart(self):
        self.memory, self._disturbances = (), None

    def see(self, outputs, inputs=None, disturbances=None, missed=0):
        """`inputs` are those that led to this sample. Each is a list in the spec's order, by default the nominals."""
        inputs = [each.nominal for each in self.spec.inputs] if inputs is None else inputs
        now = [each.nominal for each in self.spec.disturbances] if disturbances is None else list(disturbances)
        before, self._disturbances = self._disturbances or now, now
        values = [*outputs, *inputs, *before, *now, *(each.nominal for each in self.spec.outputs)]
        self.last = Sample(values, {}, not any(map(math.isnan, values)), missed)
        estimate = self.estimator.update(self.memory, self.last)
        self.memory = estimate.memory
        return estimate


def tank(**keys):
    """area dh/dt = inflow - leak - valve sqrt(h), at rest at a level of 1."""
    return {
        "sample_time": 5,
        "inputs": [{"name": "inflow", "nominal": 0.1, "scale": 0.05, "min": 0, "max": 0.3}],
        "outputs": [{"name": "level", "nominal": 1, "scale": 0.1}],
        "disturbances": [{"name": "leak", "scale": 0.01}],
        "model": {
            "kind": "equations",
            "parameters": {"area": 2, "valve": 0.1},
            "let": {"outflow": "valve * sqrt(h)"},
            "states": [{"name": "h", "nominal": 1, "derivative": "(inflow - leak - outflow) / area"}],
            "outputs": {"level": "h"},
        },
        "controller": MPC,
    } | keys


def batch_reactor(kind):
    """Haseltine and Rawlings (2005). Only the pressure is measured, and the first guess is poor."""
    rates = {"A": "-r1", "B": "r1 - 2*r2", "C": "r1 + r2"}
    doubts = {"min": 0, "noise": 0.001, "uncertainty": 0.5}
    return {
        "sample_time": 0.25,
        "inputs": [{"name": "unused"}],
        "outputs": [{"name": "pressure"}],
        "model": {
            "kind": "equations",
            "let": {"r1": "0.5*A - 0.05*B*C", "r2": "0.2*B^2 - 0.01*C"},
            "states": [
                {"name": name, "nominal": guess, "derivative": rate, **doubts}
                for (name, rate), guess in zip(rates.items(), (1, 0, 4), strict=True)
            ],
            "outputs": {"pressure": "32.84 * (A + B + C)"},
        },
        "controller": MPC,
        "estimator": {"kind": kind, "sensor_noise": {"pressure": 0.25}, "disturbance_models": {"pressure": "none"}},
    }


def batch_rates(x, _=None):
    A, B, C = x
    r1, r2 = 0.5 * A - 0.05 * B * C, 0.2 * B**2 - 0.01 * C
    return [-r1, r1 - 2 * r2, r1 + r2]


def batch_run(seed, samples=120):
    """The true concentrations and the measured pressure at each sample."""
    random, x = np.random.default_rng(seed), np.array([0.5, 0.05, 0])
    for _ in range(samples):
        yield x, 32.84 * x.sum() + 0.25 * random.normal()
        x = (odeint(batch_rates, x, [0, 0.25])[-1] + 0.001 * random.normal(size=3)).clip(0)


def twins(A, B, C, time="continuous", **keys):
    """One linear plant with two inputs, a disturbance and two outputs: as matrices, and as equations."""
    drivers, states = {"u0": 5, "u1": -3, "load": 2}, {f"x{i}": 7 * 100**i for i in range(len(A))}

    def times(row, nominals):
        return " + ".join(f"{float(a)} * ({name} - {at})" for a, (name, at) in zip(row, nominals.items(), strict=True))

    key, start = ("derivative", 0) if time == "continuous" else ("next", 1)
    equations = {
        "states": [
            {"name": name, "nominal": at, key: f"{start * at} + {times(a, states)} + {times(b, drivers)}"}
            for (name, at), a, b in zip(states.items(), A, B, strict=True)
        ],
        "outputs": {"y0": f"5 + {times(C[0], states)} + 0.3 * (u1 + 3)", "y1": f"-3 + {times(C[1], states)}"},
    }
    shared = {
        "sample_time": 1,
        "inputs": [{"name": "u0", "nominal": 5, "scale": 2}, {"name": "u1", "nominal": -3}],
        "outputs": [{"name": "y0", "nominal": 5}, {"name": "y1", "nominal": -3, "scale": 3}],
        "disturbances": [{"name": "load", "nominal": 2, "scale": 0.5}],
        "controller": MPC,
    } | keys
    matrices = {"kind": "state_space", "A": A, "B": B, "C": C, "D": [[0, 0.3, 0], [0, 0, 0]]}
    return [shared | {"model": {"time": time, **model}} for model in (matrices, {"kind": "equations", **equations})]
