"""How a scenario makes a valve or a sensor fail."""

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


class Stick(_Fault):
    """An input ignores its moves. Its read-back is true."""

    kind: Literal["stick"]
    to: Number | None = None
    """Where it goes, such as 0 for a valve that fails shut. By default it stays where it is."""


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


Fault = Annotated[Stick | Spike | Freeze | Delay | OutOfService, Field(discriminator="kind")]


def _before(flags: NDArray[np.bool_]) -> int:
    return len(flags) - int(flags.sum())
