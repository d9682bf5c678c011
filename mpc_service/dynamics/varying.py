"""Limits and prices that steps give in place of the spec's, and that may change over the horizon.

Each has a key: three times its signal's place among the inputs and then the outputs, plus its place in `SIDES`. An
input's first value is for this move, and an output's for the next sample.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.spec.signals import Input, Output, Signals

Varying = Mapping[int, tuple[float, ...]]

SIDES = ("min", "max", "price")
_FAR = 1e15  # scales


def path_of(signals: Signals, key: int) -> str:
    """Such as `inputs.steam.max` or `outputs.top.price`."""
    place, side = divmod(key, 3)
    return f"{'inputs' if place < len(signals.inputs) else 'outputs'}.{_limited(signals)[place].name}.{SIDES[side]}"


def later(varying: Varying, samples: int) -> dict[int, tuple[float, ...]]:
    """As they stand so many samples on."""
    return {key: course[min(samples, len(course) - 1) :] for key, course in varying.items()}


def without_fixed_courses(varying: Varying, horizon: int) -> Varying:
    """For the steady target. A signal whose min and max fix its course only until the horizon ends is free after it."""
    lasting = dict(varying)
    for key in (key for key in varying if key % 3 == 0):
        low, high = varying[key], varying.get(key + 1, ())
        if min(len(low), len(high)) > horizon and low[:horizon] == high[:horizon] and low[-1] < high[-1]:
            lasting[key] = low[-1:]
            lasting[key + 1] = high[-1:]
    return lasting


def limits_ahead(signals: Signals, varying: Varying, horizon: int) -> Array:
    """(lower, upper) x samples x (inputs, outputs), scaled. The spec's hard limits and bands always hold."""
    every = _limited(signals)
    count = len(signals.inputs)
    own = np.array([each.scaled_limits for each in every]).T[:, None]
    limits = np.repeat(own, horizon, axis=1)
    origin = nominals(every)
    unit = scales(every)
    for key, course in varying.items():
        place, side = divmod(key, 3)
        if side < 2 and not getattr(every[place], "band", None):
            limits[side, :, place] = (_held(course, horizon) - origin[place]) / unit[place]
    limits[..., :count] = limits[..., :count].clip(own[0, :, :count], own[1, :, :count])
    # A step cannot cross them, but a later re-tune of the other limit can.
    limits[0] = np.minimum(limits[0], limits[1])
    return limits


def prices_ahead(signals: Signals, varying: Varying, horizon: int) -> Array:
    """Samples x (inputs, outputs): the cost of one scale, with the terminal prices in the last row."""
    every = _limited(signals)
    prices = np.tile([each.price or 0.0 for each in every], (horizon, 1))
    for key, course in varying.items():
        if key % 3 == 2:
            prices[:, key // 3] = _held(course, horizon)
    prices[-1, len(signals.inputs) :] += [each.terminal_price or 0.0 for each in signals.outputs]
    return np.asarray(prices * scales(every))


def signals_now(signals: Signals, varying: Varying) -> Signals:
    """With the first value of each in place of the spec's."""
    every = _limited(signals)
    limits = limits_ahead(signals, varying, 1)[:, 0]
    for key, course in varying.items():
        place, side = divmod(key, 3)
        each = every[place]
        if side == 2:
            every[place] = each.model_copy(update={"price": course[0]})
        elif not getattr(each, "band", None):
            every[place] = each.model_copy(update={SIDES[side]: each.nominal + each.scale * limits[side, place]})
    return replace(signals, inputs=tuple(every[: len(signals.inputs)]), outputs=tuple(every[len(signals.inputs) :]))


def new_in_kind(signals: Signals, varying: Varying) -> tuple[int, ...]:
    """The keys for which the design has no place: limits of a signal that has none, and the first steady prices."""
    every = _limited(signals)

    def is_new(place: int, side: int) -> bool:
        if side == 2:
            return every[place].price is None and not signals.dynamic
        return not np.isfinite(every[place].scaled_limits).any()

    return tuple(key for key in sorted(varying) if is_new(*divmod(key, 3)))


def with_places_for(signals: Signals, keys: tuple[int, ...]) -> Signals:
    """With limits that are out of reach, and prices of 0, under these keys."""
    every = _limited(signals)
    idle = {key: (0.0 if key % 3 == 2 else (2 * (key % 3) - 1) * _FAR * every[key // 3].scale,) for key in keys}
    return signals_now(signals, idle)


def reachable(lower: Array, upper: Array, start: Array, rates: Array) -> tuple[Array, Array]:
    """Limits with a row for each move, widened where the rates put them out of reach from `start`."""
    if not np.count_nonzero((start < lower) | (start > upper)):  # staying there keeps them all
        return lower, upper
    lower = lower.copy()
    upper = upper.copy()
    low = start
    high = start
    for below, above in zip(lower, upper, strict=True):
        low, high = low - rates, high + rates
        np.minimum(below, high, out=below)
        np.maximum(above, low, out=above)
        low, high = np.maximum(low, below), np.minimum(high, above)
    return lower, upper


def by_move(limits: Array, times: list[int]) -> Array:
    """(lower, upper) x moves x inputs: the tightest limits while each move holds, or if those cross, the first."""
    tightest = np.array([np.maximum.reduceat(limits[0], times), np.minimum.reduceat(limits[1], times)])
    return np.where(tightest[0] <= tightest[1], tightest, limits[:, times])


def _limited(signals: Signals) -> list[Any]:
    every: list[Input | Output] = [*signals.inputs, *signals.outputs]
    return every


def _held(course: tuple[float, ...], horizon: int) -> Array:
    return np.array(course[:horizon] + course[-1:] * (horizon - len(course)))
