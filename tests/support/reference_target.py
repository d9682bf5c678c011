"""The steady target written out a second time, as a sequence of QPs and an LP in the user's units.

The QPs go to SciPy's NNLS and the LP to HiGHS. Each result is kept by a constraint on the later ones.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from tests.support.reference import least_squares_with_inequalities

SLACK = 1e-9


def reference_target(spec, gain, offset, setpoints, held=None, uncontrolled=()):
    """The inputs, for the steady outputs offset + gain u. `held` maps an input's index to its value."""
    inputs, outputs, held = spec.inputs, spec.outputs, held or {}
    nominal, scale = np.array([(each.nominal, each.scale) for each in inputs]).T
    # u = start + basis x, with G x >= h.
    start = np.array([held.get(j, each.nominal) for j, each in enumerate(inputs)])
    basis = np.diag(scale)[:, [j not in held for j in range(len(inputs))]]
    limits = []  # (row, bound) for row u >= bound, in scales

    for j, each in enumerate(inputs):
        for sign, bound in ((1, each.min), (-1, each.max)):
            if bound is not None and j not in held:
                limits.append((sign * np.eye(len(inputs))[j] / each.scale, sign * bound / each.scale))

    def inequalities(pairs):
        rows, bounds = np.reshape([row for row, _ in pairs], (-1, len(inputs))), np.array([b for _, b in pairs])
        return rows @ basis, bounds - rows @ start

    def movable():
        G, h = inequalities(limits)
        keep = np.linalg.norm(G, axis=1) > 1e-9
        return G[keep], h[keep] - SLACK

    def minimise(goals, soft=()):
        """The least sum of weight (row u - wanted)^2 and weight max(bound - row u, 0)^2."""
        nonlocal start, basis
        if not basis.size or not (goals or soft):
            return
        size, count = basis.shape[1], len(soft)
        (G, h), (E, f), (S, s) = movable(), inequalities([g[:2] for g in goals]), inequalities([g[:2] for g in soft])
        roots, x = np.sqrt([each[2] for each in (*goals, *soft)]), np.zeros(size)
        cost = np.block([[E, np.zeros((len(E), count))], [np.zeros((count, size)), np.eye(count)]]) * roots[:, None]
        rows = np.block([[G, np.zeros((len(G), count))], [S, np.eye(count)]])
        for _ in range(4):  # a pull to the last answer makes it unique, and fades
            wanted = np.r_[np.r_[f, np.zeros(count)] * roots, 1e-4 * x]
            stacked = np.vstack([cost, 1e-4 * np.eye(size, size + count)])
            x = least_squares_with_inequalities(stacked, wanted, rows, np.r_[h, s])[:size]
        start = start + basis @ x
        limits.extend((row, min(bound, row @ start)) for row, bound, _ in soft)
        limits[:] = [(row, min(bound, row @ start)) for row, bound in limits]
        if np.abs(E).max(initial=0) > 1e-9:
            basis = basis @ null_space(E, 1e-9)

    counted = [(i, each) for i, each in enumerate(outputs) if i not in uncontrolled]
    for rank in sorted({rank for each in outputs for rank in (each.limit_priority or 1, each.setpoint_priority or 2)}):
        goals, soft = [], []
        for i, each in counted:
            row, r = gain[i] / each.scale, setpoints[i]
            if each.weight and (each.setpoint_priority or 2) == rank:
                goals.append((row, (r - offset[i]) / each.scale, each.weight))
            for sign, bound in zip(
                (1, -1), (r - each.band, r + each.band) if each.band else (each.min, each.max), strict=True
            ):
                if bound is not None and (each.limit_priority or 1) == rank:
                    soft.append((sign * row, sign * (bound - offset[i]) / each.scale, each.limit_weight))
        minimise(goals, soft)

    cost = np.array([each.price or 0 for each in inputs]) + sum((each.price or 0) * gain[i] for i, each in counted)
    if np.abs(cost @ basis).max(initial=0) > 1e-9:
        (G, h), cost = movable(), cost / np.linalg.norm(cost @ basis)
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        start = start + basis @ linprog(cost @ basis, -G, -h, bounds=(None, None), options=tight).x
        basis = basis @ null_space([cost @ basis])
        limits[:] = [(row, min(bound, row @ start)) for row, bound in limits]
    rows = np.diag(1 / scale)
    minimise([(rows[j], each.ideal / each.scale, 1) for j, each in enumerate(inputs) if each.ideal is not None])
    minimise([(row, wanted, 1) for row, wanted in zip(rows, nominal / scale, strict=True)])
    return start
