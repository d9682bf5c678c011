"""Nonlinear MPC by sequential quadratic programming, with the Gauss-Newton Hessian."""

from functools import cached_property
from typing import Any

import numpy as np

from mpc_service.control.mpc.nonlinear import NonlinearMpc
from mpc_service.control.mpc.objective import Objective, References
from mpc_service.control.mpc.qp import Qp, Solution
from mpc_service.control.mpc.shooting import Condensed, InitialCondition, Iterate, Shooting
from mpc_service.control.mpc.sqp import Program, Step, minimise
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.schema import Spec

_ITERATIONS, _TOLERANCE = 20, 1e-3


class GaussNewtonMpc(NonlinearMpc):
    """Each iteration linearises the prediction along the last trajectory, and solves the linear MPC's QP with it.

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
        iterations = max(self._iterations, _ITERATIONS if cold else 0)
        return minimise(self._program(sample, initial, references), guess, cold, iterations, self._tolerance)

    def _program(self, sample: Sample, initial: InitialCondition, references: References) -> Program[Any]:
        return Branch(self, self._shooting, sample, initial, references)

    def qp_for(self, sample: Sample, G: Array, squares: Array) -> Qp:
        """The last QP's workspace is kept for as long as it suits the new matrices."""
        if sample.uncontrolled != self._uncontrolled:
            self._qp = None
            self._uncontrolled = sample.uncontrolled
        if not (self._qp and self._qp.relinearise(G, squares)):
            self._qp = None
            try:
                self._qp = Qp(self.signals_in_service(sample), self.settings, G, terminal=squares)
            except np.linalg.LinAlgError:
                raise DomainError from None
        return self._qp


class Branch(Program[Condensed]):
    """One trajectory of one model."""

    def __init__(
        self, law: GaussNewtonMpc, shooting: Shooting, sample: Sample, initial: InitialCondition, references: References
    ) -> None:
        self._law = law
        self.shooting = shooting
        self._sample = sample
        self.initial = initial
        self._references = references
        self.priced = references.prices is not None

    @cached_property
    def objective(self) -> Objective:
        """Its cost."""
        return Objective(self._law.weights_in_service(self._sample), self._references, self.initial.applied)

    def linearise(self, iterate: Iterate) -> Condensed:
        return self.shooting.condense(self.initial, iterate)

    def defect(self, local: Condensed) -> float:
        return local.defect

    def cost(self, iterate: Iterate, local: Condensed, moves: Array | None = None) -> float:
        return self.objective.cost(iterate, local.predicted(moves))

    def curvature(self, iterate: Iterate, local: Condensed, outputs_of: tuple[Condensed, Array | None]) -> Array:
        slopes = self.objective.slopes(outputs_of[0].predicted(outputs_of[1]))
        return self.shooting.curvature(self.initial, iterate, local, slopes, self.objective.end_slope(iterate))

    def without_gaps(self, iterate: Iterate, local: Condensed) -> Iterate:
        return self.shooting.expand(iterate, local, self._moves(iterate))[0]

    def projected(self, iterate: Iterate) -> Iterate:
        return self.shooting.projected(self.initial, iterate)

    def is_allowed(self, iterate: Iterate) -> bool:
        law = self._law
        levels = iterate.inputs[law.times]
        (rates, low, high) = law.input_bounds(self._sample, self.initial.applied)
        moves = self._moves(iterate).reshape(levels.shape)
        drift = levels[law.move_at] - iterate.inputs
        excess = np.concatenate((low - levels, levels - high, np.abs(moves) - rates, np.abs(drift)), axis=None)
        return bool(np.maximum.reduce(excess) < 1e-7)

    def step(self, iterate: Iterate, local: Condensed, curvature: Array | None) -> Step:
        references = self._references
        squares = self.squares(iterate, local, curvature)
        qp = self._law.qp_for(self._sample, local.outputs[:, 1:].copy(), squares[:, 1:])
        terms = qp.terms(
            free=local.outputs[:, :1],
            references=references.outputs.reshape(-1, 1),
            setpoints=references.setpoints.reshape(-1, 1),
            applied=self.initial.applied[:, None],
            targets=references.targets.reshape(-1, 1),
            terminal=squares[:, :1] if len(squares) else None,
        )[:, 0]
        if references.prices is not None:
            terms[: qp.variables] += qp.price_terms(references.prices)
        solution = qp.solve(terms, self._sample, references.relaxation)
        moves = solution.changes.reshape(-1, len(self.initial.applied)).take(self._law.times, axis=0).ravel()
        return Step(solution, moves, *self.shooting.expand(iterate, local, moves))

    def squares(self, iterate: Iterate, local: Condensed, curvature: Array | None) -> Array:
        """The cost's further squares, as a matrix on (1, Δu): the terminal cost and the convex curvature."""
        references = self._references
        squares = local.outputs[:0]
        if len(references.terminal_root):
            squares = references.terminal_root @ np.vstack([local.states[-1], local.inputs[-1]])
            squares[:, 0] += references.terminal_root @ np.concatenate((iterate.nodes[-1, -1], iterate.inputs[-1]))
            squares[:, 0] -= references.terminal_centre
        if curvature is not None:
            values, vectors = np.linalg.eigh(curvature)
            root = (vectors * np.sqrt(values.clip(0))).T[values > 0]
            squares = np.vstack([squares, np.column_stack([-root @ self._moves(iterate), root])])
        return squares

    def _moves(self, iterate: Iterate) -> Array:
        """An iterate's Δu."""
        levels = np.concatenate((self.initial.applied[None], iterate.inputs[self._law.times]))
        return (levels[1:] - levels[:-1]).ravel()
