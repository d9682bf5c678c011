"""The MPC's cost and limits as a quadratic program (QP) in the scaled moves."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpc_service.control.mpc.solvers import make_solver
from mpc_service.control.mpc.solvers.base import UNBOUNDED, Problem
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.signals import Signals

_RELAXED = 1e-3


class Solution(NamedTuple):
    """The optimal plan."""

    changes: Array
    """The scaled change of each input at each sample of the control horizon, by sample and then input."""
    soft_limits: tuple[str, ...] = ()
    """The names of those that bind."""
    relaxed: bool = False
    """Whether any gives way noticeably."""


class Qp:
    """With the predicted outputs Y = free + G Δu, and the planned inputs U = u + S Δu, it minimises

        (Y - r)' Q (Y - r) + Δu' R Δu + (U - U_t)' T (U - U_t) + sum(limit_weight violation^2)

    Half of that is Δu' H Δu / 2 + g' Δu, plus the penalty and a constant, with

        H = G' Q G + R + S' T S
        g = G' Q (free - r) + S' T (u - U_t)

    Q, R and T are the diagonals of `weight`, `move_weight` and `target_weight`. The rows that are bounded are Δu (rate
    limits), its running sums (input limits) and G Δu (soft limits, one per predicted sample). Only g and a shift of
    each row's bounds depend on the sample. Together they are the *terms*.
    """

    def __init__(self, signals: Signals, settings: Mpc, G: Array) -> None:
        inputs, outputs, self._times = signals.inputs, signals.outputs, settings.move_times
        horizon, moves, self._control_horizon = settings.prediction_horizon, len(self._times), settings.control_horizon
        self.G, self.variables = G, G.shape[1]
        S = np.kron(np.arange(settings.control_horizon)[:, None] >= self._times, np.eye(len(inputs)))
        Q = np.tile([each.weight for each in outputs], horizon)
        R = np.tile([each.move_weight for each in inputs], moves)
        T = np.tile([each.target_weight for each in inputs], settings.control_horizon)
        cost_unit, H = _conditioned(G.T * Q @ G + S.T * T @ S + np.diag(R))
        self.Q, self._ST = Q / cost_unit, S.T * T / cost_unit

        self._bounded = np.flatnonzero([each.min is not None or each.max is not None for each in inputs] * moves)
        sums = np.kron(np.tri(moves), np.eye(len(inputs)))[self._bounded]
        # No move reaches the samples within the dead time, and a row of zeros upsets the solvers.
        largest = np.abs(G).max(axis=1).reshape(horizon, -1)
        self._soft = np.flatnonzero([each.limited for each in outputs] & (largest > 1e-9 * largest.max(axis=0)))
        self._banded = np.tile([each.band is not None for each in outputs], horizon)[self._soft, None]
        self._rates = np.array(
            [each.max_rate * signals.sample_time / each.scale if each.max_rate else UNBOUNDED for each in inputs]
        )
        bounds = [
            np.tile(self._rates, moves)[:, None] * [-1, 1],
            np.tile([each.scaled_limits for each in inputs], (moves, 1))[self._bounded],
            np.tile([each.scaled_limits for each in outputs], (horizon, 1))[self._soft],
        ]
        lower, upper = np.vstack(bounds).T.clip(-UNBOUNDED, UNBOUNDED).copy()
        penalties = np.tile([each.limit_weight for each in outputs], horizon)[self._soft] / cost_unit
        self.problem = Problem(H, np.vstack([np.eye(len(H)), sums, G[self._soft]]), penalties, lower, upper)
        self.solver = make_solver(settings.solver, self.problem, settings.time_limit)

        self._input_limits = [
            (-math.inf if each.min is None else each.min, math.inf if each.max is None else each.max) for each in inputs
        ]
        labels = [
            [f"outputs.{each.name}.{'band' if each.band else side}" for side in ("min", "max")] for each in outputs
        ]
        self._soft_labels = [labels[row % len(outputs)] for row in self._soft.tolist()]

    def terms(self, free: Array, setpoints: Array, applied: Array, targets: Array) -> Array:
        """g, followed by the shift of each row's bounds. It is linear in the arguments, which have a column per case.

        Args:
            free: The outputs at samples 1..P if the inputs hold, by sample and then output.
            setpoints: r, in the same order.
            applied: u, the inputs that are being applied.
            targets: U_t, the target inputs at samples 0..M-1, by sample and then input.
        """
        errors = free - setpoints
        distances = np.tile(applied, (self._control_horizon, 1)) - targets
        gradient = self.G.T @ (self.Q[:, None] * errors) + self._ST @ distances
        rate_shift, input_shift = np.zeros_like(gradient), -applied[self._bounded % len(applied)]
        soft_shift = -np.where(self._banded, errors[self._soft], free[self._soft])
        return np.vstack([gradient, rate_shift, input_shift, soft_shift])

    def solve(self, terms: Array, applied: list[float]) -> Solution:
        """The optimum for one case's terms. `applied` is absolute. Raises SolverError."""
        bounds = None
        for value, (low, high) in zip(applied, self._input_limits):  # noqa: B905 - strict is slow
            if not low <= value <= high:
                bounds = self._walking_back(terms)
                break
        changes, violations = self.solver.solve(terms, bounds)
        if len(self._times) < self._control_horizon:
            blocks, changes = changes, np.zeros(self._control_horizon * len(applied))
            changes.reshape(-1, len(applied))[self._times] = blocks.reshape(-1, len(applied))
        if violations is None:
            return Solution(changes)
        rows = violations.nonzero()[0]
        amounts = violations[rows].tolist()
        names = {self._soft_labels[row][by > 0]: None for row, by in zip(rows.tolist(), amounts, strict=True)}
        return Solution(changes, tuple(names), max(map(abs, amounts), default=0) > _RELAXED)

    def soft_rows(self, predictions: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Which of these rows of G have soft limits, and their rows in the QP."""
        _, which, rows = np.intersect1d(predictions, self._soft, return_indices=True)
        return which, self.problem.hard + rows

    def _walking_back(self, terms: Array) -> tuple[Array, Array]:
        """The bounds, with the input limits widened where the rate limits put them out of reach."""
        problem = self.problem
        rows, lower, upper = slice(self.variables, problem.hard), problem.lower.copy(), problem.upper.copy()
        move, which = np.divmod(self._bounded, len(self._rates))
        # A hair short of the full rate, so that the feasible set is not a single point.
        reach = np.minimum(self._rates[which] * (move + 1) * (1 - 1e-9), UNBOUNDED)
        shift = terms[self.variables :][rows]
        lower[rows], upper[rows] = np.minimum(lower[rows], reach - shift), np.maximum(upper[rows], -reach - shift)
        return lower, upper


def _conditioned(hessian: Array) -> tuple[float, Array]:
    """A unit of cost that brings the Hessian near 1, and the Hessian in it, made positive definite."""
    diagonal = hessian.diagonal()
    if not np.isfinite(hessian).all() or diagonal.max() > 1e150:
        raise SpecError("controller.prediction_horizon: the model's response overflows within it; shorten it")
    costed = diagonal[diagonal > 0]
    unit = float(np.exp(np.log(costed).mean())) if len(costed) else 1.0
    sizes = np.where(diagonal > 0, diagonal / unit, 1.0)
    hessian = (hessian + hessian.T) / (2 * unit)
    # Without move weights many plans can cost the same. A trace of one picks the plan that moves least.
    if np.linalg.eigvalsh(hessian / np.sqrt(np.outer(sizes, sizes)))[0] < 1e-11:
        hessian += np.diag(1e-10 * sizes)
    return unit, hessian
