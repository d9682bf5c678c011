"""The tag file: where an OPC UA server is, and which of its nodes carry the controller's signals."""

from collections.abc import Iterator
from os import PathLike
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from mpc_service.errors import InputError, suggest
from mpc_service.spec.base import Name, Number, Section, Text, Versioned, invalid
from mpc_service.spec.files import read_document
from mpc_service.spec.schema import Spec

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


class Sensor(Section):
    """A measured disturbance."""

    measurement: Text | None = None
    """The node of its value. Required if the spec says that it is measured."""
    max_age: Age | None = None
    """Seconds after its source timestamp at which a value is stale. Default: three samples."""


class Loop(Sensor):
    """An output."""

    setpoint: Text | None = None
    """The node of its setpoint. Without one, the controller keeps the setpoint that it has."""


class Actuator(Section):
    """An input."""

    move: Text | None = None
    """The node to which moves are written. Required unless the bridge only advises."""
    position: Text | None = None
    """The node of what the actuator really does. Default: `move`."""
    max_age: Age | None = None
    """As for a measurement, but by default a position never goes stale: a valve may rest for hours."""


class Source(NamedTuple):
    """A node to read."""

    node: str
    max_age: float | None = None


class Tags(Versioned):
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
    auto: Text | None = None
    """The node of the operator's flag."""
    auto_value: Number = 1
    """The flag's value in automatic. True counts as 1."""
    heartbeat: Text | None = None
    """A node that changes at each sample at which the controller is in order."""
    clock: Text | None = None
    """The node of a simulator's time in seconds, by which to sample in place of the real time."""

    @model_validator(mode="before")
    @classmethod
    def _flag_is_not_blank(cls, data: Any) -> Any:
        if isinstance(data, dict) and "auto" in data and not data["auto"]:
            raise invalid("auto", "is empty; name the operator's flag, or leave the key out to be always in automatic")
        return data

    def sources(self, sample_time: float) -> dict[str, Source]:
        """The nodes that are read at each sample, by their fields in the file."""

        def each() -> Iterator[tuple[str, str | None, float | None]]:
            for group in ("outputs", "disturbances"):
                for name, sensor in getattr(self, group).items():
                    yield (
                        f"{group}.{name}.measurement",
                        sensor.measurement,
                        sensor.max_age or _STALE_SAMPLES * sample_time,
                    )
            for name, loop in self.outputs.items():
                yield f"outputs.{name}.setpoint", loop.setpoint, None
            for name, actuator in self.inputs.items():
                yield f"inputs.{name}.position", actuator.position or actuator.move, actuator.max_age
            yield "auto", self.auto, None
            yield "clock", self.clock, None

        return {field: Source(node, age) for field, node, age in each() if node}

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
        sources, targets = self.sources(spec.sample_time), self.targets()
        for signal in spec.inputs:
            key = "position" if advisory else "move"
            if f"inputs.{signal.name}.{key}" not in sources | targets:
                raise InputError(f"inputs.{signal.name}.{key}: is required")
        for group in ("outputs", "disturbances"):
            for signal in getattr(spec, group):
                if ((field := f"{group}.{signal.name}.measurement") in sources) != signal.measured:
                    cause = "is required" if signal.measured else "the spec has measured: false; leave it out"
                    raise InputError(f"{field}: {cause}")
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
