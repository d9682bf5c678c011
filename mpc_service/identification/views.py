"""What part of a long record to search on."""

import math

import numpy as np

from mpc_service.identification.logs.record import Record
from mpc_service.identification.regression import Regression
from mpc_service.identification.search import sketch

SAMPLES = 6_000
"""About how many samples the search works on."""
_PIECE = 1_000


def coarsest(record: Record) -> int:
    """The stride that leaves SAMPLES, or 100 in the longest segment."""
    return min(-(-len(record.time) // SAMPLES), int(record.duration / record.interval) // 100) or 1


def view_of(record: Record) -> Record:
    """A long record is averaged down to SAMPLES. If its dynamics are too quick for that, its liveliest pieces are
    averaged less, for as long as that explains the record better.
    """
    stride = coarsest(record)
    view = _liveliest(record.coarse(stride))
    least = math.inf
    best = view
    whole = Regression(record)
    while stride > 1:
        problem = Regression(view)
        total = problem.target @ problem.target
        rough = sketch(problem, thorough=False).channels
        main = [each for each in rough if np.sum(problem.regressors([each]) ** 2) * each.gain**2 > 0.01 * total]
        resolved = min((each.slowest for each in main), default=0) >= 3 * view.interval
        if resolved and view is best:
            break
        if (cost := whole.solve(main).cost) > 1.5 * least:
            return best
        if resolved:
            break
        best = view
        least = cost
        stride = max(1, stride // 6)
        view = _liveliest(record.coarse(stride))
    return view


def _liveliest(record: Record) -> Record:
    """Pieces in which every driver moves as much as can be."""
    drivers = record.moving
    count = max(SAMPLES // _PIECE, len(drivers))
    if len(record.time) <= 1.2 * count * _PIECE or not drivers:
        return record
    pieces = [
        slice(start, min(start + _PIECE, part.stop))
        for part in record.segments
        for start in range(part.start, part.stop, _PIECE // 2)
    ]
    lively = np.array(
        [record.drivers[drivers, each].var(axis=1) * np.isfinite(record.outputs[0, each]).sum() for each in pieces]
    )
    lively /= lively.max(axis=0) + 1e-300
    chosen: list[slice] = []
    covered = np.zeros(len(drivers))
    free = np.ones(len(pieces), dtype=bool)
    while free.any() and len(chosen) < count and (len(chosen) < SAMPLES // _PIECE or covered.min() < 1):
        index = int(np.where(free, np.sqrt(covered + lively).sum(axis=1), -1).argmax())
        covered += lively[index]
        chosen.append(pieces[index])
        free[max(index - 1, 0) : index + 2] = False
    view = record.pieces(sorted(chosen, key=lambda each: each.start))
    for part in view.segments:
        view.outputs[0, part.start : part.start + (part.stop - part.start) // 5] = np.nan  # not yet at steady state
    return view
