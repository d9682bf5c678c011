"""The part of each input's moves that outside signals explain.

Under feedback an input also answers the noise, and a fit to that part finds the controller's inverse. So the model is
judged only by the input's projection on setpoints, measured disturbances and moves by hand: the projection method of
Forssell and Ljung (IEEE Transactions on Automatic Control 45, 2000).
"""

import numpy as np
from scipy.signal import lfilter

from mpc_service.assessment.operation import Mask, Operation
from mpc_service.dynamics.system import Array

_SIGNIFICANT = 4  # an F statistic, which is about 1 for a signal that explains nothing


def outside_moves(operation: Operation, moves: Array, settling: int) -> Array:
    """`moves` are the drivers' changes from one sample to the next. Those of the disturbances come back as they are."""
    inputs = len(operation.positions)
    by_hand = operation.by_hand
    setpoints = np.nan_to_num(np.diff(operation.setpoints, prepend=np.nan)) * operation.automatic
    # In manual a setpoint may follow its measurement, and nothing else acts on it.
    signals = np.vstack([setpoints, moves[inputs:], moves[:inputs] * by_hand]) * operation.automatic
    signals[:, list(operation.bounds[:-1])] = 0
    blocks = [_filtered(each / np.abs(each).max(), settling) for each in signals if each.any()]
    found = moves.copy()
    found[:inputs] *= by_hand
    if blocks:
        rows = np.vstack(blocks)
        grams = dict[bytes, Array]()
        for own, free, explained in zip(moves, ~by_hand, found, strict=False):
            if (gram := grams.get(free.tobytes())) is None:
                grams[free.tobytes()] = gram = rows @ (rows * free).T
            explained += _projection(own, free, rows, gram, len(blocks[0])) * free
    return found


def _filtered(changes: Array, settling: int) -> Array:
    """A basis for the loop's response: the first few samples one by one, and then ever slower pairs of lags."""
    rows = [np.r_[np.zeros(delay), changes[: len(changes) - delay]] for delay in range(4)]
    for pole in np.exp(-1 / np.geomspace(2.0, float(max(settling / 2, 8.0)), 5)):
        rows.append(lfilter([0, 1 - pole], [1, -pole], changes))
        rows.append(lfilter([0, 1 - pole], [1, -pole], rows[-1]))
    return np.array(rows, dtype=np.float32).astype(float)


def _projection(moves: Array, free: Mask, rows: Array, gram: Array, size: int) -> Array:
    """On those blocks of rows that explain more than chance would."""
    gram = gram + np.diag(1e-8 * gram.diagonal() + 1e-12)
    shared = rows @ (moves * free)
    inverse = np.linalg.inv(gram)
    weights = inverse @ shared
    variance = max(float(moves @ (moves * free) - weights @ shared), 0) / max(free.sum() - len(rows), 1)
    kept = np.zeros(len(rows), dtype=bool)
    for block in (slice(start, start + size) for start in range(0, len(rows), size)):
        kept[block] = (
            weights[block] @ np.linalg.solve(inverse[block, block], weights[block]) > _SIGNIFICANT * size * variance
        )
    weights = np.zeros(len(rows))
    weights[kept] = np.linalg.solve(gram[np.ix_(kept, kept)], shared[kept])
    return np.asarray(weights @ rows)
