"""The loop between an OPC UA server and a controller. Whenever it is in doubt, it writes nothing."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mpc_service.connectors.opcua.actuators import Actuators
from mpc_service.connectors.opcua.clocks import RealTime, SimulatedTime
from mpc_service.connectors.opcua.plant import Link, Reading
from mpc_service.connectors.opcua.security import Identity
from mpc_service.connectors.opcua.sensors import Sensors
from mpc_service.connectors.opcua.tags import Source, Tags
from mpc_service.control.move import Mode, Move, Status
from mpc_service.errors import SequenceError, UnavailableError
from mpc_service.plants.protocol import HELD
from mpc_service.runtime.arguments import StepArguments
from mpc_service.runtime.base import BaseController
from mpc_service.runtime.signals import reasons
from mpc_service.spec import limits
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import bounds

_BEATS = 100  # so that the heartbeat fits any integer type, and a Boolean toggles


@dataclass
class Outcome:
    """What became of one sample."""

    time: datetime
    status: str = HELD
    """The move's status, or `held` if there was none that could be used."""
    measurements: dict[str, float] = field(default_factory=dict)
    inputs: dict[str, float] = field(default_factory=dict)
    """The move."""
    written: bool = False
    missing: dict[str, str] = field(default_factory=dict)
    """Why each tag that was left out could not be used."""
    reason: str | None = None
    """Why the sample was held."""
    health: dict[str, str] = field(default_factory=dict)
    """Why the controller takes each signal to be unhealthy."""


@contextmanager
def open_link(tags: Tags, directory: Path, sample_time: float, advisory: bool) -> Iterator[Link]:
    """A session with the server. An advisory one knows no node to write to."""
    identity = Identity(tags.security, directory)
    with Link(tags.endpoint, identity, tags.sources(sample_time), {} if advisory else tags.targets()) as link:
        yield link


