"""The gap metric and Vinnicombe's nu-gap between two linear systems.

Both come from normalised coprime factors. With P = N M^-1, the graph G = [M; N] spans the signals (u, y) that P
allows, and the kernel K is zero on exactly those signals. Then

    nu-gap = |K2 G1|, the peak over frequency, if det(G2* G1) does not wind around the origin, and otherwise 1
    gap    = the least |G1 - G2 Q| over stable Q, and the same with 1 and 2 exchanged          (Georgiou, 1988)
"""

from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.optimize import brentq

from mpc_service.analysis.systems import balanced
from mpc_service.dynamics.system import Array, LinearSystem

_TOLERANCE = 1e-6


class CoprimeFactors:
    """The graph and the kernel of a system that has no hidden unstable mode, in continuous time."""

    def __init__(self, system: LinearSystem) -> None:
        self.period = system.period
        self.graph = _graph(system)
        outputs, inputs = system.D.shape
        swap = np.block(
            [[np.zeros((outputs, inputs)), np.eye(outputs)], [-np.eye(inputs), np.zeros((inputs, outputs))]]
        )
        self.kernel = _graph(system.transposed()).transposed().between(np.eye(outputs), swap)


def gaps(first: CoprimeFactors, second: CoprimeFactors) -> tuple[float, float]:
    """The gap and the nu-gap, each from 0 to 1."""
    mismatch = balanced(_mismatch(first, second), 1e-9)[0]
    nu_gap = _h_infinity_norm(mismatch)
    if nu_gap > 1 - 10 * _TOLERANCE or _winds(first.graph, second.graph):
        return 1.0, 1.0
    # Without winding, the two directed gaps are equal, so one will do.
    G1, G2 = first.graph, second.graph
    anticausal = G2.C.T @ G1.D + _sylvester(G2.A.T, G1.A, G2.C.T @ G1.C) @ G1.B
    controllability_gramian = _sylvester(G2.A, G2.A.T, G2.B @ G2.B.T)

    def slack(level: float) -> float:
        """Positive if the gap is below `level`: Nehari's test on G2* G1 over the spectral factor."""
        inverse = _inverse_spectral_factor(mismatch, level)
        coupling = anticausal @ inverse.D + _sylvester(G2.A.T, inverse.A, anticausal @ inverse.C) @ inverse.B
        observability_gramian = _sylvester(G2.A.T, G2.A, coupling @ coupling.T)
        hankel_norm = np.sqrt(abs(np.linalg.eigvals(controllability_gramian @ observability_gramian)).max(initial=0))
        return float(1 / (1 + hankel_norm) - 0.5)

    lowest = nu_gap + _TOLERANCE
    if slack(lowest) >= 0:
        return nu_gap, nu_gap
    return (1.0 if slack(1) <= 0 else float(brentq(slack, lowest, 1, xtol=_TOLERANCE))), nu_gap


def chordal_distances(first: CoprimeFactors, second: CoprimeFactors, frequencies: Array) -> Array:
    """How far apart the two responses are at each frequency in rad/s, from 0 to 1. The nu-gap is at least the peak."""
    half = first.period / 2
    return _largest_singular_values(
        _mismatch(first, second), np.tan(frequencies * half) / half if half else frequencies
    )


def _graph(system: LinearSystem) -> LinearSystem:
    """G = [M; N], from the LQ feedback that minimises |u|² + |y|², which makes G* G = I."""
    system = system.shift_form()
    A, B, period = system.A, system.B, system.period
    C = np.vstack([np.zeros(B.T.shape), system.C])
    D = np.vstack([np.eye(B.shape[1]), system.D])
    R, S = D.T @ D, D.T @ C
    if len(A) and period:
        X = linalg.solve_discrete_are(A, B, C.T @ C, R, s=S.T)
        R, S = R + B.T @ X @ B, S + B.T @ X @ A
    elif len(A):
        S = S + B.T @ linalg.solve_continuous_are(A, B, C.T @ C, R, s=S.T)
    feedback = -np.linalg.solve(R, S)
    root = _inverse_root(R)
    graph = LinearSystem(A + B @ feedback, B @ root, C + D @ feedback, D @ root, period)
    graph = balanced(graph.bilinear(0), 1e-9)[0]
    # The Riccati solvers can return nonsense without complaint.
    if (graph.poles.real >= 0).any() or np.abs(
        _largest_singular_values(graph, np.array([0, *np.abs(graph.poles)])) - 1
    ).max() > 1e-4:
        raise ValueError("the factors are not normalised")
    return graph


