"""The least-squares problem of the moving-horizon estimator, and its solution by Gauss-Newton steps."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mpc_service.dynamics.line_search import backtrack, raised_penalty
from mpc_service.dynamics.model import Local
from mpc_service.dynamics.system import Array
from mpc_service.estimation.noise import Noise
from mpc_service.solvers.base import SolverError
from mpc_service.solvers.small import SmallQp

_ITERATIONS = 40
_TOLERANCE = 1e-5  # of the last step, in sizes. What is left after it is far smaller
_INSIDE = 1e-9  # from a bound, at which an expression such as sqrt(h) may have no derivative
_STIFF = 1e6  # the penalty on a bound that cannot be kept, against the noise's own cost


class Window(NamedTuple):
    """The last few samples, oldest first, and what is known from before them."""

    arrival: Array
    """z̄: the estimate of the first z from earlier samples."""
    covariance: Array
    """P̄, of that estimate."""
    samples: Array
    """A row of scaled values for each. A measurement that is missing, or is in z̄ already, is 0."""
    present: Array
    """A row for each, with 1 for each measurement that counts."""
    trajectory: Array
    """A row z for each: the best so far."""


class BoundViolation(NamedTuple):
    """How hard the bounds hold an estimate back, in standard deviations."""

    unbounded: Array
    """The newest z, as if there were no bounds."""
    noise: float
    """The noise that is needed only to keep to them. Infinite if none would do."""
    disturbance: float
    """How far outside them a disturbance would be."""


class Solution(NamedTuple):
    """A window with its best trajectory."""

    window: Window
    covariance: Array
    """Of the newest z, as if there were no bounds."""
    converged: bool
    violation: BoundViolation


class _Linearisation(NamedTuple):
    trajectory: Array
    following: Local
    """f at every z but the newest."""
    outputs: Local
    """h at every z."""


class _Step(NamedTuple):
    """The optimum of one linearisation."""

    trajectory: Array
    noises: Array
    """e, end to end."""
    cost: float
    spread: Array
    """A square root of the newest z's covariance."""
    violation: BoundViolation


