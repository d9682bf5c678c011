"""The tag file: where an OPC UA server is, and which of its nodes carry the controller's signals."""

from collections.abc import Sequence
from os import PathLike
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from mpc_service.dynamics.varying import SIDES
from mpc_service.errors import InputError, suggest
from mpc_service.spec.base import Name, Number, Section, Text, Versioned, invalid
from mpc_service.spec.files import read_document
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Output

USER, PASSWORD, KEY_PASSWORD = (f"MPC_SERVICE_OPCUA_{each}" for each in ("USER", "PASSWORD", "KEY_PASSWORD"))
_STALE_SAMPLES = 3

Age = Annotated[float, Field(strict=True, gt=0)]


def _endpoint(url: str) -> str:
    if "@" in url:  # never repeated in the message
        raise invalid("", f"must not hold a user or password; set {USER} and {PASSWORD}")
    try:
        if (parts := urlsplit(url)).scheme == "opc.tcp" and parts.hostname and parts.port:
            return url
    except ValueError:
        pass
    raise invalid("", f"must be opc.tcp://HOST:PORT, got {url!r}")


def _measured_ago(value: object) -> float | str:
    if isinstance(value, str) and (value == "timestamp" or "=" in value):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= 1e9:
        return float(value)
    raise invalid("", f"must be seconds from 0 to 1e9, a node such as ns=2;s=Name, or timestamp, got {value!r:.60}")


class Security(Section):
    """How the session is protected. Files are PEM or DER, relative to the tag file."""

    mode: Literal["sign_and_encrypt", "sign", "none"] = "sign_and_encrypt"
    """`none` neither hides anything nor proves who the server is."""
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    """The algorithms."""
    certificate: Text | None = None
    """The bridge's own, which the server must trust."""
    private_key: Text | None = None
    """Its key."""
    server_certificate: Text | None = None
    """The only certificate that the server may present."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key in ("certificate", "private_key", "server_certificate"):
            if (getattr(self, key) is None) != (self.mode == "none"):
                raise invalid(
                    key, "is unused with mode none" if self.mode == "none" else "is required unless mode is none"
                )
        return self


class _Timed(Section):
    max_age: Age | None = None
    """Seconds after its source timestamp, which is its last change, at which a value is stale. Default: never."""
    max_server_age: Age | None = None
    """Seconds after its server timestamp, which is when it was last known to be good, at which a value is stale."""


class Sensor(_Timed):
    """A measured disturbance."""

    measurement: Text | None = None
    """The node of its value. Required if the spec says that it is measured."""

    def source(self, node: str, patience: float) -> "Source":
        """With neither age given, the server has `patience` seconds to confirm a tag that it does confirm."""
        if self.max_age or self.max_server_age:
            return Source(node, self.max_age, self.max_server_age)
        return Source(node, max_server_age=patience, strict=False)


class _Limited(Section):
    min: Text | None = None
    """The node of the operator's lower limit. That of an input cannot widen the spec's."""
    max: Text | None = None
    """Likewise for the upper one."""
    price: Text | None = None
    """The node of its price."""


class Loop(Sensor, _Limited):
    """An output."""

    setpoint: Text | None = None
    """The node of its setpoint. Without one, the controller keeps the setpoint that it has."""
    measured_ago: Annotated[float | str | None, PlainValidator(_measured_ago)] = None
    """How old a new reading is: seconds, a node that holds them, or `timestamp` for its source timestamp."""
    counter: Text | None = None
    """A node that changes with each result of an analyser, so that one equal to the last is noticed."""


class _Switched(Section):
    auto: Text | None = None
    """The node of the operator's flag or mode."""
    auto_value: Number = 1
    """Its value in automatic. True counts as 1."""

    @model_validator(mode="before")
    @classmethod
    def _flag_is_not_blank(cls, data: Any) -> Any:
        if isinstance(data, dict) and "auto" in data and not data["auto"]:
            raise invalid("auto", "is empty; name the operator's flag, or leave the key out to be always in automatic")
        return data


class Actuator(_Timed, _Switched, _Limited):
    """An input. It is out of service unless its own `auto` says automatic. By default its position is never stale."""

    move: Text | None = None
    """The node to which moves are written. Required unless the bridge only advises."""
    position: Text | None = None
    """The node of what the actuator really does. Default: `move`."""


class Source(NamedTuple):
    """A node to read."""

    node: str
    max_age: float | None = None
    max_server_age: float | None = None
    strict: bool = True
    """False excuses from `max_server_age` a tag that the server stamps only when it changes."""


