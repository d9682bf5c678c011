"""A model of what the inputs do not explain: drift, slow disturbances and sensor noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.optimize import least_squares
from scipy.signal import lfilter

from mpc_service.dynamics.system import Array


@dataclass(frozen=True)
class Noise:
    """The ARMA process D(q) v = C(q) e, with e white. The coefficients are in rising powers of the delay q^-1."""

    D: tuple[float, ...] = (1.0,)
    C: tuple[float, ...] = (1.0,)

    @classmethod
    def drift(cls, samples: float) -> "Noise":
        """White noise and a random walk, which is the larger over more than so many samples."""
        return cls((1.0, -1.0), (1.0, -math.exp(-1 / samples)))

    @property
    def white(self) -> bool:
        """Whether there is nothing to filter."""
        return len(self.D) == 1

    def whiten(self, series: Array) -> Array:
        """e = D(q) / C(q) v along the last axis, from rest at the first value."""
        return np.asarray(lfilter(self.D, self.C, series - series[..., :1]))

    def transients(self, samples: int) -> Array:
        """What the filter's unknown first state can add to e, in rows."""
        return np.asarray(lfilter([1.0], self.C, np.eye(len(self.C) - 1, samples)))


def fit_noise(parts: list[Array]) -> Noise:
    """The ARMA model of order 0, 1 or 2 that Schwarz's criterion prefers for the errors in some segments."""
    # Each segment goes on from the level at which the last one ended, as their offsets are unknown.
    errors = np.cumsum(np.concatenate([np.diff(each, prepend=each[0]) for each in parts]))
    errors = (errors - errors.mean()) / (errors.std() + 1e-300)
    count = len(errors)

    def model(point: Array) -> Noise:
        reflections = np.tanh(np.clip(point, -5, 5)).tolist()
        return Noise(_stable(reflections[: len(point) // 2]), _stable(reflections[len(point) // 2 :]))

    def innovations(point: Array) -> Array:
        white = model(point).whiten(errors)
        return np.asarray(white - white.mean())

    def criterion(point: Array) -> float:
        return count * math.log(np.mean(innovations(point) ** 2) + 1e-300) + len(point) * math.log(count)

    def nearest(start: list[float]) -> Array:
        found = least_squares(innovations, start, method="lm", ftol=0.5 / count, x_scale=1.0, max_nfev=20 * len(start))
        return np.asarray(np.clip(found.x, -5, 5))

    first = nearest([2.5, 1.0])
    second = nearest([min(first[0], 4), 0.01, min(first[1], 4), 0.01])
    return model(min(np.empty(0), first, second, key=criterion))


def _stable(reflections: list[float]) -> tuple[float, ...]:
    """The polynomial with these reflection coefficients. If they are below 1, its roots are inside the unit circle."""
    polynomial = [1.0]
    for each in reflections:
        polynomial = [a - each * b for a, b in zip([*polynomial, 0], [0, *polynomial[::-1]], strict=True)]
    return tuple(polynomial)


def independent_samples(residual: Array) -> float:
    """The number of samples over the residual's integrated autocorrelation time."""
    count = len(residual)
    size = fft.next_fast_len(2 * count, real=True)
    covariance = fft.irfft(np.abs(fft.rfft(residual, size)) ** 2, size)[:count]
    if covariance[0] <= 0:
        return count
    return float(count / max(1, 2 * covariance[: np.argmax(covariance <= 0)].sum() / covariance[0] - 1))


def noise_and_drift(errors: Array) -> tuple[float, float]:
    """The standard deviations of white noise, and of a random walk's steps, that change as `errors` do.

    A change over h readings has the variance 2 noise^2 + h drift^2. Quantiles leave out the jumps between segments.
    """
    if len(errors) < 20:
        return float(np.std(errors)) if len(errors) else 0.0, 0.0
    far = min(len(errors) // 5, 20)
    near_variance, far_variance = ((np.quantile(np.abs(errors[h:] - errors[:-h]), 0.9) / 1.645) ** 2 for h in (1, far))
    drift = max(far_variance - near_variance, 0) / (far - 1)
    return math.sqrt(max(near_variance - drift, 0) / 2), math.sqrt(drift)
