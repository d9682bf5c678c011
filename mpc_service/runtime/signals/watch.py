"""What the checks on signals carry from one sample to the next, and its stored form."""

import math
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.estimation.late import Journal
from mpc_service.runtime.signals.actuators import ActuatorTrack
from mpc_service.runtime.signals.following import Motion
from mpc_service.runtime.signals.sensors import SensorTrack

_SENSOR_COLUMNS = 1 + len(SensorTrack._fields)
_ACTUATOR_COLUMNS = 3 + len(Motion._fields)


class Watch(NamedTuple):
    """Tracks are by the signal's place in a sample's values. None of it is changed in place."""

    sensors: dict[int, SensorTrack]
    actuators: dict[int, ActuatorTrack]
    journal: Journal | None = None

    def to_memory(self) -> Memory:
        """A table of the sensors and one of the actuators, each row starting with its place, and the journal."""
        sensors = [(place, *track) for place, track in self.sensors.items()]
        actuators = [(place, each.jumps, each.unseen, *each.motion) for place, each in self.actuators.items()]
        return (
            np.array(sensors, dtype=float).reshape(-1, _SENSOR_COLUMNS),
            np.array(actuators, dtype=float).reshape(-1, _ACTUATOR_COLUMNS),
            self.journal.to_memory() if self.journal else (),
        )

    @classmethod
    def from_memory(cls, memory: Memory) -> "Watch":
        """The inverse of `to_memory`. Raises ValueError."""
        if [shape and shape[1:] for shape in shapes(memory)] != [(_SENSOR_COLUMNS,), (_ACTUATOR_COLUMNS,), None]:
            raise ValueError("the state of its signals has the wrong form")
        sensors, actuators = (table.tolist() for table in memory[:2])
        # Only the last two columns of an actuator, its earlier moves, may be unknown.
        if not (np.abs(memory[1][:, :-2]) < 1e120).all() or not all(math.isfinite(row[0]) for row in sensors):
            raise ValueError("the state of its signals is not finite")
        return cls(
            {int(place): SensorTrack(*track) for place, *track in sensors},
            {int(place): ActuatorTrack(Motion(*motion), jumps, unseen) for place, jumps, unseen, *motion in actuators},
            Journal.from_memory(memory[2]) if memory[2] else None,
        )
