"""A spec's priorities as a hierarchy on the steady states of a linear model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.targets.hierarchy import ActiveSet, Hierarchy, Level
from mpc_service.targets.priorities import Priorities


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
    """The steady states are the s, ending in the inputs u, for which E s + e0 = 0. Their outputs are K s + y0."""

    def __init__(self, priorities: Priorities, E: Array, K: Array) -> None:
        self.priorities, free = priorities, priorities.free
        U = np.eye(len(free), K.shape[1], K.shape[1] - len(free))
        self.cost: Array = priorities.prices @ np.vstack([U, K])
        """Times s, the part of the cost that the target can change."""
        self.priced = bool(self.cost.any())

        no_input = np.zeros((2, len(U)))
        no_output = np.zeros((2, len(K)))
        groups = {  # in the order of `_shift`
            "hard": (U, priorities.hard_limits),
            "ideal": (U, np.array([priorities.ideals] * 2)),
            "nominal": (U, no_input),
            "applied": (U, no_input),
            "near": (np.eye(K.shape[1]), np.zeros((2, K.shape[1]))),
            "steady": (E, np.zeros((2, len(E)))),
            "limits": (K, priorities.soft_limits),
            "setpoints": (K, no_output),
            "outputs": (K, no_output),
        }
        self._A = np.vstack([rows for rows, _ in groups.values()])
        self._bounds = np.hstack([bounds for _, bounds in groups.values()])
        ends = np.cumsum([len(rows) for rows, _ in groups.values()])
        self._rows = rows = dict(zip(groups, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        self._hard = rows["hard"][free]
        self._unshifted = np.zeros(3 * len(U))
        self._nowhere = np.zeros(K.shape[1])

        self._ranked = [_equally(rows["applied"][~free]), _equally(rows["steady"])]
        for rank in priorities.ranks:
            self._ranked.append(Level(np.array([rows["limits"], rows["setpoints"]])[rank], priorities.weights[rank]))
        prices = [Level(self._hard[:0], np.zeros(0), self.cost)] if self.priced else []
        ideal = _equally(rows["ideal"][priorities.has_ideal])
        self._best = self._hierarchy([*prices, ideal, _equally(rows["nominal"])])

    def best(self, conditions: Conditions) -> tuple[Array, ActiveSet]:
        """The optimal s, and what holds it. Raises SolverError."""
        return self._best.solve(self._shift(conditions, self._nowhere))

    def nearest(self, conditions: Conditions, s: Array) -> Array:
        """The point nearest to s that meets the ranks as well as the best does."""
        return self._nearest.solve(self._shift(conditions, s))[0]

    def limit_prices(self, active: ActiveSet) -> dict[str, float]:
        """What widening each limit that holds the target by one of the user's units would save."""
        saving = -active.sides * (self.cost @ active.matrix[: len(self.cost), :-1])
        found = {}
        for group, signals in (("hard", self.priorities.signals.inputs), ("limits", self.priorities.signals.outputs)):
            for row, signal in zip(self._rows[group], signals, strict=True):
                side = int(active.sides[row] > 0)
                if row in active.holding:
                    found[signal.limit_path(("min", "max")[side])] = float(saving[row]) / signal.scale
        return found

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
        limits = self.priorities.banded * setpoints - offsets
        return np.concatenate((inputs, applied, near, -imbalance, limits, setpoints - offsets, outputs - offsets))


def _equally(rows: np.ndarray[tuple[int, ...], np.dtype[np.intp]]) -> Level:
    return Level(rows, np.ones(len(rows)))
