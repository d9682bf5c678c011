"""The optimum among the steady states of a nonlinear model, by successive linearisation."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.model import STRIDE, DomainError, stride_of
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.spec.signals import Signals
from mpc_service.targets.goals import Conditions, Goals
from mpc_service.targets.hierarchy import ActiveSet
from mpc_service.targets.levels import NoSolutionError
from mpc_service.targets.move_limits import MoveLimits
from mpc_service.targets.shortcuts import Shortcuts

FARTHEST = 1e3
"""In scales. No target goes further from nominal, and one that a price drives so far is taken to have no bound."""
_ROUNDS = 40
_NEAR = 1e-2  # of a state's size
_ROUGH = 1e-2  # scales: the outputs are then right to about its square


class Start(NamedTuple):
    """Where a search begins."""

    state: Array
    inputs: Array
    radii: Array
    """Its move limits."""


class Found(NamedTuple):
    """Where a search ended."""

    at: Start
    outputs: Array
    imbalance: float
    """How far it is from being steady."""
    converged: bool
    steady: bool
    """Whether its states have come to rest, even if its inputs have not converged."""
    at_extremum: bool
    goals: Goals | None
    """Of the last linearisation. None if least squares served."""
    active: ActiveSet | None


class _Task(NamedTuple):
    """The arguments of `Search.run`."""

    loads: Array
    now: Conditions
    sample: Sample
    near: Array | None
    quick: bool
    rough: bool


class Search:
    """Linearise the steady states, solve `Goals` on them within move limits, go there, and repeat.

    Where limits decide the optimum, this is Newton's method. Where the plant's own curvature does, as at the peak of a
    yield, the steps swing to and fro and the move limits close in on it. The optimum is a local one.

    At first the states and the inputs take their Newton steps together, and only the last point is steady. That passes
    a fold, as on a reactor's S-curve, where an input has several steady states or none nearby. If it fails, the
    search is repeated with the states brought to rest at every round, which is safer on a steep curve.
    """

    def __init__(self, plant: NonlinearModel, signals: Signals) -> None:
        self._plant, self._signals = plant, signals
        hard = np.array([each.scaled_limits for each in signals.inputs]).T
        spans = hard[1] - hard[0]
        self.usual_radii = np.where(np.isfinite(spans), np.maximum(spans / 4, 1e-3), 1.0)
        self._box = np.clip([[-FARTHEST], [FARTHEST]], *hard)
        self._shortcuts = Shortcuts(signals, self._box)

    def run(
        self,
        start: Start,
        loads: Array,
        now: Conditions,
        sample: Sample,
        near: Array | None = None,
        quick: bool = False,
        rough: bool = False,
    ) -> Found:
        """The best steady state, or with `near` the one that meets the ranks nearest to those inputs.

        `loads` is the drivers with the inputs at 0, and `now.offsets` what the disturbances add to the outputs. If
        it is `quick`, least squares serves wherever no limit gives way. If it is also `rough`, a short step of that
        kind is not confirmed by another round. Raises DomainError and NoSolutionError.
        """
        task = _Task(loads, now, sample, near, quick, rough)
        if not self._plant.is_affine:
            with suppress(DomainError, NoSolutionError, np.linalg.LinAlgError):
                found, (low, high) = self._rounds(start, task, together=True), self._plant.bounds
                if found.steady and not np.count_nonzero(
                    (found.at.state < low - 1e-3) | (found.at.state > high + 1e-3)
                ):
                    return found
        return self._rounds(start, task, together=False)

    def _rounds(self, start: Start, task: _Task, together: bool) -> Found:
        state, count, limits = start.state, len(start.inputs), MoveLimits(start.radii, self.usual_radii)
        inputs, found, origin = np.minimum(np.maximum(start.inputs, self._box[0]), self._box[1]), None, start[:2]
        if held := list(task.sample.held):
            inputs[held] = task.now.applied[held]
        for _ in range(_ROUNDS):
            drivers = task.loads.copy()
            drivers[:count] += inputs
            try:
                steady = self._plant.settle(drivers, state, np.inf if together else _NEAR)
            except DomainError:
                if together or found is None or not limits.retreat():
                    raise
                state, inputs = origin
                continue
            # The variables are s = (ξ, u), where ξ moves the states that integrate.
            free, origin = len(steady.imbalance), (steady.state, inputs)
            K, E = steady.gains[:, : free + count], steady.equations[:, : free + count]
            offsets = steady.outputs + task.now.offsets - K[:, free:].dot(inputs)
            local = task.now._replace(imbalance=steady.imbalance - E[:, free:].dot(inputs), offsets=offsets)
            s, goals, active = self._optimum(E, K, local, inputs, limits.radii, task, first=found is None)

            step = np.concatenate((s[:free], s[free:] - inputs))
            change = steady.state + steady.states[:, : free + count].dot(step) - state
            stride = stride_of(change, state)
            if together and stride > STRIDE:
                change, step = change * STRIDE / stride, step * STRIDE / stride
                state, inputs = state + change, inputs + step[free:]
            else:
                state, inputs = state + change, s[free:]

            # At a fold a tiny step of the inputs goes with a long one of the states, so that is checked too.
            at_rest = steady.correction < _NEAR and stride < STRIDE
            converged = limits.update(step[free:]) and max([steady.correction, *np.abs(step[:free])]) < 1e-3
            if task.rough and not (converged or goals or limits.closed_in):
                converged = max(steady.correction, np.abs(step).max()) < _ROUGH
            converged = converged and (stride < _NEAR or self._plant.is_affine)
            imbalance = float(np.abs(steady.imbalance + E.dot(step)).max()) if free else 0.0
            at, outputs = Start(state, inputs, limits.radii), K.dot(s) + offsets
            found = Found(at, outputs, imbalance, converged, at_rest, at_rest and limits.closed_in, goals, active)
            if converged:
                break
        assert found
        return found._replace(goals=Goals(self._signals, E, K)) if found.at_extremum and not found.goals else found

    def _optimum(
        self, E: Array, K: Array, local: Conditions, inputs: Array, radii: Array, task: _Task, first: bool
    ) -> tuple[Array, Goals | None, ActiveSet | None]:
        """The best s on one linearisation, within the move limits around `inputs`."""
        box = np.maximum(inputs - radii, self._box[0]), np.minimum(inputs + radii, self._box[1])
        sample, free = task.sample, len(E)
        if task.quick and not (free or sample.held or sample.uncontrolled):
            s = self._shortcuts.least_squares(K, local.offsets, local.setpoints, box)
            if s is None and not first:  # the first round takes a spare input towards nominal
                s = self._shortcuts.held_back(K, local.offsets, local.setpoints, box, inputs)
            if s is not None:
                return s, None, None
        goals = Goals(self._signals, E, K, sample.held, sample.uncontrolled, box)
        if task.near is not None:
            return goals.nearest(local, np.r_[np.zeros(free), task.near]), goals, None
        s, active = goals.best(local)
        return s, goals, active
