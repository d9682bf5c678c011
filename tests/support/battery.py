"""Seeded plants with the faults of real logs, and an ARX model to measure `identify` against.

Nothing here uses the product's own fitting or simulation: the spec's model is run by SciPy.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal

import mpc_service

KINDS = ("lags", "integrator", "inverse response", "drift", "cold start", "feedback")
_FINE = 10  # steps in a sample, which resolve a dead time
_WARM = 600  # samples before a log begins


def response(num, den, delay, values):
    """From rest at zero, to values that hold for one second each."""
    A, B, C, D, _ = signal.cont2discrete(signal.tf2ss(num, den), 1 / _FINE)
    held = np.r_[np.zeros(round(_FINE * delay)), np.repeat(values, _FINE)][: _FINE * len(values)]
    poles, vectors = np.linalg.eig(A)
    modes = zip(poles, (C @ vectors)[0], np.linalg.solve(vectors, B)[:, 0], strict=True)
    return (D.item() * held + sum(signal.lfilter([0, c * b], [1, -p], held) for p, c, b in modes).real)[::_FINE]


@dataclass
class Case:
    """A log to fit, and an unseen one of the same plant: from rest, in manual, with the same sensor."""

    inputs: list
    log: pd.DataFrame
    unseen: pd.DataFrame


def _channel(kind, random, strength):
    gain = strength * random.uniform(0.5, 2) * random.choice([-1, 1])
    lag, delay = random.uniform(25, 70) if kind == "cold start" else random.uniform(4, 35), random.integers(0, 12)
    second = np.convolve([lag, 1], [lag * random.uniform(0.15, 0.8), 1])
    if kind == "integrator":
        return [gain / 40], [lag / 3, 1, 0], delay
    if kind == "inverse response":
        return [-gain * lag * random.uniform(0.3, 1.2), gain], second, delay
    return [gain], [[lag, 1], second, [lag**2 / 4, lag * random.uniform(0.4, 0.8), 1]][random.integers(3)], delay


def _steps(random, count):
    holds = random.integers(10, random.integers(40, 130), count // 10)
    return np.repeat(random.uniform(-1, 1, len(holds)), holds)[:count]


def _closed_loop(channel, dither, load, random):
    """The input under PI control of the output, with the test signal added to it."""
    num, den, delay = channel
    pulse = response(num, den, delay, np.eye(1, 600)[0])
    lag = den[-2] + delay + (2 * np.sqrt(den[0]) if len(den) == 3 else 0)
    gain, reset = random.uniform(0.3, 0.7) / num[-1], lag * random.uniform(1, 2)
    moves, total = np.zeros(len(load) + 600), 0.0
    for k in range(len(load)):
        reading = pulse[::-1] @ moves[k + 1 : k + 601] + load[k]
        total += reading / reset
        moves[k + 600] = dither[k] - gain * (reading + total)
    return moves[600:]


def make_case(kind, seed):
    """One output, and from one to three inputs, of which the later ones may be weak."""
    random = np.random.default_rng([KINDS.index(kind), seed])
    count = int(random.integers(400, 800) if kind == "cold start" else random.integers(800, 2500))
    inputs = [f"u{index}" for index in range(1 if kind == "feedback" else random.integers(1, 4))]
    channels = [_channel(kind, random, 1 if name == "u0" else random.choice([0.15, 0.5, 1])) for name in inputs]
    size, noise = abs(channels[0][0][-1]) * (40 if kind == "integrator" else 1), random.uniform(0.01, 0.08)

    def run(drivers):
        return sum(response(*channel, values) for channel, values in zip(channels, drivers, strict=True))

    drivers, load = np.array([_steps(random, _WARM + count) for _ in inputs]), np.zeros(_WARM + count)
    shocks = size * random.standard_normal(_WARM + count)
    if kind == "drift":
        load = np.cumsum(shocks) * random.uniform(0.005, 0.025)
    if kind == "feedback":
        load = signal.lfilter([random.uniform(0.01, 0.05)], [1, -0.98], shocks)
    if kind == "cold start":
        drivers += 1.5
        drivers[:, :_WARM] = 0
    load = load + size * noise * random.standard_normal(len(load))
    if kind == "feedback":
        drivers[0] = _closed_loop(channels[0], drivers[0] / 2, load, random)
    other = np.array([np.r_[np.zeros(5), _steps(random, 1495)] for _ in inputs])
    logs = (
        pd.DataFrame({"time": np.arange(len(y)), **dict(zip(inputs, u + 50, strict=True)), "y": y + 100})
        for u, y in (
            (drivers[:, _WARM:], (run(drivers) + load)[_WARM:]),
            (other, run(other) + size * noise * random.standard_normal(1500)),
        )
    )
    return Case(inputs, *logs)


def _fit(readings, model):
    return 100 * (1 - np.std(readings - model) / np.std(readings))


def arx_fit(case):
    """The unseen fit of a least-squares ARX model, whose order and dead time are those best in a free run on the
    last 30% of the log, after a fit to the rest.
    """
    u, y = case.log[case.inputs].to_numpy().T, case.log.y.to_numpy()

    def fitted(order, delay, stop):
        rows = np.arange(order + delay, stop)
        past = [y[rows - lag] for lag in range(1, order + 1)]
        past += [each[rows - lag - delay] for each in u for lag in range(1, order + 1)]
        weights = np.linalg.lstsq(np.column_stack([*past, np.ones(len(rows))]), y[rows])[0]
        numerators = [np.r_[np.zeros(delay + 1), each] for each in weights[order:-1].reshape(len(u), -1)]
        return np.r_[1, -weights[:order]], numerators

    def run(model, drivers):
        return sum(signal.lfilter(b, model[0], each - each[0]) for b, each in zip(model[1], drivers, strict=True))

    split = round(0.7 * len(y))
    structures = [(order, delay) for order in (1, 2, 4, 8, 16) for delay in (0, 3, 6, 9)]
    with np.errstate(all="ignore"):
        fits = [_fit(y[split:], run(fitted(*each, split), u)[split:]) for each in structures]
        model = fitted(*structures[np.nanargmax(fits)], len(y))
        return _fit(case.unseen.y, run(model, case.unseen[case.inputs].to_numpy().T))


def identified_fit(case, **options):
    """The unseen fit of the spec that `identify` writes, and its result."""
    result = mpc_service.identify(case.log, case.inputs, ["y"], **options)
    entries = result.spec.model.entries
    model = sum(response(each.num, each.den, each.delay, case.unseen[each.input] - 50) for each in entries)
    return _fit(case.unseen.y, model), result
