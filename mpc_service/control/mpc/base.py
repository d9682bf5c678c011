"""What every MPC does with its plan, however it predicts."""

from abc import abstractmethod

import numpy as np

from mpc_service.control.law import Decision, Law
from mpc_service.control.move import Plan, Status
from mpc_service.control.mpc.qp import Solution
from mpc_service.dynamics.discretise import first_responses
from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.dynamics.varying import SIDES, limits_ahead, prices_ahead
from mpc_service.errors import SpecError
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.solvers.base import SolverError
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Output, Signal, Signals
from mpc_service.targets.selector import Target, held

_OPTIMAL, _RELAXED = Status.OPTIMAL, Status.RELAXED  # looking up a member of an enum is slow


class RecedingHorizon(Law):
    """Plans the moves over the horizon and makes the first. If the solver fails, it goes on with the last plan.

    The first item of its memory is that plan: the scaled change of each input at each sample, by sample and then input.
    """

    needs_target = True

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        assert isinstance(spec.controller, Mpc)
        self.settings = spec.controller
        self.model = model
        self._layout = model.layout
        self._signals, self._economic = spec.signals, spec.signals.economic
        """Whether the outputs are steered to the target's, and not to their setpoints."""
        self._scales = [each.scale for each in spec.inputs]
        first, output, name = max(first_costed_responses(model), default=(0, "", ""))
        self._dead_time = first
        if first > (horizon := self.settings.prediction_horizon):
            raise SpecError(
                f"controller.prediction_horizon: {horizon} samples end within the dead time from {name} to {output}, "
                f"which first responds at sample {first}; use at least {first}, and better that plus the settling time"
            )

    @abstractmethod
    def _plan(self, memory: Memory, sample: Sample, point: Array, target: Target) -> Solution:
        """The optimal moves. Raises SolverError."""

    @abstractmethod
    def _predict(self, memory: Memory, last: Sample, point: Array, inputs: Array) -> Array | None:
        """The scaled outputs at samples 1..P, a row each, for the inputs at 0..P-1, if they can be had."""

    def _model_warnings(self, point: Array) -> tuple[str, ...]:
        """What is doubtful about the predictions from this point."""
        return ()

    def _relaxation(self, target: Target) -> Array | None:
        """How far the soft limits at samples 1..P are widened, so that none pulls against the target."""
        return None if target.relaxation is None else held(target.relaxation, self.settings.prediction_horizon).ravel()

    def _prices(self, sample: Sample) -> Array | None:
        """With dynamic economics, the cost of one scale of each input and output, with a row for each sample."""
        if not self._signals.dynamic:
            return None
        prices = prices_ahead(self._signals, sample.varying, self.settings.prediction_horizon)
        prices[:, [len(self._scales) + each for each in sample.uncontrolled]] = 0
        return prices * (self.settings.economic_weight / (np.abs(prices).max() or 1))

    def decide(self, memory: Memory, sample: Sample, point: Array, target: Target | None) -> Decision:
        assert target
        try:
            solution = self._plan(memory, sample, point, target)
        except SolverError as failure:
            return self.fall_back(memory, sample, failure)
        changes, limits, relaxed, warnings, kept = solution
        if target.active_limits:
            limits = tuple(dict.fromkeys(limits + target.active_limits))
            relaxed = True
        warnings = self._model_warnings(point) + target.warnings + warnings
        if sample.varying:
            warnings += self._early_limits(sample, changes)
        return self.first_move(Solution(changes, limits, relaxed, warnings, kept), sample)

    def _early_limits(self, sample: Sample, changes: Array) -> tuple[str, ...]:
        """The last move holds to the end of the horizon, so a limit that tightens only after it binds too soon."""
        count = len(self._scales)
        last = self.settings.move_times[-1]
        limits = limits_ahead(self._signals, sample.varying, self.settings.prediction_horizon)[:, last:, :count]
        tightest = np.array([limits[0].max(axis=0), limits[1].min(axis=0)])
        applied = self._layout.scaled(sample.values)[self._layout.applied] - self._layout.offsets(sample)
        level = applied + changes.reshape(-1, count).sum(axis=0)
        return tuple(
            f"limits.{self._signals.inputs[column].limit_path(SIDES[side])}: tightens after the last planned move, so "
            "the plan meets it too early; raise control_horizon"
            for side, column in np.argwhere((tightest != limits[:, 0]) & (np.abs(tightest - level) < 1e-6))
        )

    def fall_back(self, memory: Memory, sample: Sample, failure: SolverError) -> Decision:
        """The next move of the last plan."""
        rest = self._rest_of_plan(memory, sample)
        warning = f"controller: {failure}; the move continues the last plan, and then holds"
        return self.first_move(Solution(rest, warnings=(warning,)), sample)._replace(status=Status.FALLBACK)

    def first_move(self, solution: Solution, sample: Sample) -> Decision:
        """u[k] = u[k-1] + scale Δu[0]."""
        changes, limits, relaxed, warnings, kept = solution
        inputs = sample.values[self._layout.applied]
        scales = self._scales
        for which, change in enumerate(changes[: len(inputs)].tolist()):
            inputs[which] += change * scales[which]
        return Decision((changes, *kept), inputs, _RELAXED if relaxed else _OPTIMAL, limits, warnings)

    def forecast(self, memory: Memory, last: Sample, point: Array) -> Plan | None:
        applied = point[self.model.system.order :][self._layout.applied]
        signals = self.model.signals
        inputs = self._planned_inputs(applied, memory[0] if memory else np.zeros(0))
        if (outputs := self._predict(memory, last, point, inputs)) is None:
            return None
        return Plan(by_name(signals.inputs, inputs), by_name(signals.outputs, outputs))

    def _rest_of_plan(self, memory: Memory, sample: Sample) -> Array:
        """The last plan's changes from this sample on."""
        return memory[0][len(self._scales) * (1 + sample.missed) :] if memory else np.zeros(0)

    def _planned_inputs(self, applied: Array, changes: Array) -> Array:
        """The inputs at samples 0..P-1, a row each. They hold where the changes end."""
        padded = np.zeros((self.settings.prediction_horizon, len(applied)))
        padded.ravel()[: len(changes)] = changes[: padded.size]
        inputs: Array = applied + np.add.accumulate(padded)
        return inputs

    def adopt(self, old: Law, memory: Memory, last: Sample) -> Memory:
        if not (memory and isinstance(old, RecedingHorizon)):
            return ()
        return ((memory[0].reshape(-1, len(self._scales)) * old._scales / self._scales).ravel(),)

    def fits(self, memory: Memory) -> bool:
        return len(memory) == 1 and getattr(memory[0], "ndim", 0) == 1 and len(memory[0]) % len(self._scales) == 0


def first_costed_responses(model: AugmentedModel) -> list[tuple[int, str, str]]:
    """(the sample at which it first responds, output, input), for each output that the cost counts."""
    signals = model.signals
    inputs = {each.name for each in signals.inputs}
    costed = {each.name for each in signals.outputs if each.weight or each.limited or _is_paid_for(each, signals)}
    responses = first_responses(model.plant.description, signals).items()
    return [(first, output, name) for (output, name), first in responses if name in inputs and output in costed]


def _is_paid_for(output: Output, signals: Signals) -> bool:
    return signals.dynamic and bool(output.price or output.terminal_price)


def without_outputs(outputs: tuple[Output, ...], rows: tuple[int, ...]) -> tuple[Output, ...]:
    """The outputs, with no weight and no limits on some."""
    free = {"weight": 0.0, "min": None, "max": None, "band": None}
    return tuple(each.model_copy(update=free) if row in rows else each for row, each in enumerate(outputs))


def by_name(signals: tuple[Signal, ...], scaled: Array) -> dict[str, list[float]]:
    """Trajectories in the user's units, from a row for each sample."""
    return {each.name: (each.nominal + each.scale * row).tolist() for each, row in zip(signals, scaled.T, strict=True)}
