"""Nonlinear MPC by sequential quadratic programming, with the Gauss-Newton Hessian."""

from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from mpc_service.control.mpc.base import without_outputs
from mpc_service.control.mpc.nonlinear import Aims, NonlinearMpc
from mpc_service.control.mpc.qp import Qp, Solution, weights
from mpc_service.control.mpc.secant import MissingCurvature
from mpc_service.control.mpc.shooting import Condensed, Iterate, Situation
from mpc_service.control.mpc.solvers.base import SolverError
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.schema import Spec

_ITERATIONS, _TOLERANCE = 20, 1e-3
_REAL_TIME_SLACK = 100  # times the tolerance


class _Step(NamedTuple):
    """One iteration."""

    start: Iterate
    local: Condensed
    solution: Solution
    moves: Array
    """The QP's Δu, which leads to `end`."""
    end: Iterate
    size: float


class GaussNewtonMpc(NonlinearMpc):
    """Each iteration linearises the prediction along the last trajectory, and solves the linear MPC's QP with it.

    A step that leaves the model's domain is halved, and so are the steps after one that swings back as far as it went.
    With `max_iterations` at 1 this is the real-time iteration, which converges over the samples and not within one.
    """

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        self._iterations = self.settings.max_iterations or _ITERATIONS
        self._tolerance = self.settings.tolerance or _TOLERANCE
        self._times = np.array(self.settings.move_times)
        self._qp: Qp | None = None
        self._uncontrolled: tuple[int, ...] = ()
        self._signals = spec.signals

    def _optimise(
        self, sample: Sample, situation: Situation, aims: Aims, guess: Iterate, cold: bool
    ) -> tuple[Iterate, Solution]:
        deadline, share = perf_counter() + (self.settings.time_limit or np.inf), 1.0
        curvature = MissingCurvature(len(self._times) * len(situation.applied))
        last = self._step(guess, self._shooting.condense(situation, guess), sample, situation, aims, curvature)
        for _ in range(max(self._iterations, _ITERATIONS if cold else 0) - 1):
            if last.size < self._tolerance or perf_counter() > deadline:
                break
            iterate = last.end if share == 1 else last.start.towards(last.end, share)
            try:
                local = self._shooting.condense(situation, iterate)
                if last.start is not guess:  # whose inputs need not be a plan of this sample
                    taken = self._moves(iterate, situation) - self._moves(last.start, situation)
                    curvature.learn(taken, local.outputs[:, 1:] - last.local.outputs[:, 1:], self._slopes(last, aims))
                step = self._step(iterate, local, sample, situation, aims, curvature)
            except (DomainError, SolverError):
                share /= 2
                continue
            if step.size < self._tolerance:
                return step.end, step.solution
            before, now = (last.end.inputs - last.start.inputs).ravel(), (step.end.inputs - iterate.inputs).ravel()
            swung = before.dot(now) < -0.8 * before.dot(before)
            last, share = step, share / 2 if swung else min(1.0, 2 * share)
        if last.size < self._tolerance * (_REAL_TIME_SLACK if self._iterations == 1 else 1):
            return last.end, last.solution
        cause = "the time limit" if perf_counter() > deadline else "max_iterations"
        warnings = (*last.solution.warnings, f"controller: the plan has not converged within {cause}")
        return last.start.towards(last.end, share), last.solution._replace(warnings=warnings)

    def _step(
        self,
        iterate: Iterate,
        local: Condensed,
        sample: Sample,
        situation: Situation,
        aims: Aims,
        curvature: MissingCurvature,
    ) -> _Step:
        """Solve one QP. Its further squares, as a matrix on (1, Δu), are the terminal cost and the curvature."""
        squares = local.outputs[:0]
        if len(aims.terminal_root):
            squares = aims.terminal_root @ np.vstack([local.states[-1], local.inputs[-1]])
            squares[:, 0] += aims.terminal_root @ np.concatenate((iterate.nodes[-1, -1], iterate.inputs[-1]))
            squares[:, 0] -= aims.terminal_centre
        if len(root := curvature.root):
            squares = np.vstack([squares, np.column_stack([-root @ self._moves(iterate, situation), root])])
        qp = self._qp_for(sample, local.outputs[:, 1:].copy(), squares[:, 1:])
        terms = qp.terms(
            free=local.outputs[:, :1],
            references=aims.references.reshape(-1, 1),
            setpoints=aims.setpoints.reshape(-1, 1),
            applied=situation.applied[:, None],
            targets=aims.targets.reshape(-1, 1),
            terminal=squares[:, :1] if len(squares) else None,
        )
        solution = qp.solve(terms[:, 0], sample, aims.given_way)
        moves = solution.changes.reshape(-1, len(situation.applied)).take(self._times, axis=0).ravel()
        return _Step(iterate, local, solution, moves, *self._shooting.expand(iterate, local, moves))

    def _qp_for(self, sample: Sample, G: Array, squares: Array) -> Qp:
        """The last QP's workspace is kept for as long as it suits the new matrices."""
        if sample.uncontrolled != self._uncontrolled:
            self._qp, self._uncontrolled = None, sample.uncontrolled
            outputs = without_outputs(self._spec.outputs, sample.uncontrolled)
            self._signals = replace(self._spec.signals, outputs=outputs)
        if not (self._qp and self._qp.relinearise(G, squares)):
            self._qp = None
            try:
                self._qp = Qp(self._signals, self.settings, G, terminal=squares)
            except np.linalg.LinAlgError:
                raise DomainError from None
        return self._qp

    def _moves(self, iterate: Iterate, situation: Situation) -> Array:
        """An iterate's Δu."""
        levels = np.concatenate((situation.applied[None], iterate.inputs[self._times]))
        return (levels[1:] - levels[:-1]).ravel()

    def _slopes(self, step: _Step, aims: Aims) -> Array:
        """e = weight (Y - r) + limit_weight violation, at the QP's optimum."""
        outputs, predicted = self._signals.outputs, step.local.outputs
        y = (predicted[:, 0] + predicted[:, 1:].dot(step.moves)).reshape(aims.references.shape)
        slopes: Array = (y - aims.references) * weights(self._signals)[0]
        if step.solution.soft_limits:
            slopes += (y - y.clip(*aims.soft_bounds(outputs))) * [each.limit_weight for each in outputs]
        return slopes.ravel()
