"""The variables of an FMU, and reading and writing them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from fmpy.simulation import settable_in_instantiated

from mpc_service.errors import InputError

Value = float | bool | str

_FLOATS = ("Real", "Float32", "Float64")
_ELEMENTS = 100_000  # of an array whose size a mapping file sets


@dataclass(frozen=True)
class Variable:
    """A scalar variable, or one element of an array."""

    reference: int
    type: str
    """What follows `get` and `set` in the names of its FMI functions."""
    causality: str
    initial: bool
    """Whether it takes a start value."""
    index: int
    size: int
    clocks: frozenset[int]
    """If it has any, it can be read or written only while one of them ticks."""

    @property
    def structural(self) -> bool:
        """Whether it can change the sizes of arrays."""
        return self.causality == "structuralParameter"

    def check(self, field: str, value: Value) -> None:
        """Refuse a start value of the wrong type."""
        if self.type == "String":
            fits = isinstance(value, str)
            wanted = "text (put it in quotes)"
        elif self.type == "Boolean":
            fits = not isinstance(value, str)
            wanted = "true or false"
        else:
            fits = not isinstance(value, str | bool)
            wanted = "a number"
        if not fits:
            raise InputError(f"{field}: must be {wanted}, got {value!r:.60}")


def variables(description: Any, start: Mapping[str, Value]) -> dict[str, Variable]:
    """Every number, Boolean and string by name. An array's elements are `x[1]` or `x[1,2]`, as FMI 2 names them.

    `start` is by variable name, and its structural parameters size the arrays.
    """
    enumeration = "Integer" if description.fmiVersion == "2.0" else "Int64"
    found: dict[str, Variable] = {}
    for each in description.modelVariables:
        if each.type in ("Binary", "Clock"):
            continue
        kind = enumeration if each.type == "Enumeration" else each.type
        shape = _shape(each, start)
        initial = settable_in_instantiated(each) or each.causality == "structuralParameter"
        clocks = frozenset(clock.valueReference for clock in each.clocks or ())
        for index, place in enumerate(np.ndindex(shape)):
            suffix = f"[{','.join(str(at + 1) for at in place)}]" if place else ""
            variable = Variable(each.valueReference, kind, each.causality, initial, index, math.prod(shape), clocks)
            found |= {named.name + suffix: variable for named in (each, *each.aliases)}
    return found


def _shape(variable: Any, start: Mapping[str, Value]) -> tuple[int, ...]:
    shape = list(variable.shape or ())
    for axis, dimension in enumerate(variable.dimensions):
        names = [each.name for each in (dimension.variable, *dimension.variable.aliases)] if dimension.variable else []
        for name in start.keys() & names:
            size = start[name]
            most = _ELEMENTS // max(math.prod(shape[:axis] + shape[axis + 1 :]), 1)
            if isinstance(size, str) or not (0 <= size <= most and size == int(size)):
                raise InputError(f"start.{name}: must be a whole number from 0 to {most}, got {size!r:.60}")
            shape[axis] = int(size)
    return tuple(shape)


def get_value(unit: Any, variable: Variable) -> float:
    """A numeric variable's present value."""
    return float(_whole(unit, variable)[variable.index])


def set_values(unit: Any, values: Mapping[Variable, Value]) -> None:
    """Write each value. The other elements of its array keep theirs."""
    for variable, value in values.items():
        whole = _whole(unit, variable) if variable.size > 1 else [0]
        whole[variable.index] = value if isinstance(value, str) or variable.type in _FLOATS else round(value)
        getattr(unit, f"set{variable.type}")([variable.reference], whole)


def _whole(unit: Any, variable: Variable) -> list[Any]:
    count = {"nValues": variable.size} if variable.size > 1 else {}
    return list(getattr(unit, f"get{variable.type}")([variable.reference], **count))