def _mismatch(first: CoprimeFactors, second: CoprimeFactors) -> LinearSystem:
    G, K = first.graph, second.kernel
    A = np.block([[G.A, np.zeros((G.order, K.order))], [K.B @ G.C, K.A]])
    return LinearSystem(A, np.vstack([G.B, K.B @ G.D]), np.hstack([K.D @ G.C, K.C]), K.D @ G.D, period=0)


def _winds(G1: LinearSystem, G2: LinearSystem) -> bool:
    """Whether G2* G1 has other than as many zeros in the right half plane as it has poles there."""
    A = np.block([[G1.A, np.zeros((G1.order, G2.order))], [-G2.C.T @ G1.C, -G2.A.T]])
    B, C = np.vstack([G1.B, -G2.C.T @ G1.D]), np.hstack([G2.D.T @ G1.C, G2.B.T])
    zeros = np.linalg.eigvals(A - B @ np.linalg.solve(G2.D.T @ G1.D, C))
    return bool((zeros.real > 0).sum() != G2.order)


def _hamiltonian(system: LinearSystem, level: float) -> Array:
    """Its imaginary eigenvalues are the frequencies at which the system has `level` as a singular value."""
    A, B, C, D = system.A, system.B, system.C, system.D
    inverse = np.linalg.inv(level**2 * np.eye(D.shape[1]) - D.T @ D)
    closed = A + B @ inverse @ D.T @ C
    return np.block(
        [[closed, level * B @ inverse @ B.T], [-(C.T @ C + C.T @ D @ inverse @ D.T @ C) / level, -closed.T]]
    )


def _h_infinity_norm(system: LinearSystem) -> float:
    """The H-infinity norm, by Bruinsma and Steinbuch's level sets."""
    peak = max(
        np.linalg.norm(system.D, 2), _largest_singular_values(system, np.array([0, *np.abs(system.poles)])).max()
    )
    while system.order and peak > _TOLERANCE / 10:
        level = peak + _TOLERANCE / 100
        crossings = np.unique([0, *abs(np.linalg.eigvals(_hamiltonian(system, level)).imag)])
        between = _largest_singular_values(system, (crossings[1:] + crossings[:-1]) / 2).max(initial=0)
        if between < level:
            break
        peak = between
    return float(peak)


def _inverse_spectral_factor(system: LinearSystem, level: float) -> LinearSystem:
    """W^-1, where W* W = level^2 - system* system, and both W and its inverse are stable."""
    B, C, D, order = system.B, system.C, system.D, system.order
    Z = linalg.schur(_hamiltonian(system, level), sort="lhp")[1]
    X = level * np.linalg.solve(Z[:order, :order].T, Z[order:, :order].T)
    root = _inverse_root(level**2 * np.eye(D.shape[1]) - D.T @ D)
    feedback = root @ root.T @ (B.T @ X + D.T @ C)
    return replace(system, A=system.A + B @ feedback, B=B @ root, C=feedback, D=root)


def _largest_singular_values(system: LinearSystem, frequencies: Array) -> Array:
    return np.asarray(np.linalg.svd(system.transfer_at(system.operator_at(frequencies)), compute_uv=False)[:, 0])


def _inverse_root(matrix: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(matrix)).T


def _sylvester(A: Array, B: Array, C: Array) -> Array:
    """X with A X + X B + C = 0."""
    return np.asarray(linalg.solve_sylvester(A, B, -C))
