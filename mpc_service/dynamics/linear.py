"""A state-space model or a transfer matrix."""

import numpy as np

from mpc_service.dynamics.model import Local, Model
from mpc_service.dynamics.system import Array
from mpc_service.spec.models import StateSpace, TransferMatrix
from mpc_service.spec.schema import Spec


class LinearModel(Model):
    """f = A x + B v and h = C x + D v."""

    @classmethod
    def linear_description(cls, spec: Spec) -> StateSpace | TransferMatrix:
        return spec.linear_model

    def next_state(self, state: Array, drivers: Array) -> Local:
        A, B = self.system.A, self.system.B
        return Local(A @ state + B @ drivers, A, B)

    def outputs(self, state: Array, drivers: Array) -> Local:
        C, D = self.system.C, self.system.D
        return Local(C @ state + D @ drivers, C, D)

    @property
    def is_linear(self) -> bool:
        return True


def dynamic_matrix(step_response: Array, move_times: list[int]) -> Array:
    """G, whose entry [i, y, j, u] is output y at sample i + 1 after a unit step in input u at `move_times[j]`.

    `step_response[i]` holds the outputs i samples after a unit step in each input, for i = 0..P.
    """
    horizon, outputs, inputs = len(step_response) - 1, *step_response.shape[1:]
    G = np.zeros((horizon, outputs, len(move_times), inputs))
    for move, time in enumerate(move_times):
        G[time:, :, move] = step_response[1 : horizon + 1 - time]
    return G
