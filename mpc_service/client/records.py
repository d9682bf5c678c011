"""What a server tells of its controllers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from mpc_service.control.move import Mode, Move, Status
from mpc_service.runtime.signals.oscillation import is_oscillating
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.steps import MODES_BY_NUMBER, STATUSES_BY_NUMBER, in_order, move_from_wire


@dataclass(frozen=True)
class Record:
    """One past step, with what was kept from earlier steps filled in."""

    time: datetime
    """When the server took the step."""
    measurements: dict[str, float]
    """Those that were present, new and believed."""
    setpoints: dict[str, float]
    """The setpoint of every output."""
    disturbances: dict[str, float]
    """The measured ones."""
    applied: dict[str, float]
    """The inputs since the step before."""
    move: Move
    """The answer, without its plan."""
    measured_ago: dict[str, float] = field(default_factory=dict)
    """How many seconds old each of the measurements was that came late."""
    limits: dict[str, float] = field(default_factory=dict)
    """Those that steps had given, by path: an input's for this move, and an output's for the next sample."""
    prices: dict[str, float] = field(default_factory=dict)
    """The same for prices, by signal name."""
    advisory: bool = False
    """Whether the step said that the move before it had not been applied."""


@dataclass(frozen=True)
class Summary:
    """How a controller on a server is doing."""

    name: str
    """Its name on the server."""
    revision: int
    """The revision in force."""
    sequence: int
    """The number of the last step, or 0 before the first."""
    mode: Mode
    """Automatic or manual."""
    status: Status | None
    """Of the last move."""
    last_step_time: datetime | None
    """When the last step was taken."""
    stale: bool
    """Whether its plant has been silent for three samples, and at least a second."""
    damage: str = ""
    """Why the server cannot load it from its store, if it cannot."""
    health: dict[str, str] = field(default_factory=dict)
    """Of the last move: the reason for each unhealthy signal."""
    oscillating: bool = False
    """Whether the last move had that alarm."""


@dataclass(frozen=True)
class Caller:
    """Who a server takes this connection for."""

    name: str
    """The name of the token, which revisions record as their author."""
    roles: tuple[str, ...]
    """Any of `watch`, `step` and `retune`. On a server without tokens, all three."""


def signal_names(controller: pb.Controller) -> list[str]:
    """In the order of a move's dicts, without validating the whole spec."""
    spec = controller.spec
    return [each.name for group in (spec.inputs, spec.outputs, spec.disturbances) for each in group]


def record_from_wire(message: pb.Record, names: Sequence[str]) -> Record:
    """A record whose dicts are in the order of `names`."""
    parts = (message.measurements, message.setpoints, message.disturbances, message.applied)
    measurements, setpoints, disturbances, applied = (in_order(part, names) for part in parts)
    move = move_from_wire(message.move, names)
    return Record(
        message.time.ToDatetime(UTC),
        measurements,
        setpoints,
        disturbances,
        applied,
        move,
        in_order(message.measured_ago, names),
        dict(sorted(message.limits.items())),
        in_order(message.prices, names),
        message.advisory,
    )


def summary_from_wire(message: pb.Controller) -> Summary:
    """The summary of a controller's message."""
    return Summary(
        message.name,
        message.revision,
        message.sequence,
        MODES_BY_NUMBER[message.mode],
        STATUSES_BY_NUMBER.get(message.last_move.status),
        message.last_step_time.ToDatetime(UTC) if message.HasField("last_step_time") else None,
        message.stale,
        message.damage,
        dict(sorted(message.last_move.health.items())),
        is_oscillating(message.last_move.warnings),
    )
