"""A simulated link between two parts. Time on it is the plant's, so a seed repeats a run exactly."""

import math
from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from mpc_service.experiments.distributed.document import Link

Planned = Mapping[str, Sequence[float]]
"""Each input of a part, from one sample on."""


class Channel:
    """Plans on their way from one part to another."""

    def __init__(self, link: Link, sample_time: float, seed: Sequence[int]) -> None:
        self._link, self._sample_time = link, sample_time
        self._random = np.random.default_rng(seed)
        self._under_way: list[tuple[int, int, Planned]] = []

    def send(self, sample: int, plan: Planned) -> None:
        """Post the plan that was made at `sample`."""
        # Both are always drawn, so that with one seed a worse link loses all that a better one does.
        fate, lateness = self._random.random(2).tolist()
        if fate >= self._link.loss:
            seconds = self._link.delay + lateness * self._link.jitter
            self._under_way.append((sample + math.ceil(seconds / self._sample_time - 1e-9), sample, plan))

    def receive(self, sample: int) -> dict[str, list[float]]:
        """What is left, from `sample` on, of the newest plan that has arrived since the last call."""
        arrived = [index for index, (due, _, _) in enumerate(self._under_way) if due <= sample]
        if not arrived:
            return {}
        _, sent, plan = self._under_way[arrived[-1]]
        del self._under_way[: arrived[-1] + 1]  # a plan that has been overtaken is of no use
        return {name: list(moves[sample - sent :] or moves[-1:]) for name, moves in plan.items()}


class Network:
    """A channel from each of so many parts to each other one."""

    def __init__(self, parts: int, link: Link, sample_time: float, seed: int) -> None:
        self._channels = {pair: Channel(link, sample_time, (seed, *pair)) for pair in permutations(range(parts), 2)}

    def send(self, part: int, sample: int, plan: Planned) -> None:
        """Post a part's plan to all the others."""
        for (sender, _), channel in self._channels.items():
            if sender == part:
                channel.send(sample, plan)

    def receive(self, part: int, sample: int) -> dict[str, list[float]]:
        """What has newly reached a part from all the others."""
        heard: dict[str, list[float]] = {}
        for (_, receiver), channel in self._channels.items():
            if receiver == part:
                heard |= channel.receive(sample)
        return heard
