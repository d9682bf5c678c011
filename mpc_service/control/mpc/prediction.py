"""Condensing: the outputs over the horizon as a function of the QP's variables."""

from dataclasses import replace

import numpy as np

from mpc_service.control.mpc.growing import GrowingModes
from mpc_service.dynamics.linear import dynamic_matrix
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import Mpc


class Prediction:
    """Y = F point + G Δu, where Y holds a system's outputs at samples 1..P, by sample and then output.

    F point is the free response: what happens if the inputs and the disturbances hold. G is the dynamic matrix, whose
    columns are step responses. Δu holds the planned changes, by move and then input.

    With `GrowingModes` it is Y = F point + G w in their variables w, and F point includes the moves of w = 0.
    """

    def __init__(
        self, model: AugmentedModel, system: LinearSystem, settings: Mpc, growing: GrowingModes | None
    ) -> None:
        """`system` is the model's, or one with other outputs."""
        inputs = len(model.signals.inputs)
        order = system.order
        self._growing = growing
        self.observed = system.C, system.D
        if growing:
            self._growing_C = system.C @ growing.basis
            to_others = growing.to_others
            back = growing.other_basis
            system = replace(system, A=to_others @ system.A @ back, B=to_others @ system.B, C=system.C @ back)
        self._system = system
        observability = system.observability(settings.prediction_horizon)
        steps = system.step_response(observability)
        F = steps[1:] @ model.select(model.layout.drivers)
        F[:, :, :order] = observability[1:] @ growing.to_others if growing else observability[1:]
        self.F: Array = F.reshape(-1, F.shape[2])
        self.G = self._forward_G = dynamic_matrix(steps[:, :, :inputs], settings.move_times).reshape(len(self.F), -1)
        self._disturbance_steps = steps[:-1, :, inputs:].copy()
        if growing:
            self.F += self._with_growing(growing.moves_by_point, growing.by_point)
            self.G = self._with_growing(growing.moves_by_variables, growing.by_variables)

    def previewed(self, disturbances: Array) -> Array:
        """What Y gains from the disturbances' preview at samples 0..P: a sum of step responses."""
        outputs = np.zeros(self._disturbance_steps.shape[:2])
        for which, changes in enumerate(np.diff(disturbances, axis=0).T):
            if changes.any():
                for output, response in enumerate(self._disturbance_steps[:, :, which].T):
                    outputs[:, output] += np.convolve(changes, response)[: len(changes)]
        if not self._growing:
            return outputs.ravel()
        moves, modes = self._growing.previewed(disturbances)
        return outputs.ravel() + self._with_growing(moves[:, None], modes[:, :, None])[:, 0]

    def simulate(self, state: Array, inputs: Array, disturbances: Array) -> Array:
        """The outputs at samples 1..P, a row each, for the inputs at 0..P-1 and the disturbances at 0..P."""
        system = self._system
        drivers = np.hstack([inputs, disturbances[:-1]])
        outputs = np.hstack([inputs, disturbances[1:]]) @ system.D.T
        if self._growing:
            outputs += self._growing.simulate(state, drivers) @ self._growing_C.T
            state = self._growing.to_others @ state
        for i, push in enumerate(drivers @ system.B.T):
            state = system.A @ state + push
            outputs[i] += system.C @ state
        return outputs

    def _with_growing(self, moves: Array, modes: Array) -> Array:
        """Y from Δu through the other modes, and from the growing ones at samples 1..P, with a column per case."""
        return np.asarray(self._forward_G @ moves + (self._growing_C @ modes).reshape(len(self._forward_G), -1))
