"""Linear model predictive control: estimate, then solve one QP."""

import math
from operator import add, lt, mul

import numpy as np

from mpc_service.control.law import Decision, Law, Memory
from mpc_service.control.move import Plan, Status
from mpc_service.control.mpc.qp import Programme
from mpc_service.control.mpc.solvers import make_solver
from mpc_service.control.mpc.solvers.base import SolverError
from mpc_service.control.readout import NetworkPoint, Readout
from mpc_service.control.targets import target_matrix
from mpc_service.control.tracker import Tracker
from mpc_service.dynamics.discretise import first_responses
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.errors import SpecError
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec

_NO_PLAN: Array = np.zeros(0)
_OPTIMAL = Status.OPTIMAL  # looking up a member of an enum is slow


class LinearMpc(Law):
    """The memory is the estimate, its covariance, and the changes of the inputs that were last planned.

    The QP's vectors are linear in the point (estimate, scaled sample), so one product gives them all.
    """

    tracker: Tracker

    def __init__(self, spec: Spec, settings: Mpc) -> None:
        signals, inputs = spec.signals, len(spec.inputs)
        self._horizon, self._moves = settings.prediction_horizon, settings.control_horizon
        _require_horizon_past_dead_time(spec, self._horizon)
        self._signals, self._layout = signals, Layout(signals)
        self.tracker = Tracker(spec)
        model = self.tracker.model
        free, response = self._free_response(model.system)
        self.programme = Programme(signals, settings, response[:, :, :inputs])
        self._disturbance_response = response[:-1, :, inputs:].copy()
        self._targets = target_matrix(model)[-inputs:]
        terms = self.programme.terms(
            free[1:].reshape(-1, free.shape[2]),
            np.tile(self.tracker.select(self._layout.setpoints), (self._horizon, 1)),
            self.tracker.select(self._layout.applied),
            np.tile(self._targets @ self.tracker.select_target_arguments(), (self._moves, 1)),
        )
        self._solver = make_solver(settings.solver, self.programme.problem, settings.time_limit)
        self._variables, self._blocked = len(self.programme.problem.hessian), max(settings.blocks) > 1
        self._input_scales = [each.scale for each in signals.inputs]
        self._lowest = [-math.inf if each.min is None else each.min for each in signals.inputs]
        self._highest = [math.inf if each.max is None else each.max for each in signals.inputs]
        self._applied, self._gradient = self._layout.applied, terms[: self._variables].copy()
        self._readout = self._read_out(spec, terms)

    def decide(self, memory: Memory, sample: Sample, manual: bool) -> Decision:
        state, covariance, terms, estimates, deviations, network = self._readout.read(memory, sample)
        inputs = sample.values[self._applied]
        status, changes = _OPTIMAL, _NO_PLAN
        limits: tuple[str, ...] = ()
        warnings: tuple[str, ...] = ()
        if not manual:
            try:
                if network or sample.previews:
                    terms, warnings = self._terms(terms, sample, network)
                changes, excess = self._optimise(terms, inputs)
                if excess is not None:
                    limits, relaxed = self.programme.soft_limits_at_work(excess)
                    status = Status.RELAXED if relaxed else status
            except SolverError:
                status = Status.FALLBACK
                changes = memory[2][len(inputs) * (1 + sample.missed) :] if memory else _NO_PLAN
            if first := changes[: len(inputs)].tolist():
                inputs = list(map(add, inputs, map(mul, first, self._input_scales)))
        return Decision((state, covariance, changes), inputs, status, estimates, deviations, limits, warnings)

    def forecast(self, memory: Memory, last: Sample) -> Plan:
        drivers = self._planned_drivers(memory, last)[1]
        return self._named(drivers, simulate(self.tracker.model.system, memory[0], drivers))

    def adopt(self, old: Law, memory: Memory, last: Sample) -> Memory:
        old, memory = old.in_charge(memory)
        estimate = self.tracker.adopt(old.tracker, memory, last, self._horizon) if old.tracker and memory else ()
        planned = _NO_PLAN
        if estimate and isinstance(old, LinearMpc):
            planned = (memory[2].reshape(-1, len(self._input_scales)) * old._input_scales / self._input_scales).ravel()
        return (*estimate, planned) if estimate else ()

    def feedback(self) -> LinearSystem:
        changes = -np.linalg.solve(self.programme.problem.hessian, self._gradient)
        return self.tracker.feedback(self.tracker.select(self._layout.applied) + changes[: len(self._input_scales)])

    def fits(self, memory: Memory) -> bool:
        planned = len(memory) == 3 and memory[2].ndim == 1 and len(memory[2]) % len(self._input_scales) == 0
        return planned and self.tracker.fits(memory)

    def _free_response(self, system: LinearSystem) -> tuple[Array, Array]:
        """The matrices that take the point to the outputs at samples 0..P if nothing changes, and the step response."""
        observability = system.observability(self._horizon)
        response = system.step_response(observability)
        free = response @ np.vstack(
            [self.tracker.select(self._layout.applied), self.tracker.select(self._layout.disturbances)]
        )
        free[:, :, : system.order] = observability
        return free, response

    def _read_out(self, spec: Spec, terms: Array) -> Readout:
        """What each step needs from the estimate, given the matrix that takes the point to the QP's terms."""
        return Readout(self.tracker, terms)

    def _terms(self, terms: Array, sample: Sample, network: NetworkPoint | None) -> tuple[Array, tuple[str, ...]]:
        """The QP's gradient and the shifts of its bounds with all that is not linear in the point, and warnings."""
        return terms + self._preview_terms(*self._ahead(sample)), ()

    def _optimise(self, terms: Array, applied: list[float]) -> tuple[Array, Array | None]:
        """The planned change of each input at each sample, and the violations of the soft limits."""
        outside = True in map(lt, applied + self._highest, self._lowest + applied)
        moves, excess = self._solver.solve(terms, self.programme.walk_back(terms) if outside else None)
        if self._blocked:
            changes = np.zeros((self._moves, len(applied)))
            changes[self.programme.starts] = moves.reshape(-1, len(applied))
            return changes.ravel(), excess
        return moves, excess

    def _ahead(self, sample: Sample) -> tuple[Array, Array]:
        """How far the previews take the scaled disturbances (samples 0..P) and setpoints (1..P) from now."""
        layout = self._layout
        ahead = np.zeros((self._horizon + 1, len(layout.scale)))
        for place, course in sample.previews.items():
            course = course[: self._horizon]
            ahead[1:, place] = course[-1]
            ahead[1 : len(course) + 1, place] = course
            ahead[1:, place] -= sample.values[place]
        ahead /= layout.scale
        return ahead[:, layout.disturbances], ahead[:-1, layout.setpoints]

    def _previewed_target(self, matrix: Array, disturbances: Array, setpoints: Array) -> Array:
        """What the previews add, at samples 0..M-1, to a quantity that `matrix` gives at the target."""
        by_disturbance, by_setpoint = matrix[:, : disturbances.shape[1]], matrix[:, -setpoints.shape[1] :]
        return disturbances[: self._moves] @ by_disturbance.T + setpoints[: self._moves] @ by_setpoint.T

    def _preview_terms(self, disturbances: Array, setpoints: Array) -> Array:
        free = superposed(self._disturbance_response, disturbances)
        targets = self._previewed_target(self._targets, disturbances, setpoints)
        held = np.zeros((targets.shape[1], 1))
        return self.programme.terms(free.reshape(-1, 1), setpoints.reshape(-1, 1), held, targets.reshape(-1, 1))[:, 0]

    def _planned_drivers(self, memory: Memory, last: Sample) -> tuple[Array, tuple[Array, Array]]:
        """The point, with the planned inputs at samples 0..P-1 and the disturbances at 0..P."""
        layout, (state, _, changes) = self._layout, memory
        scaled = np.nan_to_num((last.values - layout.nominal) / layout.scale)
        steps = np.zeros((self._horizon, len(self._input_scales)))
        steps.flat[: len(changes)] = changes[: steps.size]
        drivers = scaled[layout.applied] + steps.cumsum(axis=0), scaled[layout.disturbances] + self._ahead(last)[0]
        return np.concatenate((state, scaled)), drivers

    def _named(self, drivers: tuple[Array, Array], outputs: Array) -> Plan:
        by_name = [
            {each.name: (each.nominal + each.scale * row).tolist() for each, row in zip(group, rows.T, strict=True)}
            for group, rows in ((self._signals.inputs, drivers[0]), (self._signals.outputs, outputs))
        ]
        return Plan(*by_name)


