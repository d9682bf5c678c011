"""What every kind of plant model provides."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.modes import Modes
from mpc_service.dynamics.system import Array
from mpc_service.spec.models import StateSpace, TransferMatrix
from mpc_service.spec.schema import Spec

STRIDE = 0.2
"""The longest `relative_length` of one Newton step towards a steady state. Longer ones can leap to another branch."""


def relative_length(change: Array, state: Array) -> float:
    """The largest change in a state x, as a share of 1 + |x|."""
    return float(abs(change / (1 + abs(state))).max())


class DomainError(ArithmeticError):
    """The model has no value here."""

    def __str__(self) -> str:
        return "an expression of the model leaves its domain, or cannot be solved"


class Local(NamedTuple):
    """A function of the state x and the drivers v at one point, with its Jacobians there."""

    value: Array
    by_state: Array
    by_drivers: Array


class Model(ABC):
    """The sampled plant. Its signals are deviations from nominal, divided by their scales.

        x[k+1] = f(x[k], v)     with the drivers v = (u[k], d[k])
          y[k] = h(x[k], v)     with v = (u[k-1], d[k]), since the measurement comes before the move

    The constructor raises SpecError for a model that cannot be sampled.
    """

    def __init__(self, spec: Spec, description: StateSpace | TransferMatrix | None = None) -> None:
        """`description` is the `linear_description`, if it is at hand."""
        self.signals = spec.signals
        self.description = description or self.linear_description(spec)
        self.unscaled = discretise(self.description, spec.signals, spec.sample_time)
        """`system` in the user's units."""
        self.system = self.unscaled.scaled(spec.signals)
        """The linear approximation A, B, C, D, with the same state as f and h."""

    @classmethod
    @abstractmethod
    def linear_description(cls, spec: Spec) -> StateSpace | TransferMatrix:
        """The linear model that stands for this one at its operating point, as a spec would give it."""

    @abstractmethod
    def next_state(self, state: Array, drivers: Array) -> Local:
        """f(x, v)."""

    @abstractmethod
    def outputs(self, state: Array, drivers: Array) -> Local:
        """h(x, v)."""

    @property
    def is_linear(self) -> bool:
        """Whether `system` is exact."""
        return False

    @cached_property
    def modes(self) -> Modes:
        """The stable and the unstable modes of `system`."""
        return Modes(self.system)
