"""How a scenario moves one signal: a list of steps, ramps and sines."""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from mpc_service.dynamics.system import Array
from mpc_service.spec.base import NonNegative, Number, Positive, Section, invalid

CHANGES = 1_000  # of one signal


def reached(times: Array, moment: float) -> NDArray[np.bool_]:
    """Which `times` are at or after `moment`. Three samples of 0.7 s reach 2.1 s, despite rounding."""
    return times >= moment * (1 - 1e-12)


def require_later(at: float, until: float | None) -> None:
    """Refuse an interval that ends before it has begun."""
    if until is not None and until <= at:
        raise invalid("until", f"must be later than at ({at:g}), got {until:g}")


class _Shift(Section):
    at: NonNegative
    """When the change begins."""
    to: Number | None = None
    """The new level."""
    by: Number | None = None
    """The change of level, in place of `to`."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.to is None) == (self.by is None):
            raise invalid("", "give either to (the new level) or by (the change)")
        return self


class Step(_Shift):
    """A jump to a new level."""

    kind: Literal["step"]

    def shape(self, times: Array) -> Array:
        """0 before the change and 1 after it."""
        return reached(times, self.at).astype(float)


class Ramp(_Shift):
    """A straight line to a new level."""

    kind: Literal["ramp"]
    until: Positive
    """When the new level is reached."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_later(self.at, self.until)
        return self

    def shape(self, times: Array) -> Array:
        """0 before the change and 1 after it."""
        return ((times - self.at) / (self.until - self.at)).clip(0, 1)


class Sine(Section):
    """amplitude * sin(2 pi (t - at) / period), on top of the level."""

    kind: Literal["sine"]
    at: NonNegative = 0.0
    """When the swing begins."""
    until: Positive | None = None
    """When it stops. By default it lasts."""
    amplitude: Number
    """Half the swing. A negative one falls first."""
    period: Positive
    """Seconds per cycle."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_later(self.at, self.until)
        return self

    def shape(self, times: Array) -> Array:
        """The swing at unit amplitude."""
        active = reached(times, self.at) & ~reached(times, self.until or np.inf)
        return np.where(active, np.sin(2 * np.pi * (times - self.at) / self.period), 0.0)


Profile = Annotated[tuple[Annotated[Step | Ramp | Sine, Field(discriminator="kind")], ...], Field(max_length=CHANGES)]


def evaluate(profile: Profile, start: float, times: Array) -> Array:
    """The value at `times` of a signal that begins at `start`. Changes that overlap add up."""
    values = np.full(len(times), start, dtype=float)
    level = start
    for change in sorted(profile, key=lambda change: change.at):
        if isinstance(change, Sine):
            size = change.amplitude
        else:
            size = (change.by or 0.0) if change.to is None else change.to - level
            level += size
        values += size * change.shape(times)
    return values
