"""Which input should control which output, from relative gains (Hao, Liu and Tan, 2010)."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from mpc_service.dynamics.system import Array

# Loops whose relative gain is outside this range disturb each other too much to be tuned one by one.
INDEPENDENT = (2 / 3, 4.0)

Block = list[tuple[int, int]]  # (row, column) of each of its loops


def rank(matrix: Array) -> int:
    """The rank after equilibration, so that the units of the signals do not decide it."""
    for axis in (1, 0):
        largest = abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(largest == 0, 1, largest)
    return int(np.linalg.matrix_rank(matrix, rtol=1e-9))


def relative_gains(gains: Array) -> Array | None:
    """G x (G^-1)' element by element, with the pseudo-inverse if G is not square. None if G lacks full rank."""
    rows, columns = gains.shape
    if rank(gains) < min(rows, columns):
        return None
    gains = gains / abs(gains).max(axis=int(rows <= columns), keepdims=True)
    return np.asarray(gains * (np.linalg.inv(gains) if rows == columns else np.linalg.pinv(gains, 0)).T + 0.0)


def niederlinski(gains: Array, blocks: list[Block]) -> float:
    """det G over the product of its blocks' determinants. Below 0, no integral control of the blocks is stable."""
    whole = np.linalg.slogdet(_part(gains, [loop for block in blocks for loop in block]))
    parts = [np.linalg.slogdet(_part(gains, block)) for block in blocks]
    sign = whole.sign * np.prod([part.sign for part in parts])
    return float(sign and sign * np.exp(whole.logabsdet - sum(part.logabsdet for part in parts)))


def recommend(gains: Array, effective: Array) -> list[Block] | None:
    """Loops and blocks, from the steady and the effective gains. None if no choice of signals has full rank."""
    overall = relative_gains(gains)
    if overall is None:
        return None
    # Of a plant that is not square, first choose the signals that matter most at steady state.
    rows, columns = map(np.sort, linear_sum_assignment(overall.clip(0, 1), maximize=True))
    gains = gains[np.ix_(rows, columns)]
    relative = relative_gains(effective[np.ix_(rows, columns)])
    if relative is None or rank(gains) < len(gains):
        return None
    candidates = [[[loop] for loop in loops] for loops in _assignments(relative)]
    blocks = next((each for each in candidates if niederlinski(gains, each) > 0), candidates[0])

    def coupling(pair: tuple[Block, Block]) -> float:
        return float(abs(_part(relative, *pair)).sum() + abs(_part(relative, *pair[::-1])).sum())

    while len(blocks) > 1:
        weak = [block for block in blocks if not _independent(_part(relative, block))]
        if not weak and niederlinski(gains, blocks) > 0:
            break
        pairs = [pair for pair in combinations(blocks, 2) if not weak or pair[0] in weak or pair[1] in weak]
        first, second = max(pairs, key=coupling)
        blocks = sorted([*(block for block in blocks if block not in (first, second)), sorted(first + second)])
    return [[(int(rows[row]), int(columns[column])) for row, column in block] for block in blocks]


def _assignments(relative: Array) -> Iterator[Block]:
    """The loops whose relative gains are nearest to 1 by ratio, then the best ways to do without each of them."""
    costs = abs(np.log(relative.clip(1e-100)))
    best = linear_sum_assignment(costs)[1]
    choices = [best]
    for row, column in enumerate(best):
        without = costs.copy()
        without[row, column] = 1e9
        choices.append(linear_sum_assignment(without)[1])
    for columns in sorted(choices, key=lambda each: costs[range(len(each)), each].sum()):
        yield list(enumerate(columns.tolist()))


def _independent(relative: Array) -> bool:
    shares = np.concatenate([relative.sum(axis=0), relative.sum(axis=1)])
    return bool(INDEPENDENT[0] <= shares.min() and shares.max() <= INDEPENDENT[1])


def _part(matrix: Array, rows: Block, columns: Block | None = None) -> Array:
    return matrix[np.ix_([row for row, _ in rows], [column for _, column in columns or rows])]
