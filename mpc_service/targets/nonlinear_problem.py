"""A spec's priorities as the levels of the SQP, at one sample."""

from copy import copy
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.targets.manifold import Manifold, Region
from mpc_service.targets.priorities import Priorities
from mpc_service.targets.sqp import Level, Solution, Sqp

_FARTHEST = 1e6  # scales from nominal, for an input without a limit
_RUNAWAY = 1e3  # scales: a price that drives an input without a limit so far has no bound
_WIDENING = 1e-4  # scales


class Problem(NamedTuple):
    """In scaled signals. The manifold's q is (u, y, e)."""

    manifold: Manifold
    priorities: Priorities
    setpoints: Array
    applied: Array
    """The inputs now, at which the held ones stay."""
    outputs: Array | None
    """The outputs now, if the plant integrates. They stay there if nothing else decides it."""

    def best(self, v: Array) -> tuple[Solution, bool]:
        """The optimum from a guess, and whether the prices had to be left out. Raises DomainError."""
        priorities = self.priorities
        inputs = np.arange(len(self.applied))
        wishes = [
            _goals(inputs[priorities.has_ideal], priorities.ideals[priorities.has_ideal]),
            _goals(inputs, 0.0 * inputs),
        ]
        if not (priced := np.flatnonzero(priorities.prices)).size:
            return self._solve(v, wishes), False
        prices = priorities.prices[priced]
        anywhere = np.full(len(priced), np.inf)
        cheapest = self._solve(
            v, [Level(priced, -anywhere, anywhere, 0.0 * priced, prices / np.abs(prices).max()), *wishes]
        )
        u = cheapest.point.q[inputs]
        unlimited = np.isinf(priorities.hard_limits)
        if (far := unlimited & [u < -_RUNAWAY, u > _RUNAWAY] & priorities.free).any():
            unpriced = self._solve(v, wishes)
            if (far & (np.abs(u - unpriced.point.q[inputs]) > _RUNAWAY)).any():
                return unpriced, True
        return cheapest, False

    def nearest(self, v: Array, inputs: Array) -> Solution:
        """The steady state nearest to these inputs that meets the ranks as well as the best does."""
        return self._solve(v, [_goals(np.arange(len(inputs)), inputs)])

    def limit_prices(self, v: Array) -> dict[str, float]:
        """What widening each limit that holds the optimum saves, found by solving again with it a little wider."""
        priorities = self.priorities
        count = len(self.applied)
        found = {}
        best = self.best(v)[0].point
        u, y = best.q[:count], best.q[count : len(priorities.prices)]
        for key, signals, values in (
            ("hard_limits", priorities.signals.inputs, np.where(priorities.free, u, np.nan)),
            ("soft_limits", priorities.signals.outputs, y - priorities.banded * self.setpoints),
        ):
            for index, side in np.argwhere(np.abs(getattr(priorities, key) - values).T < _WIDENING / 100):
                widened = copy(priorities)
                limits = getattr(priorities, key).copy()
                limits[side, index] += _WIDENING if side else -_WIDENING
                setattr(widened, key, limits)
                change = (self._replace(priorities=widened).best(best.v)[0].point.q - best.q)[: len(priorities.prices)]
                if np.abs(change).max() > _WIDENING / 100:
                    signal = signals[index]
                    saving = -priorities.prices @ change / _WIDENING
                    found[signal.limit_path(("min", "max")[side])] = float(saving) / signal.scale
        return found

    def shortfalls(self, solution: Solution) -> Array:
        """For each rank, about how many scales its limits and setpoints are missed by."""
        return np.sqrt([2 * each.cost(solution.point.q) for each in self._ranks()])

    def is_at_a_limit(self, solution: Solution) -> bool:
        """Whether a hard limit holds any input."""
        u = solution.point.q[: len(self.applied)]
        return bool((np.abs(self.priorities.hard_limits - u) < _WIDENING).any())

    def _ranks(self) -> list[Level]:
        priorities = self.priorities
        levels = []
        y = len(self.applied) + np.arange(len(self.setpoints))
        lower, upper = (
            np.array([side + priorities.banded * self.setpoints, self.setpoints]) for side in priorities.soft_limits
        )
        for rank in priorities.ranks:
            weights = priorities.weights[rank]
            levels.append(Level(np.array([y, y])[rank], lower[rank], upper[rank], weights / weights.max()))
        return levels

    def _solve(self, v: Array, wishes: list[Level]) -> Solution:
        priorities = self.priorities
        count = len(self.applied)
        outputs = len(self.setpoints)
        y = count + np.arange(outputs)
        imbalances = len(v) - self.manifold.order - count
        levels = [_goals(count + outputs + np.arange(imbalances), np.zeros(imbalances)), *self._ranks()]
        levels += wishes if self.outputs is None else [*wishes, _goals(y, self.outputs)]
        limits = np.full((2, count + outputs + imbalances), [[-np.inf], [np.inf]])
        bounded = np.where(np.isinf(priorities.hard_limits), [[-_FARTHEST], [_FARTHEST]], priorities.hard_limits)
        limits[:, :count] = np.where(priorities.free, bounded, self.applied)
        guess = v.copy()
        inputs = slice(self.manifold.order, self.manifold.order + count)
        guess[inputs] = guess[inputs].clip(*limits[:, :count])
        return Sqp(self.manifold, Region(*limits), [each for each in levels if len(each.rows)]).solve(guess)


def _goals(rows: np.ndarray[tuple[int, ...], np.dtype[np.intp]], values: Array) -> Level:
    return Level(rows, values, values, np.ones(len(rows)))
