"""What a nonlinear plan's cost measures from, and that cost."""

from typing import NamedTuple

import numpy as np

from mpc_service.control.mpc.qp import weights
from mpc_service.control.mpc.shooting import Iterate
from mpc_service.dynamics.system import Array
from mpc_service.spec.signals import Output, Signals


class References(NamedTuple):
    """In scaled signals, with a row for each sample."""

    outputs: Array
    """r at samples 1..P."""
    setpoints: Array
    """What bands are centred on."""
    targets: Array
    """U_t at samples 0..M-1."""
    relaxation: Array | None
    """As for `Qp.solve`."""
    terminal_root: Array
    """L of the terminal cost |L (x[P], u[P-1]) - terminal_centre|^2. It has no rows if there is none."""
    terminal_centre: Array
    limits: Array | None = None
    """The outputs' lower and upper ones, if steps have given any."""
    prices: Array | None = None
    """Of the inputs and then the outputs, with dynamic economics."""

    def soft_bounds(self, outputs: tuple[Output, ...]) -> tuple[Array, Array]:
        """Between these the outputs at samples 1..P cost no penalty."""
        centres = self.setpoints * [each.band is not None for each in outputs]
        relaxation = 0 * centres if self.relaxation is None else self.relaxation.reshape(centres.shape)
        low, high = np.array([each.scaled_limits for each in outputs]).T
        if self.limits is not None:
            low, high = np.where([each.limited for each in outputs], self.limits, np.array([[low], [high]]))
        return centres + low + relaxation.clip(max=0), centres + high + relaxation.clip(min=0)


class Objective:
    """The cost of `Qp` at one sample, for any trajectory."""

    def __init__(self, signals: Signals, references: References, applied: Array) -> None:
        self._references = references
        self._applied = applied[None]
        self._Q, self._R, self._T = weights(signals)
        self._limit_weights = np.array([each.limit_weight for each in signals.outputs])
        self._bounds = (
            references.soft_bounds(signals.outputs) if any(each.limited for each in signals.outputs) else None
        )

    def cost(self, iterate: Iterate, outputs: Array) -> float:
        """`outputs` are those at samples 1..P, a row each."""
        references, inputs = self._references, iterate.inputs
        errors = outputs - references.outputs
        moves = inputs - np.concatenate((self._applied, inputs[:-1]))
        off_target = inputs[: len(references.targets)] - references.targets
        cost = np.vdot(errors, errors * self._Q) + np.vdot(moves, moves * self._R)
        cost += np.vdot(off_target, off_target * self._T)
        if self._bounds:
            violations = self._violations(outputs)
            cost += np.vdot(violations, violations * self._limit_weights)
        if references.prices is not None:
            cost += np.vdot(references.prices, np.hstack((inputs, outputs)))
        if len(references.terminal_root):
            end = references.terminal_root @ np.concatenate((iterate.nodes[-1, -1], inputs[-1]))
            cost += np.sum((end - references.terminal_centre) ** 2)
        return float(cost)

    def slopes(self, outputs: Array) -> Array:
        """Half of the cost's slope in the outputs: weight (Y - r) + limit_weight violation + price / 2."""
        slopes: Array = (outputs - self._references.outputs) * self._Q
        if (prices := self._references.prices) is not None:
            slopes += prices[:, len(self._R) :] / 2
        return slopes + self._violations(outputs) * self._limit_weights if self._bounds else slopes

    def end_slope(self, iterate: Iterate) -> Array:
        """The same in the last state, which only the terminal cost has."""
        root = self._references.terminal_root
        state = iterate.nodes[-1, -1]
        end = root @ np.concatenate((state, iterate.inputs[-1])) - self._references.terminal_centre
        return np.asarray(end @ root[:, : len(state)])

    def _violations(self, outputs: Array) -> Array:
        assert self._bounds
        return np.asarray(outputs - np.minimum(np.maximum(outputs, self._bounds[0]), self._bounds[1]))
