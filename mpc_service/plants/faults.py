"""How a scenario makes a valve or a sensor fail."""

import math
from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from mpc_service.dynamics.system import Array
from mpc_service.plants.profiles import reached, require_later
from mpc_service.spec.base import Name, NonNegative, Number, Positive, Section, invalid


class _Fault(Section):
    signal: Name
    """The signal that it strikes."""
    at: NonNegative = 0.0
    """When it begins."""
    until: Positive | None = None
    """When it is over. By default it lasts."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_later(self.at, self.until)
        return self

    def samples(self, times: Array) -> range:
        """The samples, at these `times`, during which it acts."""
        return range(_before(reached(times, self.at)), _before(reached(times, self.until or np.inf)))


class ValveFault(_Fault):
    """It comes between an input's moves and its position. Several on one input act in series."""

    @abstractmethod
    def position(self, demand: float, before: float, sample_time: float) -> float:
        """Where the input is for one sample, if it was at `before`."""


class Stick(ValveFault):
    """An input ignores its moves. Its read-back is true."""

    kind: Literal["stick"]
    to: Number | None = None
    """Where it goes, such as 0 for a valve that fails shut. By default it stays where it is."""

    def position(self, demand: float, before: float, sample_time: float) -> float:
        return before if self.to is None else self.to


class Stiction(ValveFault):
    """An input stays where it is until its move is too far off, and then slips all the way."""

    kind: Literal["stiction"]
    by: Positive
    """How far is too far."""

    def position(self, demand: float, before: float, sample_time: float) -> float:
        return demand if abs(demand - before) > self.by else before


class Backlash(ValveFault):
    """An input trails its moves by half of its play."""

    kind: Literal["backlash"]
    by: Positive
    """The play: how far a move must turn back before the input does."""

    def position(self, demand: float, before: float, sample_time: float) -> float:
        return min(max(before, demand - self.by / 2), demand + self.by / 2)


class Lag(ValveFault):
    """An input follows its moves with a first-order lag."""

    kind: Literal["lag"]
    by: Positive
    """The time constant, in seconds."""

    def position(self, demand: float, before: float, sample_time: float) -> float:
        return demand + math.exp(-sample_time / self.by) * (before - demand)


class Slow(ValveFault):
    """An input travels at a limited speed."""

    kind: Literal["slow"]
    max_rate: Positive
    """Its largest change per second."""

    def position(self, demand: float, before: float, sample_time: float) -> float:
        return min(max(demand, before - self.max_rate * sample_time), before + self.max_rate * sample_time)


class Bias(_Fault):
    """A reading, or an input's read-back, is always off by the same amount."""

    kind: Literal["bias"]
    by: Number
    """What is added to it."""


class Coarse(_Fault):
    """A reading, or an input's read-back, is rounded."""

    kind: Literal["coarse"]
    by: Positive
    """Its resolution."""


class Spike(_Fault):
    """A reading, or an input's read-back, is wrong. Without `until`, for one sample."""

    kind: Literal["spike"]
    to: Number | None = None
    """What it reads."""
    by: Number | None = None
    """What is added to it, in place of `to`."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.to is None) == (self.by is None):
            raise invalid("", "give either to (the reading) or by (its error)")
        return self

    def samples(self, times: Array) -> range:
        return super().samples(times)[: None if self.until else 1]


class Freeze(_Fault):
    """A reading, or an input's read-back, keeps the value that it has at `at`."""

    kind: Literal["freeze"]


class Delay(_Fault):
    """An output is read by an analyser, whose results come late, or seldom, or both."""

    kind: Literal["delay"]
    by: NonNegative = 0.0
    """Seconds from taking a sample until its result arrives."""
    interval: Positive | None = None
    """Seconds between the samples that it takes. By default it takes every one."""
    dated: bool = True
    """Whether the controller is told each result's age, as `measured_ago`."""

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        if not (self.by or self.interval):
            raise invalid("", "give by (the delay), interval (the time between readings), or both")
        return self


class OutOfService(_Fault):
    """The plant reports a signal as out of service. An input stays where it is."""

    kind: Literal["out_of_service"]


Fault = Annotated[
    Stick | Stiction | Backlash | Lag | Slow | Bias | Coarse | Spike | Freeze | Delay | OutOfService,
    Field(discriminator="kind"),
]


def _before(flags: NDArray[np.bool_]) -> int:
    return len(flags) - int(flags.sum())
