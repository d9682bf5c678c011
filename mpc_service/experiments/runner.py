"""The closed loop: a plant and a controller, local or remote, through a scenario."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from mpc_service.control.move import Move
from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError, UnavailableError
from mpc_service.experiments import wiring
from mpc_service.experiments.instruments import Instruments
from mpc_service.experiments.trace import Estimate, Mark, Trace, spells
from mpc_service.experiments.wiring import names
from mpc_service.plants.profiles import evaluate, reached
from mpc_service.plants.protocol import HELD
from mpc_service.plants.rig import Rig
from mpc_service.plants.scenario import Scenario, ScenarioSource
from mpc_service.runtime.base import BaseController
from mpc_service.runtime.rules import Revision
from mpc_service.spec import limits
from mpc_service.spec.patching import Changes, differences
from mpc_service.spec.schema import Spec
from mpc_service.spec.tracking import tracked
from mpc_service.targets.selector import Economics

_log = logging.getLogger(__name__)


class Driver(Protocol):
    """What a run needs of a controller. A team of several has it too.

    A scenario may add the keywords `out_of_service`, `measured_ago`, `limits` and `prices` to a step.
    """

    @property
    def spec(self) -> Spec: ...

    def step(self, measurements: Any, setpoints: Any, disturbances: Any, applied: Any) -> Move: ...

    def retune(self, changes: Changes) -> Revision: ...


def run(rig: Rig, scenario: ScenarioSource, controller: Driver) -> Trace:
    """Run a scenario (one of the plant's by name, a file or a dict) as fast as possible."""
    return ClosedLoop(rig, rig.scenario(scenario), controller).run()


class ClosedLoop:
    """One run. At each sample it reads the plant, steps the controller and holds the move.

    While no server answers, the plant runs on with its last inputs, and each such sample has the status `held`.
    """

    def __init__(self, rig: Rig, scenario: Scenario, controller: Driver) -> None:
        self._rig, self._scenario, self._controller = rig, scenario, controller
        self._spec = self._first_spec = spec = controller.spec
        wiring.check(rig, scenario, spec)
        self.samples = wiring.sample_count(scenario, spec.sample_time)
        self._substeps = rig.substeps(spec.sample_time)
        self._interval = spec.sample_time / self._substeps
        self._plant = rig.start(scenario.start, self._interval)
        self._start = start = dict(self._plant.read())

        # Profiles run past the end, where a preview still looks.
        points = (self.samples + (limits.HORIZON if scenario.preview else 1)) * self._substeps
        self._time = times = np.arange(points) / self._substeps * spec.sample_time
        self._setpoints = {
            name: evaluate(scenario.setpoints.get(name, ()), start[name], times) for name in names(rig.outputs)
        }
        self._disturbances = {
            name: evaluate(profile, start[name], times) for name, profile in scenario.disturbances.items()
        }
        self._by_hand = {name: evaluate(profile, start[name], times) for name, profile in scenario.inputs.items()}
        self._loads = {name: evaluate(profile, 0, times) for name, profile in scenario.input_loads.items()}
        self._varying = {path: evaluate(*each, times) for path, each in wiring.varying(scenario, spec).items()}
        self._instruments = Instruments(scenario, times[:: self._substeps], spec.sample_time)
        self._due = sorted(scenario.retunes, key=lambda retune: retune.at)

        self._held = {name: start[name] for name in names(rig.inputs)}
        self._positions = self._held.copy()
        self._observed = names(rig.outputs, rig.disturbances)
        self._readings = np.empty((points, len(self._observed)))
        self._moves = np.empty((self.samples, len(self._held)))
        self._statuses: list[str] = []
        self._warnings: Counter[str] = Counter()
        self._health: dict[int, dict[str, str]] = {}
        self._inferred = wiring.inferred(spec)
        self._estimates: dict[str, Estimate] = {}
        self._tracked = set(tracked(spec))
        self._economic = spec.signals.economic
        self._targets: dict[str, Array] = {}
        self._economics: Economics | None = None
        self._marks: list[Mark] = []
        self._revision: int | None = None

    @property
    def done(self) -> int:
        """How many samples have been run."""
        return len(self._statuses)

    def run(self, speed: float | None = None, on_sample: Callable[[float], object] | None = None) -> Trace:
        """Run to the end.

        Args:
            speed: Simulated seconds per second on the clock. By default nothing waits.
            on_sample: Called with the simulated time after each move.
        """
        require_speed(speed)
        began = time.monotonic()
        first = self.done
        for sample in range(first, self.samples):
            if speed:
                due = began + (sample - first) * self._first_spec.sample_time / speed
                while (wait := due - time.monotonic()) > 0:
                    time.sleep(min(wait, 60))
            self._step(sample)
            if on_sample:
                on_sample(float(self._time[sample * self._substeps]))
        return self.trace()

    def trace(self) -> Trace:
        """The record so far. After an error or an interrupt it ends at the last move."""
        rig = self._rig
        spec = self._first_spec
        end = max((self.done - 1) * self._substeps + 1, 0)
        moves = np.repeat(self._moves[: self.done], self._substeps, axis=0)[:end]
        return Trace(
            plant=rig.name,
            note=rig.note,
            controller=spec.name,
            scenario=self._scenario,
            inputs=wiring.with_limits(rig.inputs, spec.inputs),
            outputs=wiring.with_limits(rig.outputs, spec.outputs),
            disturbances=rig.disturbances,
            controlled=tuple(names(spec.outputs)),
            sample_time=spec.sample_time,
            substeps=self._substeps,
            time=self._time[:end],
            values=dict(zip([*self._held, *self._observed], [*moves.T, *self._readings[:end].T], strict=True)),
            setpoints={name: values[:end] for name, values in self._setpoints.items()},
            input_loads={name: values[:end] for name, values in self._loads.items()},
            start=self._start,
            statuses=tuple(self._statuses),
            retunes=tuple(self._marks),
            complete=self.done == self.samples,
            estimates={
                name: Estimate(each.unit, each.values[: self.done], each.standard_deviations[: self.done])
                for name, each in self._estimates.items()
            },
            health=spells(self._health, spec.sample_time),
            readings={name: each[: self.done] for name, each in self._instruments.readings.items()},
            positions={name: each[: self.done] for name, each in self._instruments.positions.items()},
            untracked=wiring.untracked(rig, self._scenario, spec, self._tracked),
            targets={name: each[: self.done] for name, each in self._targets.items()},
            economics=self._economics,
            varying={path: values[:end] for path, values in self._varying.items()},
            warnings=dict(self._warnings.most_common()),
        )

    def _step(self, sample: int) -> None:
        now = sample * self._substeps
        if sample == 0:
            reading = self._observe(0)
        for point in range(now - self._substeps, now) if sample else ():
            if point % self._substeps == 0 or self._loads:
                loaded = {name: self._positions[name] + load[point] for name, load in self._loads.items()}
                self._plant.write(self._positions | loaded)
            self._plant.advance(self._interval)
            reading = self._observe(point + 1)
        with suppress(UnavailableError):  # the re-tune stays due
            while self._due and reached(self._time[now : now + 1], self._due[0].at)[0]:
                revision = self._controller.retune(self._due[0].changes)
                del self._due[0]
                self._note_revision(now, revision.number)
        move = self._move(sample, reading)
        if move:
            self._held.update(move.inputs)
            self._revision = self._revision or move.revision
            if move.revision != self._revision:
                with suppress(UnavailableError):
                    self._note_revision(now, move.revision)
            self._note_estimates(sample, move)
            if self._economic:
                self._note_targets(sample, move)
            if move.warnings:
                self._warnings.update(move.warnings)
            if move.health:
                self._health[sample] = move.health
        self._held.update((name, values.item(now)) for name, values in self._by_hand.items())
        self._positions = self._instruments.actuate(sample, self._held, self._positions)
        self._moves[sample] = list(self._held.values())
        self._statuses.append(str(move.status) if move else HELD)

    def _move(self, sample: int, reading: Mapping[str, float]) -> Move | None:
        """The controller's answer, or None if no server gave one in time."""
        holding = self._statuses[-1:] == [HELD]
        seconds = self._time[sample * self._substeps]
        arguments = self._sample(sample, reading)
        if self._economic and sample == self.samples - 1 and isinstance(self._controller, BaseController):
            arguments["plan"] = True
        try:
            move = self._controller.step(**arguments)
        except UnavailableError as error:
            if not holding:
                _log.warning("Holding the inputs from %g s: %s", seconds, error)
            return None
        if holding:
            _log.warning("Control resumed at %g s.", seconds)
        return move

    def _observe(self, point: int) -> Mapping[str, float]:
        if self._disturbances:
            self._plant.write({name: values.item(point) for name, values in self._disturbances.items()})
        reading = self._plant.read()
        self._readings[point] = row = [reading[name] for name in self._observed]
        if not math.hypot(*row) < 1e100:
            name = next(name for name in self._observed if not abs(reading[name]) < 1e98)
            raise InputError(f"{name}: the plant ran away, to {reading[name]:g} at {self._time[point]:g} s")
        return reading

    def _note_revision(self, point: int, number: int) -> None:
        """Mark a re-tune, whether the scenario made it or another client of the server."""
        before = self._spec
        self._spec = self._controller.spec
        self._revision = number
        self._marks.append(Mark(float(self._time[point]), number, differences(before, self._spec)))
        self._inferred = wiring.inferred(self._spec)
        self._tracked.update(tracked(self._spec))
        self._economic |= self._spec.signals.economic

    def _note_targets(self, sample: int, move: Move) -> None:
        self._economics = move.plan.economics if move.plan else None
        for name, value in move.targets.items():
            if name not in self._targets:
                self._targets[name] = np.full(self.samples, np.nan)
            self._targets[name][sample] = value

    def _note_estimates(self, sample: int, move: Move) -> None:
        for signal in self._inferred:
            if (name := signal.name) in move.estimates:
                if name not in self._estimates:
                    self._estimates[name] = Estimate(signal.unit, *np.full((2, self.samples), np.nan))
                self._estimates[name].values[sample] = move.estimates[name]
                self._estimates[name].standard_deviations[sample] = move.standard_deviations.get(name, np.nan)

    def _sample(self, sample: int, reading: Mapping[str, float]) -> dict[str, Any]:
        """What the controller is told: never the truth of a signal that it does not measure."""
        spec = self._spec
        stride = self._substeps
        now = sample * self._substeps
        truth = {**reading, **dict.fromkeys(self._rig.unmeasurable, math.nan)}
        for name, load in self._loads.items() if sample else ():
            truth[name] -= load.item(now - 1)
        sensed, out_of_service, ages = self._instruments.read(sample, truth)
        setpoints: dict[str, Any] = {each.name: self._setpoints[each.name].item(now) for each in spec.outputs}
        disturbances: dict[str, Any] = {each.name: sensed[each.name] for each in spec.disturbances if each.measured}
        ahead = slice(now + stride, now + stride * spec.lookahead + 1, stride)
        for name in dict.fromkeys(self._scenario.preview):
            if name in setpoints:
                setpoints[name] = self._setpoints[name][ahead].tolist()
            elif name in disturbances and name in self._disturbances and not math.isnan(sensed[name]):
                disturbances[name] = [disturbances[name], *self._disturbances[name][ahead].tolist()]
        measurements = {each.name: sensed[each.name] for each in spec.outputs if each.measured}
        # A plant can have signals that its controller lacks, and a driver need take these only if there are faults.
        health = {
            "out_of_service": [name for name in (*out_of_service, *self._by_hand) if name in spec.signals.names],
            "measured_ago": {name: age for name, age in ages.items() if name in measurements},
            **self._limits_and_prices(now),
        }
        return {
            "measurements": measurements,
            "setpoints": setpoints,
            "disturbances": disturbances,
            "applied": {each.name: sensed[each.name] for each in spec.inputs},
            **{key: given for key, given in health.items() if given},
        }

    def _limits_and_prices(self, now: int) -> dict[str, dict[str, list[float]]]:
        found: dict[str, dict[str, list[float]]] = {"limits": {}, "prices": {}}
        for path, values in self._varying.items():
            (group, _, rest) = path.partition(".")
            stride = self._substeps
            field, name = ("prices", rest.removesuffix(".price")) if path.endswith(".price") else ("limits", path)
            first = now + stride * (group == "outputs")
            count = self._spec.lookahead if name in self._scenario.preview else 1
            found[field][name] = values[first : first + stride * count : stride].tolist()
        return found


def require_speed(speed: float | None) -> None:
    """Refuse a pace that no clock can keep."""
    if speed is not None and not speed > 0:
        raise InputError(f"speed: must be greater than 0, got {speed:g}")
