"""A controller and a linear plant as one system, with no limit at work."""

from functools import cached_property

import numpy as np

from mpc_service.analysis.systems import Complex
from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.models import linear_description
from mpc_service.dynamics.modes import sampled_poles
from mpc_service.dynamics.system import Array, LinearSystem, scales
from mpc_service.errors import SpecError
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Signal

UNSTABLE = 1 + 1e-6
"""A pole at 1 is normal: a spare input stays wherever it is left."""


class ClosedLoop:
    """state[k+1] = A state[k] + B w and y[k] = C state[k] + D w, in the controller's scaled signals.

    w is the setpoints, then constant loads on the inputs, then constant loads on the outputs.
    """

    def __init__(self, controller: LinearSystem, plant: LinearSystem) -> None:
        """These are what `Stages.feedback` and `scaled_plant` give."""
        B, C, D = plant.B, plant.C, plant.D
        # Each quantity is the matrix that takes (state, w) to it.
        outputs, inputs = D.shape
        sizes = np.cumsum([plant.order, controller.order, inputs, outputs, inputs])
        x, memory, applied, setpoints, input_loads, output_loads = np.split(np.eye(sizes[-1] + outputs), sizes)
        y = C @ x + D @ (applied + input_loads) + output_loads
        seen = np.vstack([y, applied, setpoints])
        u = controller.C @ memory + controller.D @ seen
        following = np.vstack([plant.A @ x + B @ (u + input_loads), controller.A @ memory + controller.B @ seen, u])
        self.A, self.B = np.hsplit(following, [len(following)])
        self.C, self.D = np.hsplit(y, [len(following)])

    @cached_property
    def poles(self) -> Complex:
        """The eigenvalues of A."""
        finite = np.isfinite(self.A).all()
        return sampled_poles(self.A) if finite else np.array([1e300])

    @property
    def radius(self) -> float:
        """The size of the largest pole."""
        return float(np.abs(self.poles).max())

    def final_outputs(self) -> Array:
        """The outputs 2^24 samples after a unit step in each w."""
        A = self.A
        reached = self.B
        for _ in range(24):
            A, reached = A @ A, A @ reached + reached
        return np.asarray(self.C @ reached + self.D)

    def setpoint_responses(self, samples: int) -> Array:
        """The outputs (axis 1) over time after a unit step in each setpoint (axis 2)."""
        outputs = len(self.C)
        responses = np.empty((samples, outputs, outputs))
        state = np.zeros((len(self.A), outputs))
        for sample in range(samples):
            responses[sample] = self.C @ state
            state = (self.A @ state + self.B[:, :outputs]).clip(-1e30, 1e30)
        return responses


def scaled_plant(spec: Spec, plant_spec: Spec) -> LinearSystem:
    """A spec's linear model between the controller's scaled inputs and outputs. Signals match by name."""
    plant = discretise(linear_description(plant_spec), plant_spec.signals, spec.sample_time)
    columns = _positions(spec.inputs, plant_spec.inputs, plant_spec.name)
    rows = _positions(spec.outputs, plant_spec.outputs, plant_spec.name)
    by_input = scales(spec.inputs)
    by_output = scales(spec.outputs)[:, None]
    D = plant.D[rows][:, columns] * by_input / by_output
    return LinearSystem(plant.A, plant.B[:, columns] * by_input, plant.C[rows] / by_output, D)


def dead_times(spec: Spec) -> Array:
    """In samples, from each input (a column) to each output. Only a transfer matrix states any."""
    rows, columns = ([each.name for each in group] for group in (spec.outputs, spec.inputs))
    found = np.zeros((len(rows), len(columns)))
    for entry in getattr(getattr(spec.model, "linear", spec.model), "entries", ()):
        if entry.input in columns:
            found[rows.index(entry.output), columns.index(entry.input)] = entry.delay_samples(spec.sample_time)
    return found


def _positions(wanted: tuple[Signal, ...], available: tuple[Signal, ...], plant: str) -> list[int]:
    names = [signal.name for signal in available]
    for signal in wanted:
        if signal.name not in names:
            raise SpecError(f"against: {plant} has no {type(signal).__name__.lower()} named {signal.name!r}")
    return [names.index(signal.name) for signal in wanted]
