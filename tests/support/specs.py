"""Small specs, and a closed loop around any linear plant."""

from pathlib import Path

import numpy as np

import mpc_service
from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.models import linear_description

ROOT = Path(__file__).parents[2]
COLUMN = ROOT / "examples" / "column.yaml"
SOLVERS = ("daqp", "osqp", "casadi")


def column():
    return mpc_service.load_spec(COLUMN).to_dict()


def transfer_matrix(entries, time="continuous"):
    keys = ("output", "input", "num", "den", "delay")
    return {"kind": "transfer_matrix", "time": time, "entries": [dict(zip(keys, e, strict=False)) for e in entries]}


def spec_of(entries, inputs=None, outputs=None, disturbances=(), horizons=(20, 4), sample_time=1, **rest):
    """A spec from (output, input, num, den, delay) rows, with the signals that they name unless given."""
    others = {each["name"] for each in disturbances}
    return {
        "sample_time": sample_time,
        "inputs": inputs or [{"name": name} for name in dict.fromkeys(e[1] for e in entries) if name not in others],
        "outputs": outputs or [{"name": name} for name in dict.fromkeys(e[0] for e in entries)],
        "disturbances": list(disturbances),
        "model": transfer_matrix(entries),
        "controller": {"kind": "mpc", "prediction_horizon": horizons[0], "control_horizon": horizons[1]},
        **rest,
    }


def siso(num=(2,), den=(5, 1), delay=0, u=None, y=None, **rest):
    inputs, outputs = [{"name": "u", **(u or {})}], [{"name": "y", **(y or {})}]
    return spec_of([("y", "u", num, den, delay)], inputs, outputs, **rest)


LIMITED = {"u": {"min": -1, "max": 2, "max_rate": 0.5}, "y": {"band": 1}}
PID = {"kind": "pid", "loops": [{"output": "y", "input": "u", "kp": 1, "ki": 0.1, "kd": 0.1}]}
LINEAR = {"kind": "state_space", "time": "discrete", "A": [[0.8, 0.1], [0, 1]], "B": [[1], [0.1]], "C": [[1, 0]]}
LAYERS = [{"weights": [[0.5, 0], [0, 1]], "biases": [0, 0]}, {"weights": [[2, 0]], "biases": [0]}]
SCHEDULE = [{"name": "a", "up_to": 0.2, "controller": PID}, {"name": "b", "controller": siso()["controller"]}]
SPECS_OF_EACH_KIND = {
    "mpc": column() | {"controller": {"kind": "mpc", "prediction_horizon": 12, "control_horizon": 3}},
    "osqp": siso(
        **LIMITED,
        delay=1.5,
        controller={"kind": "mpc", "prediction_horizon": 9, "control_horizon": 2, "solver": "osqp"},
    ),
    "wiener": siso(
        **LIMITED, model={"kind": "wiener", "linear": LINEAR, "network": {"outputs": ["y"], "layers": LAYERS}}
    ),
    "pid": siso(**LIMITED, controller=PID),
    "sliding": siso(**LIMITED, model=LINEAR, controller={"kind": "sliding_mode", "alpha": 0.5, "beta": 0.1}),
    "scheduled": siso(**LIMITED, controller={"kind": "scheduled", "signal": "y", "designs": SCHEDULE}),
    "economic": siso(u=LIMITED["u"] | {"price": 1, "ideal": 0.5}, y={"min": -3, "max": 3, "limit_priority": 1}),
}


class Loop:
    """A controller on the linear or linearised plant of a spec, by default its own."""

    def __init__(self, controller, plant=None):
        self.controller = controller
        self.spec = spec = mpc_service.load_spec(plant or controller.spec)
        self.system = discretise(linear_description(spec), spec.signals, spec.sample_time)
        self.state = np.zeros(self.system.order)
        self.values = {signal.name: signal.nominal for signal in spec.signals.drivers}
        self.loads, self.lost, self.sensor = {}, set(), lambda deviations: deviations
        self.outputs, self.moves = [], []

    def _drivers(self):
        drivers = self.spec.signals.drivers
        return np.array([self.values[s.name] + self.loads.get(s.name, 0) - s.nominal for s in drivers])

    def _apply(self, move):
        self.values.update(move.inputs)

    def run(self, samples, **arguments):
        """Step `samples` times, and return the last true outputs."""
        measured = {output.name for output in self.controller.spec.outputs if output.measured} - self.lost
        known = [each.name for each in self.controller.spec.disturbances if each.measured]
        for _ in range(samples):
            deviations = self.sensor(self.system.C @ self.state + self.system.D @ self._drivers())
            outputs = {
                s.name: s.nominal + value + self.loads.get(s.name, 0)
                for s, value in zip(self.spec.outputs, deviations.tolist(), strict=True)
            }
            given = {"disturbances": {name: self.values[name] for name in known}, **arguments}
            move = self.controller.step({name: outputs[name] for name in measured}, **given)
            self._apply(move)
            self.state = self.system.A @ self.state + self.system.B @ self._drivers()
            self.outputs.append(outputs)
            self.moves.append(move)
        return outputs

    def course(self, name):
        return np.array([{**y, **move.inputs}[name] for y, move in zip(self.outputs, self.moves, strict=True)])