class Bridge:
    """Reads the plant, steps the controller and writes the move, once a sample.

    `idle` is for how many seconds a controller that has run before has gone without a step.
    """

    def __init__(
        self, link: Link, tags: Tags, controller: BaseController, advisory: bool = False, idle: float = 0
    ) -> None:
        self._link, self._tags, self._controller, self._advisory = link, tags, controller, advisory
        self._adopt(spec := controller.spec, controller.revision)
        self._sensors = Sensors(tags)
        self._actuators = Actuators(link, tags)
        self._clock = SimulatedTime(spec.sample_time, self._read_clock) if tags.clock else RealTime(spec.sample_time)
        self._answered = -max(1, round(idle / spec.sample_time)), controller.sequence
        """The number of the last sample that the controller answered, and its own number for it."""
        self._resynchronise = False
        self._mode: Mode | None = None
        self._written: Collection[str] = ()
        """The inputs whose moves were written at the last sample."""
        self._in_force: dict[str, float] | None = None
        """The controller's last move, if that is what the plant was last sent. Otherwise it must take over afresh."""
        self._beat = 0

    def run(self) -> Iterator[Outcome]:
        """Each sample as it ends, for ever. It outlasts the loss of either server."""
        while True:
            outcome = Outcome(datetime.now(UTC))
            driven = self._written
            self._written = ()
            try:
                sample = self._clock.wait()
                self._sample(sample, driven if sample == self._answered[0] + 1 else (), outcome)
            except (UnavailableError, SequenceError) as error:
                outcome.status, outcome.reason = HELD, str(error)
            outcome.time = datetime.now(UTC)
            yield outcome

    def _adopt(self, spec: Spec, revision: int) -> None:
        """Go by the limits and the health settings of this revision."""
        self._spec, self._revision = spec, revision
        self._sources = self._tags.sources(spec.sample_time, spec.outputs)
        self._sources.pop("clock", None)

    def _sample(self, sample: int, driven: Collection[str], outcome: Outcome) -> None:
        """`driven` are the inputs whose moves were written at the sample just before."""
        reading = self._link.read(self._sources)
        outcome.missing = reading.missing
        outcome.measurements = self._signals(reading, "outputs", "measurement")
        lost = dict.fromkeys(name for name, each in self._tags.disturbances.items() if each.measurement)
        disturbances = lost | self._signals(reading, "disturbances", "measurement")
        setpoints = self._signals(reading, "outputs", "setpoint")
        positions = self._signals(reading, "inputs", "position")
        auto, taken = self._modes(reading)
        free = [each.name for each in self._spec.inputs if each.in_service and each.name not in taken]
        # While in control, the last move stands in for a position and setpoints and limits hold. Else they may be old.
        unknown = [f"inputs.{name}.position" for name in free if name not in positions and name not in driven]
        unknown += [
            each for each in reading.missing if each.endswith((".setpoint", ".min", ".max", ".price")) and not driven
        ]
        if unknown:
            raise UnavailableError(f"cannot take over without {', '.join(unknown)}")
        if self._tags.auto and (mode := Mode.AUTO if auto else Mode.MANUAL) != self._mode:
            self._mode = None  # unknown, if the call fails
            self._controller.set_mode(mode)
            self._mode = mode

        news = self._sensors.news(self._spec, sample, outcome.measurements, reading)
        applied = {name: self._actuators.position(name, value) for name, value in positions.items()}
        blind = self._sensors.blind(self._spec, sample, news)
        arguments = StepArguments(
            news.measurements,
            setpoints,
            disturbances,
            applied,
            out_of_service=(list(self._tags.inputs) if blind else taken) or None,
            measured_ago=news.ages or None,
            limits=self._limits(reading) or None,
            prices=self._signals(reading, "inputs", "price") | self._signals(reading, "outputs", "price") or None,
        )
        move = self._step(sample, arguments)
        self._sensors.note(sample, news, move.health)
        outcome.status = str(move.status)
        outcome.inputs = move.inputs
        outcome.health = move.health
        if move.revision != self._revision:
            self._adopt(self._controller.spec, move.revision)
        if blind or self._sensors.blind(self._spec, sample, news):
            outcome.health = {name: why for name, why in move.health.items() if name not in free}
            raise UnavailableError("blind: no measurement can be used")
        self._require_health(move, reading, [name for name in free if name not in driven])
        if not self._advisory:
            self._deliver(move, auto, free, applied, outcome)

    def _modes(self, reading: Reading) -> tuple[bool, list[str]]:
        """Whether the operator wants automatic, and the inputs whose own modes do not say so."""
        if self._advisory:
            return True, []
        if "auto" in reading.missing:
            raise UnavailableError("cannot tell whether the operator wants automatic")
        auto = not self._tags.auto or reading.values["auto"] == self._tags.auto_value
        taken = [
            name
            for name, each in self._tags.inputs.items()
            if each.auto and reading.values.get(f"inputs.{name}.auto") != each.auto_value
        ]
        self._actuators.release(taken if auto else self._tags.inputs)
        return auto, taken

    def _require_health(self, move: Move, reading: Reading, taking_over: list[str]) -> None:
        """Raise UnavailableError if the move rests on a signal that has failed."""
        for signal in (*self._spec.inputs, *self._spec.outputs, *self._spec.disturbances):
            fault = move.health.get(signal.name) or reading.missing.get(f"inputs.{signal.name}.position")
            # Before the operator switches on, a critical input's own mode is not expected to say automatic.
            if fault and signal.critical and (move.status, fault) != (Status.MANUAL, reasons.OUT_OF_SERVICE):
                raise UnavailableError(f"{signal.name} is critical and unhealthy: {fault}")
            if signal.name in taking_over and fault in (reasons.OUT_OF_RANGE, reasons.OUTSIDE_LIMITS, reasons.JUMPED):
                raise UnavailableError(f"cannot take over from inputs.{signal.name}.position: {fault}")

    def _deliver(self, move: Move, auto: bool, free: list[str], applied: dict[str, float], outcome: Outcome) -> None:
        """Write the moves of the `free` inputs if they are still wanted, and then the heartbeat."""
        moving = move.status is not Status.MANUAL
        if self._tags.auto and auto and not moving:
            raise UnavailableError("the flag says automatic, but another client has put the controller in manual")
        # The operator may have taken over during the step.
        flags = {field: source for field, source in self._sources.items() if field.rpartition(".")[2] == "auto"}
        still_auto, taken = self._modes(self._link.read(flags)) if flags and moving and auto else (auto, [])
        if moving and not still_auto:
            outcome.status = str(Status.MANUAL)
            moving = False
            self._mode = None
        inputs = [each for each in self._spec.inputs if moving and each.in_service and each.name in {*free} - {*taken}]
        self._actuators.release(self._tags.inputs.keys() - {each.name for each in inputs})
        commands = self._actuators.commands(inputs, move.inputs, applied)
        if not self._clock.still_due():
            raise UnavailableError("the move came after the end of its sample")
        if commands:
            self._actuators.write(commands)
            outcome.written, self._written, self._in_force = True, list(commands), move.inputs
        if self._tags.heartbeat:
            self._beat = (self._beat + 1) % _BEATS
            self._link.write({"heartbeat": self._beat})

    def _limits(self, reading: Reading) -> dict[str, float]:
        """The operator's. Raises UnavailableError if a pair crosses, as it may while one is being entered."""
        found: dict[str, float] = {}
        for group in ("inputs", "outputs"):
            lows, highs = (self._signals(reading, group, side) for side in ("min", "max"))
            for each in getattr(self._spec, group):
                own = bounds(each.min, each.max)
                low, high = lows.get(each.name, own[0]), highs.get(each.name, own[1])
                if low > high or (group == "inputs" and (low > own[1] or high < own[0])):
                    raise UnavailableError(f"the limits of {each.name} cross: its min is {low:g} and its max {high:g}")
            found |= {
                f"{group}.{name}.{side}": v
                for side, ends in (("min", lows), ("max", highs))
                for name, v in ends.items()
            }
        return found

    def _step(self, sample: int, arguments: StepArguments) -> Move:
        """Step the controller, telling it how many samples it has missed."""
        if self._resynchronise:
            self._answered = (sample - 1, self._controller.sequence)
            self._resynchronise = False
        last, sequence = self._answered
        gap = min(sample - last, limits.GAP_SAMPLES) if sequence else 1
        in_force = self._in_force
        self._in_force = None
        try:
            timing: dict[str, Any] = {
                "sequence": sequence + gap if gap > 1 else None,
                "allow_gap": gap > 1,
                "advisory": in_force is None,
            }
            move = self._controller.step(**arguments._asdict() | timing)
        except SequenceError:  # someone else has stepped it, or its server has lost steps
            self._resynchronise = True
            raise
        self._answered = sample, move.sequence
        self._in_force = in_force if move.inputs == in_force else None
        return move

    def _signals(self, reading: Reading, group: str, key: str) -> dict[str, float]:
        """One kind of tag by signal name. A value that the controller would refuse becomes a missing one."""
        found = {}
        for signal in getattr(self._spec, group):
            value = reading.values.get(tag := f"{group}.{signal.name}.{key}")
            if value is not None and abs(value - signal.nominal) > limits.MAGNITUDE * signal.scale:
                reading.missing[tag] = f"out of range, {value:g}"
            elif value is not None:
                found[signal.name] = value
        return found

    def _read_clock(self) -> float:
        reading = self._link.read({"clock": Source(self._tags.clock or "")})
        if reading.missing:
            raise UnavailableError(f"clock: {reading.missing['clock']}")
        return reading.values["clock"]
