"""Following the plant: from samples to an estimate of its state, and on to a new model at a re-tune."""

import numpy as np
from numpy.typing import NDArray

from mpc_service.control.law import Memory
from mpc_service.dynamics.discretise import discretise
from mpc_service.dynamics.sample import Layout, Sample
from mpc_service.dynamics.system import Array, LinearSystem, nominals, scales
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.estimation.correction import Correction
from mpc_service.estimation.observer import STEADY, Observer
from mpc_service.spec.models import Wiener
from mpc_service.spec.schema import Spec


class Tracker:
    """The first two items of its law's memory are the estimate and its covariance."""

    def __init__(self, spec: Spec) -> None:
        signals = spec.signals
        self._spec, self.layout = spec, (layout := Layout(signals))
        plant = discretise(spec.linear_model, signals, spec.sample_time)
        self.model = model = AugmentedModel(plant.scaled(signals), signals, spec.estimator)
        self.correction = Correction(spec.model.network, plant, model) if isinstance(spec.model, Wiener) else None
        self._observer = Observer(model, spec.estimator)
        self._order = order = model.system.order
        self.update = np.hstack([self._observer.steady_update(), np.zeros((order, len(signals.outputs)))])
        """Takes (the last estimate, the scaled sample) to the estimate, when no measurement is missing."""
        self._drivers = np.r_[layout.applied, layout.disturbances]
        self.extended = False
        """Whether a measurement can move a network's inputs, so that the filter must be an extended one."""
        self.network_inputs = np.zeros((0, order + len(layout.nominal)))
        """Takes the point to the network's inputs."""
        if correction := self.correction:
            self.network_inputs = np.zeros((len(correction.inputs.C), order + len(layout.nominal)))
            self.network_inputs[:, :order] = correction.inputs.C
            self.network_inputs[:, order + self._drivers] = correction.inputs.D
            self.network_gain = self._observer.gain[:, correction.rows]
            self.extended = bool((correction.inputs.C @ self._observer.gain).any())

        declared = [each for each in signals.disturbances if not each.measured]
        reported = (*signals.outputs, *declared)
        self.reported_names, self.reported_nominal = [each.name for each in reported], nominals(reported)
        self.reported = np.zeros((len(reported), order + len(layout.nominal)))
        """Takes the point to the deviations of the outputs and the unmeasured disturbances, in the user's units."""
        self.reported[: len(signals.outputs), :order] = model.system.C
        self.reported[: len(signals.outputs), order + self._drivers] = model.system.D
        for index, source in enumerate(model.sources):
            if source.signal in declared:
                self.reported[self.reported_names.index(source.signal.name), model.plant_order + index] = 1
        self.reported *= scales(reported)[:, None]
        self.steady_deviations: dict[str, float] = {}
        if self._observer.covariance is not None:
            self.steady_deviations = self.deviations(self._observer.covariance)

    def track(self, memory: Memory, sample: Sample) -> tuple[Array, Array]:
        """The point (estimate, scaled sample) and the estimate's covariance, whatever is missing."""
        scaled = (sample.values - self.layout.nominal) / self.layout.scale
        with np.errstate(all="ignore"):
            state, covariance = self._follow(memory, scaled, sample.missed)
        return np.concatenate((state, np.nan_to_num(scaled))), covariance

    def deviations(self, covariance: Array) -> dict[str, float]:
        """The standard deviations of the reported estimates."""
        if not covariance.size:
            return self.steady_deviations.copy()
        rows = self.reported[:, : self._order]
        variances = ((rows @ covariance) * rows).sum(axis=1)
        return dict(zip(self.reported_names, np.sqrt(variances.clip(0)).tolist(), strict=True))

    def adopt(self, old: "Tracker", memory: Memory, last: Sample, horizon: int) -> Memory:
        """The estimate that continues `old`'s forecast over twice the `horizon`, and at least 60 samples."""
        outputs, before, after = self.layout.measurements, old.layout, self.layout
        old_drivers, drivers = (((last.values - each.nominal) / each.scale)[self._drivers] for each in (before, after))

        def rescaled(values: Array) -> Array:
            scaled: Array = (values * before.scale[outputs] + (before.nominal - after.nominal)[outputs]) / after.scale[
                outputs
            ]
            return scaled

        covariance = STEADY
        if self._meaning() == old._meaning():
            ratios = [
                was.signal.scale / now.signal.scale
                for was, now in zip(old.model.sources, self.model.sources, strict=True)
            ]
            state = memory[0] * np.r_[np.ones(self.model.plant_order), ratios]
            if self._spec.estimator == old._spec.estimator and set(ratios) <= {1}:
                covariance = memory[1]
        else:
            state = self.model.matching(
                drivers, rescaled(old.model.coast(memory[0], old_drivers, max(2 * horizon, 60)))
            )
        if self.correction or old.correction:
            state = self._explaining(
                state, drivers, rescaled(old._outputs(memory[0], old_drivers)[0]), self.model.measured
            )
        return (state, covariance) if np.isfinite(state).all() else ()

    def fits(self, memory: Memory) -> bool:
        """Whether the estimate and its covariance have this model's size."""
        return memory[0].shape == (self._order,) and memory[1].shape in (STEADY.shape, (self._order,) * 2)

    def select(self, part: slice) -> Array:
        """The matrix that takes the point to a part of the sample."""
        order = self.model.system.order
        return np.eye(part.stop - part.start, order + len(self.layout.nominal), order + part.start)

    def select_target_arguments(self) -> Array:
        """The matrix that takes the point to the arguments of `target_matrix`."""
        model, setpoints = self.model, self.select(self.layout.setpoints)
        estimated = np.eye(len(model.sources), setpoints.shape[1], model.plant_order)
        return np.vstack([self.select(self.layout.disturbances), estimated, setpoints])

    def feedback(self, move: Array) -> LinearSystem:
        """The estimator and a law whose scaled move is `move` times the point, in the form of `Law.feedback`."""
        order, layout = self._order, self.layout
        whole = move[:, :order] @ self.update
        whole[:, order:] += move[:, order:]
        seen = order + np.r_[layout.measurements, layout.applied, layout.setpoints]
        return LinearSystem(self.update[:, :order], self.update[:, seen], whole[:, :order], whole[:, seen])

    def _meaning(self) -> object:
        """All that decides what the state's numbers stand for."""
        sources = [(source.column, source.lasts) for source in self.model.sources]
        fed_forward = [each.measured for each in self._spec.disturbances]
        return self._spec.linear_model, sources, fed_forward, self.layout.nominal.tolist()

    def _follow(self, memory: Memory, scaled: Array, missed: int) -> tuple[Array, Array]:
        layout, model, system = self.layout, self.model, self.model.system
        outputs, now = scaled[layout.measurements], scaled[self._drivers]
        before = scaled[layout.applied.start : layout.previous_disturbances.stop]
        present = model.measured & ~np.isnan(outputs)
        if memory:
            try:
                state, covariance = self._observer.predict(memory[0], memory[1], before, missed + 1)
                predicted, C = self._outputs(state, now)
                state, covariance = self._observer.correct(state, covariance, outputs - predicted, C, present)
                if state @ state + np.abs(covariance).sum() < 1e100:
                    return state, covariance
            except np.linalg.LinAlgError:
                pass
        # The first sample, or an unstable model that ran away while nothing was measured.
        state = model.at_rest(before, outputs - system.D @ (now - before), present)
        covariance = self._observer.first_covariance(present)
        if not state @ state + np.abs(covariance).sum() < 1e100:  # only a model with absurd scales gets here
            return np.zeros_like(state), STEADY
        return self._explaining(state, now, outputs, present) if self.correction else state, covariance

    def _outputs(self, state: Array, drivers: Array) -> tuple[Array, Array]:
        """The outputs at an estimate, and their Jacobian in it."""
        system = self.model.system
        if self.correction:
            return self.correction.output_equation(system, state, drivers)
        return system.C @ state + system.D @ drivers, system.C

    def _explaining(self, state: Array, drivers: Array, outputs: Array, present: NDArray[np.bool_]) -> Array:
        """`state`, with its disturbances moved at rest until a network's model gives `outputs`."""

        def miss(candidate: Array) -> tuple[Array, float]:
            difference = outputs - self._outputs(candidate, drivers)[0]
            return difference, float(np.linalg.norm(difference[present]))

        (difference, size), share = miss(state), 1.0
        for _ in range(60):
            if size < 1e-12 or share < 1e-3:
                break
            candidate = state + share * self.model.at_rest(0 * drivers, difference, present)
            if (nearer := miss(candidate))[1] < size:
                state, (difference, size) = candidate, nearer
            else:
                share /= 2
        return state
