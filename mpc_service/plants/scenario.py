"""The scenario document: what happens to a plant and its controller during a run."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from mpc_service.errors import InputError, NotFoundError, suggest
from mpc_service.plants.faults import Fault
from mpc_service.plants.profiles import CHANGES, Profile, require_later
from mpc_service.spec.base import Name, NonNegative, Number, Positive, Section, Text, Versioned
from mpc_service.spec.files import read_document


class Outage(Section):
    """A time during which a sensor gives no reading."""

    sensor: Name
    """An output or a measured disturbance."""
    at: NonNegative
    """The first moment without a reading."""
    until: Positive | None = None
    """When readings return. By default they do not."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_later(self.at, self.until)
        return self


class Retune(Section):
    """A change to the running controller."""

    at: NonNegative
    """It is made just before the first sample at or after this time."""
    changes: Annotated[dict[str, Any], Field(min_length=1)]
    """Paths and values, as for `Controller.retune`."""


class Scenario(Versioned):
    """One experiment. Every time is in seconds from its start, and every value in the plant's units."""

    name: Name = "scenario"
    """What the report calls it."""
    description: Text | None = None
    """Free text for the report."""
    duration: Positive
    """How long the run lasts."""
    start: dict[Name, Number] = Field(default_factory=dict)
    """Where the plant starts, for a plant that offers a choice."""
    setpoints: dict[Name, Profile] = Field(default_factory=dict)
    """Changes to each output's setpoint, which begins at the output's first value."""
    disturbances: dict[Name, Profile] = Field(default_factory=dict)
    """Changes to each disturbance."""
    inputs: dict[Name, Profile] = Field(default_factory=dict)
    """Inputs that are moved by hand, as in a step test. The controller is told that they are out of service."""
    input_loads: dict[Name, Profile] = Field(default_factory=dict)
    """What is added to each input on its way to the plant, unknown to the controller. It begins at 0."""
    limits: dict[Text, Profile] = Field(default_factory=dict)
    """Changes to the controller's limits, by paths such as `inputs.steam.max`. Each begins at the spec's."""
    prices: dict[Name, Profile] = Field(default_factory=dict)
    """Changes to each signal's price, which begins at the spec's, or else at 0."""
    preview: tuple[Text, ...] = ()
    """The setpoints, measured disturbances, limits and prices whose future the controller is told."""
    noise: dict[Name, NonNegative] = Field(default_factory=dict)
    """The standard deviation of the white Gaussian noise on each sensor, or on an input's read-back."""
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    """The same seed gives the same noise."""
    outages: Annotated[tuple[Outage, ...], Field(max_length=CHANGES)] = ()
    """When sensors give no reading."""
    faults: Annotated[tuple[Fault, ...], Field(max_length=CHANGES)] = ()
    """When valves and sensors are imperfect or fail, and signals are out of service."""
    retunes: Annotated[tuple[Retune, ...], Field(max_length=CHANGES)] = ()
    """Changes to the running controller."""

    def late_events(self) -> list[str]:
        """The signals, and `retunes`, with something that would begin only after the end."""
        events = {**self.setpoints, **self.disturbances, **self.inputs, **self.input_loads, "retunes": self.retunes}
        events |= {**self.limits, **{f"the price of {name}": each for name, each in self.prices.items()}}
        late = [name for name, changes in events.items() if any(each.at > self.duration for each in changes)]
        late += [each.sensor for each in self.outages if each.at > self.duration]
        return late + [each.signal for each in self.faults if each.at > self.duration]

    def replace(self, **fields: object) -> "Scenario":
        """A copy with other values in some fields, validated like a file."""
        return Scenario.from_dict(dict(self) | fields, InputError)


ScenarioSource = Scenario | Mapping[str, Any] | str | PathLike[str]


def load_scenario(source: ScenarioSource, named: Mapping[str, Scenario] | None = None) -> Scenario:
    """Read and validate a scenario.

    Args:
        source: A YAML or JSON file, a key of `named`, or a dict.
        named: A plant's own scenarios.

    Raises:
        InputError: The scenario is invalid. The message names the field and the cause.
        NotFoundError: There is no such file or name.
    """
    if isinstance(source, Scenario):
        return source
    if not isinstance(source, str | PathLike):
        return Scenario.from_dict(source, InputError)
    if named and isinstance(source, str) and source in named:
        return named[source]
    try:
        document = read_document(source, InputError)
    except NotFoundError:
        if not named:
            raise
        raise NotFoundError(f"{source}: no such file or scenario; {suggest(source, named)}") from None
    if isinstance(document, dict) and (stem := Path(source).stem.strip()[:100].strip()).isprintable():
        document.setdefault("name", stem or None)
    try:
        return Scenario.from_dict(document, InputError)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
