"""What a spec asks of the steady state, whatever the model."""

import numpy as np
from numpy.typing import NDArray

from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.spec.signals import Signals

NOTICEABLE = 1e-3
"""By how many scales a limit or a setpoint must be missed to count as given up."""


class Priorities:
    """The limits, ranks, prices and ideals, in scaled signals, without those of signals that are out of service.

    Inside the hard limits, and with the held inputs where they are, the levels are:

    1. The least rate of the modes that integrate, which is zero unless the limits leave one running.
    2. For each rank, the least sum of limit_weight violation^2 and weight (y - r)^2 over its limits and setpoints.
    3. The least sum of price x value.
    4. The least |u - ideal|^2, and then the least |u - nominal|^2.
    5. The least change from the present outputs, if an integrator is still free.
    """

    def __init__(self, signals: Signals, held: tuple[int, ...] = (), uncontrolled: tuple[int, ...] = ()) -> None:
        self.signals, inputs, outputs = signals, signals.inputs, signals.outputs
        self.free = np.array([row not in held for row in range(len(inputs))])
        controlled = np.array([row not in uncontrolled for row in range(len(outputs))])
        self.hard_limits = np.array([each.scaled_limits for each in inputs]).T
        """The lower ones and the upper ones, as two rows."""
        limits = np.array([each.scaled_limits for each in outputs]).T
        self.soft_limits = np.where(controlled, limits, [[-np.inf], [np.inf]])
        """Likewise. A band's count from the setpoint."""
        self.banded = np.array([each.band is not None for each in outputs], dtype=float)
        self.tracked = controlled & [each.weight > 0 for each in outputs]
        self.weights = np.array([[y.limit_weight for y in outputs], [y.weight for y in outputs]])
        """Of each output's limits, and of its setpoint."""
        ranks = np.array([[y.limit_priority or 1 for y in outputs], [y.setpoint_priority or 2 for y in outputs]])
        ranks *= [controlled & [each.limited for each in outputs], self.tracked]
        self.ranks: list[NDArray[np.bool_]] = [ranks == rank for rank in np.unique(ranks[ranks > 0])]
        """For each rank, which of the `weights` are in it."""
        self.has_ideal = np.array([each.ideal is not None for each in inputs])
        self.ideals = np.array([0 if u.ideal is None else (u.ideal - u.nominal) / u.scale for u in inputs])
        self._prices = np.array([each.price or 0.0 for each in (*inputs, *outputs)])
        self.prices: Array = self._prices * scales((*inputs, *outputs)) * np.r_[self.free, controlled]
        """For one scale of each input and output, as far as the target can change it."""

    def past_limits(self, outputs: Array, setpoints: Array) -> Array:
        """How far each scaled output is above (+) or below (-) its soft limits."""
        values = outputs - self.banded * setpoints
        past: Array = values - np.minimum(np.maximum(values, self.soft_limits[0]), self.soft_limits[1])
        return past

    def given_up(self, outputs: Array, setpoints: Array, past_limits: Array) -> dict[str, float]:
        """By how much, in the user's units, each limit and setpoint is missed."""
        found = {}
        offsets = ((outputs - setpoints) * self.tracked).tolist()
        for output, past, off in zip(self.signals.outputs, past_limits.tolist(), offsets):  # noqa: B905 - strict is slow
            if abs(past) > NOTICEABLE:
                found[output.limit_path("max" if past > 0 else "min")] = abs(past) * output.scale
            if abs(off) > NOTICEABLE:
                found[f"outputs.{output.name}.setpoint"] = abs(off) * output.scale
        return found

    def total_cost(self, inputs: Array, outputs: Array) -> float:
        """The sum of price x value, in the user's units, of these scaled signals."""
        signals = (*self.signals.inputs, *self.signals.outputs)
        return float(self._prices @ (nominals(signals) + scales(signals) * np.r_[inputs, outputs]))
