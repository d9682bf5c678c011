"""The discrete algebraic Riccati equation."""

import numpy as np

from mpc_service.dynamics.system import Array


def riccati(A: Array, B: Array, Q: Array) -> Array | None:
    """Solve P = A' P A - A' P B (B' P B + I)^-1 B' P A + Q by structure-preserving doubling. None if it diverges.

    Unlike SciPy's QZ method this is quick for hundreds of dead-time states, and untroubled by their zero poles.
    """
    G, P = B @ B.T, Q
    for _ in range(64):
        carried, gathered = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([A, G])), 2)
        growth = A.T @ P @ carried
        A, G, P = A @ carried, G + A @ gathered @ A.T, P + (growth + growth.T) / 2
        if not np.isfinite(P).all():
            break
        if (np.abs(growth.diagonal()) <= 1e-14 * np.abs(P.diagonal())).all():
            return np.asarray(P)
    return None
