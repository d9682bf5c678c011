"""What a controller carries from one step to the next, and its stored form."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_service.control.move import Mode
from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.runtime.signals.oscillation import Swings
from mpc_service.runtime.signals.watch import Watch

VERSION = 3
_DEEPEST = 15
_NONE_ENTERED = np.zeros((0, 2))
_LARGE, _MOST_ZEROS = 10_000, 10**8  # entries: of an array worth searching for zeros, and left out of one state


class State(NamedTuple):
    """A value: a step makes a new one and leaves the old one as it was."""

    sequence: int
    """The number of the last sample, or 0 before the first."""
    mode: Mode
    sample: Sample
    """The last sample, whose setpoints, disturbances and previews carry over."""
    inputs: list[float]
    """The last move."""
    memory: Memory
    """That of the estimator, the target and the law."""
    watch: Watch | None = None
    """What the checks on signals remember, if anything."""
    entered: dict[int, float] | None = None
    """The setpoints that were set between steps and that no step has overwritten, by their place in a sample."""
    swings: Swings | None = None
    """What the alarm for oscillation remembers."""

    def pack(self, version: int = VERSION) -> bytes:
        """Little-endian doubles, of which the first is minus the version.

        Each list follows its length. In the memory, and then in the watch, a tuple is -1 and its length, followed by
        its items, and an array is its rank and shape. Entered setpoints follow the watch as an array of places and
        values, and then the swings, as far as there are any. The arrays' entries come last. A large array that is
        mostly zero, as a covariance often is, has -2 and the number of its other entries before its rank, and only
        their places and values are kept.

        Version 2 has no commands, offsets, limits, prices, swings or actuators' tracks.
        """
        sample = self.sample
        flat: list[float] = [-version, self.sequence, self.mode is Mode.MANUAL, sample.complete, sample.missed]
        flat += (len(sample.values), *sample.values, len(self.inputs), *self.inputs, len(sample.previews))
        for place, preview in sample.previews.items():
            flat += (place, len(preview), *preview)
        flat += (len(sample.held), *sample.held, len(sample.uncontrolled), *sample.uncontrolled)
        if version > 2:
            flat += (len(sample.commands), *sample.commands, len(sample.offsets), *sample.offsets, len(sample.varying))
            for key, course in sample.varying.items():
                flat += (key, len(course), *course)
        entries: list[bytes] = []
        last: Memory = (np.array(list(self.entered.items()), dtype=float),) if self.entered else ()
        if version > 2 and self.swings and self.swings.by_place:
            last = (*(last or (_NONE_ENTERED,)), self.swings.to_array())
        _pack_memory((self.memory, self.watch.to_memory(version) if self.watch else (), *last), flat, entries)
        return b"".join([struct.pack(f"<{len(flat)}d", *flat), *entries])

    @staticmethod
    def version_of(packed: bytes) -> float:
        """The format of a packed state."""
        first = _Reader(packed).peek()
        return 1 if first >= 0 else -first

    @classmethod
    def unpack(cls, packed: bytes, from_version_1: Callable[[Memory], Memory]) -> "State":
        """The inverse of `pack`. Raises ValueError if the bytes are not a packed state.

        Version 1 starts with the sequence number, and its memory is one list of arrays, which `from_version_1` sorts.
        """
        reader = _Reader(packed)
        version = cls.version_of(packed)
        reader.take(version != 1)
        if version not in range(1, VERSION + 1):
            raise ValueError(f"the state has format version {version:g}, and this release reads {VERSION}; upgrade")
        sequence, manual, complete, missed = (reader.count() for _ in range(4))
        values = reader.take(reader.count())
        inputs = reader.take(reader.count())
        previews = {reader.count(): tuple(reader.take(reader.count())) for _ in range(reader.count())}
        sample = Sample(values, previews, bool(complete), missed)
        watch = None
        entered = None
        swings = None
        if version == 1:
            memory = reader.memory(1)
            memory = memory and from_version_1(memory)
        else:
            held, uncontrolled = (tuple(reader.count() for _ in range(reader.count())) for _ in range(2))
            sample = sample._replace(held=held, uncontrolled=uncontrolled)
            if version > 2:
                commands, offsets = (tuple(reader.take(reader.count())) for _ in range(2))
                varying = {reader.count(): tuple(reader.take(reader.count())) for _ in range(reader.count())}
                sample = sample._replace(commands=commands, offsets=offsets, varying=varying)
            reader.take(1)
            parts: Memory = reader.memory(_DEEPEST)
            if len(parts) == 4 and isinstance(last := parts[-1], np.ndarray):
                parts = parts[:-1]
                swings = Swings.from_array(last)
            if [shape and shape[1:] for shape in shapes(parts)] not in ([None, None], [None, None, (2,)]):
                raise ValueError("the state's memory has the wrong form")
            memory = parts[0]
            watch = Watch.from_memory(parts[1], int(version), values) if parts[1] else None
            if len(parts) > 2:
                if not (np.abs(parts[2]) < 1e120).all():
                    raise ValueError("the state's setpoints are not finite")
                entered = {int(place): value for place, value in parts[2].tolist()} or None
        return cls(sequence, Mode.MANUAL if manual else Mode.AUTO, sample, inputs, memory, watch, entered, swings)


def _pack_memory(memory: Memory, flat: list[float], entries: list[bytes]) -> None:
    flat += (-1, len(memory))
    for item in memory:
        if isinstance(item, tuple):
            _pack_memory(item, flat, entries)
        elif item.size > _LARGE and len(places := np.flatnonzero(item != 0)) < item.size / 4:
            flat += (-2, len(places), item.ndim, *item.shape)
            entries += (places.astype(float).tobytes(), item.take(places).tobytes())
        else:
            flat += (item.ndim, *item.shape)
            entries.append(item.tobytes())


@dataclass(frozen=True)
class _Form:
    shape: list[int]
    kept: int | None
    """How many entries are stored, unless all are."""


class _Reader:
    """Takes the doubles of a packed state in turn."""

    def __init__(self, packed: bytes) -> None:
        self._flat = np.frombuffer(packed, "<f8")
        self._at = 0
        self._zeros = 0

    @property
    def finished(self) -> bool:
        return self._at == len(self._flat)

    def peek(self) -> float:
        return math.nan if self.finished else self._flat.item(self._at)

    def take(self, count: int) -> list[float]:
        taken: list[float] = self._array(count).tolist()
        return taken

    def count(self) -> int:
        if self._at >= len(self._flat):
            raise ValueError("the state is cut short")
        value: float = self._flat.item(self._at)
        self._at += 1
        if not (value.is_integer() and 0 <= value <= 2**53):
            raise ValueError(f"the state has {value} for a count")
        return int(value)

    def memory(self, depth: int) -> Memory:
        """The nested arrays with which the state ends."""
        memory = self._fill(self._outline(depth))
        if not self.finished:
            raise ValueError("the state is too long")
        return memory

    def _outline(self, depth: int) -> Memory:
        """A tuple of the memory, with a _Form in the place of each array."""
        if not depth:
            raise ValueError("the state is nested too deeply")
        items: list[object] = []
        for _ in range(self.count()):
            if self.peek() == -1:
                self.take(1)
                items.append(self._outline(depth - 1))
            else:
                kept = self.count() if self.peek() == -2 and self.take(1) else None
                items.append(_Form([self.count() for _ in range(self.count())], kept))
        return tuple(items)

    def _fill(self, outline: Memory) -> Memory:
        """The memory of these shapes."""
        return tuple(self._fill(each) if isinstance(each, tuple) else self._entries(each) for each in outline)

    def _entries(self, form: _Form) -> Array:
        size = math.prod(form.shape)
        if form.kept is None:
            return self._array(size).reshape(form.shape).copy()
        places = self._array(form.kept)
        values = self._array(form.kept)
        self._zeros += size
        if self._zeros > _MOST_ZEROS or not ((places >= 0) & (places < size)).all():
            raise ValueError("the state has an array of the wrong form")
        whole = np.zeros(form.shape)
        whole.put(places.astype(int), values)
        return whole

    def _array(self, count: int) -> Array:
        self._at += count
        if self._at > len(self._flat):
            raise ValueError("the state is cut short")
        return self._flat[self._at - count : self._at]
