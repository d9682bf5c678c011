"""One running instance of an FMI 2 or 3 co-simulation unit, through FMPy."""

import logging
import math
import shutil
import weakref
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import fmpy
from fmpy.fmi1 import FMICallException

from mpc_service.connectors.fmu_clocks import Clocks, has_clocks
from mpc_service.connectors.fmu_variables import Value, Variable, get_value, set_values
from mpc_service.errors import InputError

_log = logging.getLogger(__name__)
_ROUNDS = 1_000  # of one event
_EVENTS = 1_000_000  # in one communication step


class FmuPlant:
    """An initialised instance, which is freed with this object.

    FMI 2 forbids a get after a set until the next step. So writes wait for `advance`, which also reads. A clocked
    input waits further, for its clock, and a clocked output keeps the value of its last tick.
    """

    def __init__(
        self,
        path: Path,
        description: Any,
        signals: Mapping[str, Variable],
        start: Mapping[Variable, Value],
        step: float,
        library: bytes | None,
    ) -> None:
        self._name = path.name
        self._signals = signals
        self._step = step
        self._steps = 0
        self._pending: dict[Variable, float] = {}
        self._clocked: dict[Variable, float] = {}
        self._fixed_step = not description.coSimulation.canHandleVariableCommunicationStepSize
        self._next_event = math.inf
        self._clocks: Clocks | None = None
        events = has_clocks(description) and description.coSimulation.hasEventMode
        self._complaints = complaints = deque[str](maxlen=3)
        experiment = description.defaultExperiment
        self._origin = float(getattr(experiment, "startTime", None) or 0)
        settings = {"startTime": self._origin, "tolerance": float(getattr(experiment, "tolerance", None) or 0) or None}

        if has_clocks(description) and not events:
            _log.warning("%s: has clocks but no event mode, so its input clocks never tick", path.name)

        def log(*arguments: Any) -> None:
            """FMPy would print every message on standard output."""
            *_, status, _, message = arguments
            text = (message or b"").decode(errors="replace").strip()
            if status > 1:
                complaints.append(text)
            else:
                _log.log(logging.WARNING if status else logging.DEBUG, "%s: %s", path.name, text)

        # A copy of the library for each instance, since many FMUs keep their state in global variables.
        directory = mkdtemp(prefix="mpc-service-fmu-")
        try:
            with chdir(Path.cwd()):  # FMPy stays in the library's directory if it fails to load
                fmpy.extract(path, directory)
                if library:
                    platform = fmpy.platform if description.fmiVersion == "2.0" else fmpy.platform_tuple
                    (folder := Path(directory, "binaries", platform)).mkdir(parents=True, exist_ok=True)
                    name = description.coSimulation.modelIdentifier + fmpy.sharedLibraryExtension
                    (folder / Path(name).name).write_bytes(library)
                options = {"logger": log, "event_mode_used": events, "early_return_allowed": events}
                self._unit = unit = fmpy.instantiate_fmu(directory, description, "CoSimulation", **options)
        except Exception as failure:  # noqa: BLE001 - FMPy raises plain Exceptions
            shutil.rmtree(directory, ignore_errors=True)
            raise InputError(" ".join([f"{path}: cannot be loaded: {failure}", *complaints])) from None
        self._running = running = [False]
        weakref.finalize(self, _free, unit, directory, running)
        with self._calling():
            if structure := {variable: value for variable, value in start.items() if variable.structural}:
                unit.enterConfigurationMode()
                set_values(unit, structure)
                unit.exitConfigurationMode()
            set_values(unit, {variable: value for variable, value in start.items() if not variable.structural})
            if description.fmiVersion == "2.0":
                unit.setupExperiment(**settings)
                unit.enterInitializationMode()
            else:
                unit.enterInitializationMode(**settings)
            self._values = dict.fromkeys(signals, math.nan)
            if events:
                self._clocks = Clocks(unit, Path(directory, "modelDescription.xml"), self._origin)
                self._values = {name: get_value(unit, each) for name, each in signals.items()}
            unit.exitInitializationMode()
            running[0] = True
            if self._clocks:
                self._handle_event(self._clocks, self._origin)
            self._get_unclocked()

    def read(self) -> dict[str, float]:
        """The outputs after the last step, and the inputs as they were last written."""
        return self._values.copy()

    def write(self, values: Mapping[str, float]) -> None:
        """Set some inputs from the next step on."""
        self._values.update(values)
        self._pending.update((self._signals[name], value) for name, value in values.items())

    def advance(self, duration: float) -> None:
        """Take a whole number of communication steps."""
        with self._calling():
            if not self._clocks:
                set_values(self._unit, self._pending)
                self._pending.clear()
            elif self._pending:  # a jump in an input is an event
                self._unit.enterEventMode()
                self._handle_event(self._clocks, self._origin + self._steps * self._step)
            for _ in range(round(duration / self._step)):
                time = self._origin + self._steps * self._step
                if self._clocks:
                    self._step_through_events(self._clocks, time, time + self._step)
                elif isinstance(flags := self._unit.doStep(time, self._step), tuple) and flags[1]:
                    raise self._ended(time + self._step)
                self._steps += 1
            self._get_unclocked()

    def _step_through_events(self, clocks: Clocks, time: float, end: float) -> None:
        for _ in range(_EVENTS):
            stop = min(clocks.next_tick, self._next_event, end)
            if self._latest(stop) >= end:
                stop = end
            elif self._fixed_step:
                raise InputError(
                    f"{self._name}: has an event at {stop - self._origin:g} s, between two steps, and cannot vary "
                    "its step; set `step` in a mapping file to divide its clocks' intervals"
                )
            event, ended, early, reached = self._unit.doStep(time, stop - time)
            time = reached if early else stop
            if ended:
                raise self._ended(time)
            if event or min(clocks.next_tick, self._next_event) <= self._latest(time):
                self._unit.enterEventMode()
                self._handle_event(clocks, time)
            if self._latest(time) >= end:
                return
        raise InputError(f"{self._name}: has more than {_EVENTS} events in one step, at {time - self._origin:g} s")

    def _handle_event(self, clocks: Clocks, time: float) -> None:
        """From event mode back to step mode."""
        unit = self._unit
        written = self._pending
        self._pending = {}
        set_values(unit, {variable: value for variable, value in written.items() if not variable.clocks})
        self._clocked |= {variable: value for variable, value in written.items() if variable.clocks}
        triggered = {clock for variable in written for clock in variable.clocks}
        for _ in range(_ROUNDS):
            active = clocks.tick(self._latest(time), triggered)
            triggered = set()
            set_values(unit, {variable: value for variable, value in self._clocked.items() if variable.clocks & active})
            for name, variable in self._signals.items():
                if variable.clocks & active and variable.causality != "input":
                    self._values[name] = get_value(unit, variable)
            again, ended, _, _, timed, next_event = unit.updateDiscreteStates()
            if ended:
                raise self._ended(time)
            clocks.schedule(time)
            if not again and clocks.next_tick > self._latest(time):
                self._next_event = next_event if timed and next_event > self._latest(time) else math.inf
                unit.enterStepMode()
                return
        raise InputError(f"{self._name}: its event at {time - self._origin:g} s does not end in {_ROUNDS} rounds")

    def _latest(self, time: float) -> float:
        """The latest time that differs from `time` only by rounding."""
        return time + 1e-6 * self._step

    def _ended(self, time: float) -> InputError:
        return InputError(f"{self._name}: the FMU ended the simulation at {time - self._origin:g} s")

    def _get_unclocked(self) -> None:
        for name, variable in self._signals.items():
            if not (self._clocks and variable.clocks):
                self._values[name] = get_value(self._unit, variable)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            yield
        except FMICallException as failure:
            self._running[0] = False
            cause = " ".join([str(failure), *self._complaints])
            raise InputError(f"{self._name}: at {self._steps * self._step:g} s, {cause}") from None


def _free(unit: Any, directory: str, running: list[bool]) -> None:
    with suppress(FMICallException):
        if running[0]:
            unit.terminate()
    unit.freeInstance()
    shutil.rmtree(directory, ignore_errors=True)
