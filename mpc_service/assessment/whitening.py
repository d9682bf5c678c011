"""Turning what a model leaves of one output into white noise, so that least squares can say how sure it is."""

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from mpc_service.dynamics.system import Array
from mpc_service.identification.noise import fit_noise

_ORDER = 30
_FITTED = 10_000  # readings, at most, to which the noise is fitted


class Readings:
    """The samples of one output that count."""

    def __init__(self, output: Array, bounds: tuple[int, ...], settling: int, start: int = 0) -> None:
        """After a gap the model's state is unknown, so the first samples of each stretch are left out."""
        lengths = np.diff(bounds)
        stretch = np.repeat(np.arange(len(lengths)), lengths)
        ages = np.arange(len(output)) - np.array(bounds)[stretch]
        usable = np.isfinite(output) & (ages >= np.minimum(settling, lengths // 2)[stretch])
        self.rows = np.flatnonzero(usable & (np.arange(len(output)) >= start))
        self._joined = np.diff(stretch[self.rows], prepend=-1) == 0

    def of(self, series: Array) -> Array:
        """Along the last axis. Each stretch goes on from the level at which the last one ended."""
        values = series[..., self.rows]
        return np.cumsum(np.diff(values, prepend=values[..., :1]) * self._joined, axis=-1)


class Whitener:
    """An ARMA model for the drift, and then an autoregression for what swings. A constant slope is taken out too."""

    def __init__(self, readings: Readings, errors: Array) -> None:
        self._readings = readings
        sample = readings.of(errors)[-_FITTED:]
        sample = sample - np.polyval(np.polyfit(np.arange(len(sample)), sample, 1), np.arange(len(sample)))
        noise = fit_noise([sample])
        white = noise.whiten(sample)
        white -= white.mean()
        order = min(_ORDER, len(white) // 40 + 1)
        lags = np.array([white[lag:] @ white[: len(white) - lag] for lag in range(order + 1)])
        lags[0] += 1e-9 * lags[0] + 1e-300
        self._filter = np.convolve(noise.D, np.r_[1, -solve_toeplitz(lags[:-1], lags[1:])]), noise.C
        # The filter's first state is unknown as well.
        count = len(readings.rows)
        transients = () if noise.white else noise.transients(count)
        shapes = np.vstack([self._filtered(np.arange(float(len(errors)))), np.ones(count), *transients])
        self._shapes = np.linalg.qr(shapes.T)[0].T

    def __call__(self, series: Array) -> Array:
        """Along the last axis, from a value at each sample to one for each reading."""
        white = self._filtered(series)
        return np.asarray(white - white @ self._shapes.T @ self._shapes)

    def _filtered(self, series: Array) -> Array:
        return np.asarray(lfilter(*self._filter, self._readings.of(series)))
