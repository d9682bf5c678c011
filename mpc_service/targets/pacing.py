"""How fast the target is led to a new economic optimum."""

import math

import numpy as np

from mpc_service.dynamics.system import Array
from mpc_service.targets.goals import Conditions, Goals

_SMALL_STEP = 0.01  # scales
_LONG_PUSH, _SHORT_PUSH = 100, 10  # scales
_SLOW_SHARE = 0.02


def paced(goals: Goals, conditions: Conditions, best: Array, last: Array | None, share: float) -> Array:
    """s = near + share (best - near), where `near` is the point nearest to the `last` target that meets the ranks.

    Every point between the two meets the ranks as well as the best does. So limits and setpoints act at once, and only
    the prices and the ideals are paced. The first target is led from the applied inputs.
    """
    if last is None:
        last = np.concatenate((best[: -len(conditions.applied)], conditions.applied))
    elif goals.priced and math.dist(best.tolist(), last.tolist()) > _SMALL_STEP:
        best = _without_jump(goals, conditions, best, last)
    if share == 1:
        return best
    near = goals.nearest(conditions, last)
    return near + share * (best - near)


def _without_jump(goals: Goals, conditions: Conditions, best: Array, last: Array) -> Array:
    """Noise can throw the best from one end to the other of an edge along which the cost is nearly equal.

    The point nearest to last - push c/|c| moves along each edge by `push` times its slope. If a long push finds the
    least cost, no flat edge is in the way. Otherwise a short push takes what pays, and creeps along the rest.
    """
    downhill = -goals.cost / np.linalg.norm(goals.cost)
    if downhill.dot(best - goals.nearest(conditions, last + _LONG_PUSH * downhill)) < 1e-8:
        return best
    return goals.nearest(conditions, last + _SLOW_SHARE * (best - last) + _SHORT_PUSH * downhill)


def share_of_step(cost: Array, step: Array, share: float) -> float:
    """The same for a nonlinear model, which has no edges: a long step that barely changes the cost is taken slowly."""
    length = float(np.linalg.norm(step))
    steepest = float(np.linalg.norm(cost)) * length
    flat = length > _SMALL_STEP and 1e-9 * steepest < abs(cost.dot(step)) < steepest / _LONG_PUSH
    return min(share, _SLOW_SHARE) if flat else share
