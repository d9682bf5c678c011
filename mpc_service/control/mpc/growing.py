"""Predicting an unstable plant over a long horizon without losing digits."""

import math

import numpy as np

from mpc_service.dynamics.modes import decouple
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import Mpc

LARGEST_GROWTH = 100
"""A mode that grows by more than this over the horizon is not predicted forward."""


class GrowingModes:
    """The modes ξ[k+1] = Λ ξ[k] + B_ξ v[k] that grow over the horizon. They are predicted *backward*, from its end:

        ξ[k] = Λ^-1 (ξ[k+1] - B_ξ v[k])

    Forward, a pole of 1.5 multiplies the rounding by 1e17 in 100 samples, and the Hessian squares that. Backward it
    dies away. The unknowns become q = (Δu, ξ[P]), and the trajectory must arrive at the present estimate ξ[0], which
    is a linear equation E q = e. Its solutions are

        q = E⁺ e + N w

    where N is an orthonormal basis of E's null space. The QP's variables are w. It is the same problem, and no matrix
    in it is large.
    """

    def __init__(self, model: AugmentedModel, settings: Mpc) -> None:
        system = model.system
        horizon = settings.prediction_horizon
        self._inputs = len(model.signals.inputs)
        basis, inverse, count = decouple(system.A, _dividing_radius(np.abs(system.poles), horizon))
        self.other_basis, self.to_others = basis[:, :count], inverse[:count]
        """The other modes are `to_others` z, and they add `other_basis` times themselves to z."""
        basis = basis[:, count:]
        inverse = inverse[count:]
        # Give each mode the size of its effect on the outputs.
        backward = LinearSystem(np.linalg.inv(inverse @ system.A @ basis), system.B, system.C @ basis, system.D)
        sizes = np.sqrt((backward.observability(len(inverse)) ** 2).sum(axis=(0, 1)))
        sizes[sizes == 0] = 1
        self.basis = basis / sizes
        self._to_modes = inverse * sizes[:, None]
        self._A, self._B = self._to_modes @ system.A @ self.basis, self._to_modes @ system.B
        self._inverse_A = np.linalg.inv(self._A)
        modes = len(self._A)

        made = np.arange(horizon)[:, None, None] >= np.array(settings.move_times)  # by sample, then move
        pushes = np.pad(np.kron(made, self._B[:, : self._inputs]), ((0, 0), (0, 0), (0, modes)))
        self._moves = pushes.shape[2] - modes
        self._by_unknowns = self._backward(pushes, np.eye(modes, pushes.shape[2], self._moves))
        E = self._by_unknowns[0]
        lengths = np.abs(E).max(axis=1, keepdims=True)
        left, singular, right = np.linalg.svd(E / lengths)
        self.condition = float(singular[0] / singular[-1])
        """Of E. It is large if the planned moves are too few to hold all the modes at once."""
        self._inverse_E = right[:modes].T / singular @ left.T / lengths.T
        N = right[modes:].T
        self.moves_by_variables, self.by_variables = N[: self._moves], self._by_unknowns[1:] @ N
        """Δu, and ξ at samples 1..P, per unit of each w."""
        held = np.tile(self._B @ model.select(model.layout.drivers), (horizon, 1, 1))
        self.moves_by_point, self.by_point = self._base(self._to_modes @ np.eye(system.order, held.shape[2]), held)
        """The same with w = 0, as matrices on the point."""

    def previewed(self, disturbances: Array) -> tuple[Array, Array]:
        """What Δu and ξ gain at w = 0 from the disturbances' preview at samples 0..P."""
        pushes = disturbances[:-1] @ self._B[:, self._inputs :].T
        moves, modes = self._base(np.zeros((len(self._A), 1)), pushes[:, :, None])
        return moves[:, 0], modes[:, :, 0]

    def simulate(self, state: Array, drivers: Array) -> Array:
        """ξ at samples 1..P, a row each, from the estimate z under the drivers at samples 0..P-1."""
        pushes = drivers @ self._B.T
        start = self._to_modes @ state
        settled = np.linalg.solve(np.eye(len(self._A)) - self._A, pushes[-1])
        modes = self._backward(pushes[:, :, None], settled[:, None])[:, :, 0]
        # What these drivers leave unchecked grows forward, unless it is only their rounding.
        unchecked = start - modes[0]
        if np.abs(unchecked).max() > 1e-10 * max(1.0, np.abs(modes).max()):
            for i in range(1, len(modes)):
                unchecked = (self._A @ unchecked).clip(-1e50, 1e50)
                modes[i] += unchecked
        return modes[1:]

    def _backward(self, pushes: Array, final: Array) -> Array:
        """ξ at samples 0..P from ξ[P] and B_ξ v at 0..P-1, with a column for each case."""
        modes = np.empty((len(pushes) + 1, *final.shape))
        modes[-1] = final
        for i in reversed(range(len(pushes))):
            modes[i] = self._inverse_A @ (modes[i + 1] - pushes[i])
        return modes

    def _base(self, start: Array, pushes: Array) -> tuple[Array, Array]:
        """Δu and ξ[1..P] for q = E⁺ e."""
        forced = self._backward(pushes, np.zeros_like(start))
        q = self._inverse_E @ (start - forced[0])
        return q[: self._moves], forced[1:] + self._by_unknowns[1:] @ q


def horizon_for_growth(model: AugmentedModel, growth: float) -> float:
    """In how many samples the fastest mode grows by this factor."""
    radius = model.plant.modes.radius
    return math.log(growth) / math.log(radius) if radius > 1 else math.inf


def _dividing_radius(poles: Array, horizon: int) -> float:
    """A radius in the widest gap between the poles that grow by 2 to LARGEST_GROWTH, so that the two sets separate."""
    least, most = 2 ** (1 / horizon), LARGEST_GROWTH ** (1 / horizon)
    edges = np.sort(np.r_[least, poles[(poles > least) & (poles < most)], most])
    widest = np.diff(edges).argmax()
    return float(edges[widest : widest + 2].mean())
