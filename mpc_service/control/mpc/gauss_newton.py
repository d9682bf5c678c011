"""Nonlinear MPC by sequential quadratic programming, with the Gauss-Newton Hessian."""

from contextlib import suppress
from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np

from mpc_service.control.mpc.nonlinear import NonlinearMpc
from mpc_service.control.mpc.objective import Objective, References
from mpc_service.control.mpc.qp import Qp, Solution
from mpc_service.control.mpc.shooting import Condensed, InitialCondition, Iterate
from mpc_service.dynamics.line_search import backtrack, raised_penalty
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.solvers.base import SolverError
from mpc_service.spec.schema import Spec

_ITERATIONS, _TOLERANCE = 20, 1e-3
_QUICK = 0.2  # the ratio of two steps in a row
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

    A line search follows, on the merit function cost + penalty x defect. The plan has converged when the QP's whole
    step, which is zero only at a stationary point, is within the tolerance.

    With `max_iterations` at 1 this is the real-time iteration, which converges over the samples and not within one.
    """

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        self._iterations = self.settings.max_iterations or _ITERATIONS
        self._tolerance = self.settings.tolerance or _TOLERANCE
        self._qp: Qp | None = None
        self._uncontrolled: tuple[int, ...] = ()

    def _optimise(
        self, sample: Sample, initial: InitialCondition, references: References, guess: Iterate, cold: bool
    ) -> tuple[Iterate, Solution]:
        deadline = perf_counter() + (self.settings.time_limit or np.inf)
        iterations = max(self._iterations, _ITERATIONS if cold else 0)
        step = self._step(guess, self._shooting.condense(initial, guess), sample, initial, references, None)
        if step.size < self._tolerance * (_REAL_TIME_SLACK if iterations == 1 else 1):
            return step.end, step.solution
        if iterations == 1:
            return step.end, _unconverged(step.solution, "within max_iterations")

        objective, penalty = Objective(self._signals_in_service(sample), references, initial.applied), 0.0
        # A guess that breaks a hard limit may be cheaper than any plan, so the first step from it need not improve.
        cost = objective.cost(guess, step.local.at_nodes) if self._is_allowed(guess, sample, initial) else None
        curvature, last_size = None, np.inf
        for done in range(1, iterations + 1):
            predicted = step.local.outputs[:, 0] + step.local.outputs[:, 1:].dot(step.moves)
            predicted, defect = predicted.reshape(references.outputs.shape), step.local.defect
            merit, decrease = np.inf, 0.0
            if cost is not None:
                decrease = cost - objective.cost(step.end, predicted)
                penalty = raised_penalty(penalty, decrease, defect)
                merit = cost + penalty * defect
            trial = partial(self._trial, step, initial, objective, penalty, merit)
            if not (found := backtrack(trial, merit, decrease + penalty * defect)):
                if step.start is guess and (cost is None or not cold):
                    raise DomainError
                return step.start, _unconverged(step.solution, "as no step lowers its cost")
            cost, iterate, local = found[1]
            if done == iterations or perf_counter() > deadline:
                break
            # Gauss-Newton alone is quick while the errors are small. If it is not, it lacks curvature.
            if curvature is not None or (done > 1 and step.size > _QUICK * last_size) or iterate is not step.end:
                with suppress(DomainError):
                    slopes = objective.slopes(predicted if iterate is step.end else local.at_nodes)
                    curvature = self._shooting.curvature(initial, iterate, local, slopes, objective.end_slope(iterate))
            last_size = step.size
            try:
                step = self._step(iterate, local, sample, initial, references, curvature)
            except (DomainError, SolverError):
                return iterate, _unconverged(step.solution, "as its QP has no solution")
            if step.size < self._tolerance:
                return step.end, step.solution
        return iterate, _unconverged(
            step.solution, "within max_iterations" if done == iterations else "within the time limit"
        )

    def _trial(
        self, step: _Step, initial: InitialCondition, objective: Objective, penalty: float, merit: float, length: float
    ) -> tuple[float, tuple[float, Iterate, Condensed]]:
        """The merit at this share of a step, with the cost and the linearisation there. Raises DomainError.

        If new gaps undo most of the gain on the last `merit`, they are closed: the second-order correction.
        """

        def judged(iterate: Iterate) -> tuple[float, tuple[float, Iterate, Condensed]]:
            local = self._shooting.condense(initial, iterate)
            cost = objective.cost(iterate, local.at_nodes)
            return cost + penalty * local.defect, (cost, iterate, local)

        found = reached, (cost, iterate, local) = judged(
            step.end if length == 1 else step.start.towards(step.end, length)
        )
        if reached - merit > (cost - merit) / 2 and cost < merit:
            with suppress(DomainError):
                corrected = judged(self._shooting.expand(iterate, local, self._moves(iterate, initial))[0])
                return corrected if corrected[0] < reached else found
        return found

    def _is_allowed(self, iterate: Iterate, sample: Sample, initial: InitialCondition) -> bool:
        """Whether its inputs keep to the blocking, the rates and the limits."""
        levels, (rates, low, high) = iterate.inputs[self._times], self._input_bounds(sample, initial.applied)
        moves = self._moves(iterate, initial).reshape(levels.shape)
        excess = np.maximum(np.maximum(low - levels, levels - high), np.abs(moves) - rates)
        return bool(max(excess.max(), np.abs(levels[self._move_at] - iterate.inputs).max()) < 1e-7)

    def _step(
        self,
        iterate: Iterate,
        local: Condensed,
        sample: Sample,
        initial: InitialCondition,
        references: References,
        curvature: Array | None,
    ) -> _Step:
        """Solve one QP. Its further squares, as a matrix on (1, Δu), are the terminal cost and the convex curvature."""
        squares = local.outputs[:0]
        if len(references.terminal_root):
            squares = references.terminal_root @ np.vstack([local.states[-1], local.inputs[-1]])
            squares[:, 0] += references.terminal_root @ np.concatenate((iterate.nodes[-1, -1], iterate.inputs[-1]))
            squares[:, 0] -= references.terminal_centre
        if curvature is not None:
            values, vectors = np.linalg.eigh(curvature)
            root = (vectors * np.sqrt(values.clip(0))).T[values > 0]
            squares = np.vstack([squares, np.column_stack([-root @ self._moves(iterate, initial), root])])
        qp = self._qp_for(sample, local.outputs[:, 1:].copy(), squares[:, 1:])
        terms = qp.terms(
            free=local.outputs[:, :1],
            references=references.outputs.reshape(-1, 1),
            setpoints=references.setpoints.reshape(-1, 1),
            applied=initial.applied[:, None],
            targets=references.targets.reshape(-1, 1),
            terminal=squares[:, :1] if len(squares) else None,
        )
        solution = qp.solve(terms[:, 0], sample, references.relaxation)
        moves = solution.changes.reshape(-1, len(initial.applied)).take(self._times, axis=0).ravel()
        return _Step(iterate, local, solution, moves, *self._shooting.expand(iterate, local, moves))

    def _qp_for(self, sample: Sample, G: Array, squares: Array) -> Qp:
        """The last QP's workspace is kept for as long as it suits the new matrices."""
        if sample.uncontrolled != self._uncontrolled:
            self._qp, self._uncontrolled = None, sample.uncontrolled
        if not (self._qp and self._qp.relinearise(G, squares)):
            self._qp = None
            try:
                self._qp = Qp(self._signals_in_service(sample), self.settings, G, terminal=squares)
            except np.linalg.LinAlgError:
                raise DomainError from None
        return self._qp

    def _moves(self, iterate: Iterate, initial: InitialCondition) -> Array:
        """An iterate's Δu."""
        levels = np.concatenate((initial.applied[None], iterate.inputs[self._times]))
        return (levels[1:] - levels[:-1]).ravel()


def _unconverged(solution: Solution, cause: str) -> Solution:
    return solution._replace(warnings=(*solution.warnings, f"controller: the plan has not converged {cause}"))