class Tags(_Switched, Versioned):
    """A node is written as `ns=2;s=Name`, or with its namespace's URI as `nsu=urn:plant;s=Name`."""

    endpoint: Annotated[Text, AfterValidator(_endpoint)]
    """The server, as opc.tcp://HOST:PORT."""
    security: Security
    """How the session is protected."""
    inputs: dict[Name, Actuator]
    """By the spec's signal names."""
    outputs: dict[Name, Loop] = Field(default_factory=dict)
    """Likewise."""
    disturbances: dict[Name, Sensor] = Field(default_factory=dict)
    """Likewise."""
    heartbeat: Text | None = None
    """A node that changes at each sample at which the controller is in order."""
    clock: Text | None = None
    """The node of a simulator's time in seconds, by which to sample in place of the real time."""

    def sources(self, sample_time: float, outputs: Sequence[Output] = ()) -> dict[str, Source]:
        """The nodes that are read, by their fields in the file. `outputs` tell which are slow analysers."""
        intervals = {each.name: each.interval or 0 for each in outputs}
        sources = {}
        for group in ("outputs", "disturbances"):
            for name, sensor in getattr(self, group).items():
                if sensor.measurement:
                    patience = intervals.get(name, 0) + _STALE_SAMPLES * sample_time
                    sources[f"{group}.{name}.measurement"] = sensor.source(sensor.measurement, patience)
        timeless = {"auto": self.auto, "clock": self.clock}
        for name, loop in self.outputs.items():
            timeless |= {f"outputs.{name}.setpoint": loop.setpoint, f"outputs.{name}.counter": loop.counter}
            if isinstance(loop.measured_ago, str) and loop.measured_ago != "timestamp":
                timeless[f"outputs.{name}.measured_ago"] = loop.measured_ago
        for name, actuator in self.inputs.items():
            timeless[f"inputs.{name}.auto"] = actuator.auto
            if node := actuator.position or actuator.move:
                sources[f"inputs.{name}.position"] = Source(node, actuator.max_age, actuator.max_server_age)
        for group in ("inputs", "outputs"):
            for name, each in getattr(self, group).items():
                timeless |= {f"{group}.{name}.{side}": getattr(each, side) for side in SIDES}
        return sources | {field: Source(node) for field, node in timeless.items() if node}

    def targets(self) -> dict[str, str]:
        """The nodes that are written, by their fields in the file."""
        nodes = {f"inputs.{name}.move": each.move for name, each in self.inputs.items()} | {"heartbeat": self.heartbeat}
        return {field: node for field, node in nodes.items() if node}

    def check(self, spec: Spec, advisory: bool) -> None:
        """Refuse tags that are not those of the controller `spec`."""
        for group in ("inputs", "outputs", "disturbances"):
            known = [signal.name for signal in getattr(spec, group)]
            for name in getattr(self, group):
                if name not in known:
                    raise InputError(f"{group}.{name}: the controller has no such {group[:-1]}; {suggest(name, known)}")
        sources = self.sources(spec.sample_time)
        targets = self.targets()
        for signal in spec.inputs:
            key = "position" if advisory else "move"
            if f"inputs.{signal.name}.{key}" not in sources | targets:
                raise InputError(f"inputs.{signal.name}.{key}: is required")
        for group in ("outputs", "disturbances"):
            for signal in getattr(spec, group):
                if ((field := f"{group}.{signal.name}.measurement") in sources) != signal.measured:
                    cause = "is required" if signal.measured else "the spec has measured: false; leave it out"
                    raise InputError(f"{field}: {cause}")
        for output in spec.outputs:
            loop = self.outputs.get(output.name, Loop())
            if output.band and (loop.min or loop.max):
                raise InputError(f"outputs.{output.name}: the spec gives it a band, in place of min and max")
            if loop.counter and not output.interval:
                raise InputError(f"outputs.{output.name}.counter: is for a slow analyser; give the spec its interval")
            if loop.measured_ago == "timestamp" and (self.clock or not output.interval):
                cause = "real time, not a simulator's clock" if self.clock else "an interval in the spec"
                raise InputError(f"outputs.{output.name}.measured_ago: timestamp needs {cause}")
        users = {source.node: field for field, source in sources.items() if not field.endswith(".position")}
        for field, node in targets.items():
            if users.setdefault(node, field) != field:
                raise InputError(f"{field}: would overwrite {node}, which is also {users[node]}")


def load_tags(path: str | PathLike[str]) -> Tags:
    """Read and validate a tag file."""
    document = read_document(path, InputError)
    try:
        return Tags.from_dict(document, InputError)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
