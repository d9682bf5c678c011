"""The valves and sensors between a plant and its controller, as a scenario makes them fail."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.plants.faults import Bias, Coarse, Delay, Fault, Freeze, OutOfService, Spike, ValveFault
from mpc_service.plants.profiles import reached
from mpc_service.plants.scenario import Scenario


class Instruments:
    """A reading gains its noise first, then its faults in the scenario's order, and last its outages."""

    def __init__(self, scenario: Scenario, times: Array, sample_time: float) -> None:
        """`times` are those of the samples."""
        self._sample_time = sample_time
        # A stream per sensor keeps its noise the same whichever other sensors are noisy.
        self._noise = {
            name: np.random.default_rng([scenario.seed, *name.encode()]).normal(0, size, len(times))
            for name, size in scenario.noise.items()
        }
        self._lost = {each.sensor: np.zeros(len(times), dtype=bool) for each in scenario.outages}
        for outage in scenario.outages:
            self._lost[outage.sensor] |= reached(times, outage.at) & ~reached(times, outage.until or np.inf)
        self._faults = [(fault, fault.samples(times)) for fault in scenario.faults]
        self._kept: dict[int, float] = {}
        """What each freeze holds on to, by its place among the faults."""
        self._coming: dict[tuple[int, int], float] = {}
        """An analyser's results, by its place among the faults and the sample at which they arrive."""
        misread = [each.signal for each in scenario.faults if not isinstance(each, ValveFault | OutOfService)]
        self.readings = {name: np.full(len(times), np.nan) for name in misread}
        """What each faulty sensor gave at each sample."""
        valves = [each.signal for each in scenario.faults if isinstance(each, ValveFault)]
        self.positions = {name: np.full(len(times), np.nan) for name in valves}
        """Where each faulty valve was at each sample, before the move."""
        self._links: dict[int, float] = {}
        """What each valve fault passed on at the last sample, by its place among the faults."""

    def read(self, sample: int, truth: Mapping[str, float]) -> tuple[dict[str, float], list[str], dict[str, float]]:
        """Every signal as it is read, with NaN for no reading; those out of service; and the ages of late readings."""
        sensed = dict(truth)
        ages = {}
        out = []
        for name, noise in self._noise.items():
            sensed[name] += noise.item(sample)
        for index, fault, first in self._acting(sample):
            name = fault.signal
            if isinstance(fault, Spike):
                sensed[name] = sensed[name] + (fault.by or 0.0) if fault.to is None else fault.to
            elif isinstance(fault, Bias):
                sensed[name] += fault.by
            elif isinstance(fault, Coarse):
                sensed[name] = fault.by * float(np.round(sensed[name] / fault.by))
            elif isinstance(fault, Freeze):
                sensed[name] = self._kept.setdefault(index, sensed[name])
            elif isinstance(fault, Delay):
                late = math.ceil(fault.by / self._sample_time - 1e-9)
                if self._takes_a_sample(fault, sample - first):
                    self._coming[index, sample + late] = sensed[name]
                sensed[name] = self._coming.pop((index, sample), math.nan)
                if fault.dated and late:
                    ages[name] = late * self._sample_time
            elif isinstance(fault, OutOfService):
                out.append(name)
        sensed |= {name: math.nan for name, lost in self._lost.items() if lost[sample]}
        for record, values in ((self.readings, sensed), (self.positions, truth)):
            for name, column in record.items():
                column[sample] = values[name]
        return sensed, out, ages

    def actuate(self, sample: int, moves: Mapping[str, float], before: Mapping[str, float]) -> dict[str, float]:
        """Where the inputs go, from `before`, when they are given the moves of this sample."""
        positions = dict(moves)
        acting = list(self._acting(sample))
        last = {fault.signal: index for index, fault, _ in acting if isinstance(fault, ValveFault)}
        for index, fault, _ in acting:
            name = fault.signal
            if isinstance(fault, ValveFault):
                was = before[name] if index == last[name] else self._links.get(index, before[name])
                self._links[index] = positions[name] = fault.position(positions[name], was, self._sample_time)
        held = (fault.signal for _, fault, _ in acting if isinstance(fault, OutOfService))
        return positions | {name: before[name] for name in held if name in positions}

    def _acting(self, sample: int) -> Iterator[tuple[int, Fault, int]]:
        """Each fault that acts at this sample, between its place and its first sample."""
        return ((index, fault, span.start) for index, (fault, span) in enumerate(self._faults) if sample in span)

    def _takes_a_sample(self, fault: Delay, since: int) -> bool:
        """At the first sample at or after each multiple of the interval."""
        each = self._sample_time / (fault.interval or self._sample_time)
        return math.floor(since * each + 1e-9) > math.floor((since - 1) * each + 1e-9)