class WindowSolver:
    """With L L' = P̄ and G G' = Q, it finds the noises e of unit variance:

        minimise    sum |e[k]|² + sum |R^-½ (y[k] - h(z[k]))|²
        subject to  z[0] = z̄ + L e[0],   z[k] = f(z[k-1]) + G e[k],   lower <= z[k] <= upper

    Each step linearises f and h along the trajectory, which need not obey f yet (multiple shooting), and eliminates z.
    A line search follows, on the merit function cost + penalty x defect.
    """

    def __init__(self, noise: Noise, length: int) -> None:
        """A window spans `length` sample times, and so holds one sample more."""
        self._noise, self._model, self._length = noise, noise.model, length
        self.G = square_root(noise.Q)
        self._G_inverse = np.linalg.pinv(self.G)
        lower, upper = noise.model.bounds()
        inside = np.minimum(_INSIDE, (upper - lower) / 4)
        self._lower, self._upper = lower + inside, upper - inside
        self._bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))

    def clipped(self, states: Array) -> Array:
        """Within the bounds."""
        return np.clip(states, self._lower, self._upper)

    def solve(self, window: Window) -> Solution:
        """The window, without the samples for which the next one will have no room. Raises DomainError, LinAlgError."""
        L = square_root(window.covariance)
        local = self._linearised(window, window.trajectory)
        noises = None
        penalty = 0.0
        for _ in range(_ITERATIONS):
            step = self._step(window, L, local)
            size = (np.abs(step.trajectory - local.trajectory) / (1 + np.abs(step.trajectory))).max()
            if converged := bool(self._model.plant.is_linear or size <= _TOLERANCE):
                break
            noises = self._explaining(window, L, local) if noises is None else noises
            cost, defect = self._cost_and_defect(window, L, local, noises)
            penalty = raised_penalty(penalty, cost - step.cost, defect)
            trial = partial(self._trial, window, L, local.trajectory, noises, step, penalty)
            merit = cost + penalty * defect
            if not (found := backtrack(trial, merit, cost - step.cost + penalty * defect)):
                break
            local, noises = found[1]
        window = window._replace(trajectory=step.trajectory if converged else local.trajectory)
        return Solution(self._slid(window, local), step.spread @ step.spread.T, converged, step.violation)

    def _trial(
        self, window: Window, L: Array, trajectory: Array, noises: Array, step: _Step, penalty: float, length: float
    ) -> tuple[float, tuple[_Linearisation, Array]]:
        local = self._linearised(window, trajectory + length * (step.trajectory - trajectory))
        noises = noises + length * (step.noises - noises)
        cost, defect = self._cost_and_defect(window, L, local, noises)
        return cost + penalty * defect, (local, noises)

    def _explaining(self, window: Window, L: Array, local: _Linearisation) -> Array:
        """The noises that come nearest to giving this trajectory."""
        Z = local.trajectory
        first = np.linalg.lstsq(L, Z[0] - window.arrival, rcond=1e-6)[0]
        return np.concatenate((first, ((Z[1:] - local.following.value) @ self._G_inverse.T).ravel()))

    def _cost_and_defect(self, window: Window, L: Array, local: _Linearisation, noises: Array) -> tuple[float, float]:
        Z = local.trajectory
        first = L.shape[1]
        errors = (local.outputs.value - window.samples[:, self._model.layout.measurements]) / self._noise.sensors
        later = noises[first:].reshape(len(Z) - 1, self.G.shape[1]) @ self.G.T
        defects = Z - np.concatenate(([window.arrival + L @ noises[:first]], local.following.value + later))
        return float(noises @ noises + np.vdot(errors, errors * window.present)), float(np.abs(defects).sum())

    def _linearised(self, window: Window, trajectory: Array) -> _Linearisation:
        model, samples = self._model, window.samples
        following = model.trajectory(trajectory[:-1], samples[1:, model.layout.previous_drivers])
        return _Linearisation(trajectory, following, model.outputs_along(trajectory, samples[:, model.layout.drivers]))

    def _step(self, window: Window, L: Array, local: _Linearisation) -> _Step:
        Z, (f, A, _), (h, C, _) = local
        (count, order) = Z.shape
        first = L.shape[1]
        noises = self.G.shape[1]
        size = first + (count - 1) * noises
        # z[k] - Z[k] = S[k] (e, 1)
        S = np.zeros((count, order, size + 1))
        S[0, :, :first] = L
        S[0, :, -1] = window.arrival - Z[0]
        S[1:, :, -1] = f - Z[1:]
        for k in range(1, count):
            S[k, :, first + (k - 1) * noises : first + k * noises] = self.G
            S[k] += A[k - 1] @ S[k - 1]
        # The cost is |e|² + |J (e, 1)|². By QR that is |T e + t|² and a constant, with no squared condition number.
        J = C @ S
        J[:, :, -1] += h - window.samples[:, self._model.layout.measurements]
        J = (J / self._noise.sensors[:, None])[window.present > 0]
        triangle = linalg.lapack.dgeqrf(np.vstack([J, np.eye(size + 1)]))[0][:size]
        inverse = linalg.lapack.dtrtri(np.triu(triangle[:, :size]))[0] if size else np.zeros((0, 0))
        # With p = T e + t the cost is |p|², and z[k] = best[k] + spread[k] p.
        spread = S[:, :, :-1] @ inverse
        best = Z + S[:, :, -1] - spread @ triangle[:, -1]
        if not np.isfinite(best).all():
            raise np.linalg.LinAlgError
        p, feasible = self._least_change(best, spread)
        outside = np.abs(best[-1] - self.clipped(best[-1])) / (np.linalg.norm(spread[-1], axis=1) + _TOLERANCE)
        noise = np.inf if not feasible else 0.0 if p is None else float(np.linalg.norm(p))
        violation = BoundViolation(best[-1], noise, float(outside[self._model.plant_order :].max(initial=0)))
        p = np.zeros(size) if p is None else p
        noises = inverse @ (p - triangle[:, -1])
        errors = J[:, :-1] @ noises + J[:, -1]
        return _Step(
            self.clipped(best + spread @ p), noises, float(noises @ noises + errors @ errors), spread[-1], violation
        )

    def _least_change(self, best: Array, spread: Array) -> tuple[Array | None, bool]:
        """The shortest p that brings the trajectory within its bounds, if it needs one, and whether it does so."""
        lower, upper = ((limit - best)[:, self._bounded].ravel() for limit in (self._lower, self._upper))
        # A state that no noise reaches may rest on its bound, where rounding decides the side.
        slack = 2 * _INSIDE
        if (lower <= slack).all() and (upper >= -slack).all():
            return None, True
        size = spread.shape[2]
        rows = spread[:, self._bounded].reshape(len(lower), size)
        lengths = np.linalg.norm(rows, axis=1)
        movable = lengths > _INSIDE
        reachable = bool((lower[~movable] <= slack).all() and (upper[~movable] >= -slack).all())
        count = np.count_nonzero(movable)
        for penalties in (None, _STIFF / lengths[movable] ** 2) if count else ():
            with suppress(SolverError):
                p, _ = SmallQp(np.eye(size), rows[movable], lower[movable], upper[movable], penalties).solve(
                    np.zeros(size)
                )
                return p, reachable and penalties is None
        return None, False

    def _slid(self, window: Window, local: _Linearisation) -> Window:
        """Move the oldest samples into the arrival cost, by Kalman steps that are linearised on the trajectory."""
        Z, (f, A, _), (h, C, _) = local
        z = window.arrival
        P = window.covariance
        leaving = max(0, len(Z) - self._length)
        for k in range(leaving):
            present = window.present[k] > 0
            innovation = window.samples[k, self._model.layout.measurements] - h[k] - C[k] @ (z - Z[k])
            gain, P = self._noise.corrected(P, C[k], present)
            z, P = f[k] + A[k] @ (z + gain @ innovation[present] - Z[k]), A[k] @ P @ A[k].T + self._noise.Q
        return Window(z, P, window.samples[leaving:], window.present[leaving:], window.trajectory[leaving:])


def square_root(covariance: Array) -> Array:
    """L with L L' = the covariance, and no more columns than its rank, whatever the units of the states."""
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    units = np.where(deviations > 1e-100, deviations, np.inf)
    values, vectors = np.linalg.eigh(covariance / units / units[:, None])
    kept = values > 1e-14 * len(values)
    return np.asarray(deviations[:, None] * vectors[:, kept] * np.sqrt(values[kept]))
