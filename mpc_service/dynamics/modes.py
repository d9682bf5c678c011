"""Separating a system's stable modes from those that integrate or grow."""

import numpy as np
from scipy import linalg

from mpc_service.dynamics.system import Array, Complex, LinearSystem

# A time constant above ten million samples counts as an integrator.
STABLE_RADIUS = 1 - 1e-7
_RANK_TOLERANCE = 1e-9


class Modes:
    """A system in the coordinates x = stable_basis x_s + unstable_basis x_u, which decouple it.

    Integrators count as unstable here: x_u is every mode that does not die away.

    In a steady state under constant drivers v (inputs, then disturbances):

        0 = (unstable.A - I) x_u + unstable.B v
        y = unstable.C x_u + gain v
        x = unstable_basis x_u + steady_state v
    """

    def __init__(self, system: LinearSystem) -> None:
        A, B, C, D = system.A, system.B, system.C, system.D
        self.radius = float(np.abs(sampled_poles(A)).max(initial=0))
        basis: Array = np.eye(len(A))
        count = len(A)
        if self.radius >= STABLE_RADIUS:
            basis, inverse, count = decouple(A, STABLE_RADIUS)
            A, B, C = inverse @ A @ basis, inverse @ B, C @ basis
            # Rounding leaves traces of the unstable modes in signals that have nothing to do with them.
            for rows in (B.T, C):
                rows[abs(rows[:, count:]).max(axis=1, initial=0) < 1e-12 * abs(rows).max(axis=1), count:] = 0
            # Give each unstable state the size of its effect on the outputs, so that ranks can be judged.
            tail = LinearSystem(A[count:, count:], B, C[:, count:], D)
            sizes = np.ones(len(A))
            sizes[count:] = np.sqrt((tail.observability(len(A) - count) ** 2).mean(axis=0).sum(axis=0))
            sizes[sizes == 0] = 1
            A = A * sizes[:, None] / sizes
            B = B * sizes[:, None]
            C = C / sizes
            basis = basis / sizes
        stable = slice(count)
        unstable = slice(count, None)
        self.stable = LinearSystem(A[stable, stable], B[stable], C[:, stable], D)
        self.unstable = LinearSystem(A[unstable, unstable], B[unstable], C[:, unstable], np.zeros_like(D))
        self.unstable_basis = basis[:, unstable].copy()
        settled = np.linalg.solve(np.eye(count) - self.stable.A, self.stable.B)
        self.steady_state: Array = basis[:, stable] @ settled
        self.gain: Array = self.stable.C @ settled + D
        # What is left of a zero at the origin is rounding, through which a price would be chased to a limit.
        # Skeel's bound on that rounding does not depend on the states' units.
        decay = np.eye(count) - self.stable.A
        doubt = np.abs(np.linalg.inv(decay)) @ (np.abs(decay) @ np.abs(settled) + np.abs(self.stable.B))
        self.gain[np.abs(self.gain) < 1e-14 * (np.abs(self.stable.C) @ doubt)] = 0

    def steady_equations(self) -> Array:
        """[unstable.A - I, unstable.B], with each row at unit length."""
        rows = np.hstack([self.unstable.A - np.eye(self.unstable.order), self.unstable.B])
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        return rows / np.where(lengths > 1e-13, lengths, np.inf)


def without_hidden_unstable_modes(system: LinearSystem) -> LinearSystem:
    """Drop the integrating and unstable modes that no driver reaches or no output shows.

    Realising a transfer matrix entry by entry repeats a pole that entries share. A stable copy is harmless,
    but no estimator or controller could keep an unstable copy bounded.
    """
    modes = Modes(system)
    A, B, C = modes.unstable.A, modes.unstable.B, modes.unstable.C
    kept = reachable(A, B)
    A, B, C = kept.T @ A @ kept, kept.T @ B, C @ kept
    kept = reachable(A.T, C.T)
    if kept.shape[1] == modes.unstable.order:
        return system
    stable = modes.stable
    return LinearSystem(
        linalg.block_diag(stable.A, kept.T @ A @ kept),
        np.vstack([stable.B, kept.T @ B]),
        np.hstack([stable.C, C @ kept]),
        system.D,
    )


def reachable(A: Array, B: Array) -> Array:
    """An orthonormal basis of the states that the columns of B can reach through A."""
    basis: Array = np.zeros((len(A), 0))
    lengths = np.linalg.norm(B, axis=0)
    moving = lengths > 1e-14 * lengths.max(initial=0)
    fresh = B[:, moving] / lengths[moving]
    while fresh.size and basis.shape[1] < len(A):
        for _ in range(2):
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        fresh = directions[:, sizes > _RANK_TOLERANCE]
        basis = np.hstack([basis, fresh])
        fresh = A @ fresh
    return basis


def balancing(A: Array) -> Array:
    """Powers of two s for which A * s / s[:, None] has no needlessly large entry, whatever the states' units."""
    # The identity keeps the scaling moderate where A is nearly triangular.
    balance: Array = linalg.lapack.dgebal(abs(A) + np.eye(len(A)), scale=1, permute=0)[3]
    return balance


def decouple(A: Array, radius: float) -> tuple[Array, Array, int]:
    """A basis in which A has two blocks, its inverse, and the size of the first: the poles within `radius`."""
    identity = np.eye(len(A))
    poles = sampled_poles(A)
    outside = poles[np.abs(poles) >= radius]
    # Stored estimates are in the coordinates that this balancing gives, so it is used wherever it finds the poles.
    balance = balancing(A)
    T, Z, count = linalg.schur(A * balance / balance[:, None], sort=lambda re, im: np.hypot(re, im) < radius)
    if len(A) - count != len(outside) or abs(np.trace(T[count:, count:]) - outside.sum()) > 1e-9:
        rates = np.abs(poles - 1)
        balance = balancing((A - identity) / rates[rates > 1 - STABLE_RADIUS].min(initial=1))
        shifted = (A - identity) * balance / balance[:, None]
        T, Z, count = linalg.schur(shifted, sort=lambda re, im: np.hypot(re + 1, im) < radius)
    shear = np.zeros_like(A)
    if 0 < count < len(A):
        shear[:count, count:] = linalg.solve_sylvester(T[:count, :count], -T[count:, count:], -T[:count, count:])
    return balance[:, None] * (Z @ (identity + shear)), (identity - shear) @ Z.T / balance, count


def sampled_poles(A: Array) -> Complex:
    """The eigenvalues of A. Slow ones crowd near 1, where A's own diagonal would keep balancing from parting them."""
    return np.linalg.eigvals(A - np.eye(len(A))) + 1
