"""The MPC cost and limits as a quadratic programme in the scaled moves."""

import numpy as np
from numpy.typing import NDArray

from mpc_service.control.mpc.solvers.base import UNBOUNDED, Problem
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.signals import Signals

_RELAXED = 1e-3


class Programme:
    """The variables are the changes of the inputs, one per block and input.

    The rows are the changes themselves (rate limits), their running sums (input limits) and their effects on
    the limited outputs (soft limits, one per predicted step). The bounds of a row are a constant plus a shift
    that is linear in the sample.
    """

    def __init__(self, signals: Signals, settings: Mpc, response: Array) -> None:
        """`response[i]` holds the outputs i samples after a unit step in each input."""
        inputs, outputs = signals.inputs, signals.outputs
        horizon, blocks = settings.prediction_horizon, len(settings.blocks)
        self.starts = np.cumsum([0, *settings.blocks[:-1]])
        """The sample at which each block's move is made."""
        self._inputs = inputs
        self.effects = self.move_effects(response)
        """The outputs at samples 1..P (rows, by sample and then output) for a unit change in each variable."""
        made = np.arange(settings.control_horizon)[:, None] >= self.starts
        sums = np.kron(made, np.eye(len(inputs)))
        weights = np.tile([output.weight for output in outputs], horizon)
        target_weights = np.tile([each.target_weight for each in inputs], settings.control_horizon)

        hessian = self.effects.T * weights @ self.effects + sums.T * target_weights @ sums
        hessian += np.diag(np.tile([each.move_weight for each in inputs], blocks))
        cost_unit, hessian = _conditioned(hessian)
        self.weights = weights / cost_unit
        """Of each row of `effects`, in the QP's unit of cost."""
        self._by_target = sums.T * target_weights / cost_unit
        self._by_steady_target = self._by_target.reshape(len(hessian), -1, len(inputs)).sum(axis=1)

        self._bounded = np.flatnonzero([each.min is not None or each.max is not None for each in inputs] * blocks)
        limited = np.tile([output.limited for output in outputs], horizon)
        # No move reaches the samples within the dead time, and a row of zeros upsets the solvers.
        reach = np.abs(self.effects).max(axis=1).reshape(horizon, -1)
        self._soft = np.flatnonzero(limited & (reach > 1e-9 * reach.max(axis=0)).ravel())
        self._banded = np.tile([output.band is not None for output in outputs], horizon)[self._soft, None]
        positions = np.kron(np.tri(blocks), np.eye(len(inputs)))[self._bounded]
        self._rates = np.array(
            [each.max_rate * signals.sample_time / each.scale if each.max_rate else UNBOUNDED for each in inputs]
        )
        bounds = [
            np.tile(self._rates, blocks)[:, None] * [-1, 1],
            np.tile([each.scaled_limits for each in inputs], (blocks, 1))[self._bounded],
            np.tile([each.scaled_limits for each in outputs], (horizon, 1))[self._soft],
        ]
        lower, upper = np.vstack(bounds).T.clip(-UNBOUNDED, UNBOUNDED).copy()
        self.problem = Problem(
            hessian,
            np.vstack([np.eye(len(hessian)), positions, self.effects[self._soft]]),
            np.tile([output.limit_weight for output in outputs], horizon)[self._soft] / cost_unit,
            lower,
            upper,
        )
        sides = [("band", "band") if each.band else ("min", "max") for each in outputs]
        self._labels = [
            tuple(f"outputs.{each.name}.{side}" for side in pair) for each, pair in zip(outputs, sides, strict=True)
        ]
        self._soft_outputs: list[int] = (self._soft % len(outputs)).tolist()

    def move_effects(self, response: Array) -> Array:
        """Spread step responses over the blocks: a move at sample t shows from sample t + 1."""
        horizon, outputs, inputs = len(response) - 1, *response.shape[1:]
        effects = np.zeros((horizon, outputs, len(self.starts), inputs))
        for block, start in enumerate(self.starts):
            effects[start:, :, block] = response[1 : horizon + 1 - start]
        return effects.reshape(horizon * outputs, -1)

    def terms(self, free: Array, setpoints: Array, applied: Array, targets: Array) -> Array:
        """The gradient, followed by the shift of each row's bounds.

        The result is linear in the arguments, each of which has one column per case.

        Args:
            free: The outputs at samples 1..P if the inputs hold, by sample and then output.
            setpoints: In the same order.
            applied: The inputs that are being applied.
            targets: The target inputs at samples 0..M-1, by sample and then input.
        """
        errors = free - setpoints
        distances = np.tile(applied, (len(targets) // len(applied), 1)) - targets
        gradient = self.effects.T @ (self.weights[:, None] * errors) + self._by_target @ distances
        return np.vstack(
            [
                gradient,
                np.zeros_like(gradient),
                -applied[self._bounded % len(applied)],
                -np.where(self._banded, errors[self._soft], free[self._soft]),
            ]
        )

    def target_gradient(self, falls: Array) -> Array:
        """What the gradient gains if the targets fall: a column for each sample 0..M-1, or one for all."""
        gain: Array = (self._by_steady_target if falls.shape[1] == 1 else self._by_target).dot(falls.T.ravel())
        return gain

    def soft_rows(self, predictions: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Which of these rows of `effects` are soft limits, and their rows in the QP."""
        _, which, rows = np.intersect1d(predictions, self._soft, return_indices=True)
        return which, self.problem.hard + rows

    def walk_back(self, terms: Array) -> tuple[Array, Array]:
        """The bounds, with the input limits widened where the rate limits put them out of reach."""
        problem = self.problem
        rows, lower, upper = slice(len(problem.hessian), problem.hard), problem.lower.copy(), problem.upper.copy()
        block, which = np.divmod(self._bounded, len(self._inputs))
        # A hair short of the full rate, so that the feasible set is not a single point.
        reach = np.minimum(self._rates[which] * (block + 1) * (1 - 1e-9), UNBOUNDED)
        shift = terms[len(problem.hessian) :][rows]
        lower[rows], upper[rows] = np.minimum(lower[rows], reach - shift), np.maximum(upper[rows], -reach - shift)
        return lower, upper

    def soft_limits_at_work(self, excess: Array) -> tuple[tuple[str, ...], bool]:
        """The names of the soft limits that bind, and whether any gives way noticeably."""
        binding = excess.nonzero()[0]
        violations, labels, outputs = excess[binding].tolist(), self._labels, self._soft_outputs
        names = {labels[outputs[row]][by > 0]: None for row, by in zip(binding.tolist(), violations, strict=True)}
        return tuple(names), max(map(abs, violations), default=0) > _RELAXED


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
