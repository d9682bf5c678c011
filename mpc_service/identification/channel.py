"""One transfer function with dead time, and its exact response to an input that holds between samples."""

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

    @property
    def slowest(self) -> float:
        """The longest time constant."""
        return float(-1 / self.poles.real.max())

    @cached_property
    def poles(self) -> Array:
        """Without the integrator. Equal ones are parted slightly, so that partial fractions exist."""
        poles: list[complex] = []
        for lag, damping in zip(self.lags[::2], self.lags[1::2], strict=False):
            square = damping**2 - 1
            root = (damping + np.emath.sqrt(square if abs(square) > 1e-8 else 1e-8)).item()
            poles += [-root / lag, -1 / root / lag]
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
        return np.append(np.log(self.lags), math.log1p(self.delay / interval))

    def with_parameters(self, parameters: Array, interval: float) -> "Channel":
        """The inverse of `parameters`."""
        return replace(self, lags=tuple(np.exp(parameters[:-1]).tolist()), delay=math.expm1(parameters[-1]) * interval)

    def response(self, record: Record) -> Array:
        """From steady state at the first value of each segment."""
        return np.asarray(np.dot(self.numerator, self.terms(record)))

    def step_response(self, interval: float, samples: int) -> Array:
        """To a unit step at time 0."""
        step = np.broadcast_to(np.r_[0.0, np.ones(samples)], (self.driver + 1, samples + 1))
        return self.response(Record(interval, step[0], step, step, (0, samples + 1)))[1:]

    def terms(self, record: Record) -> Array:
        """What each coefficient of the numerator multiplies: a sum over the poles p of p^j / den'(p) / (s - p)."""
        step, driver = record.interval, record.drivers[self.driver]
        whole, fraction = int(self.delay // step), self.delay / step % 1
        poles = self.poles.tolist() + [0.0] * self.integrating
        leading = np.prod(-self.poles).real
        terms = np.zeros((len(self.numerator), len(driver)))
        for part, length in record.stacks:
            values, own = driver[part].reshape(-1, length), terms[:, part].reshape(len(terms), -1, length)
            own[0] = values[:, :1] * (step * np.arange(length) if self.integrating else 1)
            moves = values[:, : max(length - whole - 1, 0)] - values[:, :1]
            for index, pole in enumerate(poles if moves.size else ()):
                residue = leading / math.prod(pole - other for other in poles[:index] + poles[index + 1 :])
                # The newer value acts for the last 1 - fraction of the sample, and the older one before that.
                newer, held = (
                    np.expm1(pole * time) / pole if pole else time for time in (step - step * fraction, step)
                )
                mode = lfilter([residue * newer, residue * (held - newer)], [1, -np.exp(pole * step)], moves)
                for power, term in enumerate(own):
                    term[:, whole + 1 :] += (pole**power * mode if power else mode).real
        return terms
