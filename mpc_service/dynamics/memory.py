"""What a stage carries from one sample to the next."""

from typing import Any

import numpy as np

from mpc_service.dynamics.system import Array

Memory = tuple[Any, ...]
"""Arrays of floats, and tuples of those. It is empty before the first sample, and never changed in place.

It is stored as it stands, and comes back as plain tuples. So a stage names its fields by unpacking them, or by
passing them to a NamedTuple.
"""


def arrays(memory: Memory) -> list[Array]:
    """Every array in it, in order."""
    return [each for item in memory for each in ([item] if isinstance(item, np.ndarray) else arrays(item))]


def shapes(memory: Memory) -> list[tuple[int, ...] | None]:
    """The shape of each item, or None for one that is not an array."""
    return [item.shape if isinstance(item, np.ndarray) else None for item in memory]
