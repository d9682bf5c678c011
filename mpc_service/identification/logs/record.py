"""Evenly spaced samples, in segments."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from mpc_service.dynamics.system import Array

SHORTEST = 20
"""The fewest samples in a segment."""


@dataclass(frozen=True)
class Record:
    """A driver's value at a sample holds until the next, so it moves the outputs from the next sample on."""

    interval: float
    time: Array
    drivers: Array
    """The inputs and then the measured disturbances x samples."""
    outputs: Array
    """Outputs x samples, with NaN where there is no reading."""
    bounds: tuple[int, ...]
    """Where each segment starts, and where the last one stops."""

    @property
    def segments(self) -> list[slice]:
        """The stretches without a gap."""
        return [slice(start, stop) for start, stop in pairwise(self.bounds)]

    @cached_property
    def stacks(self) -> list[tuple[slice, int]]:
        """Neighbouring segments of one length, which can be filtered in one call, and that length."""
        groups = ((list(parts), length) for length, parts in groupby(self.segments, lambda s: s.stop - s.start))
        return [(slice(parts[0].start, parts[-1].stop), length) for parts, length in groups]

    @property
    def duration(self) -> float:
        """Of the longest segment."""
        return self.interval * int(np.diff(self.bounds).max())

    @cached_property
    def moving(self) -> list[int]:
        """The drivers that change within a segment."""
        changed = np.any([np.ptp(self.drivers[:, part], axis=1) > 0 for part in self.segments], axis=0)
        return np.flatnonzero(changed).tolist()

    def only(self, output: int) -> "Record":
        """With a single output."""
        return replace(self, outputs=self.outputs[output : output + 1])

    def until(self, stop: int) -> "Record":
        """The samples before `stop`."""
        bounds = (*(each for each in self.bounds if each < stop), stop)
        return Record(self.interval, self.time[:stop], self.drivers[:, :stop], self.outputs[:, :stop], bounds)

    def since(self, start: int) -> "Record":
        """The samples from `start` on."""
        bounds = (0, *(each - start for each in self.bounds if each > start))
        return Record(self.interval, self.time[start:], self.drivers[:, start:], self.outputs[:, start:], bounds)

    def pieces(self, parts: Iterable[slice]) -> "Record":
        """With these stretches as its segments."""
        ranges = [np.arange(part.start, part.stop) for part in parts]
        rows = np.concatenate(ranges)
        bounds = np.cumsum([0, *map(len, ranges)]).tolist()
        return Record(self.interval, self.time[rows], self.drivers[:, rows], self.outputs[:, rows], tuple(bounds))

    def coarse(self, stride: int) -> "Record":
        """Means of `stride` samples. An output's mean is centred on its sample, so that no dead time is added."""
        if stride == 1:
            return self
        times = []
        drivers = []
        outputs = []
        for part in self.segments:
            count = (part.stop - part.start) // stride - 1
            if count < 2:
                continue
            early, late = (slice(part.start + by, part.start + by + count * stride) for by in (0, stride // 2))
            times.append(self.time[late][::stride])
            drivers.append(np.add.reduceat(self.drivers[:, late], np.arange(count) * stride, axis=1) / stride)
            readings = self.outputs[:, early].reshape(-1, count, stride)
            counts = np.isfinite(readings).sum(axis=2)
            outputs.append(np.nansum(readings, axis=2) / np.where(counts, counts, np.nan))
        bounds = np.cumsum([0, *map(len, times)]).tolist()
        return Record(self.interval * stride, np.hstack(times), np.hstack(drivers), np.hstack(outputs), tuple(bounds))
