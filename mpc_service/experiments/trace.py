"""The record of one run."""

import csv
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.plants.scenario import Scenario
from mpc_service.spec.files import spreadsheet_text
from mpc_service.spec.signals import Disturbance, Input, Output, bounds
from mpc_service.targets.selector import Economics


@dataclass(frozen=True)
class Mark:
    """A re-tune, at the first sample that used it."""

    time: float
    revision: int
    changes: tuple[str, ...]


@dataclass(frozen=True)
class Spell:
    """Samples in a row at which the controller found a signal unhealthy for one reason."""

    signal: str
    reason: str
    time: float
    """Of the first."""
    samples: int


def spells(health: Mapping[int, Mapping[str, str]], sample_time: float) -> tuple[Spell, ...]:
    """From the health of each move that had any, by sample and in order."""
    began: dict[tuple[str, str], int] = {}
    lengths: Counter[tuple[str, str, int]] = Counter()
    for sample, unhealthy in health.items():
        for name, reason in unhealthy.items():
            if health.get(sample - 1, {}).get(name) != reason:
                began[name, reason] = sample
            lengths[name, reason, began[name, reason]] += 1
    return tuple(Spell(name, reason, first * sample_time, count) for (name, reason, first), count in lengths.items())


@dataclass(frozen=True)
class Estimate:
    """What the controller made of a signal that it does not measure, at each sample; NaN where it said nothing."""

    unit: str | None
    values: Array
    standard_deviations: Array

    def band(self) -> tuple[Array, Array]:
        """Two standard deviations either way."""
        return self.values - 2 * self.standard_deviations, self.values + 2 * self.standard_deviations


@dataclass(frozen=True)
class Trace:
    """Every signal at every sample and between samples: `time[::substeps]` are the samples.

    An input's value at a sample is the move made there. The signals carry the limits that count.
    """

    plant: str
    note: str
    controller: str
    scenario: Scenario
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    disturbances: tuple[Disturbance, ...]
    controlled: tuple[str, ...]
    sample_time: float
    substeps: int
    time: Array
    values: Mapping[str, Array]
    setpoints: Mapping[str, Array]
    input_loads: Mapping[str, Array]
    start: Mapping[str, float]
    """Each signal before the first move."""
    statuses: tuple[str, ...]
    retunes: tuple[Mark, ...]
    complete: bool
    """False if the run stopped before the scenario's end."""
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    """Of the controller's unmeasured outputs and disturbances, which the plant need not have."""
    health: tuple[Spell, ...] = ()
    readings: Mapping[str, Array] = field(default_factory=dict)
    """What each sensor with a fault gave at each sample; NaN where it gave nothing."""
    positions: Mapping[str, Array] = field(default_factory=dict)
    """Where each input that sticks was at each sample, before the move."""
    untracked: tuple[str, ...] = ()
    """The outputs that have no setpoint to be judged by, only limits."""
    targets: Mapping[str, Array] = field(default_factory=dict)
    """For a controller with economics, the steady target at each sample; NaN where it had none."""
    economics: Economics | None = None
    """What holds the last of them, if the run is complete."""
    warnings: Mapping[str, int] = field(default_factory=dict)
    """How many moves carried each warning, the commonest first."""
    varying: Mapping[str, Array] = field(default_factory=dict)
    """The limits and the prices that the scenario changes, by paths such as `inputs.steam.price`."""

    def sampled(self, name: str) -> Array:
        """A signal at the samples alone."""
        return self.values[name][:: self.substeps]

    def limits(self, signal: Input | Output) -> tuple[Array, Array]:
        """A signal's lower and upper limit at each time; infinite where it has none."""
        if band := getattr(signal, "band", None):
            return self.setpoints[signal.name] - band, self.setpoints[signal.name] + band
        own = bounds(signal.min, signal.max)
        lower, upper = (
            self.varying.get(signal.limit_path(side), np.full_like(self.time, limit))
            for side, limit in zip(("min", "max"), own, strict=True)
        )
        return (lower.clip(*own), upper.clip(*own)) if isinstance(signal, Input) else (lower, upper)

    def columns(self) -> dict[str, Array]:
        """At the samples: the time, every signal, the setpoints, any input loads, estimates, targets and faults."""
        columns = [
            ("time", self.time),
            *self.values.items(),
            *((f"{name}_setpoint", self.setpoints[name]) for name in self.controlled),
            *((f"{name}_load", load) for name, load in self.input_loads.items()),
            *self.varying.items(),
        ]
        sampled = {name: values[:: self.substeps] for name, values in columns}
        for name, estimate in self.estimates.items():
            sampled |= {f"{name}_estimate": estimate.values, f"{name}_std": estimate.standard_deviations}
        sampled |= {f"{name}_target": values for name, values in self.targets.items()}
        sampled |= {f"{name}_reading": values for name, values in self.readings.items()}
        return sampled | {f"{name}_position": values for name, values in self.positions.items()}

    def write_csv(self, path: Path) -> None:
        """One row per sample. A missing estimate is an empty cell."""
        columns = self.columns()
        rows = np.column_stack(list(columns.values()))
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(spreadsheet_text, columns))
            writer.writerows(["" if math.isnan(cell) else cell for cell in row.tolist()] for row in rows)
