"""Variables in which a solver can work: with a Hessian that is neither singular nor ill-conditioned."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mpc_service.dynamics.system import Array

_WELL_CONDITIONED = 1e-9  # the least eigenvalue of the Hessian, scaled to a unit diagonal
_TIE = 1e-12  # a singular value below this, of the cost's factor with unit columns, is rounding
_TIE_BREAK = 1e-5


class Conditioned(NamedTuple):
    """The cost |E v|^2 / unit, as x' H x in the variables v = basis x."""

    unit: float
    hessian: Array
    basis: Array | None
    """None stands for the identity."""
    damped: bool
    """Whether directions that have a cost, but too small a one for double precision, were given more."""


def conditioned(E: Array, strictly_convex: bool, keep_variables: bool) -> Conditioned:
    """H = E' E squares the condition of E. Where that is too much, E = U Σ V' gives variables in which H is I.

    They are also used if there is no reason to `keep_variables`.

    Unless the cost is `strictly_convex`, many plans can cost the same. A trace of cost in those directions alone picks
    the one that moves least.
    """
    lengths = np.linalg.norm(E, axis=0)
    costed = lengths[lengths > 0]
    size = float(np.exp(np.log(costed).mean())) if len(costed) else 1.0
    lengths = np.where(lengths > 0, lengths, size)
    H = E.T @ E
    if keep_variables and np.linalg.eigvalsh(H / np.outer(lengths, lengths))[0] > _WELL_CONDITIONED:
        return Conditioned(size**2, H / size**2, None, False)
    _, singular, directions = np.linalg.svd(np.linalg.qr(E / lengths, mode="r"))
    tied = singular < _TIE
    basis = directions.T / np.where(tied, _TIE_BREAK, singular) / lengths[:, None]
    factor = np.vstack([E @ basis, np.eye(len(basis))[tied]])
    return Conditioned(size**2, factor.T @ factor, basis * size, strictly_convex and bool(tied.any()))


def well_conditioned(H: Array) -> bool:
    """A quick test, by how much of each diagonal entry is left when Cholesky's method comes to it."""
    factor, failed = lapack.dpotrf(H, lower=True, clean=False)
    return not failed and np.count_nonzero(factor.diagonal() ** 2 > 10 * _WELL_CONDITIONED * H.diagonal()) == len(H)


def well_conditioned_up_to(least_eigenvalue: float) -> float:
    """The size of the diagonal below which `well_conditioned` need not be asked."""
    return least_eigenvalue / (10 * _WELL_CONDITIONED)
