"""What the Kalman filter and the output bias share: predict with the model, then correct with a gain."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.dynamics.wiener import WienerModel
from mpc_service.estimation.augmented import AugmentedModel, Mask
from mpc_service.estimation.estimator import Estimator
from mpc_service.estimation.noise import NO_COVARIANCE
from mpc_service.estimation.rest import linear_rest


class Belief(NamedTuple):
    """An observer's memory."""

    state: Array
    """z."""
    transient_covariance: Array = NO_COVARIANCE
    """The covariance of z while it differs from the steady one, which need not be stored."""


class Observer(Estimator):
    """For a model with linear dynamics, and with the inputs that were really applied:

        predict   z⁻ = A z[k-1] + B (u[k-1], d[k-1])
        correct   z[k] = z⁻ + K (y[k] - h(z⁻, u[k-1], d[k]))

    While every measurement is present and the gain K is steady, the two are one matrix product.
    """

    def __init__(self, model: AugmentedModel, gain: Array) -> None:
        """`gain` is the steady K, with a column for every output."""
        super().__init__(model)
        self.gain = gain
        self._steady_update = steady_update(model, gain)

        self._wiener = model.plant if isinstance(model.plant, WienerModel) else None
        self._steady_gain_serves = model.plant.is_linear
        if self._wiener:
            features = model.observing(self._wiener.features)
            self._features, self._outputs = model.on_point(features), model.on_point(model.system)
            self._network_gain = gain[:, self._wiener.rows]
            # If a measurement can move the network's inputs, the filter must be an extended one.
            self._steady_gain_serves = not (features.C @ gain).any()

    def advance(self, memory: Memory, sample: Sample, scaled: Array) -> Belief:
        if memory and sample.complete and not sample.missed and self._steady_gain_serves:
            state, transient_covariance = memory
            if not transient_covariance.size:
                state = self._steady_update.dot(np.concatenate((state, scaled)))
                if self._wiener:
                    features = self._features.dot(np.concatenate((state, scaled)))
                    state -= self._network_gain.dot(self._wiener.network_at(features).correction)
                return Belief(state)
        with np.errstate(all="ignore"):
            return self._filter(memory, scaled, sample.missed + 1)

    def starting_at(self, state: Array) -> Belief:
        return Belief(state)

    def fits(self, memory: Memory) -> bool:
        order = self.model.system.order
        return shapes(memory) in ([(order,), NO_COVARIANCE.shape], [(order,), (order, order)])

    def linear_form(self) -> Array:
        return self._steady_update

    @abstractmethod
    def _correct(self, last: Belief, samples: int, C: Array, present: Mask) -> tuple[Array, Array]:
        """The gain for the `present` measurements, `samples` after `last`, and the transient covariance after them."""

    def _first_covariance(self, present: Mask) -> Array:
        """The transient covariance of the steady state that explains one sample."""
        return NO_COVARIANCE

    def _filter(self, memory: Memory, scaled: Array, samples: int) -> Belief:
        """The two equations one after the other, whatever is missing."""
        model = self.model
        y, before, now, present = reading = model.reading(scaled)
        if memory:
            last = Belief(*memory)
            try:
                state = predict(model.system.A, model.system.B @ before, last.state, samples)
                predicted, C, _ = model.outputs(state, now)
                gain, covariance = self._correct(last, samples, C, present)
                if _bounded(belief := Belief(state + gain @ (y - predicted)[present], covariance)):
                    return belief
            except np.linalg.LinAlgError:
                pass
        # The first sample, or an unstable model that ran away while nothing was measured.
        belief = Belief(linear_rest(model, reading), self._first_covariance(present))
        return belief if _bounded(belief) else Belief(np.zeros(model.system.order))  # only with absurd scales

    def _nonlinear_outputs(self, point: Array) -> Array:
        assert self._wiener
        outputs: Array = self._outputs.dot(point)
        outputs[self._wiener.rows] += self._wiener.network_at(self._features.dot(point)).correction
        return outputs


def steady_update(model: AugmentedModel, gain: Array) -> Array:
    """The matrix that takes (z[k-1], the scaled sample) to z[k], in the linear approximation and with this gain."""
    system, layout = model.system, model.layout
    predicted = system.B @ model.select(layout.previous_drivers)
    predicted[:, : system.order] = system.A
    innovation = model.select(layout.measurements) - system.D @ model.select(layout.drivers) - system.C @ predicted
    return np.asarray(predicted + gain @ innovation)


def predict(A: Array, push: Array, state: Array, samples: int) -> Array:
    """z = A z + push, `samples` times. By repeated doubling, so that a long gap costs little."""
    if samples < len(A) // 4:  # one doubling would cost more
        for _ in range(samples):
            state = A @ state + push
        return state
    while True:
        if samples % 2:
            state = A @ state + push
        if not (samples := samples // 2):
            return state
        A, push = A @ A, A @ push + push


def _bounded(belief: Belief) -> bool:
    return bool(belief.state @ belief.state + np.abs(belief.transient_covariance).sum() < 1e100)
