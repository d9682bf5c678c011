"""Discrete sliding mode control with Gao's reaching law, after Ajah and others."""

import math

import numpy as np

from mpc_service.control.law import Decision, Law, Memory
from mpc_service.control.move import Status
from mpc_service.control.readout import Readout
from mpc_service.control.targets import target_matrix
from mpc_service.control.tracker import Tracker
from mpc_service.dynamics.modes import STABLE_RADIUS, reachable
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.errors import SpecError
from mpc_service.spec.controllers import SlidingMode
from mpc_service.spec.schema import Spec


class SlidingModeLaw(Law):
    """Chooses u so that s[k+1] = alpha s[k] - beta sign(s[k]), where s = S (x - target).

    The state is estimated from the measurements, and the target allows for the estimated disturbances, so a
    constant disturbance leaves no offset. The memory is the estimate and its covariance.
    """

    tracker: Tracker

    def __init__(self, spec: Spec, settings: SlidingMode) -> None:
        self._settings, self._layout, self.tracker = settings, Layout(spec.signals), Tracker(spec)
        model, (self._input,) = self.tracker.model, spec.inputs
        system, order = model.system, model.plant_order
        row = next((row for row, output in enumerate(spec.outputs) if output.weight), 0)
        plant = LinearSystem(
            system.A[:order, :order], system.B[:order, :1], system.C[[row], :order], system.D[[row], :1]
        )
        self.surface = _surface(plant, settings.surface_poles) * spec.outputs[row].scale
        """S, with s in the units of the first output that has a weight."""

        arguments = self.tracker.select_target_arguments()
        free = target_matrix(model)
        rest = np.vstack([free @ arguments, arguments[: -len(spec.outputs)]])
        distance = np.eye(system.order, arguments.shape[1]) - model.rest_state @ rest
        self._effect = float(self.surface @ plant.B[:, 0])
        holding = rest[len(free) - 1] - self.surface @ system.A[:order] @ distance / self._effect
        # Times the point, these give s, and the scaled input that would bring the next s to zero.
        self._rows = np.vstack([self.surface @ distance[:order], holding])
        self._readout = Readout(self.tracker, self._rows)

    def decide(self, memory: Memory, sample: Sample, manual: bool) -> Decision:
        state, covariance, wanted, estimates, deviations, _ = self._readout.read(memory, sample)
        distance, equivalent = wanted.tolist()
        settings = self._settings
        inside = abs(distance) < settings.boundary_layer
        side = distance / settings.boundary_layer if inside else math.copysign(1, distance) if distance else 0
        scaled = equivalent + (settings.alpha * distance - settings.beta * side) / self._effect
        move = self._input.nominal + self._input.scale * scaled
        return Decision((state, covariance), [move], Status.OPTIMAL, estimates, deviations)

    def adopt(self, old: Law, memory: Memory, last: Sample) -> Memory:
        old, memory = old.in_charge(memory)
        return self.tracker.adopt(old.tracker, memory, last, 0) if old.tracker and memory else ()

    def fits(self, memory: Memory) -> bool:
        return len(memory) == 2 and self.tracker.fits(memory)

    def feedback(self) -> LinearSystem:
        settings = self._settings
        slope = settings.alpha - (settings.beta / settings.boundary_layer if settings.boundary_layer else 0)
        return self.tracker.feedback(self._rows[1:] + slope * self._rows[:1] / self._effect)


def _surface(plant: LinearSystem, poles: tuple[float, ...]) -> Array:
    """The row S for which motion on S x = 0 has `poles`, and a pole at zero for each further state.

    It is scaled as in the controllable canonical form whose first state is the output, where its entries are
    the coefficients of the poles' polynomial p. So a constant s means an output error of s / p(1).
    """
    basis = reachable(plant.A, plant.B)
    order = basis.shape[1]
    if len(poles) >= order:
        raise SpecError(
            f"controller.surface_poles: the input reaches {order} states, so give at most {max(order - 1, 0)} "
            f"poles, got {len(poles)}"
        )
    # In this basis A is upper Hessenberg, and Ackermann's formula needs no inverse.
    A, B, C = basis.T @ plant.A @ basis, basis.T @ plant.B, plant.C @ basis
    row = np.eye(order)[-1]
    for pole in (*poles, *[0.0] * (order - 1 - len(poles))):
        row = row @ A - pole * row
        row /= np.linalg.norm(row)
    row /= row @ B[:, 0]
    sliding = A - B * (row @ A)
    gain = ((C - plant.D * (row @ A)) @ np.linalg.solve(np.eye(order) - sliding, B) + plant.D).item()
    if not (abs(gain) > 1e-12 and abs(np.linalg.eigvals(sliding)).max() < STABLE_RADIUS):
        raise SpecError(
            "controller.surface_poles: cannot be placed, because the input has no steady effect on the output "
            "or barely reaches some state; reduce the model"
        )
    surface: Array = basis @ row * gain * np.prod(1 - np.array(poles))
    return surface
