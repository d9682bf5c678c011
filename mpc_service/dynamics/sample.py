"""One sample of every signal, laid out as one list of numbers."""

from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.system import nominals, scales
from mpc_service.spec.signals import Signal, Signals

Previews = dict[int, tuple[float, ...]]


class Sample(NamedTuple):
    """One sample, checked and complete."""

    values: list[float]
    """Absolute values in the order of `Layout`. Only a missing measurement is NaN."""
    previews: Previews
    """What follows the value at a position in `values`. The last of them holds."""
    complete: bool
    """False if a measurement or a measured disturbance was missing."""
    missed: int = 0
    """How many samples passed unseen since the last step."""


class Layout:
    """The order of a sample's values. It has a place for every signal, so a re-tune never changes it."""

    def __init__(self, signals: Signals) -> None:
        outputs, inputs, disturbances = signals.outputs, signals.inputs, signals.disturbances
        groups = (outputs, inputs, disturbances, disturbances, outputs)
        ends = np.cumsum([len(group) for group in groups]).tolist()
        places = [slice(end - len(group), end) for group, end in zip(groups, ends, strict=True)]
        self.measurements, self.applied, self.previous_disturbances, self.disturbances, self.setpoints = places
        self.signals: tuple[Signal, ...] = sum(groups, ())
        self.nominal, self.scale = nominals(self.signals), scales(self.signals)
