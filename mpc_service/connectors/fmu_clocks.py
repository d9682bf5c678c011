"""When the clocks of an FMI 3 unit tick. The unit raises its output clocks, and the importer its input clocks."""

import math
from collections.abc import Collection
from ctypes import c_double, c_int, c_uint32
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mpc_service.errors import InputError

_UNKNOWN, _CHANGED = 0, 2  # fmi3IntervalQualifier
_PERIODIC = ("constant", "fixed", "tunable")


def has_clocks(description: Any) -> bool:
    """Whether the unit must run in event mode."""
    return any(each.type == "Clock" for each in description.modelVariables)


class Clocks:
    """Made in initialization mode, at the time `start`. Each clock is known by its value reference."""

    def __init__(self, unit: Any, description: Path, start: float) -> None:
        self._unit = unit
        root = ElementTree.parse(description)  # FMPy leaves out the intervals
        types = {each.get("name"): each.attrib for each in root.iterfind("TypeDefinitions/ClockType")}
        clocks = {
            int(each.attrib["valueReference"]): types.get(each.get("declaredType"), {}) | each.attrib
            for each in root.iterfind("ModelVariables/Clock")
        }
        self._outputs = [reference for reference, each in clocks.items() if each.get("causality") == "output"]
        self._kinds = {
            reference: each.get("intervalVariability")
            for reference, each in clocks.items()
            if each.get("causality") == "input"
        }
        self._intervals: dict[int, float] = {}
        self._next: dict[int, float] = {}
        self._ticked: dict[int, float] = {}
        """When each clock that has no next tick yet had its last, or else the start."""
        for reference, kind in self._kinds.items():
            if kind in _PERIODIC and "intervalDecimal" in clocks[reference]:
                self._intervals[reference] = float(clocks[reference]["intervalDecimal"])
            if kind == "constant" and reference in self._intervals:
                self._next[reference] = start + float(clocks[reference].get("shiftDecimal", 0))
            elif kind in _PERIODIC:
                self._read_interval(reference)
                unit.getShiftDecimal((c_uint32 * 1)(reference), shift := (c_double * 1)())
                self._next[reference] = start + shift[0]
            elif kind == "changing":
                self._ticked[reference] = start
        self.schedule(start)

    @property
    def next_tick(self) -> float:
        """The time of the next tick that is scheduled."""
        return min(self._next.values(), default=math.inf)

    def tick(self, until: float, written: Collection[int]) -> set[int]:
        """Raise the clocks that are due, and the triggered ones among `written`. Returns all that are active."""
        due = {reference for reference, time in self._next.items() if time <= until}
        for reference in due:
            time = self._next.pop(reference)
            if self._kinds[reference] != "countdown":
                self._ticked[reference] = time
        due |= {each for each in written if self._kinds.get(each) == "triggered"}
        if due:
            self._unit.setClock(sorted(due), [True] * len(due))
        raised = self._unit.getClock(self._outputs) if self._outputs else []
        return due | {reference for reference, active in zip(self._outputs, raised, strict=True) if active}

    def schedule(self, now: float) -> None:
        """Find the next ticks, once the unit has updated its discrete states and so knows their intervals."""
        for reference in list(self._ticked):
            if self._kinds[reference] in ("tunable", "changing"):
                self._read_interval(reference)
            if reference in self._intervals:
                if not self._intervals[reference] > 0:
                    raise InputError(f"the FMU's clock {reference} has an interval that is not positive")
                self._next[reference] = max(self._ticked.pop(reference) + self._intervals[reference], now)
            elif self._kinds[reference] != "changing":
                raise InputError(f"the FMU's clock {reference} is periodic, but the FMU gives no interval for it")
        for reference, kind in self._kinds.items():
            if kind == "countdown" and self._read_interval(reference):
                self._next[reference] = now + self._intervals[reference]

    def _read_interval(self, reference: int) -> bool:
        """Whether the unit has a new one."""
        interval = (c_double * 1)()
        qualifier = (c_int * 1)()
        self._unit.getIntervalDecimal((c_uint32 * 1)(reference), interval, qualifier)
        if qualifier[0] == _CHANGED:
            self._intervals[reference] = interval[0]
        elif qualifier[0] == _UNKNOWN and self._kinds[reference] not in _PERIODIC:
            self._intervals.pop(reference, None)
        return bool(qualifier[0] == _CHANGED)
