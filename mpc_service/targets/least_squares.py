"""The steady state that meets the setpoints, or comes nearest to them."""

import numpy as np

from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.targets.selector import Target, TargetSelector

_RANK_TOLERANCE = 1e-10


class LeastSquaresTarget(TargetSelector):
    """Among the steady states, those with the least sum of weight (y - r)^2, and among those the least |u|^2.

    So a target exists for non-square, singular and integrating plants alike. It is a constant matrix times the
    arguments (d, w, r): the measured disturbances, the estimated ones and the setpoints.
    """

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        self._model, layout, order = model, model.layout, model.system.order
        self._samples = spec.controller.control_horizon if isinstance(spec.controller, Mpc) else 1
        in_point = np.arange(order, order + len(layout.nominal))
        self._arguments = np.r_[in_point[layout.disturbances], model.plant_order : order, in_point[layout.setpoints]]
        self._steady = steady_matrix(model)
        """Takes the arguments to s = (x_u, u, d, w)."""
        inputs, outputs = len(spec.inputs), len(spec.outputs)
        self._inputs, self._outputs, self._state = np.s_[:inputs, inputs : inputs + outputs, inputs + outputs :]
        by_input = np.eye(inputs, len(self._steady), model.unstable_order)
        self._matrix = np.vstack([by_input, model.steady_outputs, model.steady_states]) @ self._steady

    def select(self, memory: Memory, sample: Sample, point: Array) -> Target:
        arguments = point[self._arguments]
        if not sample.previews:
            values = self._solve(arguments, point)
            return Target(values[self._inputs], values[self._outputs], values[self._state])
        disturbances, setpoints = self._model.layout.ahead(sample, self._samples)
        held = np.zeros((self._samples, len(self._model.disturbances)))
        rows = self._solve(arguments + np.hstack([disturbances[:-1], held, setpoints]), point)
        now, inputs = rows[0], rows[:, self._inputs]
        return Target(now[self._inputs], now[self._outputs], now[self._state], inputs - inputs[0])

    def linear_form(self) -> Array:
        form = np.zeros((len(self._matrix), self._model.system.order + len(self._model.layout.nominal)))
        form[:, self._arguments] = self._matrix
        return form

    def _solve(self, arguments: Array, point: Array) -> Array:
        """(inputs, outputs, state) for the arguments, or for each row of them."""
        values: Array = arguments.dot(self._matrix.T)
        return values


def steady_matrix(model: AugmentedModel) -> Array:
    """The matrix that takes (d, w, r) to the target's s = (x_u, u, d, w).

    Each aim is a least-squares problem in the freedom that the aims before it leave.
    """
    unstable, inputs, outputs = model.unstable_order, len(model.signals.inputs), len(model.signals.outputs)
    free = unstable + inputs
    equations, gains = model.steady_equations, model.steady_outputs
    given = gains.shape[1] - free
    weights = np.sqrt([[output.weight] for output in model.signals.outputs])
    aims = (
        (equations[:, :free], np.hstack([-equations[:, free:], np.zeros((unstable, outputs))])),  # steady
        (weights * gains[:, :free], weights * np.hstack([-gains[:, free:], np.eye(outputs)])),  # y = r
        (np.eye(free)[unstable:], np.zeros((inputs, given + outputs))),  # u = nominal
    )
    solution, freedom = np.zeros((free, given + outputs)), np.eye(free)
    for matrix, wanted in aims:
        left, sizes, right = np.linalg.svd(matrix @ freedom)
        rank = np.count_nonzero(sizes > _RANK_TOLERANCE * np.linalg.norm(matrix))
        inverse = right[:rank].T / sizes[:rank] @ left[:, :rank].T
        solution = solution + freedom @ inverse @ (wanted - matrix @ solution)
        freedom = freedom @ right[rank:].T
    return np.vstack([solution, np.eye(given, given + outputs)])
