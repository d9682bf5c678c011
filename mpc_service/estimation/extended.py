"""The extended Kalman filter."""

from contextlib import suppress
from enum import IntFlag
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.line_search import backtrack
from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.model import DomainError, Model
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel, Reading
from mpc_service.estimation.disturbances import DisturbanceState
from mpc_service.estimation.estimator import Estimate, Estimator
from mpc_service.estimation.noise import Noise, predict_covariance
from mpc_service.estimation.observer import predict, steady_update
from mpc_service.estimation.start import Start, first_estimate
from mpc_service.estimation.transfer import transferred_covariance, transferred_state
from mpc_service.spec.schema import Spec

_INTEGRATED_SAMPLES = 200  # the rest of a longer gap follows the last linearisation


class Condition(IntFlag):
    """What went wrong at a sample."""

    NONE = 0
    NO_PREDICTION = 1
    SHORTENED = 2
    RESTARTED = 4
    NO_OUTPUTS = 8
    NOT_CONVERGED = 16
    INFEASIBLE = 32
    NO_WINDOW = 64
    NOT_AT_REST = 128
    HELD_BACK = 256


_NONE = Condition.NONE
_NO_FLAGS = np.zeros(1)
_STUCK = Condition.NO_PREDICTION | Condition.NO_OUTPUTS
_WARNINGS = {
    Condition.NO_PREDICTION: "the equations have no solution over this sample, so the states were held",
    Condition.SHORTENED: "the readings point outside the equations' domain, so they were followed only in part",
    Condition.RESTARTED: "the estimate was lost, and has started afresh",
    Condition.NO_OUTPUTS: "the equations give no outputs at the estimate, so the readings were not used",
    Condition.NOT_CONVERGED: "the moving-horizon estimate has not converged",
    Condition.INFEASIBLE: "the model and the readings contradict the bounds, so the estimates are wrong, and the "
    "control works from one without bounds; widen them, or give the states noise",
    Condition.HELD_BACK: "a disturbance is held at its bound, which leaves an offset",
    Condition.NOT_AT_REST: "no steady state fits the first readings, so the estimates are rough for some samples",
    Condition.NO_WINDOW: "the moving-horizon problem has no solution, so a Kalman filter took this sample",
}


class Filtered(NamedTuple):
    """The filter's memory."""

    state: Array
    """z."""
    covariance: Array
    """P."""
    flags: Array
    """One number: the last sample's `Condition`."""

    @classmethod
    def of(cls, state: Array, covariance: Array, condition: Condition = Condition.NONE) -> "Filtered":
        """With the condition in its stored form."""
        return cls(state, covariance, np.array([float(condition)]) if condition else _NO_FLAGS)

    @property
    def condition(self) -> Condition:
        """What went wrong at the last sample."""
        return _NONE if self.flags is _NO_FLAGS else Condition(int(self.flags[0]))


