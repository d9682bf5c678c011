"""The QP of several branches that share their first move. Each has the cost of `Qp`."""

import numpy as np
from numpy.typing import NDArray

from mpc_service.control.mpc.objective import References, Weights
from mpc_service.control.mpc.qp import RELAXED, Solution
from mpc_service.dynamics.system import Array
from mpc_service.solvers import make_solver
from mpc_service.solvers.base import UNBOUNDED, Problem
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.signals import Signals

_LEAST_CURVATURE = 1e-9  # of the greatest


class TreeQp:
    """The variables are the inputs' levels at each move, so that their limits are plain bounds."""

    def __init__(self, settings: Mpc, branches: int) -> None:
        self._settings, self._branches = settings, branches

    def solve(
        self,
        signals: Signals,
        references: References,
        applied: Array,
        bounds: tuple[Array, Array, Array],
        outputs: list[Array],
        squares: list[Array],
    ) -> tuple[Solution, Array]:
        """With a row of Δu for each branch, whose outputs and squares are matrices on (1, Δu). Raises SolverError."""
        settings = self._settings
        count = len(applied)
        (rates, low, high) = bounds
        times = settings.move_times
        weights = Weights.of(signals)
        Q, R, T, *_ = weights
        horizon = settings.prediction_horizon
        own = len(times) * count
        size = count + (own - count) * self._branches
        places = [np.r_[:count, count + k * (own - count) : own + k * (own - count)] for k in range(self._branches)]
        D = np.eye(own) - np.eye(own, k=-count)  # Δu = D (levels - applied)
        # What does not depend on the branch: the moves, the distance from the target, and the inputs' prices.
        held = np.repeat(settings.blocks, count) * np.tile(T, len(times))
        shared_H = D.T * np.tile(R, len(times)) @ D + np.diag(held)
        shared_g = (np.add.reduceat(applied - references.targets, times) * T).ravel()
        output_prices: Array | float = 0.0
        if references.prices is not None:
            shared_g += np.add.reduceat(references.prices[:, :count], times).ravel() / 2
            output_prices = references.prices[:, count:].ravel() / 2

        H, g, Q = np.zeros((size, size)), np.zeros(size), np.tile(Q, horizon)
        lower, upper = (np.full(size, each) for each in (-np.inf, np.inf))
        soft_low, soft_high = (each.ravel() for each in references.soft_bounds(weights))
        limited = np.tile(weights.limited, horizon)
        rated = np.isfinite(np.tile(rates, len(times)))
        hard = []
        soft = []
        free = []
        labels = []
        for place, Y, further in zip(places, outputs, squares, strict=True):
            G, E = Y[:, 1:] @ D, further[:, 1:] @ D
            H[np.ix_(place, place)] += shared_H + G.T * Q @ G + E.T @ E
            g[place] += shared_g + (Q * (Y[:, 0] - references.outputs.ravel()) + output_prices) @ G + further[:, 0] @ E
            lower[place] = (low - applied).ravel()
            upper[place] = (high - applied).ravel()
            rows = np.flatnonzero(limited & (np.abs(G).max(axis=1) > 1e-9 * np.abs(G).max()))
            hard.append(_spread(D[count:][rated[count:]], place, size))
            soft.append(_spread(G[rows], place, size))
            free.append(Y[rows, 0])
            labels.append(rows)
        lower[:count] = np.maximum(lower[:count], -rates)
        upper[:count] = np.minimum(upper[:count], rates)
        largest = np.tile(np.tile(rates, len(times) - 1)[rated[count:]], self._branches)
        rows = np.concatenate(labels)
        shift = np.concatenate(free)
        ends = (
            np.r_[np.minimum(lower, upper), -largest, soft_low[rows] - shift],
            np.r_[upper, largest, soft_high[rows] - shift],
        )
        below, above = np.clip(ends, -UNBOUNDED, UNBOUNDED)

        unit = H.diagonal().mean() or 1.0
        H = H / unit + _LEAST_CURVATURE * max(H.diagonal().max() / unit, 1) * np.eye(size)
        penalties = np.tile(weights.limit_weights, horizon)[rows] / unit
        problem = Problem(H, np.vstack([np.eye(size), *hard, *soft]), penalties, below, above)
        x, violations, warnings = make_solver(settings.solver, problem, settings.time_limit).solve(
            np.r_[g / unit, 0 * below]
        )
        violations = np.zeros(0) if violations is None else violations
        names = {
            signals.outputs[rows[at] % len(signals.outputs)].limit_path("max" if violations[at] > 0 else "min"): None
            for at in np.flatnonzero(violations)
        }
        relaxed = bool(np.abs(violations).max(initial=0) > RELAXED)
        return Solution(np.zeros(0), tuple(names), relaxed, warnings), np.array([D @ x[place] for place in places])


def _spread(rows: Array, place: NDArray[np.intp], size: int) -> Array:
    whole = np.zeros((len(rows), size))
    whole[:, place] = rows
    return whole