def simulate(system: LinearSystem, state: Array, drivers: tuple[Array, Array]) -> Array:
    """The outputs at samples 1..P, for the inputs at 0..P-1 and the disturbances at 0..P."""
    inputs, disturbances = drivers
    outputs = np.hstack([inputs, disturbances[1:]]) @ system.D.T
    for i, push in enumerate(np.hstack([inputs, disturbances[:-1]]) @ system.B.T):
        state = system.A @ state + push
        outputs[i] += system.C @ state
    return outputs


def superposed(response: Array, disturbances: Array) -> Array:
    """The outputs at samples 1..P for the disturbances at 0..P, from their step response at 0..P-1."""
    outputs = np.zeros(response.shape[:2])
    for which, steps in enumerate(np.diff(disturbances, axis=0).T):
        if steps.any():
            for output, own in enumerate(response[:, :, which].T):
                outputs[:, output] += np.convolve(steps, own)[: len(steps)]
    return outputs


def _require_horizon_past_dead_time(spec: Spec, horizon: int) -> None:
    inputs = {each.name for each in spec.inputs}
    costed = {each.name for each in spec.outputs if each.weight or each.limited}
    responses = first_responses(spec.linear_model, spec.signals).items()
    delays = [(first, output, name) for (output, name), first in responses if name in inputs and output in costed]
    first, output, name = max(delays, default=(0, "", ""))
    if first > horizon:
        raise SpecError(
            f"controller.prediction_horizon: {horizon} samples end within the dead time from {name} to {output}, "
            f"which first responds at sample {first}; use at least {first}, and better that plus the settling time"
        )