class ExtendedKalmanFilter(Estimator):
    """With the Jacobians A of f at the last estimate, and C of h at the prediction:

    z⁻ = f(z, u[k-1], d[k-1])                   P⁻ = A P A' + Q
    z = z⁻ + K (y - h(z⁻, u[k-1], d[k]))        K and P as in the Kalman filter
    """

    noise: Noise

    def __init__(self, spec: Spec, plant: Model) -> None:
        self.noise = Noise(spec, plant)
        super().__init__(self.noise.model)
        self._lower, self._upper = self.model.bounds()
        names = [each.name for each in self.model.states] or [""] * self.model.plant_order
        names += [each.signal.name for each in self.model.disturbances]
        ranges = zip(range(len(names)), names, self._lower.tolist(), self._upper.tolist(), strict=True)
        self._bounded = [each for each in ranges if np.isfinite(each[2:]).any()]
        """The place, the name and the bounds of each of z that has any."""

    def advance(self, memory: Memory, sample: Sample, scaled: Array) -> Memory:
        with np.errstate(all="ignore"):
            return self._filter(Filtered(*memory) if memory else None, self.model.reading(scaled), sample.missed + 1)

    def starting_at(self, state: Array) -> Memory:
        return self._continuing(Filtered.of(state, self.noise.steady_covariance))

    def adopt(self, old: Estimator, memory: Memory, last: Sample, horizon: int) -> Memory:
        if not (adopted := super().adopt(old, memory, last, horizon)):
            return ()
        return self._continuing(Filtered.of(adopted[0], transferred_covariance(self.noise, old.noise, memory)))

    def converted(self, memory: Memory, last: Sample, from_version_2: bool) -> Memory:
        model = self.model
        if not memory or (model.seen_at_rest.all() and all(each.shift is None for each in model.disturbances)):
            return memory
        if all(each.shift is None for each in model.disturbances):  # that release took the parameters for white noise
            return self.starting_at(memory[0] * model.seen_at_rest)
        plain = (
            DisturbanceState(each.signal, each.column, each.integrates and each.seen_at_rest)
            for each in model.disturbances
        )
        released = AugmentedModel(model.plant, tuple(plain), model.states)
        new, old = (model, released) if from_version_2 else (released, model)
        with np.errstate(all="ignore"), suppress(DomainError):
            return self.starting_at(transferred_state(new, old, memory[0], last, 60))
        return ()

    def fits(self, memory: Memory) -> bool:
        order = self.model.system.order
        return shapes(memory) == [(order,), (order, order), (1,)] and 0 <= memory[2][0] <= sum(Condition)

    def linear_form(self) -> Array:
        return np.asarray(steady_update(self.model, self.noise.gain) * self.model.seen_at_rest[:, None])

    def standard_deviations(self, memory: Memory) -> dict[str, float]:
        return self._deviations(memory[1], self.reported)

    def _continuing(self, filtered: Filtered) -> Memory:
        """The memory that goes on from this estimate."""
        return filtered

    def _filter(self, last: Filtered | None, reading: Reading, samples: int) -> Filtered:
        """One sample. An estimate that cannot be carried on twice in a row starts afresh."""
        if last and not self._is_lost(last, reading):
            with suppress(np.linalg.LinAlgError):
                prior = self._predicted(last, reading.before, samples)
                filtered = self._corrected(prior, reading)
                stuck = filtered.condition and filtered.condition & last.condition & _STUCK
                if not stuck and is_bounded(filtered):
                    return filtered
        start = self._start(reading)
        condition = Condition.RESTARTED if last else Condition.NONE
        first = Filtered.of(start.state, start.covariance, condition | Condition.NOT_AT_REST * start.surprised)
        return first if start.corrected else self._corrected(first, reading)

    def _is_lost(self, last: Filtered, reading: Reading) -> bool:
        """Whether an unstable model has run away unmeasured, and there is now a measurement to start from."""
        return self.noise.growth(last.covariance) > 0.99 and bool(reading.present.any())

    def _start(self, reading: Reading) -> Start:
        start = first_estimate(self.noise, reading)
        if is_bounded(Filtered.of(start.state, start.covariance)):
            return start
        return Start(np.zeros_like(start.state), self.noise.steady_covariance, True)  # only with absurd scales

    def _predicted(self, last: Filtered, drivers: Array, samples: int) -> Filtered:
        z, P, Q = last.state, last.covariance, self.noise.Q
        integrated = min(samples, _INTEGRATED_SAMPLES) if self.model.states else 1
        try:
            for done in range(1, integrated + 1):
                following, A, _ = self.model.next_state(z, drivers)
                count = 1 if done < integrated else samples - integrated + 1
                z = following if count == 1 else predict(A, following - A @ z, z, count)
                P = predict_covariance(A, Q, P, count)
        except DomainError:
            return Filtered.of(z, P + Q, Condition.NO_PREDICTION)
        return Filtered.of(z, P)

    def _corrected(self, prior: Filtered, reading: Reading) -> Filtered:
        try:
            predicted, C, _ = self.model.outputs(prior.state, reading.now)
        except DomainError:
            return Filtered.of(prior.state, prior.covariance, prior.condition | Condition.NO_OUTPUTS)
        gain, P = self.noise.corrected(prior.covariance, C, reading.present)
        change = gain.dot((reading.y - predicted)[reading.present])
        condition = prior.condition
        if (parameters := self.noise.parameters).size:  # a time constant must not pass through zero on its way
            room = self._lower - prior.state, self._upper - prior.state
            change[parameters] = change.clip(*room)[parameters]

        def in_the_domain(length: float) -> tuple[float, tuple[float, Array]]:
            state = prior.state + length * change
            return 0.0 if self.model.is_defined_at(state, reading.now) else np.inf, (length, state)

        length, state = found[1] if (found := backtrack(in_the_domain, 0.0, 0.0)) else (0.0, prior.state + 0 * change)
        if length < 1:
            return Filtered.of(state, prior.covariance, condition | Condition.SHORTENED)
        return Filtered.of(state, self.noise.steady_covariance if self.noise.is_steady(P) else P, condition)

    def _estimate(self, memory: Memory, scaled: Array) -> Estimate:
        filtered = Filtered(*memory[:3])
        point = np.concatenate((memory[0], scaled))
        values = self.reported.dot(point)
        slopes = self.reported[:, : len(filtered.state)].copy()
        with suppress(DomainError):  # the linear approximation stands in, and the condition says so
            y, C, _ = self.model.outputs(filtered.state, scaled[self.model.layout.drivers])
            scale = self._scale[: len(y)]
            np.multiply(y, scale, out=values[: len(y)])
            np.multiply(C, scale[:, None], out=slopes[: len(y)])
        by_name = dict(zip(self.names, (values + self.nominal).tolist(), strict=True))
        return Estimate(memory, point, by_name, self._deviations(filtered.covariance, slopes), self._warnings(filtered))

    def _warnings(self, filtered: Filtered) -> tuple[str, ...]:
        warnings = [_WARNINGS[each] for each in filtered.condition] if filtered.flags[0] else []
        z = filtered.state.tolist()
        variances = filtered.covariance.diagonal().tolist()
        if names := ", ".join(
            name
            for i, name, low, high in self._bounded
            if not low <= z[i] <= high and max(low - z[i], z[i] - high) > 2 * abs(variances[i]) ** 0.5 + 1e-6
        ):
            warnings.append(f"the estimate of {names} is outside its bounds; if they are right, use moving_horizon")
        return tuple(f"estimator: {each}" for each in warnings)


def is_bounded(filtered: Filtered) -> bool:
    """False for an estimate that has run away, or holds a NaN."""
    return bool(filtered.state.dot(filtered.state) + np.vdot(filtered.covariance, filtered.covariance) ** 0.5 < 1e100)
