"""The optimum among the steady states of a nonlinear model, by successive linearisation."""

from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg import lapack

from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.spec.signals import Signals
from mpc_service.targets.goals import Conditions, Goals
from mpc_service.targets.hierarchy import ActiveSet
from mpc_service.targets.move_limits import MoveLimits

FARTHEST = 1e3
"""In scales. No target goes further from nominal, and one that a price drives so far is taken to have no bound."""
_ROUNDS = 40
_TRACE = 1e-9
_ROUGH = 1e-2  # scales: the outputs are then right to about its square

_Box = tuple[Array, Array]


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
    at_extremum: bool
    goals: Goals | None
    """Of the last linearisation. None if least squares served."""
    active: ActiveSet | None


class Search:
    """Linearise the steady states, solve `Goals` on them within move limits, go there, and repeat.

    Where limits decide the optimum, this is Newton's method. Where the plant's own curvature does, as at the peak of a
    yield, the steps swing to and fro and the move limits close in on it. The optimum is a local one.
    """

    def __init__(self, plant: NonlinearModel, signals: Signals) -> None:
        self._plant, self._signals = plant, signals
        self._hard, self._soft = (
            np.array([each.scaled_limits for each in group]).T for group in (signals.inputs, signals.outputs)
        )
        spans = self._hard[1] - self._hard[0]
        self.usual_radii = np.where(np.isfinite(spans), np.maximum(spans / 4, 1e-3), 1.0)
        self._box = np.clip([[-FARTHEST], [FARTHEST]], *self._hard)
        self._banded = np.array([each.band is not None for each in signals.outputs])
        self._root_weights = np.sqrt([each.weight for each in signals.outputs])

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
        it is `quick`, least squares serves wherever no limit gives way. If it is also `rough`,
        a short step of that kind is not confirmed by another round. Raises DomainError and NoSolutionError.
        """
        state, count, limits = start.state, len(start.inputs), MoveLimits(start.radii, self.usual_radii)
        inputs, found, origin = np.minimum(np.maximum(start.inputs, self._box[0]), self._box[1]), None, start[:2]
        if sample.held:
            inputs[list(sample.held)] = now.applied[list(sample.held)]
        for _ in range(_ROUNDS):
            drivers = loads.copy()
            drivers[:count] += inputs
            try:
                steady = self._plant.settle(drivers, state, 1e-2)
            except DomainError:
                if found is None or not limits.retreat():
                    raise
                state, inputs = origin
                continue
            # The variables are s = (ξ, u), where ξ moves the states that integrate.
            free, origin = len(steady.imbalance), (steady.state, inputs)
            K, E = steady.gains[:, : free + count], steady.equations[:, : free + count]
            offsets = steady.outputs + now.offsets - K[:, free:].dot(inputs)
            box = np.maximum(inputs - limits.radii, self._box[0]), np.minimum(inputs + limits.radii, self._box[1])
            s = goals = active = None
            if quick and not (free or sample.held or sample.uncontrolled):
                s = self._least_squares(K, offsets, now.setpoints, box)
                if s is None and found:
                    s = self._held_back(K, offsets, now.setpoints, box, inputs)
            if s is None:
                goals = Goals(self._signals, E, K, sample.held, sample.uncontrolled, box)
                local = now._replace(imbalance=steady.imbalance - E[:, free:].dot(inputs), offsets=offsets)
                s, active = (
                    goals.best(local) if near is None else (goals.nearest(local, np.r_[np.zeros(free), near]), None)
                )
            step = np.concatenate((s[:free], s[free:] - inputs))
            state, inputs = steady.state + steady.states[:, : free + count].dot(step), s[free:]
            converged = limits.update(step[free:]) and max([steady.correction, *np.abs(step[:free])]) < 1e-3
            if rough and not (converged or goals or limits.closed_in):
                converged = max(steady.correction, np.abs(step).max()) < _ROUGH
            imbalance = float(np.abs(steady.imbalance + E.dot(step)).max()) if free else 0.0
            found = Found(
                Start(state, inputs, limits.radii),
                K.dot(s) + offsets,
                imbalance,
                converged,
                limits.closed_in,
                goals,
                active,
            )
            if converged:
                break
        assert found
        if found.at_extremum and not found.goals:
            return found._replace(goals=Goals(self._signals, E, K))
        return found

    def _least_squares(self, K: Array, offsets: Array, setpoints: Array, box: _Box) -> Array | None:
        """The least u with the least weighted error, or None if that meets a soft limit or a move limit.

        An input that would pass its own limit is put on it. That is the optimum if the others stay inside theirs, and
        the error pushes it outwards, or else there is no error and the least |u| does, by u = G' multipliers.
        """
        G, wanted = self._root_weights[:, None] * K, self._root_weights * (setpoints - offsets)
        u = _minimum_norm(G, wanted)
        inside = np.minimum(np.maximum(u, self._box[0]), self._box[1])
        if np.count_nonzero(sides := np.sign(u - inside)):
            free = sides == 0
            u = inside * ~free
            u += free * _minimum_norm(G * free, wanted - G.dot(u))
            error = wanted - G.dot(u)
            push = G.T.dot(error) if np.abs(error).max() > 1e-12 else G.T.dot(_minimum_norm((G * free).T, u * free)) - u
            if not (sides * push)[~free].min() > 1e-9:
                return None
        limited = K.dot(u) + offsets - self._banded * setpoints
        margins = np.concatenate((u - box[0], box[1] - u, limited - self._soft[0], self._soft[1] - limited))
        return u if margins.min() >= 0 else None

    def _held_back(self, K: Array, offsets: Array, setpoints: Array, box: _Box, inputs: Array) -> Array | None:
        """The least weighted error within the soft limits, by one QP, or None unless that ends on a move limit.

        Near a peak there are many such rounds. Where the error leaves the `inputs` free, a trace of cost holds them.
        """
        G, wanted = self._root_weights[:, None] * K, self._root_weights * (setpoints - offsets)
        H, room = G.T.dot(G), self._soft + self._banded * setpoints - offsets
        trace = _TRACE * (H.diagonal().max() + _TRACE)
        H, g = H + trace * np.eye(len(H)), -G.T.dot(wanted) - trace * inputs
        lower, upper = np.concatenate((box, room), axis=1).clip(-1e30, 1e30)
        u, _, flag, _ = daqp.solve(H, g, K.copy(), upper, lower, primal_tol=1e-10)
        held = ((u <= box[0] + 1e-9) & (box[0] > self._box[0])) | ((u >= box[1] - 1e-9) & (box[1] < self._box[1]))
        return np.clip(u, *box) if flag == 1 and held.any() else None


def _minimum_norm(A: Array, b: Array) -> Array:
    """`numpy.linalg.lstsq`, whose wrapper takes longer than so small a problem."""
    padded = np.zeros(max(A.shape))
    padded[: len(b)] = b
    _, x, *_, failed = lapack.dgelss(A, padded, cond=1e-10)
    if failed:
        raise np.linalg.LinAlgError
    return np.asarray(x[: A.shape[1]])
