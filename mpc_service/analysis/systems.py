"""Realisations of a linear system: from and to polynomials, well scaled, and balanced.

Analysis works in delta form, so that one algorithm serves continuous and sampled models.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mpc_service.dynamics.modes import balancing
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.dynamics.system import Complex as Complex


def from_polynomials(num: ArrayLike, den: ArrayLike, period: float = 0.0) -> LinearSystem:
    """A proper transfer function, given in descending powers of s or z, in delta form."""
    a = np.trim_zeros(np.array(den, dtype=float), "f")
    b = np.concatenate([np.zeros(len(a)), np.array(num, dtype=float)])[-len(a) :] / a[0]
    a, order = a / a[0], len(a) - 1
    A = np.eye(order, k=-1)
    A[:1] = -a[1:]
    companion = LinearSystem(A, np.eye(order, 1), (b - b[0] * a)[None, 1:], b[None, :1], period)
    return prescaled(companion.delta_form())


def polynomials(system: LinearSystem, integrator: float) -> tuple[Array, Array]:
    """The numerator and denominator of one channel in s or z. A pole smaller than `integrator` is exactly one."""
    system = system.delta_form()
    poles = np.where(np.abs(system.poles) < integrator, 0, system.poles)
    speed = abs(poles).max(initial=integrator)
    pencil = np.block(
        [[system.A / speed, _unit(system.B)], [_unit(system.C), system.D * speed / _size(system.B, system.C)]]
    )
    alpha, beta = linalg.eigvals(pencil, np.diag([1.0] * system.order + [0.0]), homogeneous_eigvals=True)
    finite = abs(alpha) < 1e9 * abs(beta)
    zeros = speed * alpha[finite] / beta[finite]
    point = np.exp(1j) * abs(poles[poles != 0]).min(initial=speed)
    factor = (system.transfer_at(np.array([point])).item() * np.prod(point - poles) / np.prod(point - zeros)).real
    if system.period:
        factor *= system.period ** (len(poles) - len(zeros))
        zeros = 1 + system.period * zeros
        poles = 1 + system.period * poles
    return factor * np.atleast_1d(np.poly(zeros)).real, np.atleast_1d(np.poly(poles)).real


def prescaled(system: LinearSystem) -> LinearSystem:
    """The same system, with states whose units do not spoil the arithmetic."""
    if not system.poles.any():
        return system
    # Balancing stops at couplings of size 1. Stopping above the slowest pole would leave that pole ill-conditioned.
    speeds = np.abs(system.poles)
    sizes = balancing(system.A / speeds[speeds > 1e-13 * speeds.max()].min())
    return system.projected(np.diag(1 / sizes), np.diag(sizes))


def decay(poles: Complex, period: float) -> Array:
    """How fast each pole in s or δ dies away, per second: (1 - |z|²) / (2 period). It is negative if it grows."""
    return np.asarray(-poles.real - period * np.abs(poles) ** 2 / 2)


def balanced(system: LinearSystem, tolerance: float = 1e-10) -> tuple[LinearSystem, Array]:
    """A stable system in balanced coordinates, and its Hankel singular values.

    This is the square-root method. With the controllability Gramian Lc Lc', the observability Gramian Lo Lo' and
    Lo' Lc = U Σ V', the Hankel singular values are Σ, and the balanced state is Σ^-½ U' Lo' x.
    States whose value is below `tolerance` times the largest are left out.
    """
    continuous = system.bilinear(0)
    Lc = _gramian_factor(continuous.A, continuous.B)
    Lo = _gramian_factor(continuous.A.T, continuous.C.T)
    U, hankel_values, Vt = np.linalg.svd(Lo.T @ Lc)
    # What is left of a product that cancels exactly is rounding, however it compares with itself.
    rounding = 1e-13 * (abs(Lo.T) @ abs(Lc)).max(initial=0)
    kept = hankel_values > max(tolerance * hankel_values.max(initial=0), rounding)
    roots = np.sqrt(hankel_values[kept])
    realisation = continuous.projected((Lo @ U[:, kept] / roots).T, Lc @ Vt[kept].T / roots)
    return realisation.bilinear(system.period), roots**2


def _gramian_factor(A: Array, B: Array) -> Array:
    """L with A L L' + L L' A' + B B' = 0. Hammarling's method never forms L L', which would lose half the digits."""
    T, Z = linalg.schur(A, output="complex")
    remainder = Z.conj().T @ B
    L = np.zeros_like(T)
    for k in reversed(range(len(A))):
        L[k, k] = size = np.linalg.norm(remainder[k]) / np.sqrt(2 * abs(T[k, k].real))
        if k and size > 1e-140:
            direction = remainder[k] / size
            shifted = T[:k, :k] + T[k, k].conj() * np.eye(k)
            L[:k, k] = -linalg.solve_triangular(shifted, T[:k, k] * size + remainder[:k] @ direction.conj())
            remainder[:k] -= np.outer(L[:k, k], direction)
    L = Z @ L
    return np.asarray(np.linalg.qr(np.hstack([L.real, L.imag]).T, mode="r")).T


def _size(*matrices: Array) -> float:
    return math.prod(float(np.linalg.norm(matrix)) or 1.0 for matrix in matrices)


def _unit(matrix: Array) -> Array:
    return matrix / _size(matrix)
