"""An actuator with the usual imperfections, and a closed loop through some."""

import math
from collections import deque

import numpy as np

from tests.support.specs import Loop


class Valve:
    """Times are in samples. `stops` are the ends of its travel. `bias`, `quantum` and `noise` spoil its read-back."""

    def __init__(
        self,
        lag=0,
        delay=0,
        rate=math.inf,
        stiction=0,
        backlash=0,
        stops=(-math.inf, math.inf),
        bias=0,
        quantum=0,
        noise=0,
        seed=0,
    ):
        self.share, self.rate, self.stops = 1 - math.exp(-1 / lag) if lag else 1, rate, stops
        self.stiction, self.backlash, self.bias = stiction, backlash, bias
        self.quantum, self.noise, self.random = quantum, noise, np.random.default_rng(seed)
        self.position, self.stem, self.stuck, self.coming = 0.0, 0.0, False, deque([0.0] * delay)

    def send(self, move):
        self.coming.append(move)
        move = self.coming.popleft()
        if abs(move - self.stem) > self.stiction:
            self.stem = min(max(self.stem, move - self.backlash / 2), move + self.backlash / 2)
        if not self.stuck:
            change = min(max(self.share * (self.stem - self.position), -self.rate), self.rate)
            reached = self.stem if change == self.stem - self.position else self.position + change
            self.position = min(max(reached, self.stops[0]), self.stops[1])

    def read(self):
        value = self.position + self.bias + self.noise * self.random.normal()
        return self.quantum * round(value / self.quantum) if self.quantum else value


class ValveLoop(Loop):
    """A controller whose moves reach a plant, by default its own model, through valves that report their positions."""

    def __init__(self, controller, plant=None, **valves):
        super().__init__(controller, plant)
        self.valves = {each.name: valves.get(each.name) or Valve() for each in self.spec.inputs}
        self.read_back = True

    def run(self, samples, **arguments):
        for _ in range(samples):
            applied = {name: each.read() for name, each in self.valves.items()} if self.read_back else None
            outputs = super().run(1, applied=applied, **arguments)
        return outputs

    def _apply(self, move):
        for name, valve in self.valves.items():
            valve.send(move.inputs[name])
            self.values[name] = valve.position
