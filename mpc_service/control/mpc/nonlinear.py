"""What every MPC on a model of equations shares: the problem at one sample, the warm start and the forecast."""

from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpc_service.control.law import Law
from mpc_service.control.mpc.base import RecedingHorizon
from mpc_service.control.mpc.growing import horizon_for_growth
from mpc_service.control.mpc.linear import LinearMpc
from mpc_service.control.mpc.qp import Solution, weights
from mpc_service.control.mpc.shooting import Iterate, Shooting, Situation, with_inputs
from mpc_service.control.mpc.solvers.base import SolverError
from mpc_service.control.mpc.terminal import terminal_root
from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.errors import SpecError
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Output
from mpc_service.targets.selector import Target

_LARGEST_GROWTH = 1e10


class Aims(NamedTuple):
    """What the cost measures from, in scaled signals, with a row for each sample."""

    references: Array
    """r at samples 1..P."""
    setpoints: Array
    """What bands are centred on."""
    targets: Array
    """U_t at samples 0..M-1."""
    given_way: Array | None
    """As for `Qp.solve`."""
    terminal_root: Array
    """L of the terminal cost |L (x[P], u[P-1]) - terminal_centre|^2. It has no rows if there is none."""
    terminal_centre: Array

    def soft_bounds(self, outputs: tuple[Output, ...]) -> tuple[Array, Array]:
        """Between these the outputs at samples 1..P cost no penalty."""
        centres = self.setpoints * [each.band is not None for each in outputs]
        given_way = 0 * centres if self.given_way is None else self.given_way.reshape(centres.shape)
        low, high = np.array([each.scaled_limits for each in outputs]).T
        return centres + low + given_way.clip(max=0), centres + high + given_way.clip(min=0)


