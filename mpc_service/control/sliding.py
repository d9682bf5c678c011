"""Discrete sliding mode control with Gao's reaching law, after Ajah and others."""

import math

import numpy as np

from mpc_service.control.law import Decision, Law
from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.modes import STABLE_RADIUS, reachable
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array, LinearSystem, static_system
from mpc_service.errors import SpecError
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import SlidingMode
from mpc_service.spec.schema import Spec
from mpc_service.targets.selector import Target


class SlidingModeLaw(Law):
    """Chooses u so that s[k+1] = alpha s[k] - beta sign(s[k]), where s = S (x - x_t):

        u = u_t + (alpha s - beta sign(s) - S A (z - z_t)) / (S B)

    The state is estimated from the measurements, and the target (u_t, z_t) allows for the estimated disturbances, so
    a constant disturbance leaves no offset.
    """

    needs_target = True

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        assert isinstance(spec.controller, SlidingMode)
        self._settings = spec.controller
        self._model = model
        (self._input,) = spec.inputs
        system = model.system
        order = model.plant_order
        row = next((row for row, output in enumerate(spec.outputs) if output.weight), 0)
        self._controlled = {row, *(row for row, output in enumerate(spec.outputs) if output.weight)}
        plant = LinearSystem(
            system.A[:order, :order], system.B[:order, :1], system.C[[row], :order], system.D[[row], :1]
        )
        self.surface = _surface(plant, spec.controller.surface_poles) * spec.outputs[row].scale
        """S, with s in the units of the first output that has a weight."""
        self._S = self.surface @ np.eye(order, system.order)
        self._SA = self._S @ system.A
        self._SB = float(self.surface @ plant.B[:, 0])

    def decide(self, memory: Memory, sample: Sample, point: Array, target: Target | None) -> Decision:
        assert target
        if sample.held or self._controlled.issubset(sample.uncontrolled):
            return Decision((), sample.values[self._model.layout.applied])
        settings = self._settings
        distance = point[: len(target.state)] - target.state
        s = float(self._S.dot(distance))
        sign = s / settings.boundary_layer if abs(s) < settings.boundary_layer else math.copysign(1, s) if s else 0
        u = target.inputs.item() + (settings.alpha * s - settings.beta * sign - self._SA.dot(distance)) / self._SB
        return Decision((), [self._input.nominal + self._input.scale * float(u)])

    def linear_form(self) -> LinearSystem:
        settings, model = self._settings, self._model
        slope = settings.alpha - (settings.beta / settings.boundary_layer if settings.boundary_layer else 0)
        gain = (slope * self._S - self._SA) / self._SB
        by_sample = np.zeros(len(model.layout.nominal))
        by_outputs = np.zeros(len(model.signals.outputs))
        return static_system(np.r_[gain, by_sample, 1, by_outputs, -gain][None])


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
