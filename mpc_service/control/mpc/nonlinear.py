"""What every MPC on a model of equations shares: the problem at one sample, the warm start and the forecast."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from mpc_service.control.law import Law
from mpc_service.control.mpc.base import RecedingHorizon, without_outputs
from mpc_service.control.mpc.growing import horizon_for_growth
from mpc_service.control.mpc.linear import LinearMpc
from mpc_service.control.mpc.objective import Objective, References, Weights
from mpc_service.control.mpc.qp import Solution
from mpc_service.control.mpc.restarts import AWAY, idle_inputs, off_the_flats, stranding
from mpc_service.control.mpc.shooting import PAST, InitialCondition, Iterate, Shooting, with_inputs
from mpc_service.control.mpc.terminal import terminal_root
from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.dynamics.varying import Varying, by_move, limits_ahead, reachable
from mpc_service.errors import SpecError
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.solvers.base import SolverError
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Signals
from mpc_service.targets.selector import Target

_LARGEST_GROWTH = 1e10
_STRANDED = (
    "controller: the plan rests away from the target, at a local optimum; give the inputs a target_weight, lower "
    "move_weight, or lengthen the horizons"
)

_Found = tuple[Iterate, Solution]


class NonlinearMpc(RecedingHorizon):
    """The cost and limits are those of `Qp`, and the outputs are predicted by the equations.

    The memory is the plan, followed by the integrator's nodes along it, from which the next step starts.
    """

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, model)
        assert isinstance(model.plant, NonlinearModel)
        self._spec = spec
        self._plant = model.plant
        self._shooting = Shooting(model.plant, self.settings)
        if self.settings.prediction_horizon > (longest := horizon_for_growth(model, _LARGEST_GROWTH)):
            raise SpecError(
                f"controller.prediction_horizon: over {self.settings.prediction_horizon} samples the plant grows past "
                f"what double precision can hold; the longest horizon that works is {int(longest)}. If that is "
                "far too short, check that the derivatives are per second"
            )
        self._weights = Weights.of(spec.signals)
        self._terminal_root: Array = np.zeros((0, model.plant_order + len(spec.inputs)))
        self._rates = np.array([(each.max_rate or np.inf) * spec.sample_time / each.scale for each in spec.inputs])
        self.times = np.array(self.settings.move_times)
        self.move_at = np.searchsorted(self.times, range(self.settings.prediction_horizon), "right") - 1
        """The move that is in force at each sample."""
        self._own_limits = self._limits_by_move({})
        if self.settings.terminal_cost:
            self._terminal_root = self._square(terminal_root(model.plant.system, *self._weights[:3]))

    @abstractmethod
    def _optimise(
        self, sample: Sample, initial: InitialCondition, references: References, guess: Iterate, cold: bool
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
        return super().fits(memory[:1]) and [each and len(each) for each in shapes(memory[1:])] in ([], [3])

    def _plan(self, memory: Memory, sample: Sample, point: Array, target: Target) -> Solution:
        initial = self._initial_condition(sample, point)
        inputs = self._planned_inputs(initial.applied, self._rest_of_plan(memory, sample))
        with np.errstate(all="ignore"):
            references = self._references(sample, point, initial, target)
            found = None
            try:
                if guess := self._warm_start(memory, sample, inputs):
                    found = self._optimise(sample, initial, references, guess, cold=False)
            except DomainError:
                inputs = self._planned_inputs(initial.applied, np.zeros(0))
            try:
                found = found or self._optimise(
                    sample, initial, references, self._first_guess(initial, inputs), cold=True
                )
            except DomainError as failure:
                raise SolverError(str(failure)) from None
            if not self._signals.dynamic:
                with suppress(DomainError, SolverError):
                    found = self._from_the_target(found, sample, initial, references, target)
            no_guide = self._signals.dynamic or sample.previews or sample.varying or self._plant.integrates
            if no_guide and not self._plant.is_affine:
                with suppress(DomainError, SolverError):
                    found = self._from_the_far_ends(found, sample, initial, references)
            return self._finished(*found, initial)

    def _warm_start(self, memory: Memory, sample: Sample, inputs: Array) -> Iterate | None:
        if self._has_nodes(memory) and sample.missed < self.settings.prediction_horizon:
            return Iterate(inputs, self._shooting.shifted(memory[1], 1 + sample.missed))
        return None

    def _first_guess(self, initial: InitialCondition, inputs: Array) -> Iterate:
        return self._shooting.first_guess(initial, inputs)

    def _branches(self, initial: InitialCondition, plan: Iterate) -> list[tuple[InitialCondition, Iterate]]:
        """The trajectories of which a plan consists. The first is the nominal one."""
        return [(initial, plan)]

    def _finished(self, plan: Iterate, solution: Solution, initial: InitialCondition) -> Solution:
        return self._with_plan(solution, plan, initial, (plan.nodes,))

    def _with_plan(self, solution: Solution, plan: Iterate, initial: InitialCondition, kept: Memory) -> Solution:
        """With its changes, the doubts about it, and what is `kept` for the next warm start."""
        drivers = with_inputs(initial.loads[0], plan.inputs[0])
        doubts = self._past_bounds(plan.nodes) + self._plant.inaccuracy(initial.state, drivers)
        levels = np.concatenate((initial.applied, plan.inputs[: self.settings.control_horizon]), axis=None)
        changes = levels[len(self._rates) :] - levels[: -len(self._rates)]
        return Solution(changes, solution.soft_limits, solution.relaxed, solution.warnings + doubts, kept)

    def _from_the_target(
        self, found: _Found, sample: Sample, initial: InitialCondition, references: References, target: Target
    ) -> _Found:
        """A plan that rests away from the target, or leaves an input on a flat, is started again from the target."""
        plan, solution = found
        way = target.inputs - initial.applied
        if not np.count_nonzero(idle := idle_inputs(plan, initial.applied, way)):
            return found
        local = self._shooting.condense(*self._branches(initial, plan)[0])
        outputs = self.signals_in_service(sample).outputs
        end = local.at_nodes[-1]
        steered = np.array([bool(each.weight or each.price) for each in outputs])
        low, high = references.soft_bounds(self.weights_in_service(sample))
        # An output that has only limits may rest anywhere inside them.
        costed = steered | (end < low[-1] - AWAY) | (end > high[-1] + AWAY)
        if (distance := np.abs(end - target.outputs)[costed].max(initial=0)) < AWAY:
            return found
        flat, resting = stranding(local, idle, way, distance)
        reachable = self._economic or np.abs(target.outputs - references.outputs[-1])[steered].max(initial=0) < AWAY
        stranded = resting and reachable and not sample.previews
        if not (flat.any() or stranded):
            return found

        approach = self._within_reach(target.inputs, sample, initial.applied)
        if cheaper := self._cheaper(plan, approach, sample, initial, references):
            return cheaper
        if (short := flat & (np.abs(approach[-1] - target.inputs) > 1e-9)).any():
            # The rate limit keeps the plan inside a dead zone. Crossing it costs the outputs nothing.
            return plan._replace(inputs=np.where(short, approach, plan.inputs)), solution
        return (plan, solution._replace(warnings=(*solution.warnings, _STRANDED))) if stranded else found

    def _from_the_far_ends(
        self, found: _Found, sample: Sample, initial: InitialCondition, references: References
    ) -> _Found:
        """An input on a flat starts again from the end of its range, where the target's inputs are no guide.

        They are none if the aims change over the horizon, or for a level, whose steady inputs only keep it where it is.
        """
        lower, upper = (each[self.move_at] for each in self.input_bounds(sample, initial.applied)[1:])
        inputs = off_the_flats(self._shooting.plant, *self._branches(initial, found[0])[0], lower, upper)
        if inputs is None:
            return found
        approach = self._within_reach(inputs, sample, initial.applied)
        return self._cheaper(found[0], approach, sample, initial, references) or found

    def _within_reach(self, inputs: Array, sample: Sample, applied: Array) -> Array:
        """The inputs at samples 0..P-1 that are as near to these as the rate limits allow."""
        reach = self.input_bounds(sample, applied)[0] * (self.move_at[:, None] + 1)
        return np.asarray(applied + (inputs - applied).clip(-reach, reach))

    def _cheaper(
        self, plan: Iterate, inputs: Array, sample: Sample, initial: InitialCondition, references: References
    ) -> _Found | None:
        """The optimum from a guess with these inputs, if it costs clearly less than `plan`."""
        again = self._optimise(sample, initial, references, self._first_guess(initial, inputs), cold=True)
        objective = Objective(self.weights_in_service(sample), references, initial.applied)

        def cost(of: Iterate) -> float:
            branches = self._branches(initial, of)
            return sum(objective.cost(own, self._shooting.outputs(start, own)[0]) for start, own in branches)

        before = cost(plan)
        return again if cost(again[0]) < before - 1e-3 * abs(before) else None

    def signals_in_service(self, sample: Sample) -> Signals:
        """Without the weights and the limits of the outputs that are out of service."""
        signals = self._signals
        return (
            replace(signals, outputs=without_outputs(signals.outputs, sample.uncontrolled))
            if sample.uncontrolled
            else signals
        )

    def weights_in_service(self, sample: Sample) -> Weights:
        """Those of `signals_in_service`."""
        return Weights.of(self.signals_in_service(sample)) if sample.uncontrolled else self._weights

    def input_bounds(self, sample: Sample, applied: Array) -> tuple[Array, Array, Array]:
        """Each input's largest move, and its limits at each move, widened where the rate puts them out of reach."""
        rates = self._rates.copy()
        if sample.held:
            rates[list(sample.held)] = 0
        limits = self._limits_by_move(sample.varying) if sample.varying else self._own_limits
        lower, upper = limits + self._layout.offsets(sample) if sample.offsets else limits
        return rates, *reachable(lower, upper, applied, rates)

    def _limits_by_move(self, varying: Varying) -> Array:
        limits = limits_ahead(self._signals, varying, len(self.move_at))[..., : len(self._rates)]
        return by_move(limits, self.settings.move_times)

    def _has_nodes(self, memory: Memory) -> bool:
        """Another release may have chosen another integrator."""
        return len(memory) > 1 and memory[1].shape == self._shooting.shape

    def _predict(self, memory: Memory, last: Sample, point: Array, inputs: Array) -> Array | None:
        initial = self._initial_condition(last, point)
        try:
            if self._has_nodes(memory):
                return self._shooting.outputs(initial, Iterate(inputs, memory[1]))[0]
            return self._shooting.simulated(initial, inputs)
        except DomainError:
            return None

    def _initial_condition(self, sample: Sample, point: Array) -> InitialCondition:
        model = self.model
        layout = self._layout
        horizon = self.settings.prediction_horizon
        scaled = point[model.system.order :]
        count = len(self._scales)
        drivers = len(model.signals.drivers)
        now, later, offsets = model.loads(point[model.plant_order : model.system.order])
        loads = np.empty((horizon + 1, len(now)))
        loads[0] = now
        loads[1:] = later
        loads[:, count:drivers] += scaled[layout.disturbances]
        if sample.previews:
            loads[:, count:drivers] += layout.ahead(sample, horizon).disturbances
        return InitialCondition(point[: model.plant_order], scaled[layout.applied], loads, offsets)

    def _references(self, sample: Sample, point: Array, initial: InitialCondition, target: Target) -> References:
        horizon = self.settings.prediction_horizon
        count = len(self._scales)
        outputs = len(target.outputs)
        setpoints = np.empty((horizon, outputs))
        values = target.values + target.change_ahead(horizon)
        setpoints[:] = now = point[self.model.system.order :][self._layout.setpoints]
        if sample.previews:
            setpoints += self._layout.ahead(sample, horizon).setpoints
        wanted: Array = setpoints
        if self._economic:
            wanted = values[:, count : count + outputs]
        elif target.at_extremum and not target.active_limits:  # else the limits pull against it, whatever r is
            wanted = setpoints + (target.outputs - now)
        root = self._terminal_root
        centre: Array = np.zeros(0)
        if len(root):
            x, u = values[-1, count + outputs :][: len(initial.state)], values[-1, :count]
            root = self._terminal_root_at(x, with_inputs(initial.loads[-1], u), sample)
            centre = root @ np.concatenate((x, u))
        targets = values[: self.settings.control_horizon, :count]
        limits = limits_ahead(self._signals, sample.varying, horizon)[..., count:] if sample.varying else None
        relaxation = self._relaxation(target)
        prices = self._prices(sample)
        return References(wanted, setpoints, targets, relaxation, root, centre, limits, prices)

    def _terminal_root_at(self, state: Array, drivers: Array, sample: Sample) -> Array:
        """L for the plant linearised at the target, or at the operating point if that has no finite cost."""
        Q, R, T, *_ = self.weights_in_service(sample)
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
        if not self._shooting.bounded:
            return ()
        (low, high) = self._plant.bounds
        states = nodes[:, -1]
        if not np.count_nonzero(past := (states < low - PAST) | (states > high + PAST)):
            return ()
        return tuple(
            f"model.states.{self._plant.settings.states[index].name}: the plan takes it past its bounds, where the "
            "model may not hold; to keep it inside, make it an output with limits"
            for index in np.flatnonzero(past.any(axis=0))
        )
