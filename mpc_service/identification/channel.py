"""One transfer function with dead time, and its exact response to an input that holds between samples."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from mpc_service.dynamics.system import Array
from mpc_service.identification.logs.record import Record


@dataclass(frozen=True)
class Channel:
    """(b0 + b1 s + ...) exp(-delay s) / den(s), which is stable for any `lags`, or that times 1/s.

    Each pair (T, zeta) in `lags` gives den a factor T^2 s^2 + 2 zeta T s + 1, and an odd one gives T s + 1.
    """

    driver: int
    lags: tuple[float, ...]
    delay: float
    """As the log shows it: down to minus one sample, if a move is logged only in the row after it."""
    numerator: tuple[float, ...] = (1.0,)
    """b0, b1 and so on."""
    integrating: bool = False

    @property
    def gain(self) -> float:
        """The steady gain, or the steady slope if it integrates."""
        return self.numerator[0]

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.lags) + len(self.numerator) + 1

    @cached_property
    def slowest(self) -> float:
        """The longest time constant."""
        return float(-1 / self.poles.real.max())

    @cached_property
    def poles(self) -> Array:
        """Without the integrator. Equal ones are parted slightly, so that partial fractions exist."""
        poles: list[complex] = []
        for lag, damping in zip(self.lags[::2], self.lags[1::2], strict=False):
            square = damping**2 - 1
            root: complex = damping + (cmath.sqrt(square) if square < -1e-8 else math.sqrt(max(square, 1e-8)))
            poles += [-root / lag, -(root.conjugate() if root.imag else 1 / root) / lag]
        poles += [-1 / self.lags[-1]] * (len(self.lags) % 2)
        for index in range(len(poles)):
            while any(abs(poles[index] / other - 1) < 1e-4 for other in poles[:index]):
                poles[index] *= 1.001
        return np.array(poles)

    @property
    def denominator(self) -> Array:
        """In descending powers of s."""
        den = np.array([self.lags[-1], 1] if len(self.lags) % 2 else [1.0])
        for lag, damping in zip(self.lags[::2], self.lags[1::2], strict=False):
            den = np.convolve(den, [lag**2, 2 * damping * lag, 1])
        return np.append(den, [0.0] * self.integrating)

    def parameters(self, interval: float) -> Array:
        """What the response is not linear in, on scales where a change of 1 is a large one."""
        return np.append(np.log(self.lags), math.log(2 + self.delay / interval))

    def with_parameters(self, parameters: Array, interval: float) -> "Channel":
        """The inverse of `parameters`."""
        *lags, delay = np.exp(parameters).tolist()
        return replace(self, lags=tuple(lags), delay=(delay - 2) * interval)

    def response(self, record: Record) -> Array:
        """From steady state at the first value of each segment."""
        return np.asarray(np.dot(self.numerator, self.terms(record)))

    def step_response(self, interval: float, samples: int) -> Array:
        """To a unit step at time 0."""
        step = np.broadcast_to(np.r_[0.0, np.ones(samples)], (self.driver + 1, samples + 1))
        causal = replace(self, delay=max(self.delay, 0.0))
        return causal.response(Record(interval, step[0], step, step, (0, samples + 1)))[1:]

    def transients(self, ages: Array) -> Array:
        """What an unknown first state can add to the output, so many seconds after the start, in rows of size 1.

        They are the step response of 1/den less its end, and its derivatives. They begin after the dead time, as
        when the input was elsewhere just before the log. One more begins at once, as after a move long before.
        """
        poles = self.poles
        gaps = poles[:, None] - poles + np.eye(len(poles))
        residues = np.prod(-poles) / gaps.prod(axis=1) / poles
        weights = residues * (poles / np.abs(poles).max()) ** np.arange(len(poles))[:, None]
        rows = np.zeros((len(poles) + 1, len(ages)))
        alive = int(np.searchsorted(ages, self.delay + 20 * self.slowest))
        rows[:-1, :alive] = (weights @ np.exp(np.outer(poles, np.maximum(ages[:alive] - self.delay, 0)))).real
        rows[-1, :alive] = np.exp(-ages[:alive] / self.slowest)
        return rows

    def terms(self, record: Record) -> Array:
        """What each coefficient of the numerator multiplies: a sum over the poles p of p^j / den'(p) / (s - p)."""
        step = record.interval
        driver = record.drivers[self.driver]
        samples, fraction = divmod(max(self.delay / step, -1), 1)
        whole = int(samples)
        poles = self.poles.tolist() + [0.0] * self.integrating
        leading = math.prod(-each for each in poles if each).real
        terms = np.zeros((len(self.numerator), len(driver)))
        for part, length in record.stacks:
            values = driver[part].reshape(-1, length)
            own = terms[:, part].reshape(len(terms), -1, length)
            own[0] = values[:, :1] * (step * np.arange(length)) if self.integrating else values[:, :1]
            moves = values[:, : max(length - whole - 1, 0)] - values[:, :1]
            for index, pole in enumerate(poles if moves.size else ()):
                residue = leading / math.prod(pole - other for other in poles[:index] + poles[index + 1 :])
                if pole.imag and pole.conjugate() in poles[:index]:
                    continue
                residue *= 2 if pole.imag and pole.conjugate() in poles else 1  # a pair's parts are conjugate
                # The newer value acts for the last 1 - fraction of the sample, and the older one before that.
                newer, held = (
                    np.expm1(pole * time) / pole if pole else time for time in (step - step * fraction, step)
                )
                mode = lfilter([residue * newer, residue * (held - newer)], [1, -np.exp(pole * step)], moves)
                for power, term in enumerate(own):
                    term[:, whole + 1 :] += (pole**power * mode if power else mode).real
        return terms
