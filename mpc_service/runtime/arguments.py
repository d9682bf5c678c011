"""What a plant gives at one sample."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Names = Iterable[str]
Readings = Mapping[str, float | None]
Trajectories = Mapping[str, float | Sequence[float] | np.ndarray[Any, Any] | None]


class StepArguments(NamedTuple):
    """The arguments of `BaseController.step`, as yet unchecked. Nothing else passes below the public methods."""

    measurements: Readings
    setpoints: Trajectories | None = None
    disturbances: Trajectories | None = None
    applied: Readings | None = None
    plan: bool = False
    sequence: int | None = None
    allow_gap: bool = False
    out_of_service: Names | None = None
    measured_ago: Readings | None = None
    advisory: bool = False
    limits: Trajectories | None = None
    prices: Trajectories | None = None
    trial: bool = False
