"""Readings that arrive late: run the estimators again from the sample at which the reading was taken.

The result is exactly that of a twin that had the reading on time, for any kind of estimator. A late reading fills a
hole, so samples are kept only from the oldest recent one that lacks a reading. While all are on time, nothing is.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.estimator import Estimator
from mpc_service.solvers import deadline
from mpc_service.spec import limits
from mpc_service.spec.signals import Signals

NOT_AWAITED = math.inf
"""Stands in the journal for the reading of an output that was out of service."""


class Checkpoint(NamedTuple):
    """The estimators as they were after one sample."""

    sequence: int
    values: Array
    """Of that sample, which a re-tune needs to carry the estimates over."""
    memories: Memory
    """Each estimator's."""


class Journal(NamedTuple):
    """The samples since the first checkpoint."""

    sequences: Array
    values: Array
    """A row for each sample."""
    checkpoints: tuple[Checkpoint, ...]
    """Oldest first. The later ones only shorten a re-run."""

    def reaches(self, sequence: int) -> bool:
        """Whether the estimators can be run again from this sample."""
        return sequence > self.checkpoints[0].sequence

    def leads_to(self, sequence: int, layout: Layout) -> bool:
        """Whether a stored journal is in order, holds samples of this layout, and ends with sample `sequence`."""
        first, *later = (each.sequence for each in self.checkpoints)
        return bool(
            self.values.shape[1] == len(layout.nominal)
            and self.sequences[-1:].tolist() == [sequence]
            and (np.diff(self.sequences, prepend=first) >= 1).all()
            and later == sorted(set(later) & set(self.sequences[:-1].tolist()))
            and (np.abs(self.values[:, layout.applied.start :]) < 1e120).all()
        )

    def to_memory(self) -> Memory:
        """Its stored form."""
        checkpoints = [(np.array([float(each.sequence)]), each.values, each.memories) for each in self.checkpoints]
        return self.sequences, self.values, *checkpoints

    @classmethod
    def from_memory(cls, memory: Memory) -> "Journal":
        """The inverse of `to_memory`. Raises ValueError."""
        forms = shapes(memory)
        if len(forms) > 2 and forms[1] and len(forms[1]) == 2 and forms[0] == forms[1][:1] and set(forms[2:]) == {None}:
            sequences, values, *stored = memory
            if all(shapes(each) == [(1,), values.shape[1:], None] and 0 <= each[0][0] <= 2**53 for each in stored):
                return cls(sequences, values, tuple(Checkpoint(int(each[0][0]), *each[1:]) for each in stored))
        raise ValueError("its journal of samples has the wrong form")


def age_limit(signals: Signals) -> int:
    """How many samples old a reading may be."""
    longest = max(each.interval or 0.0 for each in signals.outputs) / signals.sample_time
    return math.ceil(min(limits.LATE_SAMPLES + 3 * longest, limits.LATE_SAMPLES_WITH_INTERVAL))


