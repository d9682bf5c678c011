"""One sample of every signal, laid out as one list of numbers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.spec.signals import Signal, Signals

Previews = dict[int, tuple[float, ...]]


class LateReading(NamedTuple):
    """A measurement that was taken before the sample with which it arrived."""

    output: int
    """By its place in the spec."""
    value: float
    ago: float
    """Its age in seconds."""
    sequence: int
    """The sample that it belongs to."""


class Sample(NamedTuple):
    """One sample, checked and complete."""

    values: list[float]
    """Absolute values in the order of `Layout`. Only a missing measurement is NaN."""
    previews: Previews
    """What follows the value at a position in `values`. The last of them holds."""
    complete: bool
    """Whether no value is NaN."""
    missed: int = 0
    """How many samples passed unseen since the last step."""
    held: tuple[int, ...] = ()
    """The inputs that cannot be moved, by their place in the spec. The others are planned around them."""
    uncontrolled: tuple[int, ...] = ()
    """The outputs that are out of service, by their place in the spec. Their setpoints and limits do not count."""
    stuck: tuple[int, ...] = ()
    """Those of the held inputs that do not follow their moves, and so are still asked to move."""
    late: tuple[LateReading, ...] = ()
    """The estimators have had these already, so they are not among the values."""
    commands: tuple[float, ...] = ()
    """What each input's next change is added to. Empty, like `offsets`, if every input is exactly there."""
    offsets: tuple[float, ...] = ()
    """How far from its command each input's position is expected to settle. Its limits are on the command."""
    varying: Mapping[int, tuple[float, ...]] = {}
    """The limits and prices that steps have given, by their keys in `dynamics.varying`. The last of each holds."""

    def with_values(self, values: list[float]) -> "Sample":
        """What `_replace` gives, in a third of its time."""
        return Sample(values, *self[1:])

    def with_late_readings(self) -> "Sample":
        """With the late readings as if they were new, which is the best that can be done without a model."""
        if not self.late:
            return self
        values = self.values.copy()
        for reading in self.late:
            values[reading.output] = reading.value
        return self._replace(values=values, complete=not np.isnan(values).any())


class Ahead(NamedTuple):
    """How far the previews take the scaled signals from their present values, with a row for each sample."""

    disturbances: Array
    """At samples 0..P."""
    setpoints: Array
    """At samples 1..P."""


class Layout:
    """The order of a sample's values: y[k], u[k-1], d[k-1], d[k] and the setpoints r.

    It has a place for every signal, so a re-tune never changes it.
    """

    def __init__(self, signals: Signals) -> None:
        outputs, inputs, disturbances = signals.outputs, signals.inputs, signals.disturbances
        groups = (outputs, inputs, disturbances, disturbances, outputs)
        ends = np.cumsum([len(group) for group in groups]).tolist()
        places = [slice(end - len(group), end) for group, end in zip(groups, ends, strict=True)]
        self.measurements, self.applied, self.previous_disturbances, self.disturbances, self.setpoints = places
        self.drivers = np.r_[self.applied, self.disturbances]
        """(u[k-1], d[k]), which the outputs at this sample see."""
        self.previous_drivers = slice(self.applied.start, self.previous_disturbances.stop)
        """(u[k-1], d[k-1]), which drove the state to this sample."""
        self.signals: tuple[Signal, ...] = sum(groups, ())
        self.nominal = nominals(self.signals)
        self.scale = scales(self.signals)

    def scaled(self, values: list[float]) -> Array:
        """(values - nominal) / scale."""
        scaled: Array = (np.array(values) - self.nominal) / self.scale
        return scaled

    def offsets(self, sample: Sample) -> Array:
        """The sample's offsets, scaled."""
        scale = self.scale[self.applied]
        return np.array(sample.offsets) / scale if sample.offsets else np.zeros(len(scale))

    def as_commands(self, sample: Sample, wanted: list[float]) -> list[float]:
        """The sample's commands, each moved as far as `wanted` is from the input's value."""
        moves = zip(sample.commands, wanted, sample.values[self.applied], strict=True)
        return [command + (later - now) for command, later, now in moves]

    def ahead(self, sample: Sample, horizon: int) -> Ahead:
        """The sample's previews over a horizon of P samples."""
        ahead = np.zeros((horizon + 1, len(self.scale)))
        for place, preview in sample.previews.items():
            preview = preview[:horizon]
            ahead[1:, place] = preview[-1]
            ahead[1 : len(preview) + 1, place] = preview
            ahead[1:, place] -= sample.values[place]
        ahead /= self.scale
        return Ahead(ahead[:, self.disturbances], ahead[:-1, self.setpoints])
