"""Letting the Python client of release 0.1.0 get a controller whose spec it cannot read.

That client validates the spec in `service.get`, though it steps with the signals' names alone. Its requests are the
same, byte for byte, as those of 0.2.0, which must see the true spec. But both fetch the spec whenever they use it, and
read it again if the etag differs. So a connection's first answer about a controller has a stand-in with an etag of its
own, and every later answer is true.
"""

from collections.abc import Iterable

from mpc_service.errors import SpecError
from mpc_service.v1 import service_pb2 as pb
from mpc_service.v1 import spec_pb2
from mpc_service.wire.documents import spec_from_wire
from mpc_service.wire.releases import later_fields, without_later_fields

_REMEMBERED = 100_000
_NOTICE = "A stand-in for clients of release 0.1.0, of which only the signals are true. Get the controller again."


class Introductions:
    """Which controllers each connection of a released client has been told of."""

    def __init__(self) -> None:
        self._made: dict[tuple[str, str], None] = {}

    def is_first(self, connection: str, name: str) -> bool:
        """True once. The connections that have been silent longest are forgotten."""
        first = self._made.pop((connection, name), True)
        self._made[connection, name] = None
        if len(self._made) > _REMEMBERED:
            del self._made[next(iter(self._made))]
        return bool(first)


def is_released_client(headers: Iterable[tuple[str, str | bytes]], has_deadline: bool) -> bool:
    """Whether a call may come from the Python client of 0.1.0 or 0.2.0. Later ones name a shard."""
    given = dict(headers)
    return has_deadline and "mpc-shard" not in given and str(given.get("user-agent")).startswith("grpc-python/")


def readable_by_first_release(controller: pb.Controller) -> pb.Controller:
    """The controller itself, if that release can read its spec. Otherwise a copy with a stand-in."""
    if _is_readable(controller.spec):
        return controller
    seen = without_later_fields(controller.spec)
    shown = pb.Controller()
    shown.CopyFrom(controller)
    shown.etag = "stand-in"
    shown.spec.CopyFrom(
        spec_pb2.Spec(
            version=1,
            name=seen.name,
            description=_NOTICE,
            sample_time=seen.sample_time,
            inputs=seen.inputs,
            outputs=seen.outputs,
            disturbances=seen.disturbances,
            model=_no_plant(seen),
            controller=spec_pb2.ControlLaw(kind="mpc", prediction_horizon=1, control_horizon=1),
        )
    )
    return shown


def _is_readable(spec: spec_pb2.Spec) -> bool:
    parts: list[spec_pb2.Spec | spec_pb2.ScheduledDesign] = [spec, *spec.controller.designs]
    if any(each.model.kind == "equations" or each.estimator.kind == "moving_horizon" for each in parts):
        return False
    try:
        if any(later_fields(spec)):
            spec_from_wire(without_later_fields(spec))
    except SpecError:
        return False
    return True


def _no_plant(spec: spec_pb2.Spec) -> spec_pb2.Model:
    """A valid model for which no controller can be built, so that a stand-in never runs a plant."""
    zero = spec_pb2.Values(values=[0])
    B = spec_pb2.Values(values=[0] * (len(spec.inputs) + len(spec.disturbances)))
    return spec_pb2.Model(kind="state_space", time="continuous", A=[zero], B=[B], C=[zero] * len(spec.outputs))
