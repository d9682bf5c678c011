"""The best affine combination of the plans that cooperating parts have proposed at one sample.

Turns alone creep along a valley of the cost, such as that of a soft limit which binds. A linear model's outputs are
affine in the plan, so the cost of any combination follows from the proposals' own predictions, with no further trial.
Minimising over the span of the last steps is what Zibulevsky calls sequential subspace optimisation.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpc_service.control.move import Move
from mpc_service.control.mpc.base import by_name
from mpc_service.control.mpc.objective import Weights
from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.solvers import make_solver
from mpc_service.solvers.base import UNBOUNDED, Problem
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.models import StateSpace, TransferMatrix
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Signal

_PROPOSALS = 40
_ROUNDING = 1e-8  # scales: a smaller difference between two plans gives no direction


def can_combine(spec: Spec) -> bool:
    """Whether the cost is a known function of the plan and its predicted outputs."""
    assert isinstance(spec.controller, Mpc)
    plain = not (spec.signals.economic or spec.signals.dynamic or spec.controller.terminal_cost)
    in_service = all(each.in_service for each in spec.outputs)
    return plain and in_service and isinstance(spec.model, StateSpace | TransferMatrix)


def best_combination(
    spec: Spec, proposals: Sequence[Move], setpoints: Mapping[str, float], last: Mapping[str, float]
) -> dict[str, list[float]]:
    """Of trial moves with their plans, after the `last` move. It costs no more than the newest. Raises SolverError.

    With U = U0 + V z and Y = Y0 + G z, where V is an orthonormal basis of their differences, this is the MPC's QP in z.
    """
    assert isinstance(spec.controller, Mpc)
    plans = [each.plan for each in proposals[-_PROPOSALS:] if each.plan]
    inputs = np.array([_scaled(spec.inputs, each.inputs) for each in plans])
    outputs = np.array([_scaled(spec.outputs, each.outputs) for each in plans])
    U, Y = inputs[-1], outputs[-1]
    mixes, sizes, directions = np.linalg.svd((inputs - U).reshape(len(plans), -1), full_matrices=False)
    if not (size := np.count_nonzero(sizes > _ROUNDING)):
        return by_name(spec.inputs, U)
    # Each of these has a last axis over z.
    V = directions[:size].T.reshape(*U.shape, size)
    G = np.tensordot(outputs - Y, mixes[:, :size] / sizes[:size], (0, 0))
    moves, by_moves = np.diff(U, axis=0, prepend=_scaled(spec.inputs, last)[None]), np.diff(V, axis=0, prepend=0)

    own = Weights.of(spec.signals)
    r = _scaled(spec.outputs, setpoints)
    planned = slice(spec.controller.control_horizon)
    off_target = U[planned] - _scaled(spec.inputs, proposals[-1].targets)
    terms = ((own.Q, Y - r, G), (own.R, moves, by_moves), (own.T, off_target, V[planned]))
    H = sum(np.einsum("s,ksa,ksb->ab", weight, slopes, slopes) for weight, _, slopes in terms)
    g = sum(np.einsum("s,ks,ksa->a", weight, values, slopes) for weight, values, slopes in terms)

    low, high = np.array([each.scaled_limits for each in spec.inputs]).T
    rates = np.array([(each.max_rate or np.inf) * spec.sample_time / each.scale for each in spec.inputs])
    centred = Y - r * own.banded
    free = (np.eye(int(size)), np.full(size, -np.inf), np.full(size, np.inf))
    levels = _rows(V, np.minimum(low - U, 0), np.maximum(high - U, 0))
    changes = _rows(by_moves, np.minimum(-rates - moves, 0), np.maximum(rates - moves, 0))
    *soft, penalties = _rows(G, own.limits[0] - centred, own.limits[1] - centred, own.limit_weights + 0 * Y)
    rows, lower, upper = (np.concatenate(each) for each in zip(free, levels, changes, soft, strict=True))
    problem = Problem(np.asarray(H), rows, penalties, lower.clip(min=-UNBOUNDED), upper.clip(max=UNBOUNDED))
    z = make_solver("daqp", problem).solve(np.r_[g, np.zeros(len(rows))], eased=False)[0]
    return by_name(spec.inputs, U + V @ z)


def _scaled(signals: Sequence[Signal], values: Mapping[str, Any]) -> Array:
    """With a last axis over the signals."""
    return np.asarray((np.transpose([values[each.name] for each in signals]) - nominals(signals)) / scales(signals))


def _rows(slopes: Array, lower: Array, upper: Array, *others: Array) -> tuple[Array, ...]:
    """The rows that have a bound, and that z moves."""
    kept = (np.isfinite(lower) | np.isfinite(upper)) & (np.abs(slopes).max(axis=2) > 1e-6)
    return tuple(each[kept] for each in (slopes, lower, upper, *others))
