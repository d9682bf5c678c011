"""Choosing one output's structure: which drivers move it, after what dead time, and with what order."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.identification.channel import Channel
from mpc_service.identification.noise import independent_samples
from mpc_service.identification.regression import (
    Regression,
    Solution,
    deserves_channel,
    deserves_order,
    orthonormal,
    without,
)

# The share of the squared error that a higher order may leave. Most of a whitened error is beyond any model.
_WORTHWHILE, _WORTHWHILE_WHITENED = 0.98, 0.995


def sketch(problem: Regression, thorough: bool = True) -> Solution:
    """First-order channels from a grid of lags and delays. The error has many local minima in a delay."""
    drivers = problem.record.moving
    channels = dict[int, Channel]()
    # The lags are not known yet, so the first state may die away with any of these.
    problem = problem.holding([], [problem.record.duration / each for each in (4, 12, 36, 108)])
    regressors = {-1: problem.regressors([])}
    # Each driver is scanned beside the latest channels of the others, so a first sweep need only be rough.
    sweeps = [True] if len(drivers) == 1 else [False] + [True] * thorough * (2 if len(drivers) <= 4 else 1)
    for fine in sweeps:
        for driver in drivers:
            others = orthonormal(np.vstack([rows for key, rows in regressors.items() if key != driver]))
            channels[driver] = _scan(problem, driver, others, fine)
            regressors[driver] = problem.regressors([channels[driver]])[:1]
    return problem.solve(list(channels.values()))


def first_order(problem: Regression, start: Solution | None = None) -> Solution:
    """The first-order channels that matter, from `start` or else from a sketch."""
    start = start or sketch(problem, thorough=len(problem.record.moving) <= 6)
    if len(start.channels) > 6:  # most are idle, and the search tries the rest again
        start = prune(problem, start)
    rough = problem.refine(start.channels, steps=6)
    return problem.refine(prune(problem, rough).channels)


def search(problem: Regression, best: Solution, max_order: int) -> Solution:
    """The simplest channels that the data support, from first-order ones."""
    for again in range(3):
        before = best
        present = [each.driver for each in best.channels]
        for driver in problem.record.moving:
            if driver in present or not again or len(present) <= 2:
                best = _improve(problem, best, driver, max_order)
        if best is before:
            break
        best = problem.refine(best.channels)
        if best.cost > 0.7 * before.cost:
            break
    pruned = prune(problem, best)
    return best if pruned is best else problem.refine(pruned.channels)


def all_at_once(problem: Regression, order: int) -> Solution:
    """Every channel at one order, from no dead time. One at a time, drivers that move together mislead the search."""
    record = problem.record
    quick, middle, slow = np.geomspace(2 * record.interval, record.duration / 8, 3).tolist()
    mean = math.sqrt(quick * slow)
    lags = [(middle,), (mean, (quick + slow) / 2 / mean), (mean, (quick + slow) / 2 / mean, middle)][order - 1]
    channels = [Channel(driver, lags, 0.0, (1.0,) * order) for driver in record.moving]
    return problem.refine(prune(problem, problem.refine(channels, steps=40)).channels)


def prune(problem: Regression, solution: Solution) -> Solution:
    """Without the channels that explain no more than chance would. A channel gets no credit for its transient."""
    whole = problem
    given = solution
    problem = problem.holding(solution.channels)
    while solution.channels:
        channels = solution.channels
        rows = problem.regressors(solution.channels)
        sizes = np.linalg.norm(rows, axis=1) + 1e-150
        covariance = np.linalg.inv(rows @ rows.T / sizes / sizes[:, None] + 1e-12 * np.eye(len(rows)))
        edges = np.cumsum([0, *(len(each.numerator) for each in channels)])
        losses = []
        for channel, own in zip(channels, map(slice, edges, edges[1:]), strict=True):
            weights = np.array(channel.numerator) * sizes[own]
            losses.append(weights @ np.linalg.solve(covariance[own, own], weights))
        weakest = int(np.argmin(losses))
        fewer = problem.solve(channels[:weakest] + channels[weakest + 1 :])
        if deserves_channel(solution, fewer):
            break
        solution = fewer
    return given if solution is given else whole.solve(solution.channels)


def _scan(problem: Regression, driver: int, others: Array, fine: bool = True) -> Channel:
    """The best first-order channel on the grid, beside the orthonormal regressors `others`."""
    record = problem.record
    step = problem.record.interval
    target = without(problem.target, others)
    most = problem.longest_delay / step
    lengths = np.diff(record.bounds)
    lead = problem.kind.lead
    # Each segment is padded in front, so that a delayed response is a plain look-up.
    places = (np.arange(len(record.time)) + int(most) * np.repeat(np.arange(1, len(lengths) + 1), lengths))[
        problem.rows
    ]

    def best_of(lags: Array, delays: Array) -> tuple[float, float, int]:
        shifts = np.unique(np.minimum(delays, most).astype(int))
        found = []
        for lag in lags.tolist():
            response = Channel(driver, (lag,), -lead, integrating=problem.kind.integrating).response(record)
            if problem.kind.integrating:
                response -= np.repeat(record.drivers[driver, list(record.bounds[:-1])], lengths) * record.time
            padded = np.hstack([np.pad(response[part], (int(most), 0), "edge") for part in record.segments])
            delayed = problem.centred(padded.take(places - shifts[:, None]))
            sizes = np.einsum("ij,ij->i", delayed, delayed)
            scores = (delayed @ target) ** 2 / ((1 + 1e-9) * sizes - ((delayed @ others.T) ** 2).sum(axis=1) + 1e-300)
            # A periodic input fits as well a period later, so a tie goes to the shorter delay.
            scores *= 1 - 0.01 * shifts / most
            found.append((float(scores.max()), lag, int(shifts[scores.argmax()])))
        return max(found)

    lags = np.geomspace(step, record.duration / 2, max(3, round(math.log(record.duration / step, 3 if fine else 4))))
    _, lag, delay = best_of(lags, np.geomspace(2, most + 2, 24 if fine else 10) - 2)
    if fine:
        _, lag, delay = best_of(lag * np.array([0.3, 0.6, 1, 1.5]), np.linspace(0.7 * delay, 1.3 * delay + 2, 13))
    return Channel(driver, (lag,), delay * step - lead, integrating=problem.kind.integrating)


def _improve(problem: Regression, best: Solution, driver: int, max_order: int) -> Solution:
    """Try one driver's channel afresh and at higher orders, while the other channels may move a little."""
    plain = problem.kind.noise.white
    if plain and independent_samples(best.residual) > 0.9 * len(best.residual):
        return best  # only white noise is left
    worthwhile = _WORTHWHILE if plain else _WORTHWHILE_WHITENED
    slowest = max((each.slowest for each in best.channels), default=problem.record.duration / 10)
    exact = problem
    problem = problem.holding(best.channels, [2 * slowest, slowest / 3])
    rest = [each for each in best.channels if each.driver != driver]
    own = [each for each in best.channels if each.driver == driver]
    others = orthonormal(np.vstack([problem.regressors(rest), problem.slopes(rest)]))
    residual = without(problem.target, others)
    current = problem.refine(own, others, 3) if own else Solution((), residual, float(residual @ residual) + 1e-300)
    first = current

    def whole(solution: Solution) -> Solution:
        return replace(solution, channels=(*rest, *solution.channels))

    def consider(starts: Sequence[Channel]) -> None:
        nonlocal current
        rough = min((problem.refine([each], others, 4) for each in starts), key=lambda each: each.cost)
        if rough.cost > worthwhile * current.cost and rough.cost < current.cost * 1.02:
            return
        found = problem.refine(rough.channels, others, 15)
        deserves = deserves_order if current.channels else deserves_channel
        plausible = found.channels[0].slowest <= problem.lag_range[1]
        if plausible and found.cost < worthwhile * current.cost and deserves(whole(found), whole(current)):
            current = found

    # Among many drivers most have no effect, and a glance shows it.
    if not own and len(problem.record.moving) > 3:
        glance = problem.refine([_scan(problem, driver, others, fine=False)], others, 2)
        if not deserves_channel(whole(glance), whole(current)):
            return best
    scanned = _scan(problem, driver, others)
    consider([scanned])
    for order in range(2, max_order + 1):
        below = current.channels[0] if current.channels else scanned
        if len(below.lags) < order - 1 or (not current.channels and len(rest) > 2):
            break
        if len(below.lags) == order - 1:
            for zeros in (0, 1) if order == 2 else (order - 1,):
                consider(list(_higher(below, zeros, problem.record.interval)))
        elif len(below.lags) == order == 2 and len(below.numerator) == 1:
            consider([replace(below, numerator=(1.0, 0.0))])
    if current is first:
        return best
    found = exact.refine([*rest, *current.channels], steps=4)
    return found if found.cost < best.cost else best


def _higher(channel: Channel, zeros: int, step: float) -> Iterator[Channel]:
    """Starting points of the next order."""
    channel = replace(channel, numerator=(1.0,) + (0.0,) * zeros)
    *pairs, last = channel.lags
    if len(channel.lags) % 2 == 0:
        for lag in (channel.slowest * 4, channel.lags[0] / 3):
            yield replace(channel, lags=(*channel.lags, lag))
        return

    def joined(one: float, other: float, delay: float) -> Channel:
        mean = math.sqrt(one * other)
        return replace(channel, lags=(*pairs, mean, (one + other) / 2 / mean), delay=delay)

    borrowed = min(max(channel.delay, 0), last) / 2  # a short lag looks like dead time
    yield joined(0.8 * last, max(borrowed, step), channel.delay - borrowed)
    yield replace(channel, lags=(*pairs, max(1.5 * last, step), 0.4), delay=max(channel.delay - last, 0))
    if zeros:
        yield joined(3 * last, last / 3, channel.delay)
        yield joined(last, last / 2, channel.delay / 4)  # so does an inverse response
