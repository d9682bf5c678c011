"""One running instance of an FMI 2 or 3 co-simulation unit, through FMPy."""

import logging
import math
import shutil
import weakref
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import fmpy
import numpy as np
from fmpy.fmi1 import FMICallException
from fmpy.simulation import settable_in_instantiated

from mpc_service.errors import InputError

_log = logging.getLogger(__name__)
_FLOATS = ("Real", "Float32", "Float64")


@dataclass(frozen=True)
class Variable:
    """A number in an FMU: a scalar variable, or one element of an array."""

    reference: int
    type: str
    """What follows `get` and `set` in the names of its FMI functions."""
    causality: str
    initial: bool
    """Whether it takes a start value."""
    index: int
    size: int


def variables(description: Any) -> dict[str, Variable]:
    """Every number by name. An array's elements are `x[1]` or `x[1,2]`, as FMI 2 names them."""
    enumeration = "Integer" if description.fmiVersion == "2.0" else "Int64"
    found: dict[str, Variable] = {}
    for each in description.modelVariables:
        if each.type in ("String", "Binary", "Clock"):
            continue
        kind, shape = enumeration if each.type == "Enumeration" else each.type, each.shape or ()
        initial = settable_in_instantiated(each) and each.causality != "structuralParameter"
        for index, place in enumerate(np.ndindex(shape)):
            suffix = f"[{','.join(str(at + 1) for at in place)}]" if place else ""
            variable = Variable(each.valueReference, kind, each.causality, initial, index, math.prod(shape))
            found |= {named.name + suffix: variable for named in (each, *each.aliases)}
    return found


class FmuPlant:
    """An initialised instance, which is freed with this object.

    FMI 2 forbids a get after a set until the next step. So writes wait for `advance`, which also reads.
    """

    def __init__(
        self,
        path: Path,
        description: Any,
        signals: Mapping[str, Variable],
        start: Mapping[Variable, float],
        step: float,
    ) -> None:
        self._name, self._signals, self._step, self._steps = path.name, signals, step, 0
        self._pending: dict[Variable, float] = {}
        self._complaints = complaints = deque[str](maxlen=3)
        experiment = description.defaultExperiment
        self._origin = float(getattr(experiment, "startTime", None) or 0)
        settings = {"startTime": self._origin, "tolerance": float(getattr(experiment, "tolerance", None) or 0) or None}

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
                self._unit = unit = fmpy.instantiate_fmu(directory, description, "CoSimulation", logger=log)
        except Exception as failure:  # noqa: BLE001 - FMPy raises plain Exceptions
            shutil.rmtree(directory, ignore_errors=True)
            raise InputError(" ".join([f"{path}: cannot be loaded: {failure}", *complaints])) from None
        self._running = running = [False]
        weakref.finalize(self, _free, unit, directory, running)
        with self._calling():
            self._set(start)
            if description.fmiVersion == "2.0":
                unit.setupExperiment(**settings)
                unit.enterInitializationMode()
            else:
                unit.enterInitializationMode(**settings)
            unit.exitInitializationMode()
            running[0] = True
            self._values = self._get()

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
            self._set(self._pending)
            self._pending.clear()
            for _ in range(round(duration / self._step)):
                flags = self._unit.doStep(self._origin + self._steps * self._step, self._step)
                self._steps += 1
                if isinstance(flags, tuple) and flags[1]:
                    raise InputError(f"{self._name}: the FMU ended the simulation at {self._steps * self._step:g} s")
            self._values = self._get()

    def _get(self) -> dict[str, float]:
        return {name: float(self._whole(each)[each.index]) for name, each in self._signals.items()}

    def _whole(self, variable: Variable) -> list[Any]:
        count = {"nValues": variable.size} if variable.size > 1 else {}
        return list(getattr(self._unit, f"get{variable.type}")([variable.reference], **count))

    def _set(self, values: Mapping[Variable, float]) -> None:
        for variable, value in values.items():
            whole = self._whole(variable) if variable.size > 1 else [0]
            whole[variable.index] = value if variable.type in _FLOATS else round(value)
            getattr(self._unit, f"set{variable.type}")([variable.reference], whole)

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
