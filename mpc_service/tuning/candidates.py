"""The linear loops of many tunings of one MPC, at little cost for each.

The law is a constant gain on the estimate, and does not depend on the filter. So a grid of filters and laws takes one
design for each filter and one for each law, and not one for each pair.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mpc_service.analysis.closed_loop import UNSTABLE, ClosedLoop, dead_times, scaled_plant
from mpc_service.analysis.frequency import Loop, Response, contour, deviations, grid, plant_response
from mpc_service.analysis.loops import regimes
from mpc_service.analysis.systems import Complex
from mpc_service.control.mpc.linear import LinearMpc
from mpc_service.control.stages import Stages
from mpc_service.dynamics.system import Array, LinearSystem, rounded
from mpc_service.errors import SpecError
from mpc_service.estimation.noise import Noise
from mpc_service.estimation.observer import steady_update
from mpc_service.spec.patching import patch
from mpc_service.spec.schema import Spec
from mpc_service.targets.ranked import FAILURES


class Candidate(NamedTuple):
    """A tuning, by powers of ten on the spec's own."""

    moves: float
    """On every move weight."""
    filter: float
    """On the size of every disturbance that the filter allows for."""
    terminal: bool


class Candidates:
    """For a spec with a Kalman filter or a moving-horizon estimator. Raises SpecError."""

    def __init__(self, spec: Spec, longest_delay: float, gain_error: float) -> None:
        self.spec = spec
        self._stages = Stages(spec)
        assert self._stages.estimator
        self._model = self._stages.estimator.model
        self.plant = scaled_plant(spec, spec)
        self.regimes, self.left_out = regimes(self._stages, gain_error)
        self.z = contour(grid(max(longest_delay, dead_times(spec).max())))
        self.P = plant_response(self.plant, self.z)
        layout, order = self._model.layout, self._model.system.order
        self._seen = order + np.r_[layout.measurements, layout.applied, layout.setpoints]
        self._gains = cache(self._design_law)
        self._filter = cache(self._design_filter)

    def changes(self, candidate: Candidate) -> dict[str, Any]:
        """The re-tune that gives it. The inputs' move weights keep their ratios, and so do the disturbances' sizes."""
        spec = self.spec
        usual = min((each.move_weight for each in spec.inputs if each.move_weight), default=0.1)
        changes: dict[str, Any] = {
            f"inputs.{each.name}.move_weight": rounded((each.move_weight or usual) * 10**candidate.moves, 3)
            for each in spec.inputs
        }
        sizes = getattr(spec.estimator, "disturbance_sizes", {})
        for signal in (each.signal for each in self._model.disturbances if each.seen_at_rest):
            changes[f"estimator.disturbance_sizes.{signal.name}"] = rounded(
                sizes.get(signal.name, signal.scale) * 10**candidate.filter, 3
            )
        return changes | {"controller.terminal_cost": "riccati" if candidate.terminal else None}

    def loops(self, candidate: Candidate) -> list[Loop] | None:
        """In each regime, or None if it cannot be designed or is unstable on its own model."""
        gains = self._gains(candidate.moves, candidate.terminal)
        found = self._filter(candidate.filter)
        if gains is None or found is None:
            return None
        order = self._model.system.order
        return [Loop.closing(self.z, self.P, gain[:, :order] @ found[1] + gain[:, self._seen]) for gain in gains]

    def is_stable_on(self, candidate: Candidate, plant: LinearSystem) -> bool:
        """By the poles, for any plant. The candidate has `loops`."""
        gains = self._gains(candidate.moves, candidate.terminal)
        found = self._filter(candidate.filter)
        assert gains
        assert found
        return all(ClosedLoop(self._controller(gain, found[0]), plant).radius <= UNSTABLE for gain in gains)

    def response_time(self, loops: list[Loop]) -> float:
        """In seconds: the time constant of a first-order loop that is as slow, after a step in a setpoint or a load.

        The largest |H(z) - H(1)| / |z - 1| of a transfer function H is its step response's integrated error, if that
        does not overshoot. It is summed over what the regimes hold, with their weights, and taken over H(1).
        """
        times: list[float] = []
        for regime, (z, P, Q, R) in zip(self.regimes, loops, strict=True):
            weights = np.sqrt(regime.controlled(self.spec))
            if weights.any() and not (regime.pressed and times):
                tracked = [each.weight > 0 for each in self.spec.outputs]
                measured = self._model.measured & (weights > 0)
                steps = np.concatenate(((P @ R)[:, :, tracked], (P @ Q)[:, :, measured]), axis=2)
                errors = (np.abs(steps - steps[0]) / np.abs(z - 1)[:, None, None])[np.angle(z) > 2e-5].max(axis=0)
                times.append((weights @ errors).sum() / max((weights @ np.abs(steps[0])).sum(), 1e-100))
        return float(np.mean(times or [0]) * self.spec.sample_time)

    def noise(self, loops: list[Loop], sensors: Array) -> tuple[Array, Array]:
        """The most that white noise on the sensors stirs each input and each true output, in scales."""
        responses = [(Q * sensors, P @ Q * sensors) for _, P, Q, _ in loops]
        inputs, outputs = (
            np.max([deviations(self.z, each) for each in group], axis=0) for group in zip(*responses, strict=True)
        )
        return inputs, outputs

    def _design_law(self, moves: float, terminal: bool) -> list[Array] | None:
        try:
            spec, laws = (
                patch(self.spec, self.changes(Candidate(moves, 0, terminal))),
                dict[tuple[int, ...], LinearMpc](),
            )
            gains = [each.law(spec, self._model, laws) for each in self.regimes]
        except (*FAILURES, ValueError):
            return None
        # The regulator's poles are those of the model under the law, whatever the filter.
        system = self._model.system
        count = len(spec.inputs)
        order = self._model.plant_order
        for gain in gains:
            move = np.hstack([gain[:, :order], gain[:, system.order :][:, self._model.layout.applied]])
            state = np.pad(system.A[:order, :order], ((0, 0), (0, count))) + system.B[:order, :count] @ move
            if not (np.isfinite(move).all() and np.abs(np.linalg.eigvals(np.vstack([state, move]))).max() <= UNSTABLE):
                return None
        return gains

    def _design_filter(self, power: float) -> tuple[Array, Complex] | None:
        """The update, and the estimate's response to what the controller sees."""
        assert self._stages.estimator
        assert self._stages.estimator.noise
        try:
            noise: Noise = self._stages.estimator.noise.with_sizes(
                patch(self.spec, self.changes(Candidate(0, power, False)))
            )
        except SpecError:
            return None
        update = steady_update(self._model, noise.gain) * self._model.seen_at_rest[:, None]
        order = self._model.system.order
        A, B = update[:, :order], update[:, self._seen]
        return update, Response(LinearSystem(A, B, A, B))(self.z)

    def _controller(self, gain: Array, update: Array) -> LinearSystem:
        order = len(update)
        A, B = update[:, :order], update[:, self._seen]
        return LinearSystem(A, B, gain[:, :order] @ A, gain[:, :order] @ B + gain[:, self._seen])
