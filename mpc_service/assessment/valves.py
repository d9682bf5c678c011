"""Valves that stick or have backlash, by fitting a model of that (Choudhury, Jain and Shah, 2008)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.system import Array


class Valve(NamedTuple):
    """A fault of one valve, in scales."""

    band: float
    """How far the command can move while the valve does not."""
    jumps: bool
    """Whether it then jumps to the command, as with stiction. With backlash it trails by half the band."""


def positions(commands: Array, valves: list[Valve]) -> Array:
    """A row for each of these valves."""
    reach = np.array([each.band if each.jumps else each.band / 2 for each in valves])
    trail = reach * [not each.jumps for each in valves]
    found = np.empty((len(commands), len(valves)))
    position = np.full(len(valves), commands[0])
    for row, command in zip(found, commands.tolist(), strict=True):
        gap = command - position
        row[:] = position = np.where(np.abs(gap) > reach, command - np.copysign(trail, gap), position)
    return found.T


def best_valve(commands: Array, cost: Callable[[Array], Array], bands_tried: int) -> tuple[Valve, float]:
    """The one with the least `cost`, which takes a row of positions for each; and that cost."""
    bands = np.ptp(commands) * np.geomspace(0.005, 0.8, bands_tried)
    valves = [Valve(float(band), jumps) for jumps in (False, True) for band in bands]
    for _ in range(2):
        costs = cost(positions(commands, valves))
        best = valves[int(costs.argmin())]
        least = float(costs.min())
        valves = [
            Valve(best.band * float(share), jumps)
            for jumps in (False, True)
            for share in np.geomspace(0.7, 1 / 0.7, 15)
        ]
    return best, least


def is_only_noisy(commands: Array, read_backs: Array) -> bool:
    """Whether the gap between them is much like white noise, whose changes have twice its variance."""
    gaps = read_backs - commands
    return bool(np.var(np.diff(gaps)) > np.var(gaps) and np.ptp(read_backs))


def has_other_units(commands: Array, read_backs: Array) -> bool:
    """Whether a read-back follows its commands closely, but on a clearly different scale."""
    (own, shared), (_, other) = np.cov(commands, read_backs)
    return bool(shared**2 > 0.9 * own * other > 0 and not 2 / 3 < shared / own < 3 / 2)


def from_read_back(commands: Array, read_backs: Array) -> Valve | None:
    """If one explains most of the difference between the two. A bias, noise or a lag is no such fault."""
    if not (np.ptp(commands) and np.ptp(read_backs - commands)):
        return None
    # One slip at the wrong sample spoils the fit long after, so the grid is fine.
    valve, left = best_valve(commands, lambda rows: np.var(read_backs - rows, axis=1), bands_tried=400)
    gaps = read_backs - commands
    # A lag or a slow travel leaves gaps only while the valve moves.
    still = np.abs(np.diff(positions(commands, [valve])[0], prepend=np.inf)) == 0
    return valve if left < gaps.var() / 2 and np.std(np.diff(read_backs)[still[1:]]) < 0.5 * valve.band else None