class NonlinearMpc(RecedingHorizon):
    """The cost and limits are those of `Qp`, and the outputs are predicted by the equations.

    The memory is the plan, followed by the integrator's nodes along it, from which the next step starts.
    """

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        assert isinstance(model.plant, NonlinearModel)
        self._spec, self._plant, self._shooting = spec, model.plant, Shooting(model.plant, self.settings)
        if self.settings.prediction_horizon > (longest := horizon_for_growth(model, _LARGEST_GROWTH)):
            raise SpecError(
                f"controller.prediction_horizon: over {self.settings.prediction_horizon} samples the plant grows past "
                f"what double precision can hold; the longest horizon that works is {int(longest)}. If that is "
                "far too short, check that the derivatives are per second"
            )
        self._weights, self._bounded = weights(spec.signals), bool(np.isfinite(model.plant.bounds).any())
        self._terminal_root: Array = np.zeros((0, model.plant_order + len(spec.inputs)))
        if self.settings.terminal_cost:
            self._terminal_root = self._square(terminal_root(model.plant.system, *self._weights))

    @abstractmethod
    def _optimise(
        self, sample: Sample, situation: Situation, aims: Aims, guess: Iterate, cold: bool
    ) -> tuple[Iterate, Solution]:
        """The optimal trajectory, and what its solution says apart from `changes`. Raises SolverError, DomainError."""

    @cached_property
    def linearised(self) -> LinearMpc:
        """The linear MPC of the operating point."""
        settings = self.settings.model_copy(update={"solver": "daqp"})
        return LinearMpc(self._spec.model_copy(update={"controller": settings}), self.model)

    def linear_form(self) -> LinearSystem | None:
        return self.linearised.linear_form() if self._plant.has_steady_state else None

    def adopt(self, old: Law, memory: Memory, last: Sample) -> Memory:
        return super().adopt(old, memory[:1], last)

    def fits(self, memory: Memory) -> bool:
        return super().fits(memory[:1]) and shapes(memory[1:]) in ([], [self._shooting.shape])

    def _plan(self, memory: Memory, sample: Sample, point: Array, target: Target) -> Solution:
        situation, horizon = self._situation(sample, point), self.settings.prediction_horizon
        inputs = self._planned_inputs(situation.applied, self._rest_of_plan(memory, sample))
        with np.errstate(all="ignore"):
            aims, found = self._aims(sample, point, situation, target), None
            try:
                if len(memory) > 1 and sample.missed < horizon:
                    guess = Iterate(inputs, self._shooting.shifted(memory[1], 1 + sample.missed))
                    found = self._optimise(sample, situation, aims, guess, cold=False)
            except DomainError:
                inputs = self._planned_inputs(situation.applied, np.zeros(0))
            try:
                found = found or self._optimise(
                    sample, situation, aims, self._shooting.first_guess(situation, inputs), cold=True
                )
            except DomainError as failure:
                raise SolverError(str(failure)) from None
        (inputs, nodes), solution = found
        changes = inputs[: self.settings.control_horizon].copy()
        changes[0] -= situation.applied
        changes[1:] -= inputs[: len(changes) - 1]
        return Solution(changes.ravel(), *solution[1:3], solution.warnings + self._past_bounds(nodes), (nodes,))

    def _predict(self, memory: Memory, last: Sample, point: Array, inputs: Array) -> Array | None:
        situation = self._situation(last, point)
        try:
            if len(memory) > 1:
                return self._shooting.outputs(situation, Iterate(inputs, memory[1]))[0]
            states = np.array(list(self._shooting.response(situation, inputs)))
            return self._shooting.outputs(situation, self._shooting.through(inputs, states))[0]
        except DomainError:
            return None

    def _situation(self, sample: Sample, point: Array) -> Situation:
        model, layout, horizon = self.model, self._layout, self.settings.prediction_horizon
        scaled, count = point[model.system.order :], len(self._scales)
        now, later, offsets = model.loads(point[model.plant_order : model.system.order])
        loads = np.empty((horizon + 1, len(now)))
        loads[0], loads[1:] = now, later
        loads[:, count:] += scaled[layout.disturbances]
        if sample.previews:
            loads[:, count:] += layout.ahead(sample, horizon).disturbances
        return Situation(point[: model.plant_order], scaled[layout.applied], loads, offsets)

    def _aims(self, sample: Sample, point: Array, situation: Situation, target: Target) -> Aims:
        horizon, count, outputs = self.settings.prediction_horizon, len(self._scales), len(target.outputs)
        setpoints, values = np.empty((horizon, outputs)), target.values + target.change_ahead(horizon)
        setpoints[:] = now = point[self.model.system.order :][self._layout.setpoints]
        if sample.previews:
            setpoints += self._layout.ahead(sample, horizon).setpoints
        references: Array = setpoints
        if self._economic:
            references = values[:, count : count + outputs]
        elif target.at_extremum and not target.active_limits:  # else the limits pull against it, whatever r is
            references = setpoints + (target.outputs - now)
        root = self._terminal_root
        centre: Array = np.zeros(0)
        if len(root):
            x, u = values[-1, count + outputs :][: len(situation.state)], values[-1, :count]
            root = self._terminal_root_at(x, with_inputs(situation.loads[-1], u), sample)
            centre = root @ np.concatenate((x, u))
        targets = values[: self.settings.control_horizon, :count]
        return Aims(references, setpoints, targets, self._given_way(target), root, centre)

    def _terminal_root_at(self, state: Array, drivers: Array, sample: Sample) -> Array:
        """L for the plant linearised at the target, or at the operating point if that has no finite cost."""
        Q, R, T = self._weights
        Q = np.where(np.isin(np.arange(len(Q)), sample.uncontrolled), 0, Q)
        try:
            (_, A, B), (_, C, D) = self._plant.next_state(state, drivers), self._plant.outputs(state, drivers)
            return self._square(terminal_root(LinearSystem(A, B, C, D), Q, R, T))
        except (DomainError, SpecError, np.linalg.LinAlgError):
            return self._terminal_root

    @staticmethod
    def _square(root: Array) -> Array:
        return np.pad(root, ((0, root.shape[1] - len(root)), (0, 0)))

    def _past_bounds(self, nodes: Array) -> tuple[str, ...]:
        """A state's bounds say where the model holds. They are no limits, so a plan can leave them."""
        if not self._bounded:
            return ()
        (low, high), states = self._plant.bounds, nodes[:, -1]
        past = ((states < low - 1e-3) | (states > high + 1e-3)).any(axis=0)
        return tuple(
            f"model.states.{self._plant.settings.states[index].name}: the plan takes it past its bounds, where the "
            "model may not hold; to keep it inside, make it an output with limits"
            for index in np.flatnonzero(past)
        )
