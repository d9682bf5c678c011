"""A model's step responses, and what it predicts of a log. Everything is in scaled signals and in samples."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from mpc_service.dynamics.discretise import first_responses
from mpc_service.dynamics.model import Model
from mpc_service.dynamics.modes import sampled_poles
from mpc_service.dynamics.system import Array

_LONGEST = 5_000


class Change(NamedTuple):
    """How the plant's entry differs from the model's: it is gain G(stretch s), and so much later."""

    gain: float = 1.0
    delay: float = 0.0
    stretch: float = 1.0


@dataclass(frozen=True)
class Pair:
    """The response of one output to a unit step in one driver."""

    steps: Array
    """At samples 0, 1, ..., until it has settled to a level or a slope."""
    dead_time: float
    absent: bool = False
    """Whether the model has no such entry. `steps` is then a shape that is usual for this output."""

    @property
    def unchanged(self) -> Change:
        """The model's own."""
        return Change(gain=float(not self.absent))

    @property
    def settling(self) -> int:
        """The sample from which it stays within 5% of its level or its ramp."""
        left = self.steps - self.steps[-1] - (self.steps[-1] - self.steps[-2]) * np.arange(1 - len(self.steps), 1)
        return int(np.flatnonzero(np.abs(left) > 0.05 * np.abs(left).max()).max(initial=0)) + 1

    def changed(self, change: Change) -> Array:
        """s'(t) = gain s(θ + (t - θ - delay) / stretch), with θ the dead time."""
        count = len(self.steps)
        start = self.dead_time
        times = (
            start
            + (np.arange(round(count * max(change.stretch, 1) + change.delay + 1)) - start - change.delay)
            / change.stretch
        )
        slope = self.steps[-1] - self.steps[-2]
        known = np.arange(count, dtype=float)
        values = self.steps
        if start % 1:  # it starts between two samples
            known = np.insert(known, math.ceil(start), start)
            values = np.insert(values, math.ceil(start), 0)
        return np.asarray(change.gain * (np.interp(times, known, values, left=0) + slope * (times - count + 1).clip(0)))


def response(steps: Array, moves: Array) -> Array:
    """To a driver's changes from sample to sample, or to rows of them. The steps go on at their last slope."""
    pulses = np.diff(steps, prepend=0)
    transient = oaconvolve(moves, np.array(pulses - pulses[-1], ndmin=moves.ndim), axes=-1)[..., : moves.shape[-1]]
    return np.asarray(np.cumsum(transient + pulses[-1] * np.cumsum(moves, axis=-1), axis=-1))


def pairs_of(model: Model, sample_time: float) -> list[dict[int, Pair]]:
    """For each output, by the place of each input and measured disturbance. The model has no unstable mode."""
    system = model.system
    signals = model.signals
    inputs = len(model.signals.inputs)
    radius = np.abs(sampled_poles(model.modes.stable.A)).max(initial=0.1)
    length = min(system.order + 20 + math.ceil(-7 / math.log(radius)), _LONGEST)
    steps = np.zeros((length, *system.D.shape))
    state = np.zeros(system.B.shape)
    steps[0, :, inputs:] = system.D[:, inputs:]
    for each in steps[1:]:
        state = system.A @ state + system.B
        each[:] = system.C @ state + system.D
    firsts = first_responses(model.description, signals)
    stated = {(e.output, e.input): e.delay_samples(sample_time) for e in getattr(model.description, "entries", ())}
    known = [place for place, each in enumerate(signals.drivers) if getattr(each, "measured", True)]
    rows = []
    for output, own in zip(signals.outputs, steps.transpose(1, 2, 0), strict=True):
        row = {}
        sizes = np.abs(own).max(axis=1)
        for place in (each for each in known if sizes[each] > 1e-9 * sizes.max()):
            names = output.name, signals.drivers[place].name
            row[place] = Pair(own[place], stated.get(names, max(firsts.get(names, 1) - 1, 0)))
        if row:
            usual = row[max(row, key=lambda each: sizes[each])]
            row = {place: row.get(place, Pair(usual.steps, usual.dead_time, absent=True)) for place in known}
        rows.append(row)
    return rows


def free_run(model: Model, drivers: Array, bounds: tuple[int, ...]) -> Array:
    """A nonlinear model's outputs, from rest at the start of each stretch. Raises DomainError."""
    inputs, outputs = len(model.signals.inputs), np.empty((len(model.signals.outputs), drivers.shape[1]))
    for start, stop in pairwise(bounds):
        state = _at_rest(model, drivers[:, start])
        last = drivers[:, start]
        for sample in range(start, stop):
            now = drivers[:, sample]
            outputs[:, sample] = model.outputs(state, np.concatenate((last[:inputs], now[inputs:]))).value
            state = model.next_state(state, now).value
            last = now
    return outputs


def _at_rest(model: Model, drivers: Array) -> Array:
    system = model.system
    if settle := getattr(model, "steady_state", None):
        state = settle(drivers, np.zeros(system.order))
        return np.zeros(system.order) if state is None else np.asarray(state)
    return np.linalg.lstsq(np.eye(system.order) - system.A, system.B @ drivers, rcond=1e-10)[0]
