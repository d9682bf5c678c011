"""When a nonlinear plan deserves a second start.

An input has no slope in a dead zone, or at zero under a square law. A local method never moves it from there.
"""

from typing import NamedTuple

import numpy as np

from mpc_service.control.mpc.shooting import Condensed, InitialCondition, Iterate, with_inputs
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import Mask

AWAY = 1e-2
"""Scales from the target."""
_NEGLIGIBLE = 1e-2  # a share of a distance, or of an effect
_LITTLE = 0.1  # of the distance to the target, over a whole horizon
_UNLIMITED_RANGE = 10.0  # scales


class Stranding(NamedTuple):
    """Why a plan ends away from its target."""

    flat: Mask
    """The inputs that should move, and have no effect where they are."""
    resting: bool
    """Whether every input is idle, and the outputs would stay about where they are."""


def idle_inputs(plan: Iterate, applied: Array, way: Array) -> Mask:
    """Those that the plan hardly moves, though their targets are this `way` from the applied ones.

    A plan may also put its moves off, and do so again at every sample.
    """
    travel = np.abs(plan.inputs - applied).reshape(-1, len(way))
    counted = np.minimum(np.maximum.reduce(travel), travel[0] / _NEGLIGIBLE)
    return np.asarray(np.abs(way) > np.maximum(counted / _NEGLIGIBLE, AWAY))


def stranding(local: Condensed, idle: Mask, way: Array, distance: float) -> Stranding:
    """For a plan whose outputs end at this `distance` from their targets."""
    effects = np.abs(local.outputs[:, 1 : 1 + len(way)]).max(axis=0) * np.abs(way)
    free_response = local.outputs[:, 0].reshape(local.at_nodes.shape)
    steady = np.ptp(free_response, axis=0).max() < _LITTLE * distance
    return Stranding(idle & (effects < _NEGLIGIBLE * distance), bool(steady and idle[np.abs(way) > AWAY].all()))


def off_the_flats(
    plant: NonlinearModel, initial: InitialCondition, plan: Iterate, lower: Array, upper: Array
) -> Array | None:
    """The plan's inputs, each at the far end of its range at the samples where it is on a flat. None if none is.

    It is on a flat if the tangent of some equation shows a negligible share of that equation's change to the far end.
    """
    inputs = plan.inputs
    (horizon, count) = plan.inputs.shape
    lower = np.where(np.isfinite(lower), lower, inputs - _UNLIMITED_RANGE)
    upper = np.where(np.isfinite(upper), upper, inputs + _UNLIMITED_RANGE)
    far = np.where(upper - inputs >= inputs - lower, upper, lower)

    order = len(initial.state)
    ends = plan.nodes.reshape(horizon, -1, order)[:, -1]
    points = np.hstack([np.vstack([initial.state, ends[:-1]]), with_inputs(initial.loads[:-1], inputs)])
    here = plant.rates_and_outputs(points)
    flat = np.zeros(inputs.shape, dtype=bool)
    for column in range(count):
        moved = points.copy()
        way = far[:, column] - inputs[:, column]
        moved[:, order + column] += way
        change = plant.rates_and_outputs(moved)[:, :, 0] - here[:, :, 0]
        tangent = here[:, :, 1 + order + column] * way[:, None]
        flat[:, column] = (np.abs(tangent) + 1e-9 < _NEGLIGIBLE * np.abs(change)).any(axis=1)
    return np.where(flat, far, inputs) if flat.any() else None
