"""From a move to a value that its tag can hold, and from a read-back to a position."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from mpc_service.connectors.opcua.plant import Link
from mpc_service.connectors.opcua.tags import Tags
from mpc_service.errors import UnavailableError
from mpc_service.spec.signals import Input


class Command(NamedTuple):
    """One input's move."""

    exact: float
    rounded: float
    """To the type of its tag."""


class Actuators:
    """Remembers what was written to each input."""

    def __init__(self, link: Link, tags: Tags) -> None:
        self._link, self._tags = link, tags
        self._last: dict[str, Command] = {}
        """Since the operator last had the input."""

    def release(self, names: Collection[str]) -> None:
        """The operator has these inputs, and may leave them anywhere."""
        self._last = {name: each for name, each in self._last.items() if name not in names}

    def position(self, name: str, read_back: float) -> float:
        """The exact move, if the read-back is as near to it as the tags can show.

        The controller learns a read-back's resolution, but only up to the dead band. A tag's is known, and may be more.
        """
        if not (last := self._last.get(name)):
            return read_back
        nodes = self._tags.inputs[name]
        whole = any(self._link.number_type(f"inputs.{name}.{key}").kind != "f" for key in ("move", "position"))
        slack = 1 if whole and nodes.position not in (None, nodes.move) else 0
        return last.exact if abs(read_back - last.rounded) <= slack else read_back

    def commands(
        self, inputs: Collection[Input], moves: Mapping[str, float], positions: Mapping[str, float]
    ) -> dict[str, Command]:
        """What to write. None is further outside its limits than the last, or at first than its position."""
        commands = {}
        for signal in inputs:
            name = signal.name
            move = moves[signal.name]
            last = self._last.get(name) or Command(positions[name], positions[name])
            low, high = _allowed(signal, last.exact)
            if not low <= move <= high:
                raise UnavailableError(
                    f"inputs.{name}: the move {move:g} is further outside its limits than the last, {last.exact:g}; "
                    "to take over from there, switch to manual and back"
                )
            kind = self._link.number_type(f"inputs.{name}.move")
            if (rounded := representable(move, kind, *_allowed(signal, last.rounded))) is None:
                raise UnavailableError(f"inputs.{name}.move: its {kind} tag has no value near {move:g} in its limits")
            commands[name] = Command(move, rounded)
        return commands

    def write(self, commands: Mapping[str, Command]) -> None:
        """Write them. Raises UnavailableError."""
        self._link.write({f"inputs.{name}.move": each.rounded for name, each in commands.items()})
        self._last |= commands


def representable(value: float, kind: np.dtype[np.generic], low: float, high: float) -> float | None:
    """The nearer of the type's two neighbours of `value` that lies from `low` to `high`, if either does."""
    if kind == np.float64:
        neighbours = [value]
    elif kind == np.float32:
        with np.errstate(over="ignore"):
            nearest = np.float32(value)
        other = np.nextafter(nearest, np.float32(math.copysign(math.inf, value - float(nearest))))
        neighbours = [float(nearest), float(other)] if np.isfinite(nearest) else []
    else:
        span = np.iinfo(kind.name)
        neighbours = [each for each in (math.floor(value), math.ceil(value)) if span.min <= each <= span.max]
    return min((each for each in neighbours if low <= each <= high), key=lambda each: abs(each - value), default=None)


def _allowed(signal: Input, last: float) -> tuple[float, float]:
    return (
        -math.inf if signal.min is None else min(signal.min, last),
        math.inf if signal.max is None else max(signal.max, last),
    )
