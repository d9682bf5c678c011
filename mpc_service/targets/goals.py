"""A spec's limits, ranks, prices and ideals as a hierarchy on the steady state."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.spec.signals import Signals
from mpc_service.targets.hierarchy import ActiveSet, Hierarchy, Level

NOTICEABLE = 1e-3
"""By how many scales a limit or a setpoint must be missed to count as given up."""


class Conditions(NamedTuple):
    """What changes from sample to sample, in scaled signals."""

    imbalance: Array
    """e0: the steady-state equations at s = 0."""
    offsets: Array
    """y0: the steady outputs at s = 0."""
    setpoints: Array
    applied: Array
    """The inputs now, at which the held ones stay."""
    outputs: Array
    """The outputs now, at which an integrating one stays if nothing else decides it."""
    input_offsets: Array | None = None
    """How far the inputs' positions are from their commands, which their limits and ideals are on."""


class Goals:
    """The steady states are the s, whose last entries are the inputs u, with E s + e0 = 0. Their outputs are K s + y0.

    Inside the hard limits, and with the held inputs where they are, the levels are:

    1. The least |E s + e0|^2, which is zero unless the limits leave an integrator running.
    2. For each rank, the least sum of limit_weight violation^2 and weight (y - r)^2 over its limits and setpoints.
    3. The least sum of price x value.
    4. The least |u - ideal|^2, and then the least |u - nominal|^2.
    """

    def __init__(
        self,
        signals: Signals,
        E: Array,
        K: Array,
        held: tuple[int, ...] = (),
        uncontrolled: tuple[int, ...] = (),
        box: tuple[Array, Array] | None = None,
    ) -> None:
        """`box` is bounds on the inputs that are as tight as their limits, or tighter."""
        self._signals, self._K, inputs, outputs = signals, K, signals.inputs, signals.outputs
        U = np.eye(len(inputs), K.shape[1], K.shape[1] - len(inputs))
        free = np.array([row not in held for row in range(len(inputs))])
        controlled = np.array([row not in uncontrolled for row in range(len(outputs))])
        self._limits = np.array([each.scaled_limits for each in outputs]).T
        self._lowest, self._highest = np.where(controlled, self._limits, [[-np.inf], [np.inf]])
        self._banded = np.array([each.band is not None for each in outputs], dtype=float)
        self._tracked = controlled & [each.weight > 0 for each in outputs]
        ideals = np.array([0 if u.ideal is None else (u.ideal - u.nominal) / u.scale for u in inputs])
        self._prices = np.array([each.price or 0.0 for each in (*inputs, *outputs)])
        per_scale = self._prices * scales((*inputs, *outputs)) * np.r_[free, controlled]
        self.cost: Array = per_scale @ np.vstack([U, K])
        """Times s, the part of the cost that the target can change."""
        self.priced = bool(self.cost.any())

        no_input, no_output = np.zeros((2, len(inputs))), np.zeros((2, len(outputs)))
        groups = {  # in the order of `_shift`
            "hard": (U, np.array(box) if box else np.array([each.scaled_limits for each in inputs]).T),
            "ideal": (U, np.array([ideals, ideals])),
            "nominal": (U, no_input),
            "applied": (U, no_input),
            "near": (np.eye(K.shape[1]), np.zeros((2, K.shape[1]))),
            "steady": (E, np.zeros((2, len(E)))),
            "limits": (K, self._limits),
            "setpoints": (K, no_output),
            "outputs": (K, no_output),
        }
        self._A = np.vstack([rows for rows, _ in groups.values()])
        self._bounds = np.hstack([bounds for _, bounds in groups.values()])
        ends = np.cumsum([len(rows) for rows, _ in groups.values()])
        self._rows = rows = dict(zip(groups, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        self._hard, self._unshifted = rows["hard"][free], np.zeros(3 * len(inputs))
        self._nowhere = np.zeros(K.shape[1])

        self._ranked = [_equally(rows["applied"][~free]), _equally(rows["steady"])]
        ranks = np.array([[y.limit_priority or 1 for y in outputs], [y.setpoint_priority or 2 for y in outputs]])
        ranks *= [controlled & [each.limited for each in outputs], self._tracked]
        weights = np.array([[y.limit_weight for y in outputs], [y.weight for y in outputs]])
        for rank in np.unique(ranks[ranks > 0]):
            self._ranked.append(
                Level(np.array([rows["limits"], rows["setpoints"]])[ranks == rank], weights[ranks == rank])
            )
        prices = [Level(self._hard[:0], np.zeros(0), self.cost)] if self.priced else []
        ideal = _equally(rows["ideal"][[each.ideal is not None for each in inputs]])
        self._best = self._hierarchy([*prices, ideal, _equally(rows["nominal"])])

    def best(self, conditions: Conditions) -> tuple[Array, ActiveSet]:
        """The optimal s, and what holds it. Raises NoSolutionError."""
        return self._best.solve(self._shift(conditions, self._nowhere))

    def nearest(self, conditions: Conditions, s: Array) -> Array:
        """The point nearest to s that meets the ranks as well as the best does."""
        return self._nearest.solve(self._shift(conditions, s))[0]

    def past_limits(self, outputs: Array, setpoints: Array) -> Array:
        """How far each scaled output is above (+) or below (-) its soft limits."""
        values = outputs - self._banded * setpoints
        past: Array = values - np.minimum(np.maximum(values, self._lowest), self._highest)
        return past

    def given_up(self, outputs: Array, setpoints: Array, past_limits: Array) -> dict[str, float]:
        """By how much, in the user's units, each limit and setpoint is missed."""
        found, offsets = {}, ((outputs - setpoints) * self._tracked).tolist()
        for output, past, off in zip(self._signals.outputs, past_limits.tolist(), offsets):  # noqa: B905 - strict is slow
            if abs(past) > NOTICEABLE:
                found[output.limit_path("max" if past > 0 else "min")] = abs(past) * output.scale
            if abs(off) > NOTICEABLE:
                found[f"outputs.{output.name}.setpoint"] = abs(off) * output.scale
        return found

    def limit_prices(self, active: ActiveSet) -> dict[str, float]:
        """What widening each limit that holds the target by one of the user's units would save."""
        saving = -active.sides * (self.cost @ active.matrix[: len(self.cost), :-1])
        found = {}
        for group, signals in (("hard", self._signals.inputs), ("limits", self._signals.outputs)):
            for row, signal in zip(self._rows[group], signals, strict=True):
                side = int(active.sides[row] > 0)
                if row in active.holding and self._bounds[side, row] == signal.scaled_limits[side]:
                    found[signal.limit_path(("min", "max")[side])] = float(saving[row]) / signal.scale
        return found

    def total_cost(self, inputs: Array, outputs: Array) -> float:
        """The sum of price x value, in the user's units, of these scaled signals."""
        signals = (*self._signals.inputs, *self._signals.outputs)
        return float(self._prices @ (nominals(signals) + scales(signals) * np.r_[inputs, outputs]))

    @cached_property
    def _nearest(self) -> Hierarchy:
        return self._hierarchy([_equally(self._rows["near"])])

    def _hierarchy(self, wishes: list[Level]) -> Hierarchy:
        levels = [*self._ranked, *wishes]
        if len(self._rows["steady"]):
            levels.append(_equally(self._rows["outputs"]))
        lower, upper = self._bounds
        return Hierarchy(
            self._A, lower, upper, self._hard, [each for each in levels if len(each.rows) or each.cost is not None]
        )

    def _shift(self, conditions: Conditions, near: Array) -> Array:
        imbalance, offsets, setpoints, applied, outputs, input_offsets = conditions
        inputs = self._unshifted if input_offsets is None else np.tile(input_offsets, 3)
        limits = self._banded * setpoints - offsets
        return np.concatenate((inputs, applied, near, -imbalance, limits, setpoints - offsets, outputs - offsets))


def _equally(rows: np.ndarray[tuple[int, ...], np.dtype[np.intp]]) -> Level:
    return Level(rows, np.ones(len(rows)))
