"""The loop between an OPC UA server and a controller. Whenever it is in doubt, it writes nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from mpc_service.connectors.opcua.clocks import RealTime, SimulatedTime
from mpc_service.connectors.opcua.plant import Link, Reading
from mpc_service.connectors.opcua.security import Identity
from mpc_service.connectors.opcua.tags import Tags
from mpc_service.control.move import Mode, Move, Status
from mpc_service.errors import SequenceError, UnavailableError
from mpc_service.plants.protocol import HELD
from mpc_service.runtime.base import BaseController
from mpc_service.spec import limits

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
        self._spec = spec = controller.spec
        self._fields = [each for each in tags.sources(spec.sample_time) if each != "clock"]
        self._clock = SimulatedTime(spec.sample_time, self._read_clock) if tags.clock else RealTime(spec.sample_time)
        self._answered = -max(1, round(idle / spec.sample_time)), controller.sequence
        """The number of the last sample that the controller answered, and its own number for it."""
        self._resynchronise = False
        self._mode: Mode | None = None
        self._in_control = False
        """Whether the last sample's move was written."""
        self._beat = 0

    def run(self) -> Iterator[Outcome]:
        """Each sample as it ends, for ever. It outlasts the loss of either server."""
        while True:
            outcome = Outcome(datetime.now(UTC))
            try:
                self._sample(self._clock.wait(), outcome)
            except (UnavailableError, SequenceError) as error:
                outcome.status, outcome.reason = HELD, str(error)
            outcome.time, self._in_control = datetime.now(UTC), outcome.written
            yield outcome

    def _sample(self, sample: int, outcome: Outcome) -> None:
        reading = self._link.read(self._fields)
        outcome.missing = reading.missing
        outcome.measurements = measurements = self._signals(reading, "outputs", "measurement")
        disturbances = self._signals(reading, "disturbances", "measurement")
        setpoints = self._signals(reading, "outputs", "setpoint")
        applied = self._signals(reading, "inputs", "position")
        # While in control, the last move stands in for a position and the last setpoint holds. Else they may be old.
        unknown = [each for each in reading.missing if each.endswith((".position", ".setpoint"))]
        if unknown and not (self._in_control and sample == self._answered[0] + 1):
            raise UnavailableError(f"cannot take over without {', '.join(unknown)}")
        if "auto" in reading.missing and not self._advisory:
            raise UnavailableError("cannot tell whether the operator wants automatic")
        auto = self._advisory or self._is_auto(reading)
        if self._tags.auto and (mode := Mode.AUTO if auto else Mode.MANUAL) != self._mode:
            self._mode = None  # unknown, if the call fails
            self._controller.set_mode(mode)
            self._mode = mode
        lost = dict.fromkeys(name for name, each in self._tags.disturbances.items() if each.measurement)
        move = self._step(sample, measurements, setpoints, lost | disturbances, applied)
        outcome.status, outcome.inputs = str(move.status), move.inputs
        if not self._advisory:
            self._deliver(move, auto, outcome)

    def _deliver(self, move: Move, auto: bool, outcome: Outcome) -> None:
        """Write the move if it is still wanted, and then the heartbeat."""
        moving = move.status is not Status.MANUAL
        if self._tags.auto and auto and not moving:
            raise UnavailableError("the flag says automatic, but another client has put the controller in manual")
        # The operator may have taken over during the step.
        if self._tags.auto and moving and not (auto and self._is_auto(self._link.read(["auto"]))):
            outcome.status, moving, self._mode = str(Status.MANUAL), False, None
        if not self._clock.still_due():
            raise UnavailableError("the move came after the end of its sample")
        if moving:
            self._link.write({f"inputs.{name}.move": value for name, value in move.inputs.items()})
            outcome.written = True
        if self._tags.heartbeat:
            self._beat = (self._beat + 1) % _BEATS
            self._link.write({"heartbeat": self._beat})

    def _step(
        self,
        sample: int,
        measurements: dict[str, float],
        setpoints: dict[str, float],
        disturbances: dict[str, float | None],
        applied: dict[str, float],
    ) -> Move:
        """Step the controller, telling it how many samples it has missed."""
        if self._resynchronise:
            self._answered, self._resynchronise = (sample - 1, self._controller.sequence), False
        last, sequence = self._answered
        gap = min(sample - last, limits.GAP_SAMPLES) if sequence else 1
        try:
            move = self._controller.step(
                measurements,
                setpoints,
                disturbances,
                applied,
                sequence=sequence + gap if gap > 1 else None,
                allow_gap=gap > 1,
            )
        except SequenceError:  # someone else has stepped it, or its server has lost steps
            self._resynchronise = True
            raise
        self._answered = sample, move.sequence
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

    def _is_auto(self, reading: Reading) -> bool:
        return not self._tags.auto or reading.values.get("auto") == self._tags.auto_value

    def _read_clock(self) -> float:
        reading = self._link.read(["clock"])
        if reading.missing:
            raise UnavailableError(f"clock: {reading.missing['clock']}")
        return reading.values["clock"]
