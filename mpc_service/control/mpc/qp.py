"""The MPC's cost and limits as a quadratic program (QP) in the scaled moves."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpc_service.control.mpc.conditioning import conditioned, well_conditioned, well_conditioned_up_to
from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.dynamics.system import Array, scales
from mpc_service.dynamics.varying import by_move, limits_ahead, reachable
from mpc_service.solvers import make_solver
from mpc_service.solvers.base import UNBOUNDED, Problem
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.signals import Signals

RELAXED = 1e-3
_DRIFT = (
    1e4  # how far the Hessian's diagonal may move from the one that the variables and the cost's unit were chosen for
)
_DAMPED = "controller: the QP is too ill-conditioned for double precision, so its moves are damped; check the scales"


class Solution(NamedTuple):
    """The optimal plan."""

    changes: Array
    """The scaled change of each input at each sample of the control horizon, by sample and then input."""
    soft_limits: tuple[str, ...] = ()
    """The names of those that bind."""
    relaxed: bool = False
    """Whether any gives way noticeably."""
    warnings: tuple[str, ...] = ()
    """How the problem that was solved differs from the one that was posed."""
    warm_start: Memory = ()
    """What else a law keeps for its next solve."""


class Qp:
    """With the predicted outputs Y = free + G Δu, and the planned inputs U = u + S Δu, it minimises

        (Y - r)' Q (Y - r) + Δu' R Δu + (U - U_t)' T (U - U_t) + sum(limit_weight violation^2) + |terminal|^2

    Half of that is Δu' H Δu / 2 + g' Δu, plus the penalty and a constant, with

        H = G' Q G + R + S' T S
        g = G' Q (free - r) + S' T (u - U_t)

    Q, R and T are the diagonals of `weight`, `move_weight` and `target_weight`. A terminal cost acts like further rows
    of Y with a weight of 1. The rows that are bounded are Δu (rate limits), its running sums (input limits) and G Δu
    (soft limits, one per predicted sample). Only g and a shift of each row's bounds depend on the sample. Together they
    are the *terms*.

    For an unstable plant or an ill-conditioned H, the same problem is posed in other variables x: Δu = base + moves x.
    """

    def __init__(
        self, signals: Signals, settings: Mpc, G: Array, moves: Array | None = None, terminal: Array | None = None
    ) -> None:
        """`G`, `moves` (Δu) and `terminal` have a column for each variable. By default the variables are Δu."""
        inputs = signals.inputs
        outputs = signals.outputs
        self._times = settings.move_times
        horizon = settings.prediction_horizon
        count = len(self._times)
        self._control_horizon = settings.control_horizon
        self.variables = G.shape[1]
        self._layout = Layout(signals)
        self._signals = signals
        self._S = S = np.kron(np.arange(settings.control_horizon)[:, None] >= self._times, np.eye(len(inputs)))
        Q, R, T = (
            np.tile(*each) for each in zip(weights(signals), (horizon, count, len(S) // len(inputs)), strict=True)
        )
        plain = moves is None
        moves = np.eye(self.variables) if moves is None else moves
        terminal = np.zeros((0, self.variables)) if terminal is None else terminal
        factor = np.vstack([G, moves, S @ moves, terminal]) * np.sqrt(np.r_[Q, R, T, np.ones(len(terminal))])[:, None]
        self.cost_unit, H, self._basis, damped = conditioned(
            factor, strictly_convex=bool(R.all()), keep_variables=plain
        )
        self._plain = self._basis is None
        self._warnings = (_DAMPED,) if damped else ()
        self.Q, self._R = Q / self.cost_unit, R / self.cost_unit
        self._limited = np.array([each.limited for each in outputs])
        self._any_limited = self._limited.any()
        reached = self._reached(G)
        self._soft = np.flatnonzero(reached)
        self._is_soft = reached.tobytes()
        self.G, self._moves, self._terminal = (self.in_variables(each) for each in (G, moves, terminal))
        self._by_inputs = (S @ self._moves).T * T / self.cost_unit  # S' T
        self._by_applied = self._by_inputs.reshape(self.variables, -1, len(inputs)).sum(axis=1)

        self._bounded = np.flatnonzero([each.min is not None or each.max is not None for each in inputs] * count)
        self._bounded_inputs = self._bounded % len(inputs)
        self._sums = np.kron(np.tri(count), np.eye(len(inputs)))[self._bounded]
        self._banded = np.tile([each.band is not None for each in outputs], horizon)[self._soft]
        self._any_banded = self._banded.any()
        self._any_targets = T.any()
        self._rates = np.array(
            [each.max_rate * signals.sample_time / each.scale if each.max_rate else UNBOUNDED for each in inputs]
        )
        # A solver's first rows are its variables. Unless those are Δu, they are free.
        self._free_rows = free = 0 if self._plain else self.variables
        self._rate_rows = slice(free, free + self.variables)
        bounds = [
            np.tile([-UNBOUNDED, UNBOUNDED], (free, 1)),
            np.tile(self._rates, count)[:, None] * [-1, 1],
            np.tile([each.scaled_limits for each in inputs], (count, 1))[self._bounded],
            np.tile([each.scaled_limits for each in outputs], (horizon, 1))[self._soft],
        ]
        lower, upper = np.vstack(bounds).T.clip(-UNBOUNDED, UNBOUNDED).copy()
        rows = np.vstack([np.eye(free, self.variables), self._moves, self._sums @ self._moves, self.G[self._soft]])
        penalties = np.tile([each.limit_weight for each in outputs], horizon)[self._soft] / self.cost_unit
        self._constant_hessian = H - self._varying_hessian()
        self._least, self._most = H.diagonal() / _DRIFT, H.diagonal() * _DRIFT
        self._surely_conditioned = well_conditioned_up_to(self._R.min() * self._plain)  # since H >= R
        self.problem = Problem(H, rows, penalties, lower, upper)
        self.solver = make_solver(settings.solver, self.problem, settings.time_limit)

        self._by_offsets = np.zeros((self.variables + len(rows), len(inputs)))
        self._by_offsets[self.variables :][self._rate_rows.stop : self.problem.hard] = np.diag(1 / scales(inputs))[
            self._bounded_inputs
        ]
        self._input_limits = [
            (-math.inf if each.min is None else each.min, math.inf if each.max is None else each.max) for each in inputs
        ]
        labels = [[each.limit_path(side) for side in ("min", "max")] for each in outputs]
        self._soft_labels = [labels[row % len(outputs)] for row in self._soft.tolist()]

    def in_variables(self, matrix: Array) -> Array:
        """A matrix with columns like those of the constructor's G, in the solver's variables."""
        return matrix if self._basis is None else matrix @ self._basis

    def relinearise(self, G: Array, terminal: Array) -> bool:
        """Take another G and terminal cost. False if the variables or the rows do not suit them, and a new QP must."""
        if self._warnings or (self._any_limited and self._reached(G).tobytes() != self._is_soft):
            return False
        self.G, self._terminal = self.in_variables(G), self.in_variables(terminal)
        diagonal = (H := self._constant_hessian + self._varying_hessian()).diagonal()
        if np.count_nonzero((diagonal < self._least) | (diagonal > self._most)):
            return False
        if not (np.maximum.reduce(diagonal) < self._surely_conditioned or well_conditioned(H)):
            return False
        rows = self.problem.rows
        self.solver.replace(
            H, np.concatenate((rows[: self.problem.hard], self.G.take(self._soft, 0))) if len(self._soft) else rows
        )
        return True

    def terms(
        self,
        *,
        free: Array | None = None,
        references: Array | None = None,
        setpoints: Array | None = None,
        applied: Array | None = None,
        targets: Array | None = None,
        base: Array | None = None,
        terminal: Array | None = None,
    ) -> Array:
        """g, followed by the shift of each row's bounds. It is linear in the arguments, which have a column per case.

        Args:
            free: The outputs at samples 1..P with the variables at 0, by sample and then output.
            references: r, in the same order.
            setpoints: What bands are centred on, in the same order.
            applied: u, the inputs that are being applied.
            targets: U_t, the target inputs at samples 0..M-1, by sample and then input.
            base: Δu with the variables at 0.
            terminal: The terminal cost's rows with the variables at 0.
        """
        cases = next(each.shape[1] for each in (free, applied, targets) if each is not None)
        size = self.variables
        hard = self.problem.hard
        terms = np.zeros((size + len(self.problem.rows), cases))
        g = terms[:size]
        shift = terms[size:]
        rates = shift[self._rate_rows]
        positions = shift[self._rate_rows.stop : hard]
        soft = shift[hard:]
        errors = 0 if free is None else free
        if free is not None or references is not None:
            g += self.G.T.dot(self.Q[:, None] * (errors if references is None else errors - references))
        if free is not None:
            soft -= free.take(self._soft, axis=0)
        if setpoints is not None and self._any_banded:
            soft += self._banded[:, None] * setpoints.take(self._soft, axis=0)
        if applied is not None:
            g += self._by_applied.dot(applied)
            positions -= applied.take(self._bounded_inputs, axis=0)
        if targets is not None and self._any_targets:
            g -= self._by_inputs.dot(targets)
        if base is not None:
            g += self._moves.T @ (self._R[:, None] * base) + self._by_inputs @ (self._S @ base)
            rates -= base
            positions -= self._sums @ base
        if terminal is not None:
            g += self._terminal.T @ terminal / self.cost_unit
        return terms

    def price_terms(self, prices: Array) -> Array:
        """What the cost prices' (U, Y) adds to g. `prices` has a row for each sample."""
        inputs, outputs = np.hsplit(prices / (2 * self.cost_unit), [len(self._rates)])
        from_then_on = np.cumsum(inputs[::-1], axis=0)[::-1][self._times]
        return np.asarray(outputs.ravel() @ self.G + from_then_on.ravel() @ self._moves)

    def solve(self, terms: Array, sample: Sample, relaxation: Array | None = None) -> Solution:
        """The optimum for one case's terms. Raises SolverError.

        `relaxation` says how far past its limits, with the sign, each output at samples 1..P may be at no cost.
        """
        applied = sample.commands or sample.values[self._layout.applied]
        ordinary = relaxation is None and not (sample.held or sample.varying)
        if sample.offsets:  # the input limits are on the commands, and the variables move the positions
            terms = terms + self._by_offsets.dot(sample.offsets)
        for u, (low, high) in zip(applied, self._input_limits):  # noqa: B905 - strict is slow
            ordinary = ordinary and low <= u <= high
        bounds = None if ordinary else self._bounds(terms, sample, relaxation)
        changes, violations, warnings = self.solver.solve(terms, bounds)
        if not self._plain:
            changes = self._changes(changes, terms)
        if len(self._times) < self._control_horizon:
            blocks = changes
            changes = np.zeros(self._control_horizon * len(applied))
            changes.reshape(-1, len(applied))[self._times] = blocks.reshape(-1, len(applied))
        if violations is None:
            return Solution(changes, (), False, self._warnings + warnings)
        rows = violations.nonzero()[0]
        amounts = violations[rows].tolist()
        names = {self._soft_labels[row][by > 0]: None for row, by in zip(rows.tolist(), amounts, strict=True)}
        return Solution(changes, tuple(names), max(map(abs, amounts), default=0) > RELAXED, self._warnings + warnings)

    def unconstrained(self, terms: Array, held: tuple[int, ...] = ()) -> Array:
        """Δu with no limit at work, x = -H^-1 g, with a column for each case. The `held` inputs' rows of Δu are 0."""
        H = self.problem.hessian
        g = terms[: self.variables]
        base = -terms[self.variables :][self._rate_rows]
        rows = np.isin(np.arange(len(self._moves)) % len(self._rates), held)
        fixed = self._moves[rows]
        conditions = np.block([[H, fixed.T], [fixed, np.zeros((len(fixed), len(fixed)))]])
        return self._changes(-np.linalg.solve(conditions, np.vstack([g, base[rows]]))[: self.variables], terms)

    def soft_rows(self, predictions: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Which of these rows of G have soft limits, and their rows in the QP."""
        _, which, rows = np.intersect1d(predictions, self._soft, return_indices=True)
        return which, self.problem.hard + rows

    def _varying_hessian(self) -> Array:
        H: Array = (self.G.T * self.Q).dot(self.G)
        return H + self._terminal.T @ self._terminal / self.cost_unit if len(self._terminal) else H

    def _reached(self, G: Array) -> NDArray[np.bool_]:
        """Which rows of G have soft limits. No move reaches those in a dead time, and zero rows upset the solvers."""
        squares = np.vecdot(G, G).reshape(-1, len(self._limited))
        return np.asarray(self._limited & (squares > 1e-18 * np.maximum.reduce(squares)))

    def _changes(self, x: Array, terms: Array) -> Array:
        """Δu = base + moves x, where the rate limits' shift is -base."""
        changes: Array = self._moves.dot(x) - terms[self.variables :][self._rate_rows]
        return changes

    def _bounds(self, terms: Array, sample: Sample, relaxation: Array | None) -> tuple[Array, Array]:
        """The bounds at a sample that is out of the ordinary."""
        problem = self.problem
        shift = terms[self.variables :]
        lower, upper = problem.lower.copy(), problem.upper.copy()
        rates = self._rates.copy()
        rates[list(sample.held)] = 0
        upper[self._rate_rows] = np.tile(rates, len(self._times))
        lower[self._rate_rows] = -upper[self._rate_rows]

        # An input outside its limits walks back at its rate: a hair short of it, lest the feasible set be a point.
        rows = slice(self._rate_rows.stop, problem.hard)
        count = len(rates)
        limits = limits_ahead(self._signals, sample.varying, len(self.G) // len(self._limited))
        if len(self._bounded):
            commands = np.zeros(count)
            commands[self._bounded_inputs] = self._sums @ shift[self._rate_rows] - shift[rows]
            lowest, highest = by_move(limits[..., :count], self._times)
            ends = reachable(lowest, highest, commands, rates * (1 - 1e-9))
            for bounds, end, far in zip((lower, upper), ends, (-UNBOUNDED, UNBOUNDED), strict=True):
                bounds[rows] = np.where(rates > 0, end, far).ravel()[self._bounded].clip(-UNBOUNDED, UNBOUNDED)
        if sample.varying:
            soft = limits[..., count:].reshape(2, -1)[:, self._soft]
            lower[problem.hard :], upper[problem.hard :] = soft.clip(-UNBOUNDED, UNBOUNDED)
        if relaxation is not None:
            lower[problem.hard :] += relaxation[self._soft].clip(max=0)
            upper[problem.hard :] += relaxation[self._soft].clip(min=0)
        return lower, upper


def weights(signals: Signals) -> tuple[Array, Array, Array]:
    """The diagonals of Q, R and T for one sample."""
    return (
        np.array([each.weight for each in signals.outputs]),
        np.array([each.move_weight for each in signals.inputs]),
        np.array(signals.target_weights),
    )
