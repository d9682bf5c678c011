"""Ways to lower the order of a stable continuous system (Sivakumar and Anithamary, 2012). All keep its steady gain."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy import linalg
from scipy.optimize import Bounds, differential_evolution, least_squares

from mpc_service.analysis.steps import TimeGrid
from mpc_service.analysis.systems import decay, from_polynomials
from mpc_service.dynamics.system import Array, LinearSystem

# The paper's settings.
POPULATION, GENERATIONS, CROSSOVER = 20, 51, 0.8


def residualise(balanced: LinearSystem, order: int) -> LinearSystem:
    """Singular perturbation: the weakest states of a balanced realisation are taken to settle at once."""
    A = balanced.A
    B = balanced.B
    C = balanced.C
    kept = slice(order)
    dropped = slice(order, None)
    by_state, by_input = (np.linalg.solve(A[dropped, dropped], each) for each in (A[dropped, kept], B[dropped]))
    return replace(
        balanced,
        A=A[kept, kept] - A[kept, dropped] @ by_state,
        B=B[kept] - A[kept, dropped] @ by_input,
        C=C[:, kept] - C[:, dropped] @ by_state,
        D=balanced.D - C[:, dropped] @ by_input,
    )


def match_coefficients(system: LinearSystem, order: int) -> LinearSystem:
    """The algebraic method: cross-multiply N / D = n / d, and equate the lowest 2 `order` + 1 powers of s."""
    unit, moments = _moments(system, 2 * order + 1)
    equations = linalg.toeplitz(moments[order:-1], moments[order:0:-1])
    den = np.array([1, *np.linalg.solve(equations, -moments[order + 1 :])])
    return _realise(np.convolve(den, moments)[: order + 1], den, unit)


def auxiliary_seed(system: LinearSystem, order: int) -> LinearSystem:
    """The lowest powers of the numerator and denominator, adjusted to the first slope and the steady gain."""
    unit, moments = _moments(replace(system, D=np.zeros((1, 1))), order)
    den = _lowest_powers(system, order, unit)
    num = np.convolve(den, moments)[:order]
    if order > 1:
        num[-1] = (system.C @ system.B).item() * unit * den[-1]
    return replace(_realise(num, den, unit), D=system.D)


def refine(system: LinearSystem, order: int, grid: TimeGrid) -> LinearSystem:
    """The model of least step-response ISE that a genetic search finds, starting from the auxiliary seed.

    A genome is the logarithms of the rates in `_schwarz_form`, so every individual is stable. Its numerator needs no
    search: the ISE is quadratic in it. The seed is in the first generation, and the best individual always survives.
    """
    gain = system.gain
    roots = np.sqrt(grid.weights)
    target = (grid.step_response(system.bilinear(grid.period)) - gain.item()) * roots
    size = np.linalg.norm(target) or 1.0
    unit = _moments(system, 0)[0]
    seed = np.log(_rates(_lowest_powers(system, order, unit)) / unit)
    # A pole far slower than the plant's would fit the window by putting off the steady gain until after it.
    slowest = decay(np.concatenate([system.poles, np.linalg.eigvals(_schwarz_form(seed))]), 0).min() / 2
    low, high = min(np.log(slowest), seed.min()) - 1, max(np.log(np.abs(system.poles).max()), seed.max()) + 2

    def fit(genomes: Array) -> tuple[Array, Array, Array]:
        """For each row: A and C of the response gain + C exp(A t) e1, and errors whose squares add up to its cost."""
        continuous = _schwarz_form(genomes)
        A = np.linalg.solve(np.eye(order) - grid.period / 2 * continuous, continuous)
        basis = grid.free_response(A, np.broadcast_to(np.eye(order, 1), (len(A), order, 1))) * roots
        gram = basis @ basis.mT
        C = np.linalg.solve(gram + 1e-13 * gram[:, :1, :1] * np.eye(order), basis @ target[:, None]).mT
        too_slow = np.log(slowest / decay(np.linalg.eigvals(continuous), 0).min(axis=1).clip(1e-300)).clip(0)
        return A, C, np.column_stack([((C @ basis)[:, 0] - target) / size, too_slow])

    def costs(genomes: Array) -> Any:
        return (fit(genomes.T)[2] ** 2).sum(axis=1)

    def errors(genome: Array) -> Any:
        return fit(genome[None])[2][0]

    random = np.random.default_rng(0)
    found = differential_evolution(
        costs,
        Bounds(np.full(order, low), np.full(order, high)),
        strategy="rand1bin",
        maxiter=GENERATIONS,
        tol=1e-3,
        polish=False,
        recombination=CROSSOVER,
        rng=random,
        init=np.vstack([seed, random.uniform(low, high, (POPULATION - 1, order))]),
        updating="deferred",
        vectorized=True,
    )
    # Above second order the population can settle in a worse valley than the seed's, so both are followed down.
    polished = (
        least_squares(errors, start, bounds=(low - 1, high + 1), gtol=None, max_nfev=40)
        for start in ((found.x, seed) if order > 2 else (found.x,))
    )
    A, C, _ = (each[0] for each in fit(min(polished, key=lambda each: each.cost).x[None]))
    return LinearSystem(A, A[:, :1], C, gain + C[:, :1], grid.period, delta=True).bilinear(0)


def _schwarz_form(genomes: Array) -> Array:
    """Schwarz's form: -r0 in the corner and ±r1, ±r2, ... beside the diagonal. It is stable for any positive rates."""
    rates = np.exp(genomes)
    order = genomes.shape[-1]
    above = np.eye(order, k=1) * rates[..., None, :]
    A = above - above.mT
    A[..., 0, 0] = -rates[..., 0]
    return A


def _rates(den: Array) -> Array:
    """The Schwarz form of this denominator, by Routh's array. Dropping its signs makes an unstable one stable."""
    upper = den[::-2] / den[-1]
    lower = den[-2::-2] / den[-1]
    pivots = []
    while len(lower):
        pivots.append(lower[0] or 1e-12)
        upper, lower = lower / pivots[-1], upper[1:] - np.append(lower[1:] / pivots[-1], 0)[: len(upper) - 1]
    return np.array([abs(pivots[0]), *np.sqrt(np.abs(pivots[1:]))])


def _moments(system: LinearSystem, count: int) -> tuple[float, Array]:
    """The longest time constant, and the system's Taylor coefficients in s times that."""
    unit = float(1 / np.abs(system.poles).min())
    state = np.linalg.solve(system.A, system.B)
    moments = [system.gain.item()]
    for _ in range(count - 1):
        state = np.linalg.solve(system.A * unit, state)
        moments.append(-(system.C @ state).item())
    return unit, np.array(moments)


def _lowest_powers(system: LinearSystem, order: int, unit: float) -> Array:
    """Of the denominator, ascending from 1."""
    return np.asarray(polynomial.polyfromroots(1 / (system.poles * unit)).real[::-1][: order + 1])


def _realise(num: Array, den: Array, unit: float) -> LinearSystem:
    """From ascending powers of s times `unit`."""
    system = from_polynomials(num[::-1], den[::-1])
    return replace(system, A=system.A / unit, B=system.B / unit)
