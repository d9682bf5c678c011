"""The file of a distributed experiment."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mpc_service.experiments.study import Seed, Study
from mpc_service.spec import limits
from mpc_service.spec.base import Name, NonNegative, Section, Text, require_unique

Names = Annotated[tuple[Name, ...], Field(min_length=1, max_length=limits.SIGNALS)]


class Part(Section):
    """One controller's share of the plant."""

    name: Name
    """What the report calls it."""
    inputs: Names
    """The inputs that it moves."""
    outputs: Names
    """The outputs that it sees and controls."""
    tuning: dict[str, Any] = Field(default_factory=dict)
    """Re-tune paths and values, on the spec that it takes from the central controller."""
    decentralised: dict[str, Any] = Field(default_factory=dict)
    """Further changes for the run without links."""
    server: Text | None = None
    """The address of its server. By default one is started for it."""


class Link(Section):
    """How plans travel from each part to each other one."""

    delay: NonNegative = 0.0
    """Seconds that every message takes."""
    jitter: NonNegative = 0.0
    """Up to this many seconds more, uniformly at random."""
    loss: Annotated[NonNegative, Field(le=1)] = 0.0
    """The chance that a message never arrives."""

    @property
    def random(self) -> bool:
        """Whether the seed matters."""
        return self.jitter > 0 or 0 < self.loss < 1

    @property
    def label(self) -> str:
        """Such as `delay 2 s, loss 30%`."""
        delay = f"{self.delay:g} to {self.delay + self.jitter:g}" if self.jitter else f"{self.delay:g}"
        faults = [f"delay {delay} s"] * (delay != "0") + [f"loss {100 * self.loss:g}%"] * (self.loss > 0)
        return ", ".join(faults) or "perfect links"


class Experiment(Study):
    """A central controller, the parts that replace it, and the links to try between them."""

    tuning: dict[str, Any] = Field(default_factory=dict)
    """Re-tune paths and values for the central controller. The parts inherit them."""
    parts: Annotated[tuple[Part, ...], Field(min_length=2, max_length=16)]
    """They share out the inputs, and step in this order."""
    scheme: Literal["communicating", "cooperative"] = "communicating"
    """Whether each part minimises its own outputs' cost, or the whole plant's."""
    iterations: Annotated[int, Field(ge=1, le=1000)] = 1
    """How many times a sample cooperative parts exchange their plans."""
    links: Annotated[tuple[Link, ...], Field(max_length=50)] = Field(default_factory=lambda: (Link(),))
    """Each is tried in a run of its own."""
    seeds: Annotated[tuple[Seed, ...], Field(min_length=1, max_length=100)] = (0,)
    """A link with jitter or loss is run once with each."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_unique("parts", self.parts, "part")
        if self.scheme != "cooperative" and self.iterations > 1:
            raise ValueError("iterations: only cooperative parts iterate; add scheme: cooperative")
        if self.scheme == "cooperative" and (tuned := next((each for each in self.parts if each.tuning), None)):
            raise ValueError(f"parts.{tuned.name}.tuning: cooperative parts share the central controller's tuning")
        return self
