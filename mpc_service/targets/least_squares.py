"""The steady state that meets the setpoints, or comes nearest to them, whatever the limits."""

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
        super().__init__(model)
        layout = model.layout
        order = model.system.order
        settings = spec.controller
        self._samples = 1
        """For how many samples the law uses the previews' targets."""
        if isinstance(settings, Mpc) and (spec.signals.economic or settings.terminal_cost):
            self._samples = settings.prediction_horizon
        elif isinstance(settings, Mpc) and any(spec.signals.target_weights):
            self._samples = settings.control_horizon
        places = np.arange(order, order + len(layout.nominal))
        self.in_point = np.r_[places[layout.disturbances], model.plant_order : order, places[layout.setpoints]]
        """Where the arguments are in the point."""
        self.steady, self.by_offsets = np.hsplit(_steady_matrix(spec, model), [len(self.in_point)])
        """Take the arguments, and the inputs' offsets, to s = (x_u, u, d, w)."""
        by_input = np.eye(len(spec.inputs), len(self.steady), model.unstable_order)
        values = np.vstack([by_input, model.steady_outputs, model.steady_states])
        self._matrix = values @ self.steady
        self.values_by_offsets: Array = values @ self.by_offsets
        self._no_constant = np.zeros(len(spec.outputs))

    def select(self, memory: Memory, sample: Sample, point: Array) -> Target:
        return self.target(self.solve(self.arguments(sample, point), sample, point))

    def linear_form(self) -> Array:
        form = np.zeros((len(self._matrix), self.model.system.order + len(self.model.layout.nominal)))
        form[:, self.in_point] = self._matrix
        return form

    def arguments(self, sample: Sample, point: Array) -> Array:
        """(d, w, r) now, or with previews a row of them for each of the next samples."""
        if not sample.previews:
            return point[self.in_point]
        disturbances, setpoints = self.model.layout.ahead(sample, self._samples)
        estimated = np.zeros((self._samples, len(self.model.disturbances)))
        return np.asarray(point[self.in_point] + np.hstack([disturbances[:-1], estimated, setpoints]))

    def solve(self, arguments: Array, sample: Sample, point: Array) -> Array:
        """The target's values for the arguments, or for each row of them."""
        values: Array = arguments.dot(self._matrix.T)
        return values + self.values_by_offsets.dot(self.model.layout.offsets(sample)) if sample.offsets else values

    def steady_outputs(self, point: Array) -> tuple[Array, Array]:
        """The gains and the constant with which y = gains s + constant in the steady states near this point."""
        return self.model.steady_outputs, self._no_constant


def _steady_matrix(spec: Spec, model: AugmentedModel) -> Array:
    """The matrix that takes (d, w, r, the inputs' offsets) to the target's s = (x_u, u, d, w).

    Each aim is a least-squares problem in the freedom that the aims before it leave.
    """
    unstable = model.unstable_order
    inputs = len(model.signals.inputs)
    outputs = len(model.signals.outputs)
    free = unstable + inputs
    equations = model.steady_equations
    gains = model.steady_outputs
    given = gains.shape[1] - free
    columns = given + outputs + inputs
    weights = np.sqrt([[output.weight] for output in spec.outputs])
    aims = (
        (equations[:, :free], np.hstack([-equations[:, free:], np.zeros((unstable, outputs + inputs))])),  # steady
        (
            weights * gains[:, :free],
            weights * np.hstack([-gains[:, free:], np.eye(outputs, outputs + inputs)]),
        ),  # y = r
        (np.eye(free)[unstable:], np.eye(inputs, columns, given + outputs)),  # command = nominal
    )
    solution = np.zeros((free, columns))
    freedom = np.eye(free)
    for matrix, wanted in aims:
        left, sizes, right = np.linalg.svd(matrix @ freedom)
        rank = np.count_nonzero(sizes > _RANK_TOLERANCE * np.linalg.norm(matrix))
        inverse = right[:rank].T / sizes[:rank] @ left[:, :rank].T
        solution = solution + freedom @ inverse @ (wanted - matrix @ solution)
        freedom = freedom @ right[rank:].T
    return np.vstack([solution, np.eye(given, columns)])
