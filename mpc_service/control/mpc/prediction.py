"""Condensing: the outputs over the horizon as a function of the planned moves."""

import numpy as np

from mpc_service.dynamics.linear import dynamic_matrix
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import Mpc


class Prediction:
    """Y = F point + G Δu, where Y holds a system's outputs at samples 1..P, by sample and then output.

    F point is the free response: what happens if the inputs and the disturbances hold. G is the dynamic matrix, whose
    columns are step responses. Δu holds the planned changes, by move and then input.
    """

    def __init__(self, model: AugmentedModel, system: LinearSystem, settings: Mpc) -> None:
        """`system` is the model's, or one with other outputs."""
        self._system, inputs = system, len(model.signals.inputs)
        observability = system.observability(settings.prediction_horizon)
        steps = system.step_response(observability)
        F = steps[1:] @ model.select(model.layout.drivers)
        F[:, :, : system.order] = observability[1:]
        self.F = F.reshape(-1, F.shape[2])
        self.G = dynamic_matrix(steps[:, :, :inputs], settings.move_times).reshape(len(self.F), -1)
        self._disturbance_steps = steps[:-1, :, inputs:].copy()

    def previewed(self, disturbances: Array) -> Array:
        """What Y gains from the disturbances' preview at samples 0..P: a sum of step responses."""
        outputs = np.zeros(self._disturbance_steps.shape[:2])
        for which, changes in enumerate(np.diff(disturbances, axis=0).T):
            if changes.any():
                for output, response in enumerate(self._disturbance_steps[:, :, which].T):
                    outputs[:, output] += np.convolve(changes, response)[: len(changes)]
        return outputs.ravel()

    def simulate(self, state: Array, inputs: Array, disturbances: Array) -> Array:
        """The outputs at samples 1..P, a row each, for the inputs at 0..P-1 and the disturbances at 0..P."""
        system = self._system
        outputs = np.hstack([inputs, disturbances[1:]]) @ system.D.T
        for i, push in enumerate(np.hstack([inputs, disturbances[:-1]]) @ system.B.T):
            state = system.A @ state + push
            outputs[i] += system.C @ state
        return outputs
