"""Sequential quadratic programming for a nonlinear plan, with a line search on cost + penalty x defect."""

from abc import ABC, abstractmethod
from contextlib import suppress
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mpc_service.control.mpc.qp import Solution
from mpc_service.control.mpc.shooting import Iterate
from mpc_service.dynamics.line_search import backtrack, raised_penalty
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.system import Array
from mpc_service.solvers import deadline
from mpc_service.solvers.base import SolverError

Local = TypeVar("Local")

_QUICK = 0.2  # the ratio of two steps in a row
_REAL_TIME_SLACK = 100  # times the tolerance


class Step(NamedTuple):
    """The answer to one QP."""

    solution: Solution
    moves: Array
    """Its Δu, which leads to `end`."""
    end: Iterate
    size: float


class Program(ABC, Generic[Local]):
    """The problem at one sample. A `Local` is its prediction, linearised. Each method may raise DomainError."""

    priced: bool
    """Whether the cost has terms that are no squares, of whose curvature Gauss-Newton knows nothing."""

    @abstractmethod
    def linearise(self, iterate: Iterate) -> Local:
        """Along an iterate."""

    @abstractmethod
    def defect(self, local: Local) -> float:
        """How far its iterate is from obeying the model."""

    @abstractmethod
    def cost(self, iterate: Iterate, local: Local, moves: Array | None = None) -> float:
        """With the outputs where `local` was made, or with those that it predicts for a QP's `moves`."""

    @abstractmethod
    def step(self, iterate: Iterate, local: Local, curvature: Array | None) -> Step:
        """Solve one QP. Raises SolverError too."""

    @abstractmethod
    def curvature(self, iterate: Iterate, local: Local, outputs_of: tuple[Local, Array | None]) -> Array:
        """What Gauss-Newton leaves out of the Hessian, for the slopes at the outputs that `cost` would take."""

    @abstractmethod
    def without_gaps(self, iterate: Iterate, local: Local) -> Iterate:
        """After a Newton step on the model's equations, with the same inputs."""

    @abstractmethod
    def projected(self, iterate: Iterate) -> Iterate:
        """With its states back on each bound that the model cannot cross."""

    @abstractmethod
    def is_allowed(self, iterate: Iterate) -> bool:
        """Whether its inputs keep to the blocking, the rates and the limits."""


def minimise(
    program: Program[Local], guess: Iterate, cold: bool, iterations: int, tolerance: float
) -> tuple[Iterate, Solution]:
    """It has converged when the QP's whole step, which is zero only at a stationary point, is within the tolerance."""
    iterate = guess
    local = program.linearise(guess)
    curvature = None
    if program.priced:
        with suppress(DomainError):
            curvature = program.curvature(iterate, local, (local, None))
    step = program.step(iterate, local, curvature)
    if step.size < tolerance * (_REAL_TIME_SLACK if iterations == 1 else 1):
        return step.end, step.solution
    if iterations == 1:
        return step.end, _unconverged(step.solution, "within max_iterations")

    # A guess that breaks a hard limit may be cheaper than any plan, so the first step from it need not improve.
    cost = program.cost(guess, local) if program.is_allowed(guess) else None
    penalty = 0.0
    last_size = np.inf
    for done in range(1, iterations + 1):
        merit = np.inf
        decrease = 0.0
        defect = program.defect(local)
        before = local
        if cost is not None:
            decrease = cost - program.cost(step.end, local, step.moves)
            penalty = raised_penalty(penalty, decrease, defect)
            merit = cost + penalty * defect
        trial = partial(_trial, program, iterate, step.end, penalty, merit)
        if not (found := backtrack(trial, merit, decrease + penalty * defect)):
            if iterate is guess and (cost is None or not cold):
                raise DomainError
            if not cold and defect > tolerance:  # it is no trajectory of the model, so a cold start is better
                raise DomainError
            return iterate, _unconverged(step.solution, "as no step lowers its cost")
        cost, iterate, local = found[1]
        if done == iterations or deadline.has_passed():
            break
        # Gauss-Newton alone is quick while the errors are small. If it is not, it lacks curvature.
        if curvature is not None or (done > 1 and step.size > _QUICK * last_size) or iterate is not step.end:
            with suppress(DomainError):
                curvature = program.curvature(
                    iterate, local, (before, step.moves) if iterate is step.end else (local, None)
                )
        last_size = step.size
        try:
            step = program.step(iterate, local, curvature)
        except (DomainError, SolverError):
            return iterate, _unconverged(step.solution, "as its QP has no solution")
        if step.size < tolerance:
            return step.end, step.solution
    return iterate, _unconverged(
        step.solution, "within max_iterations" if done == iterations else "within the time limit"
    )


def _trial(
    program: Program[Local], start: Iterate, end: Iterate, penalty: float, merit: float, length: float
) -> tuple[float, tuple[float, Iterate, Local]]:
    """The merit at this share of a step, with the cost and the linearisation there. Raises DomainError.

    If new gaps undo most of the gain on the last `merit`, they are closed: the second-order correction.
    """

    def judged(iterate: Iterate) -> tuple[float, tuple[float, Iterate, Local]]:
        iterate = program.projected(iterate)
        cost = program.cost(iterate, local := program.linearise(iterate))
        return cost + penalty * program.defect(local), (cost, iterate, local)

    found = reached, (cost, iterate, local) = judged(end if length == 1 else start.towards(end, length))
    if reached - merit > (cost - merit) / 2 and cost < merit:
        with suppress(DomainError):
            corrected = judged(program.without_gaps(iterate, local))
            return corrected if corrected[0] < reached else found
    return found


def _unconverged(solution: Solution, cause: str) -> Solution:
    return solution._replace(warnings=(*solution.warnings, f"controller: the plan has not converged {cause}"))
