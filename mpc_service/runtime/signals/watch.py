"""What the checks on signals carry from one sample to the next, and its stored form."""

import math
from typing import NamedTuple

import numpy as np

from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.estimation.late import Journal
from mpc_service.runtime.signals.following import DEAD_TIME, Following
from mpc_service.runtime.signals.precision import Precision
from mpc_service.runtime.signals.sensors import SensorTrack
from mpc_service.runtime.signals.tracking import Track

_SENSOR_COLUMNS = 1 + len(SensorTrack._fields)
_ACTUATOR_COLUMNS = {2: 13, 3: 22}
"""By the version of the state."""


class Watch(NamedTuple):
    """Tracks are by the signal's place in a sample's values. None of it is changed in place."""

    sensors: dict[int, SensorTrack]
    actuators: dict[int, Track]
    journal: Journal | None = None

    def to_memory(self, version: int) -> Memory:
        """A table of the sensors and one of the actuators, each row starting with its place, and the journal."""
        sensors = [(place, *track) for place, track in self.sensors.items()]
        actuators = [(place, *_row(track)) for place, track in self.actuators.items() if version > 2]
        return (
            np.array(sensors, dtype=float).reshape(-1, _SENSOR_COLUMNS),
            np.array(actuators, dtype=float).reshape(-1, _ACTUATOR_COLUMNS[version]),
            self.journal.to_memory() if self.journal else (),
        )

    @classmethod
    def from_memory(cls, memory: Memory, version: int, values: list[float]) -> "Watch":
        """The inverse of `to_memory`. `values` are the last sample's. Raises ValueError."""
        columns = [(_SENSOR_COLUMNS,), (_ACTUATOR_COLUMNS[version],), None]
        if [shape and shape[1:] for shape in shapes(memory)] != columns:
            raise ValueError("the state of its signals has the wrong form")
        sensors, actuators = (table.tolist() for table in memory[:2])
        # Only the last columns of an actuator, its earlier commands, may be unknown.
        known, earlier = np.hsplit(np.abs(memory[1]), [-DEAD_TIME if version > 2 else -2])
        sound = (known < 1e120).all() and not (earlier >= 1e120).any() and (known[:, 0] < len(values)).all()
        if not (sound and all(math.isfinite(row[0]) for row in sensors)):
            raise ValueError("the state of its signals is not finite")
        return cls(
            {int(place): SensorTrack(*track) for place, *track in sensors},
            {
                int(place): _track(row) if version > 2 else _track_of_version_2(row, values[int(place)])
                for place, *row in actuators
            },
            Journal.from_memory(memory[2]) if memory[2] else None,
        )


def _row(track: Track) -> tuple[float, ...]:
    others = (
        track.bias,
        track.offset,
        track.jump,
        track.since_jump,
        track.released,
        track.echo,
        track.jumps,
        track.silent,
    )
    return track.position, *track.following, *track.precision, *others, *track.earlier


def _track(row: list[float]) -> Track:
    return Track(row[0], Following(*row[1:5]), Precision(*row[5:10]), tuple(row[-DEAD_TIME:]), *row[10:-DEAD_TIME])


def _track_of_version_2(row: list[float], position: float) -> Track:
    """Release 0.2.0 knew no bias and no offset, since each of its moves started from the position."""
    jumps, silent, anchor, waited, asked, stuck, noise, divisor, changes, change, *earlier = row
    following = Following(anchor, waited, asked, stuck)
    precision = Precision(noise, divisor, changes, change)
    return Track(position, following, precision, (*earlier, math.nan), jumps=jumps, silent=silent)
