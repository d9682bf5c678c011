"""Modes far faster than the sample time, and the rounding residues that pose as them."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.errors import SpecError
from mpc_service.spec.models import Entry

_RESIDUE = 1e-12  # of the next coefficient, with time in samples
_INSTANT = 1e8  # a mode with this many time constants in a sample has no lag worth keeping
_STIFF = 1e5  # the norm up to which plain scaling and squaring keeps eleven digits of a slow mode


def without_residues(entry: Entry, time_unit: float) -> Entry:
    """The entry without the leading coefficients that are too small to matter at any frequency that samples show.

    `time_unit` is the sample time of a continuous entry, and 1 for a discrete one.
    """
    num, den = trimmed(entry.num, time_unit), trimmed(entry.den, time_unit)
    if len(num) > len(den):
        raise SpecError(
            f"model.entries: from {entry.input} to {entry.output}, without their rounding residues "
            f"num has degree {len(num) - 1}, more than den's {len(den) - 1}; add a lag"
        )
    return entry.model_copy(update={"num": num, "den": den})


def trimmed(polynomial: tuple[float, ...], time_unit: float) -> tuple[float, ...]:
    """From the last coefficient that dwarfs all those before it."""
    with np.errstate(all="ignore"):
        sizes = np.log(np.abs(polynomial)) + np.log(time_unit) * np.arange(len(polynomial))
    dwarfing = np.flatnonzero(sizes[1:] + np.log(_RESIDUE) > np.maximum.accumulate(sizes)[:-1])
    if len(dwarfing):
        return polynomial[dwarfing[-1] + 1 :]
    return polynomial if any(polynomial) else (0.0,)


def exponential(matrix: Array) -> Array:
    """exp(M), with its slow modes intact however fast the others are.

    Scaling and squaring starts from exp(M / 2^n), where a slow mode rounds to 1 and becomes an integrator.
    E = exp(M / 2^n) - I keeps its digits, and exp(2 M) - I = 2 E + E² doubles it.
    """
    norm = np.linalg.norm(matrix, 1)
    if norm <= _STIFF:
        return np.asarray(linalg.expm(matrix))
    identity = np.eye(len(matrix))
    doublings = int(np.log2(norm)) + 7

    def doubled(small: Array) -> Array:
        E = np.zeros_like(small)
        for power in range(8, 0, -1):  # Taylor's series, by Horner's rule
            E = small @ (identity + E) / power
        for _ in range(doublings):
            E = 2 * E + E @ E
        return identity + E

    small = np.ldexp(matrix, -doublings)
    result = doubled(small)
    # A slow mode that is the difference of two fast rates is not in the numbers at all.
    nudged = doubled(small * (1 + np.finfo(float).eps * identity))
    if not np.allclose(np.diag(result), np.diag(nudged), rtol=1e-2, atol=1e-2, equal_nan=True):
        raise SpecError(
            "model: is so stiff that rounding decides its slow modes; replace its fastest by their steady state"
        )
    return result


def without_instant_modes(system: LinearSystem, sample_time: float) -> LinearSystem:
    """Singular perturbation: each state of a continuous system that settles at once is replaced by its steady state.

        0 = A_ff x_f + A_fs x_s + B_f v

    Left in, such a state's rounding errors would swamp the slow poles in any orthogonal factorisation.
    """
    if system.period:
        return system
    for _ in range(np.count_nonzero(system.poles.real * sample_time < -_INSTANT)):
        A, B, C = system.A, system.B, system.C
        fast = int(np.diag(A).argmin())
        if A[fast, fast] * sample_time > -_INSTANT:
            break
        slow = np.arange(len(A)) != fast
        by_state = -A[fast, slow] / A[fast, fast]
        by_driver = -B[fast] / A[fast, fast]
        system = replace(
            system,
            A=A[slow][:, slow] + np.outer(A[slow, fast], by_state),
            B=B[slow] + np.outer(A[slow, fast], by_driver),
            C=C[:, slow] + np.outer(C[:, fast], by_state),
            D=system.D + np.outer(C[:, fast], by_driver),
        )
    return system
