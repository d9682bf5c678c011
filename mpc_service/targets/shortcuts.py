"""Quick ways to one round of the search for a nonlinear target, for a spec without economics."""

import daqp
import numpy as np
from scipy.linalg import lapack

from mpc_service.dynamics.system import Array
from mpc_service.spec.signals import Signals

_TRACE = 1e-9

Box = tuple[Array, Array]


class Shortcuts:
    """The steady outputs are K u + offsets. Each method is given a `box` of move limits inside the inputs' own."""

    def __init__(self, signals: Signals, input_limits: Array) -> None:
        self._box, self._soft = input_limits, np.array([each.scaled_limits for each in signals.outputs]).T
        self._banded = np.array([each.band is not None for each in signals.outputs])
        self._root_weights = np.sqrt([each.weight for each in signals.outputs])

    def least_squares(self, K: Array, offsets: Array, setpoints: Array, box: Box) -> Array | None:
        """The least u with the least weighted error, or None if that meets a soft limit or a move limit.

        An input that would pass its own limit is put on it. That is the optimum if the others stay inside theirs, and
        the error pushes it outwards, or else there is no error and the least |u| does, by u = G' multipliers.
        """
        G, wanted = self._root_weights[:, None] * K, self._root_weights * (setpoints - offsets)
        u = _minimum_norm(G, wanted)
        inside = np.minimum(np.maximum(u, self._box[0]), self._box[1])
        if np.count_nonzero(sides := np.sign(u - inside)):
            free = sides == 0
            u = inside * ~free
            u += free * _minimum_norm(G * free, wanted - G.dot(u))
            error = wanted - G.dot(u)
            push = G.T.dot(error) if np.abs(error).max() > 1e-12 else G.T.dot(_minimum_norm((G * free).T, u * free)) - u
            if not (sides * push)[~free].min() > 1e-9:
                return None
        limited = K.dot(u) + offsets - self._banded * setpoints
        margins = np.concatenate((u - box[0], box[1] - u, limited - self._soft[0], self._soft[1] - limited))
        return u if margins.min() >= 0 else None

    def held_back(self, K: Array, offsets: Array, setpoints: Array, box: Box, inputs: Array) -> Array | None:
        """The least weighted error within the soft limits, by one QP, or None unless that ends on a move limit.

        Near a peak there are many such rounds. Where the error leaves the `inputs` free, a trace of cost holds them.
        """
        G, wanted = self._root_weights[:, None] * K, self._root_weights * (setpoints - offsets)
        H, room = G.T.dot(G), self._soft + self._banded * setpoints - offsets
        trace = _TRACE * (H.diagonal().max() + _TRACE)
        H, g = H + trace * np.eye(len(H)), -G.T.dot(wanted) - trace * inputs
        lower, upper = np.concatenate((box, room), axis=1).clip(-1e30, 1e30)
        u, _, flag, _ = daqp.solve(H, g, K.copy(), upper, lower, primal_tol=1e-10)
        held = ((u <= box[0] + 1e-9) & (box[0] > self._box[0])) | ((u >= box[1] - 1e-9) & (box[1] < self._box[1]))
        return np.clip(u, *box) if flag == 1 and held.any() else None


def _minimum_norm(A: Array, b: Array) -> Array:
    """`numpy.linalg.lstsq`, whose wrapper takes longer than so small a problem."""
    padded = np.zeros(max(A.shape))
    padded[: len(b)] = b
    _, x, *_, failed = lapack.dgelss(A, padded, cond=1e-10)
    if failed:
        raise np.linalg.LinAlgError
    return np.asarray(x[: A.shape[1]])
