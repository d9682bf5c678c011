"""Nonlinear MPC by sequential quadratic programming, with the Gauss-Newton Hessian."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from mpc_service.control.mpc.base import without_outputs
from mpc_service.control.mpc.nonlinear import Aims, NonlinearMpc
from mpc_service.control.mpc.qp import Qp, Solution, weights
from mpc_service.control.mpc.shooting import Condensed, Iterate, Situation
from mpc_service.control.mpc.solvers.base import SolverError
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.schema import Spec

_ITERATIONS, _TOLERANCE = 20, 1e-3
_SHORTEST = 1 / 16  # share of a step
_REAL_TIME_SLACK = 100  # times the tolerance


class GaussNewtonMpc(NonlinearMpc):
    """Each iteration linearises the prediction along the last trajectory, and solves the linear MPC's QP with it.

    A step that leaves the model's domain, or that raises the cost, is halved. With `max_iterations` at 1 this is the
    real-time iteration, which converges over the samples and not within one.
    """

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        self._iterations, self._tolerance = (
            self.settings.max_iterations or _ITERATIONS,
            self.settings.tolerance or _TOLERANCE,
        )
        self._times = np.array(self.settings.move_times)
        self._qp: Qp | None = None
        self._uncontrolled: tuple[int, ...] = ()
        self._signals = spec.signals

    def _optimise(
        self, sample: Sample, situation: Situation, aims: Aims, guess: Iterate, cold: bool
    ) -> tuple[Iterate, Solution]:
        started, limit = perf_counter(), self.settings.time_limit
        # `base` is the last iterate that was accepted, and `full` is where its QP leads.
        iterate, share, size, solution = guess, 1.0, np.inf, None
        base = full = guess
        accepted: list[Condensed] = []
        for _ in range(max(self._iterations, _ITERATIONS if cold else 0)):
            try:
                condensed = self._shooting.condense(situation, iterate)
                # The first guess may break the limits, so its cost is no measure.
                if len(accepted) > 1 and share > _SHORTEST:
                    costs = (
                        self._cost(situation, aims, base, accepted[-1]),
                        self._cost(situation, aims, iterate, condensed),
                    )
                    if costs[1] > costs[0] * (1 + 1e-6) + 1e-12:
                        raise DomainError
                solution = self._solve(sample, situation, aims, iterate, condensed)
            except (DomainError, SolverError):
                if solution is None:
                    raise
                share /= 2
            else:
                moves = solution.changes.reshape(-1, len(situation.applied))[self._times].ravel()
                (full, size), base, share = (
                    self._shooting.expand(iterate, condensed, moves),
                    iterate,
                    min(1.0, 2 * share),
                )
                accepted.append(condensed)
                if size < self._tolerance:
                    return full, solution
            iterate = full if share == 1 else base.towards(full, share)
            if limit and perf_counter() - started > limit:
                break
        assert solution
        if self._iterations == 1 and size < _REAL_TIME_SLACK * self._tolerance:
            return iterate, solution
        late = limit and perf_counter() - started > limit
        warning = f"controller: the plan has not converged within {'the time limit' if late else 'max_iterations'}"
        return iterate, solution._replace(warnings=(*solution.warnings, warning))

    def _solve(self, sample: Sample, situation: Situation, aims: Aims, iterate: Iterate, local: Condensed) -> Solution:
        """The QP of one iteration. Its workspace is kept for as long as it suits the new matrices."""
        G, terminal = local.outputs[:, 1:], self._terminal_rows(aims, iterate, local)
        if sample.uncontrolled != self._uncontrolled:
            self._qp, self._uncontrolled = None, sample.uncontrolled
            self._signals = replace(
                self._spec.signals, outputs=without_outputs(self._spec.outputs, sample.uncontrolled)
            )
        if not (self._qp and self._qp.relinearise(G, terminal[:, 1:])):
            try:
                self._qp = Qp(self._signals, self.settings, G, terminal=terminal[:, 1:])
            except np.linalg.LinAlgError:
                raise DomainError from None
        terms = self._qp.terms(
            free=local.outputs[:, :1],
            references=aims.references.reshape(-1, 1),
            setpoints=aims.setpoints.reshape(-1, 1),
            applied=situation.applied[:, None],
            targets=aims.targets.reshape(-1, 1),
            terminal=terminal[:, :1] if len(terminal) else None,
        )
        return self._qp.solve(terms[:, 0], sample, aims.given_way)

    def _terminal_rows(self, aims: Aims, iterate: Iterate, local: Condensed) -> Array:
        """The terminal cost's rows, as a matrix on (1, Δu)."""
        if not len(aims.terminal_root):
            return local.outputs[:0]
        rows: Array = aims.terminal_root @ np.vstack([local.states[-1], local.inputs[-1]])
        rows[:, 0] += aims.terminal_root @ np.concatenate((iterate.nodes[-1, -1], iterate.inputs[-1]))
        rows[:, 0] -= aims.terminal_centre
        return rows

    def _cost(self, situation: Situation, aims: Aims, iterate: Iterate, local: Condensed) -> float:
        """The cost of an iterate's inputs, with the gaps in its states closed to first order."""
        (Q, R, T), outputs = weights(self._signals), self._signals.outputs
        moves = np.diff(iterate.inputs[self._times], axis=0, prepend=situation.applied[None])
        column = np.concatenate(((1.0,), moves.ravel()))
        y = (local.outputs @ column).reshape(aims.references.shape)
        lower, upper = np.array([each.scaled_limits for each in outputs]).T
        given_way = 0 * y if aims.given_way is None else aims.given_way.reshape(y.shape)
        limited = y - aims.setpoints * [each.band is not None for each in outputs]
        violations = limited - limited.clip(lower + given_way.clip(max=0), upper + given_way.clip(min=0))
        squares = (
            (y - aims.references) ** 2 * Q,
            violations**2 * [each.limit_weight for each in outputs],
            moves**2 * R,
            (iterate.inputs[: len(aims.targets)] - aims.targets) ** 2 * T,
            (self._terminal_rows(aims, iterate, local) @ column) ** 2,
        )
        return float(sum(each.sum() for each in squares))
