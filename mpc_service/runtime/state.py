"""What a controller carries from one step to the next, and its stored form."""

import math
from array import array
from typing import NamedTuple

import numpy as np

from mpc_service.control.law import Memory
from mpc_service.control.move import Mode
from mpc_service.dynamics.sample import Sample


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

    def pack(self) -> bytes:
        """Little-endian doubles. Each list follows its length, and each array its rank and shape."""
        values, previews, complete, missed = self.sample
        flat: list[float] = [self.sequence, self.mode is Mode.MANUAL, complete, missed]
        flat += (len(values), *values, len(self.inputs), *self.inputs, len(previews))
        for place, course in previews.items():
            flat += (place, len(course), *course)
        flat.append(len(self.memory))
        for item in self.memory:
            flat += (item.ndim, *item.shape)
        return b"".join([array("d", flat), *[item.tobytes() for item in self.memory]])

    @classmethod
    def unpack(cls, packed: bytes) -> "State":
        """The inverse of `pack`. Raises ValueError if the bytes are not a packed state."""
        flat, at = np.frombuffer(packed, "<f8"), 0

        def take(count: int) -> list[float]:
            nonlocal at
            at += count
            if at > len(flat):
                raise ValueError("the state is cut short")
            taken: list[float] = flat[at - count : at].tolist()
            return taken

        def whole() -> int:
            (value,) = take(1)
            if not (value.is_integer() and 0 <= value <= 2**53):
                raise ValueError(f"the state has {value} for a count")
            return int(value)

        sequence, manual, complete, missed = (whole() for _ in range(4))
        values, inputs = take(whole()), take(whole())
        previews = {whole(): tuple(take(whole())) for _ in range(whole())}
        shapes = [[whole() for _ in range(whole())] for _ in range(whole())]
        memory = tuple(np.array(take(math.prod(shape))).reshape(shape) for shape in shapes)
        if at != len(flat):
            raise ValueError("the state is too long")
        sample = Sample(values, previews, bool(complete), missed)
        return cls(sequence, Mode.MANUAL if manual else Mode.AUTO, sample, inputs, memory)