class Replayer:
    """Keeps the journal for some estimators that all see the same samples."""

    def __init__(self, signals: Signals, estimators: Sequence[Estimator | None]) -> None:
        self._layout = Layout(signals)
        self._estimators = estimators
        self._limit = age_limit(signals)

    def take(self, journal: Journal | None, last: Checkpoint, sample: Sample) -> tuple[Journal | None, Memory, int]:
        """Enter the sample that follows `last`, with its late readings.

        Returns:
            The journal, the estimators' memories as they should be before this sample, and how many samples lie
            between the two. That is fewer than were missed if a late reading belongs in the gap.

        Raises:
            OutOfTimeError: The step's time ran out while the estimators were run again.
        """
        sequence = last.sequence + sample.missed + 1
        row = np.array([sample.values])
        row[0, list(sample.uncontrolled)] = NOT_AWAITED
        if journal is None:
            journal = Journal(np.array([float(sequence)]), row, (last,))
        else:
            due = last.sequence - journal.checkpoints[-1].sequence >= self._limit // 2
            checkpoints = (*journal.checkpoints, last) if due else journal.checkpoints
            journal = Journal(np.append(journal.sequences, sequence), np.vstack([journal.values, row]), checkpoints)
        earliest = min((each.sequence for each in sample.late), default=math.inf)
        if earliest < sequence:
            for reading in sample.late:
                journal = self._filled(journal, reading.sequence, reading.output, reading.value)
            journal, last = self._replayed(journal, int(earliest))
        return self._trimmed(journal, earliest), last.memories, sequence - last.sequence - 1

    def _filled(self, journal: Journal, sequence: int, output: int, value: float) -> Journal:
        """The journal, whose table is already a copy, with one more reading."""
        sequences, values, layout = journal.sequences, journal.values, self._layout
        at = int(np.searchsorted(sequences, sequence))
        if sequences[at] != sequence:
            # Over a gap the inputs were at what the next sample says, and the disturbances at their last values.
            row = values[at].copy()
            row[layout.measurements], row[layout.disturbances] = np.nan, row[layout.previous_disturbances]
            sequences = np.insert(sequences, at, sequence)
            values = np.insert(values, at, row, axis=0)
        values[at, output] = value
        return Journal(sequences, values, journal.checkpoints)

    def _replayed(self, journal: Journal, changed: int) -> tuple[Journal, Checkpoint]:
        """Run every sample but the newest again, from the last checkpoint before the sample `changed`."""
        kept = [each for each in journal.checkpoints if each.sequence < changed]
        point = kept[-1]
        spacing = self._limit // 2
        if len(kept) > 1 and point.sequence - kept[-2].sequence < spacing:
            kept.pop()
        first = int(np.searchsorted(journal.sequences, point.sequence, side="right"))
        rows = np.where(journal.values[first:-1] == NOT_AWAITED, np.nan, journal.values[first:-1])
        for sequence, row in zip(map(int, journal.sequences[first:-1]), rows, strict=True):
            deadline.require_time()
            # A sensor that is always late needs a checkpoint here at the next sample.
            if point is not kept[-1] and (sequence == changed or point.sequence - kept[-1].sequence >= spacing):
                kept.append(point)
            sample = Sample(row.tolist(), {}, not np.isnan(row).any(), sequence - point.sequence - 1)
            pairs = zip(self._estimators, point.memories, strict=True)
            point = Checkpoint(
                sequence, row.copy(), tuple(each.update(own, sample).memory if each else () for each, own in pairs)
            )
        return journal._replace(checkpoints=tuple(kept)), point

    def _trimmed(self, journal: Journal, needed: float) -> Journal | None:
        """Without what precedes both the sample `needed` and the oldest hole that can still be filled."""
        sequences, checkpoints = journal.sequences, journal.checkpoints
        after_a_gap = np.diff(sequences, prepend=checkpoints[0].sequence) > 1
        holes = (np.isnan(journal.values).any(axis=1) | after_a_gap) & (sequences > sequences[-1] - self._limit)
        oldest = min(needed, sequences[holes].min(initial=math.inf))
        if oldest == math.inf:
            return None
        while len(checkpoints) > 1 and checkpoints[1].sequence < oldest:
            checkpoints = checkpoints[1:]
        first = np.searchsorted(sequences, checkpoints[0].sequence, side="right")
        return Journal(sequences[first:], journal.values[first:], checkpoints)


def carried_over(journal: Journal, old: Signals, new: Signals, adopt: Callable[[Memory, Sample], Memory]) -> Journal:
    """The journal after a re-tune. `adopt` takes the old estimators' memories after a sample to the new ones'."""
    layout = Layout(new)
    values = journal.values.copy()
    for place, (before, after) in enumerate(zip(Layout(old).signals, layout.signals, strict=True)):
        if place < layout.setpoints.start and not (
            getattr(before, "measured", True) and getattr(after, "measured", True)
        ):
            new_sensor = place < layout.measurements.stop and getattr(after, "measured", True)
            values[:, place] = NOT_AWAITED if new_sensor else after.nominal
    checkpoints = tuple(
        each._replace(memories=adopt(each.memories, Sample(each.values.tolist(), {}, False)))
        for each in journal.checkpoints
    )
    return Journal(journal.sequences, values, checkpoints)
