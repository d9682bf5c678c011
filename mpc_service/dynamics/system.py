"""The linear state-space system, sampled or continuous, that every model becomes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from mpc_service.spec.signals import Signal, Signals

Array = NDArray[np.floating[Any]]
Complex = NDArray[np.inexact[Any]]


@dataclass(frozen=True)
class LinearSystem:
    """x[k+1] = A x[k] + B (u[k], d[k]) and y[k] = C x[k] + D (u[k-1], d[k]).

    The measurement at k comes before the move at k, so it sees the previous input and the present disturbance.

    That is the shift form, which controllers use. In general q x = A x + B v and y = C x + D v, with the operator

        q = z                   by default
        q = s = d/dt            if `period` is 0
        q = δ = (z - 1)/period  if `delta` is true

    In the last two a steady state is q = 0 and an integrator is a pole at 0, so one algorithm serves both.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    period: float = 1.0
    """The time between samples, or 0 in continuous time. By default time is counted in samples."""
    delta: bool = False

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def is_shift(self) -> bool:
        """Whether A x + B v is the next state."""
        return bool(self.period) and not self.delta

    @cached_property
    def poles(self) -> Complex:
        """The eigenvalues of A, which are values of q."""
        return np.linalg.eigvals(self.A).astype(complex)

    @property
    def gain(self) -> Array:
        """The steady-state gain of a system that does not integrate: D - C A^-1 B in delta form."""
        system = self.delta_form()
        return system.D - system.C @ np.linalg.solve(system.A, system.B)

    def delta_form(self) -> "LinearSystem":
        """The same system in δ. A continuous one is returned as it is."""
        if not self.is_shift:
            return self
        return replace(self, A=(self.A - np.eye(self.order)) / self.period, B=self.B / self.period, delta=True)

    def shift_form(self) -> "LinearSystem":
        """The same system in z. A continuous one is returned as it is."""
        if self.is_shift or not self.period:
            return self
        return replace(self, A=np.eye(self.order) + self.period * self.A, B=self.period * self.B, delta=False)

    def bilinear(self, period: float) -> "LinearSystem":
        """Tustin's map to another period, in delta form, or to continuous time.

        It keeps stability, gaps and Hankel singular values.
        """
        system = self.delta_form()
        half = (self.period - period) / 2
        inverse = np.linalg.inv(np.eye(self.order) + half * system.A)
        B, C = inverse @ system.B, system.C @ inverse
        return LinearSystem(inverse @ system.A, B, C, system.D - half * C @ system.B, period, delta=bool(period))

    def __add__(self, other: "LinearSystem") -> "LinearSystem":
        """The parallel connection."""
        if (self.period, self.is_shift) != (other.period, other.is_shift):
            raise ValueError("systems can be added only if they have the same period and form")
        A, B, C = linalg.block_diag(self.A, other.A), np.vstack([self.B, other.B]), np.hstack([self.C, other.C])
        return replace(self, A=A, B=B, C=C, D=self.D + other.D)

    def scaled(self, signals: Signals) -> "LinearSystem":
        """The same system, with the same state, between signals that are divided by their scales."""
        drivers = scales(signals.drivers)
        outputs = scales(signals.outputs)[:, None]
        return replace(self, B=self.B * drivers, C=self.C / outputs, D=self.D * drivers / outputs)

    def between(self, outputs: Array, inputs: Array) -> "LinearSystem":
        """The product `outputs` x system x `inputs`, which selects and scales signals."""
        return replace(self, B=self.B @ inputs, C=outputs @ self.C, D=outputs @ self.D @ inputs)

    def transposed(self) -> "LinearSystem":
        """The dual system."""
        return replace(self, A=self.A.T, B=self.C.T, C=self.B.T, D=self.D.T)

    def projected(self, left: Array, right: Array) -> "LinearSystem":
        """With the new state w = left x, and x = right w."""
        return replace(self, A=left @ self.A @ right, B=left @ self.B, C=self.C @ right)

    def operator_at(self, frequencies: Array) -> Complex:
        """The value of q at each frequency, in radians per unit of time."""
        if not self.period:
            return 1j * frequencies
        angles = 1j * frequencies * self.period
        return np.expm1(angles) / self.period if self.delta else np.exp(angles)

    def transfer_at(self, points: Complex) -> Complex:
        """C (qI - A)^-1 B + D at each value of q, stacked along the first axis."""
        # With A = Z T Z* triangular, each point costs one back-substitution.
        T, Z = linalg.schur(self.A, output="complex")
        B = Z.conj().T @ self.B
        states = np.zeros((self.order, len(points), B.shape[1]), dtype=complex)
        for row in reversed(range(self.order)):
            coupling = np.tensordot(T[row, row + 1 :], states[row + 1 :], 1)
            states[row] = (B[row] + coupling) / (points - T[row, row])[:, None]
        return np.asarray(np.tensordot(self.C @ Z, states, 1).swapaxes(0, 1) + self.D)

    def observability(self, samples: int) -> Array:
        """C A^i for i = 0..samples, stacked along the first axis."""
        powers = np.empty((samples + 1, *self.C.shape))
        powers[0] = self.C
        for i in range(samples):
            powers[i + 1] = powers[i] @ self.A
        return powers

    def step_response(self, observability: Array) -> Array:
        """D + C (I + A + ... + A^(i-1)) B for each C A^i in `observability`."""
        if not self.is_shift:
            raise ValueError("a step response by samples needs a sampled system in shift form")
        pulses = observability[:-1] @ self.B
        return np.cumsum(np.concatenate([self.D[None], pulses]), axis=0)


def scales(signals: Sequence[Signal]) -> Array:
    """Each signal's scale."""
    return np.array([signal.scale for signal in signals], dtype=float)


def nominals(signals: Sequence[Signal]) -> Array:
    """Each signal's nominal value."""
    return np.array([signal.nominal for signal in signals], dtype=float)


def static_system(gain: Array) -> LinearSystem:
    """y = gain v, with no state."""
    return LinearSystem(np.zeros((0, 0)), np.zeros((0, gain.shape[1])), np.zeros((len(gain), 0)), gain)


def rounded(value: float, digits: int = 5) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")
