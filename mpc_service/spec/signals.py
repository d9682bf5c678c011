"""The plant's inputs, outputs and disturbances, with their limits and weights."""

import math
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from mpc_service.errors import suggest
from mpc_service.spec import limits
from mpc_service.spec.base import (
    Count,
    Maximum,
    Minimum,
    Name,
    NonNegative,
    Number,
    Positive,
    Rate,
    Section,
    Text,
    invalid,
)

Rank = Annotated[Count, Field(le=limits.RANKS)]
_STEERING_WEIGHT = 0.1


class Signal(Section):
    """A named quantity."""

    name: Name
    """Unique among all the signals of the spec."""
    unit: Text | None = None
    """A label for reports. Nothing is converted."""
    nominal: Number = 0.0
    """The operating point, from which the model's deviations count."""
    scale: Positive = 1.0
    """A typical change. Weights apply to changes divided by it."""
    in_service: bool = True
    """False holds an input, stops reading and controlling an output, and keeps a disturbance at its last value."""
    critical: bool = False
    """True to hold every input while this signal is unhealthy."""
    valid_min: Minimum = None
    """A reading below this counts as missing. An input's reading is its position."""
    valid_max: Maximum = None
    """A reading above this counts as missing."""
    max_jump: Positive | None = None
    """A reading this far from the last good one counts as missing, until it has lasted three readings."""

    @model_validator(mode="after")
    def _valid_range(self) -> Self:
        if self.valid_min is not None and self.valid_max is not None and self.valid_min >= self.valid_max:
            raise invalid("valid_min", f"must be below valid_max ({self.valid_max:g}), got {self.valid_min:g}")
        return self


class _Limited(Signal):
    min: Minimum = None
    """The lower limit: hard on an input, soft on an output."""
    max: Maximum = None
    """The upper limit: hard on an input, soft on an output."""
    price: Number | None = None
    """The cost per unit of the signal, which the steady target minimises. A product's is negative."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise invalid("min", f"must not exceed max ({self.max:g}), got {self.min:g}")
        return self

    def limit_path(self, side: str) -> str:
        """What a move calls the limit on the side `min` or `max`."""
        return f"{type(self).__name__.lower()}s.{self.name}.{'band' if getattr(self, 'band', None) else side}"

    @property
    def scaled_limits(self) -> tuple[float, float]:
        """The limits in scales from nominal, or a band's from the setpoint."""
        if band := getattr(self, "band", None):
            return -band / self.scale, band / self.scale
        return (
            -math.inf if self.min is None else (self.min - self.nominal) / self.scale,
            math.inf if self.max is None else (self.max - self.nominal) / self.scale,
        )


class Input(_Limited):
    """A signal that the controller moves."""

    max_rate: Rate = None
    """The largest change per second."""
    move_weight: NonNegative = 0.1
    """The cost of changing the input."""
    target_weight: NonNegative = 0.0
    """The cost of being away from the steady target. With economics, 0 stands for 0.1."""
    ideal: Number | None = None
    """Where the input rests when the outputs and the prices leave it free."""
    deadband: Positive | None = None
    """How far its position may be from its command and still count as following. Default: 5% of max - min."""


class Output(_Limited):
    """A signal that the controller holds at a setpoint or inside limits."""

    band: Positive | None = None
    """Soft limits this far either side of the setpoint, in place of min and max."""
    weight: NonNegative = 1.0
    """The cost of being away from the setpoint."""
    limit_weight: Positive = 1e5
    """The cost of being past a soft limit."""
    limit_priority: Rank | None = None
    """The rank of its soft limits in the steady target. 1, the default, gives way last."""
    setpoint_priority: Rank | None = None
    """The rank of its setpoint in the steady target. Default: 2."""
    terminal_price: Number | None = None
    """With dynamic economics, the cost per unit at the end of the horizon. That of a product or a store is negative."""
    measured: bool = True
    """False for an output that has no sensor and is inferred from the model."""
    frozen_after: Positive | None = None
    """A reading that has not changed for so many seconds counts as missing."""
    interval: Positive | None = None
    """Seconds between the readings of a slow analyser. Between them nothing is missing."""

    @model_validator(mode="after")
    def _one_kind_of_limit(self) -> Self:
        if self.band is not None and (self.min is not None or self.max is not None):
            raise invalid("band", "give either band or min and max, not both")
        return self

    @property
    def limited(self) -> bool:
        """Whether the output has any soft limit."""
        return (self.min, self.max, self.band) != (None, None, None)


class Disturbance(Signal):
    """A signal that drives the plant and that the controller cannot move."""

    measured: bool = False
    """True to feed it forward, false to estimate it."""
    frozen_after: Positive | None = None
    """A reading that has not changed for so many seconds counts as missing."""
    min: Minimum = None
    """The least that the estimator `moving_horizon` may estimate it to be. For a reading, see valid_min."""
    max: Maximum = None
    """The most that the estimator `moving_horizon` may estimate it to be."""

    @model_validator(mode="after")
    def _inside_its_bounds(self) -> Self:
        require_inside(self.nominal, *bounds(self.min, self.max))
        return self


@dataclass(frozen=True)
class Signals:
    """What the model, controller and estimator sections are checked against."""

    sample_time: float
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    disturbances: tuple[Disturbance, ...]
    dynamic: bool = False
    """Whether the prices are summed over the horizon, and not minimised in a steady state."""

    @property
    def drivers(self) -> tuple[Signal, ...]:
        """The inputs, then the disturbances: the columns of B and D."""
        return (*self.inputs, *self.disturbances)

    @property
    def economic(self) -> bool:
        """Whether any signal has a price, an ideal or a rank, so that the regulator steers to the steady target."""
        keys = [(each.price, each.ideal) for each in self.inputs]
        ranks = [(each.price, each.limit_priority, each.setpoint_priority) for each in self.outputs]
        return not self.dynamic and any(value is not None for values in (*keys, *ranks) for value in values)

    @property
    def target_weights(self) -> list[float]:
        """Each input's. With economics none is 0, or else a spare input would never go to its target."""
        return [each.target_weight or (_STEERING_WEIGHT if self.economic else 0.0) for each in self.inputs]

    @property
    def names(self) -> list[str]:
        """Of the inputs, the outputs and then the disturbances."""
        return [signal.name for signal in (*self.inputs, *self.outputs, *self.disturbances)]


def bounds(least: float | None, most: float | None) -> tuple[float, float]:
    """A section's min and max, infinite where left out."""
    return -math.inf if least is None else least, math.inf if most is None else most


def require_inside(nominal: float, low: float, high: float) -> None:
    """Refuse bounds that leave no room, or that leave out the nominal value."""
    if low >= high:
        raise invalid("min", f"must be below max ({high:g}), got {low:g}")
    if not low <= nominal <= high:
        raise invalid("nominal", f"must be between min and max ({low:g} and {high:g}), got {nominal:g}")


def require_among(field: str, name: str, signals: tuple[Signal, ...], noun: str) -> None:
    """Refuse a name that none of `signals` has."""
    names = [signal.name for signal in signals]
    if name not in names:
        raise invalid(field, f"no {noun} is named {name!r}; {suggest(name, names)}")


def measured(signals: tuple[Output, ...] | tuple[Disturbance, ...]) -> tuple[Signal, ...]:
    """Those that have a sensor."""
    return tuple(signal for signal in signals if signal.measured)
