"""Every signal's checks, run on one sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from mpc_service.control.move import Mode
from mpc_service.dynamics.sample import LateReading, Layout, Sample
from mpc_service.estimation.late import age_limit
from mpc_service.runtime.arguments import StepArguments, Trajectories
from mpc_service.runtime.reader import require_in_range
from mpc_service.runtime.setpoints import SetpointCheck
from mpc_service.runtime.signals import reasons
from mpc_service.runtime.signals.actuators import OURS, Actuator, Authority, Position
from mpc_service.runtime.signals.sensors import Sensor, SensorTrack
from mpc_service.runtime.signals.watch import Watch
from mpc_service.runtime.state import State
from mpc_service.spec.signals import Disturbance, Output, Signals

_MANUAL = Mode.MANUAL  # looking up a member of an enum is slow


@dataclass(slots=True)
class Checked:
    """A sample without its bad readings, and what was found."""

    sample: Sample
    """With the read-backs as they were believed."""
    watch: Watch
    """The tracks after this sample."""
    positions: list[Position] = field(default_factory=list)
    """Of each input."""
    health: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    halted: bool = False
    """Whether a critical signal is unhealthy."""

    def with_positions(self, layout: Layout) -> Sample:
        """The sample that drives the estimator, in which each input is where it is taken to be."""
        if not self.watch.actuators:
            return self.sample
        values = self.sample.values.copy()
        values[layout.applied] = [each.value for each in self.positions]
        return self.sample.with_values(values)

    @property
    def degraded(self) -> bool:
        """Whether a signal has failed. One that is out of service on purpose has not."""
        return bool(self.health) and any(reason != reasons.OUT_OF_SERVICE for reason in self.health.values())

    def reject(self, path: str, value: float, reason: str) -> None:
        """Say which reading was dropped, since the sample no longer holds it."""
        self.warnings.append(f"{path}: {value:g} counts as missing ({reason})")


class Monitor:
    """Takes a sample as it was read, and gives one that the estimator and the law can trust."""

    def __init__(self, signals: Signals, has_estimator: bool) -> None:
        self._signals = signals
        self._layout = Layout(signals)
        self._has_estimator = has_estimator
        self._sample_time = sample_time = signals.sample_time
        self._age_limit = age_limit(signals)
        self._setpoints = SetpointCheck(self._layout)
        self._actuators = [Actuator(each, sample_time) for each in signals.inputs]
        self._outputs = _sensors(signals.outputs, self._layout.measurements, sample_time)
        self._disturbances = _sensors(signals.disturbances, self._layout.disturbances, sample_time)
        everything = (*signals.inputs, *signals.outputs, *signals.disturbances)
        self._out = frozenset(each.name for each in everything if not each.in_service)
        self._critical = [each.name for each in everything if each.critical]
        sensors = (*self._outputs.values(), *self._disturbances.values())
        self.idle = not (self._out or any(each.has_checks for each in sensors))
        """Whether there is nothing to check in a whole sample whose inputs are where they were sent."""

    def check(
        self, state: State, read: Sample, given: StepArguments, reported_out: frozenset[str], ages: dict[int, float]
    ) -> Checked:
        """Check the sample that follows `state`, editing its values and previews. Raises InputError.

        What the plant has `given` tells a value that is left out from one that has not changed.
        """
        last = state.watch or Watch({}, {})
        checked = Checked(read, Watch({}, {}, last.journal))
        out = self._out | reported_out
        self._check_inputs(checked, state, last, given, reported_out)
        late = self._check_outputs(checked, state, last, out, ages)
        if self._disturbances:
            self._check_disturbances(checked, state, last, given.disturbances, out)
        if not read.complete:
            require_in_range(self._layout, read.values, late)

        held: tuple[int, ...] = ()
        uncontrolled: tuple[int, ...] = ()
        stuck = tuple(index for index, each in enumerate(checked.positions) if each.stuck) if checked.health else ()
        if out or stuck:
            found = checked.health | dict.fromkeys(out, reasons.OUT_OF_SERVICE)
            checked.health = {name: found[name] for name in self._signals.names if name in found}
            held = tuple(i for i, each in enumerate(self._signals.inputs) if each.name in out or i in stuck)
            uncontrolled = tuple(i for i, each in enumerate(self._signals.outputs) if each.name in out)
        for name in () if state.mode is _MANUAL else self._critical:
            if name in checked.health:
                checked.halted = True
                held = tuple(range(len(self._actuators)))
                checked.warnings.append(f"{name}: is critical and {checked.health[name]}, so every input holds")
        complete = not any(map(math.isnan, read.values[self._layout.measurements]))
        courses = self._commands(checked, set(held) - set(stuck), state.mode is _MANUAL or checked.halted)
        checked.sample = Sample(
            read.values, read.previews, complete, read.missed, held, uncontrolled, stuck, late, *courses
        )
        checked.warnings += self._setpoints.warnings(checked.sample)
        return checked

    def overrule(self, checked: Checked, wanted: list[float]) -> tuple[list[float], list[int]]:
        """The moves that the read-backs allow, and the inputs that stay put whatever the limits."""
        moves = []
        still = []
        for index, (actuator, now, move) in enumerate(zip(self._actuators, checked.positions, wanted, strict=True)):
            if index not in checked.sample.held:
                moves.append(actuator.held_back(now, move))
            elif now.stuck and not checked.halted:
                moves.append(actuator.probe(now, move))
            else:
                moves.append(now.command)
                still.append(index)
        return moves, still

    def _commands(self, checked: Checked, out: set[int], all_held: bool) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """From which commands the law plans, and their offsets. Both are empty if every input is at its command."""
        if not checked.watch.actuators:
            return (), ()
        inputs = enumerate(zip(self._actuators, checked.positions, strict=True))
        commands, offsets = zip(*[each.plan_from(now, all_held or i in out) for i, (each, now) in inputs], strict=True)
        if any(offsets) or commands != tuple(now.value for now in checked.positions):
            return commands, offsets
        return (), ()

    def _authority(
        self, name: str, state: State, missed: int, reported_out: frozenset[str], advisory: bool
    ) -> Authority:
        if advisory:
            return Authority.NOT_OURS
        if state.mode is _MANUAL or name in reported_out:
            return Authority.OTHERS
        if name in self._out:
            return Authority.UNKNOWN if state.sequence else Authority.OTHERS
        if not state.sequence:
            return Authority.NOT_OURS
        return Authority.OURS_AFTER_A_GAP if missed else OURS

    def _check_inputs(
        self, checked: Checked, state: State, last: Watch, given: StepArguments, reported_out: frozenset[str]
    ) -> None:
        values, applied = checked.sample.values, given.applied
        inputs = zip(self._actuators, state.inputs, strict=True)
        for place, (actuator, move) in enumerate(inputs, self._layout.applied.start):
            name = actuator.name
            reading = values[place] if applied is not None and name in applied else math.nan
            authority = self._authority(name, state, checked.sample.missed, reported_out, given.advisory)
            before = state.sample.values[place] if state.sequence else math.nan
            position = actuator.check(last.actuators.get(place), before, move, reading, authority)
            values[place] = position.reading
            checked.positions.append(position)
            if position.track:
                checked.watch.actuators[place] = position.track
            if position.fault:
                checked.health[name] = position.fault
                checked.reject(f"applied.{name}", reading, position.fault)
            if position.stuck:
                checked.health[name] = reasons.NOT_FOLLOWING
                checked.warnings.append(f"inputs.{name}: does not follow its moves, so it is planned around")
            elif position.displaced:
                checked.warnings.append(
                    f"applied.{name}: reads {reading:g} after a move to {move:g}, so the next move starts from there; "
                    "if nobody moved it, set max_jump"
                )
            elif actuator.miscalibrated(position):
                checked.warnings.append(f"applied.{name}: is off its moves by more than the dead band; calibrate it")

    def _check_outputs(
        self, checked: Checked, state: State, last: Watch, out: frozenset[str], ages: dict[int, float]
    ) -> tuple[LateReading, ...]:
        values = checked.sample.values
        sequence = state.sequence + checked.sample.missed + 1
        late = []
        for place, sensor in self._outputs.items():
            value = values[place]
            ago = ages.get(place)
            if sensor.name in out:
                values[place] = math.nan
                continue
            if not sensor.has_checks and ago is None and not (math.isnan(value) and place in last.sensors):
                if math.isnan(value):
                    checked.health[sensor.name] = reasons.MISSING
                continue
            behind = 0
            taken = sequence
            too_old = False
            if ago:
                behind = round(min(ago / self._sample_time, self._age_limit + 1))
                taken = max(sequence - behind, 1)  # the plant was steady before the first sample
                too_old = behind > self._age_limit or not self._can_return_to(taken, state, last)
            track = last.sensors.get(place) or self._first_track(state, sequence, state.sample.values[place])
            track, reason, usable = sensor.check(track, value, sequence * self._sample_time, ago, too_old)
            checked.watch.sensors[place] = track
            if reason:
                checked.health[sensor.name] = reason
                if reason not in (reasons.MISSING, reasons.OVERDUE) and not math.isnan(value):
                    checked.reject(f"measurements.{sensor.name}", value, reason)
            if usable and ago and behind:
                late.append(LateReading(place, value, ago, taken))
            if not usable or taken < sequence:
                values[place] = math.nan
        return tuple(late)

    def _check_disturbances(
        self, checked: Checked, state: State, last: Watch, given: Trajectories | None, out: frozenset[str]
    ) -> None:
        values, previews, missed = checked.sample.values, checked.sample.previews, checked.sample.missed
        sequence = state.sequence + missed + 1
        for place, sensor in self._disturbances.items():
            value = values[place]
            before = state.sample.values[place]
            reason = reasons.OUT_OF_SERVICE if sensor.name in out else reasons.MISSING if math.isnan(value) else ""
            if sensor.has_checks and sensor.name not in out:
                # Until it has been read, a disturbance is at nominal, and that is no reading.
                known = before if before != self._layout.nominal[place] else math.nan
                track = last.sensors.get(place) or self._first_track(state, sequence, known)
                now = sequence * self._sample_time
                if (given is not None and sensor.name in given) or value != before:
                    wild = (each for each in previews.get(place, ()) if not sensor.lowest <= each <= sensor.highest)
                    value = next(wild, value)
                    track, reason, _ = sensor.check(track, value, now, None, False)
                elif sensor.frozen(track, now):
                    reason = reasons.FROZEN
                checked.watch.sensors[place] = track
            if reason:
                checked.health[sensor.name] = reason
                if reason not in (reasons.MISSING, reasons.OUT_OF_SERVICE):
                    checked.reject(f"disturbances.{sensor.name}", value, reason)
                foretold = state.sample.previews.get(place) if sensor.name not in out else None
                values[place] = foretold[min(missed, len(foretold) - 1)] if foretold else before
                previews.pop(place, None)

    def _first_track(self, state: State, sequence: int, last_reading: float) -> SensorTrack:
        """For a sensor that has had no checks so far, or has been out of service."""
        if state.sequence and not math.isnan(last_reading):
            return SensorTrack.starting(last_reading, state.sequence * self._sample_time)
        return SensorTrack.starting(math.nan, sequence * self._sample_time)

    def _can_return_to(self, sequence: int, state: State, last: Watch) -> bool:
        """Whether a reading of this sample can still be used. A law without a model takes it as the present one."""
        if sequence > state.sequence or not self._has_estimator:
            return True
        return last.journal is not None and last.journal.reaches(sequence)


def _sensors(group: Sequence[Output | Disturbance], places: slice, sample_time: float) -> dict[int, Sensor]:
    return {place: Sensor(each, sample_time) for place, each in enumerate(group, places.start) if each.measured}
