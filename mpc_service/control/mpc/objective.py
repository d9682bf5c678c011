"""What a nonlinear plan's cost measures from, and that cost."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpc_service.control.mpc.qp import weights
from mpc_service.control.mpc.shooting import Iterate
from mpc_service.dynamics.system import Array
from mpc_service.spec.signals import Signals


class Weights(NamedTuple):
    """What the signals of a spec put into the cost."""

    Q: Array
    R: Array
    T: Array
    limit_weights: Array
    limits: Array
    """The outputs' scaled lower and upper ones. A band's count from the setpoint."""
    limited: NDArray[np.bool_]
    banded: NDArray[np.bool_]

    @classmethod
    def of(cls, signals: Signals) -> "Weights":
        """Those of these signals."""
        outputs = signals.outputs
        return cls(
            *weights(signals),
            np.array([each.limit_weight for each in outputs]),
            np.array([each.scaled_limits for each in outputs]).T[:, None],
            np.array([each.limited for each in outputs]),
            np.array([each.band is not None for each in outputs]),
        )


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

    def soft_bounds(self, own: Weights) -> Array:
        """Between these two the outputs at samples 1..P cost no penalty."""
        limits = own.limits if self.limits is None else np.where(own.limited, self.limits, own.limits)
        bounds: Array = self.setpoints * own.banded + limits
        if self.relaxation is not None:
            relaxation = self.relaxation.reshape(self.setpoints.shape)
            bounds += [relaxation.clip(max=0), relaxation.clip(min=0)]
        return bounds


class Objective:
    """The cost of `Qp` at one sample, for any trajectory."""

    def __init__(self, own: Weights, references: References, applied: Array) -> None:
        self._references = references
        self._applied = applied[None]
        self._Q, self._R, self._T, self._limit_weights, *_ = own
        self._bounds = tuple(references.soft_bounds(own)) if np.count_nonzero(own.limited) else ()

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
        return np.asarray(outputs - np.minimum(np.maximum(outputs, self._bounds[0]), self._bounds[1]))
