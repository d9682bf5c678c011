"""What every kind of estimator provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.memory import Memory
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array, nominals, scales
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.estimation.noise import Noise
from mpc_service.estimation.transfer import transferred_state


class Estimate(NamedTuple):
    """What the estimator hands to the target and the law."""

    memory: Memory
    point: Array
    """The estimate z, followed by the scaled sample. A missing measurement is 0 in it."""
    values: dict[str, float]
    """Every output, unmeasured disturbance and named state, in the user's units."""
    standard_deviations: dict[str, float]
    warnings: tuple[str, ...] = ()
    degraded: bool = False
    """Whether bounds keep the `values` from following the readings."""


class Estimator(ABC):
    """Follows the plant from sample to sample. The first item of its memory is the estimate z.

    A kind of estimator chooses its disturbance states, and so builds the `model` that the later stages work from.
    """

    noise: Noise | None = None
    """What it assumes, if it keeps a covariance. That is then the second item of its memory, or empty if steady."""

    def __init__(self, model: AugmentedModel) -> None:
        self.model = model
        signals = model.signals
        outputs = model.on_point(model.system)
        unmeasured = [each for each in signals.disturbances if not each.measured]
        reported = (*signals.outputs, *unmeasured)
        self.names = [each.name for each in reported]
        self.nominal = nominals(reported)
        self._scale = scales(reported)
        self.reported = np.vstack([outputs, np.zeros((len(unmeasured), outputs.shape[1]))])
        """Takes the point to the reported signals' deviations from nominal, in the linear approximation."""
        for column, each in enumerate(model.disturbances, model.plant_order):
            if each.signal in unmeasured:
                self.reported[self.names.index(each.signal.name), column] = 1
        self.reported *= self._scale[:, None]
        if model.states:  # an output with a state's name is that state, with the bias on it if there is one
            own = [index for index, each in enumerate(model.states) if each.name not in self.names]
            rows = np.eye(model.plant_order, outputs.shape[1]) * [[each.size] for each in model.states]
            self.names += [model.states[index].name for index in own]
            self.nominal = np.r_[self.nominal, model.equations.absolute(np.zeros(model.plant_order))[own]]
            self.reported = np.vstack([self.reported, rows[own]])
        self._linear = model.plant.is_linear

    @abstractmethod
    def advance(self, memory: Memory, sample: Sample, scaled: Array) -> Memory:
        """The memory after this sample, whose values are `scaled`. With empty memory, the plant is steady."""

    @abstractmethod
    def starting_at(self, state: Array) -> Memory:
        """The memory whose estimate is `state`, with the usual uncertainty."""

    @abstractmethod
    def fits(self, memory: Memory) -> bool:
        """Whether stored memory has the form that this estimator keeps."""

    def standard_deviations(self, memory: Memory) -> dict[str, float]:
        """The uncertainty of each reported estimate, if this estimator knows it."""
        return {}

    def linear_form(self) -> Array | None:
        """The matrix that takes (the last estimate, the scaled sample) to the estimate, if there is one."""
        return None

    def update(self, memory: Memory, sample: Sample) -> Estimate:
        """Take one sample."""
        scaled = self.model.layout.scaled(sample.values)
        memory = self.advance(memory, sample, scaled)
        return self._estimate(memory, scaled if sample.complete else np.nan_to_num(scaled))

    def recall(self, memory: Memory, last: Sample) -> Estimate:
        """The estimate that `memory` holds, which the sample `last` led to."""
        return self._estimate(memory, np.nan_to_num(self.model.layout.scaled(last.values)))

    def adopt(self, old: "Estimator", memory: Memory, last: Sample, horizon: int) -> Memory:
        """The memory with which to take over from `old` without a bump, for a law that looks `horizon` ahead."""
        try:
            state = transferred_state(self.model, old.model, memory[0], last, max(2 * horizon, 60))
        except DomainError:
            return ()
        return self.starting_at(state) if np.isfinite(state).all() else ()

    def converted(self, memory: Memory, last: Sample, from_version_2: bool) -> Memory:
        """The memory from that of release 0.2.0, which had other default disturbances on equations, or the reverse."""
        return memory

    def _estimate(self, memory: Memory, scaled: Array) -> Estimate:
        point = np.concatenate((memory[0], scaled))
        values = self.reported.dot(point)
        if not self._linear:
            outputs = self._nonlinear_outputs(point)
            values[: len(outputs)] = outputs * self._scale[: len(outputs)]
        values += self.nominal
        by_name = dict(zip(self.names, values.tolist()))  # noqa: B905 - strict is slow
        return Estimate(memory, point, by_name, self.standard_deviations(memory))

    def _nonlinear_outputs(self, point: Array) -> Array:
        order = self.model.system.order
        return self.model.outputs(point[:order], point[order:][self.model.layout.drivers]).value

    def _deviations(self, covariance: Array, reported: Array) -> dict[str, float]:
        """sqrt(diag(R P R')) for the covariance P of z, where R takes z to the reported signals."""
        R = reported[:, : len(covariance)]
        variances = np.vecdot(R.dot(covariance), R)
        return dict(zip(self.names, np.sqrt(np.maximum(variances, 0)).tolist(), strict=True))
