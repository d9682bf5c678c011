"""Reading and writing a plant's tags on an OPC UA server, through asyncua."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple, Self, TypeVar

import numpy as np
from asyncua import Client, ua
from asyncua.sync import ThreadLoop
from asyncua.ua.uaerrors import UaError

from mpc_service.connectors.opcua.quality import Quality, change_time, value_of
from mpc_service.connectors.opcua.security import Identity
from mpc_service.connectors.opcua.tags import PASSWORD, USER, Source
from mpc_service.errors import Error, InputError, UnavailableError

_TIMEOUT = 4.0  # seconds for each request
_SESSION_MILLISECONDS = 30_000  # servers allow few sessions, so one that was cut off should lapse soon
_SERVER_TIME = ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServerStatus_CurrentTime))
_OPERATION_LIMITS = (
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
)
_NUMBERS = {"Boolean": "bool", "SByte": "int8", "Byte": "uint8", "Float": "float32", "Double": "float64"} | {
    f"{sign}Int{bits}": f"{sign}int{bits}".lower() for sign in ("", "U") for bits in (16, 32, 64)
}
_DENIED = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")

_T = TypeVar("_T")


class Reading(NamedTuple):
    """Some tags at one moment, by their fields in the tag file."""

    values: dict[str, float]
    missing: dict[str, str]
    """Why each of the others cannot be used."""
    changed: dict[str, datetime | None]
    """When each value last changed."""
    time: datetime
    """The server's."""


class Link:
    """A session that opens itself again at the next call after a failure. Nothing is ever queued or retried.

    Entering it raises InputError for a mistake in the tags. From then on every failure is an UnavailableError.
    """

    def __init__(
        self, endpoint: str, identity: Identity, sources: Mapping[str, Source], targets: Mapping[str, str]
    ) -> None:
        self._endpoint, self._identity, self._sources, self._targets = endpoint, identity, sources, targets
        self._parsed = {field: _parse(field, node) for field, node in targets.items()}
        self._parsed |= {field: _parse(field, source.node) for field, source in sources.items()}
        self._client: Client | None = None
        self._nodes: dict[str, ua.NodeId] = {}
        self._types: dict[str, ua.VariantType] = {}
        self._quality = Quality()
        self._most_read = 0
        self._most_written = 0
        self._thread = ThreadLoop(timeout=None)  # it keeps the session alive between samples
        # asyncua logs whole requests, passwords included, and a traceback for each failure that is reported here.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)

    def __enter__(self) -> Self:
        self._thread.start()
        try:
            self._thread.post(self._open())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._thread.post(self._end())
        finally:
            self._thread.stop()

    def read(self, sources: Mapping[str, Source]) -> Reading:
        """Read some of the sources, in as few requests as the server allows."""
        time, *results = self._thread.post(
            self._call(lambda client: self._read(client, [_SERVER_TIME, *map(self._nodes.__getitem__, sources)]), True)
        )
        # Ages count on the server's clock, which need not agree with this machine's.
        reading = Reading({}, {}, {}, value_of(time) or datetime.now(UTC))
        for (field, source), result in zip(sources.items(), results, strict=True):
            if fault := self._quality.fault(source, result, reading.time):
                reading.missing[field] = fault
            else:
                reading.values[field] = float(value_of(result))
                reading.changed[field] = change_time(result)
        return reading

    def number_type(self, field: str) -> np.dtype[np.generic]:
        """What a tag holds."""
        return np.dtype(_NUMBERS[self._types[field].name])

    def write(self, values: Mapping[str, float]) -> None:
        """Write some of the targets, in as few requests as the server allows, on the session that is open now."""
        nodes = [self._nodes[field] for field in values]
        data = []
        for field, value in values.items():
            kind = self._types[field]
            number = float(value) if self.number_type(field).kind == "f" else round(value)
            if kind == ua.VariantType.Boolean:
                number = number % 2 == 1
            # Many servers refuse a write that carries a status or a timestamp.
            data.append(ua.DataValue(ua.Variant(number, kind), StatusCode=None))

        async def send(client: Client) -> list[ua.StatusCode]:
            batches = _batches(len(nodes), self._most_written)
            return [each for at in batches for each in await client.uaclient.write_attributes(nodes[at], data[at])]

        statuses = self._thread.post(self._call(send, reopen=False))
        if refused := [
            f"{field} ({each.name})" for field, each in zip(values, statuses, strict=True) if not each.is_good()
        ]:
            raise UnavailableError(f"{self._endpoint}: refused the write to {', '.join(refused)}")

    async def _read(
        self, client: Client, nodes: list[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        results = []
        for batch in _batches(len(nodes), self._most_read):
            request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
            request.NodesToRead = [ua.ReadValueId(node, attribute) for node in nodes[batch]]
            results += await client.uaclient.read(request)
        return results

    async def _call(self, send: Callable[[Client], Awaitable[_T]], reopen: bool) -> _T:
        try:
            if reopen and not self._client:
                await self._open()
            if not self._client:
                raise ConnectionError("the session is closed")
            return await send(self._client)
        except Exception as failure:  # noqa: BLE001 - asyncua's failures have no common base
            await self._close()
            raise UnavailableError(self._explain(failure)) from None

    async def _open(self) -> None:
        client = Client(self._endpoint, _TIMEOUT, watchdog_intervall=_TIMEOUT)
        client.name = client.description = "mpc-service bridge"
        client.session_timeout = _SESSION_MILLISECONDS
        await self._identity.apply(client)
        try:
            await client.connect()
        except Exception as failure:  # noqa: BLE001
            raise await self._refusal(failure) from None
        self._client = client
        try:
            # Each is read by itself, since the limit may be 1.
            stated = [value_of((await self._read(client, [ua.NodeId(ua.Int32(at))]))[0]) for at in _OPERATION_LIMITS]
            self._most_read, self._most_written = (max(each, 0) if isinstance(each, int) else 0 for each in stated)
            await self._find_nodes(client)
        except (UaError, OSError) as failure:
            raise UnavailableError(self._explain(failure)) from None

    async def _close(self) -> None:
        client = self._client
        self._client = None
        if client:
            await client.disconnect()

    async def _end(self) -> None:
        """An interrupt may have left a call under way."""
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self._close()

    async def _refusal(self, failure: Exception) -> Error:
        """A server that dislikes the security just hangs up, so ask what it offers."""
        if not isinstance(failure, ConnectionRefusedError):
            with suppress(Exception):
                endpoints = await Client(self._endpoint, _TIMEOUT).connect_and_get_server_endpoints()
                if mismatch := self._identity.mismatch(endpoints):
                    return InputError(mismatch)
                if advice := self._identity.distrust(failure):
                    return UnavailableError(f"{self._endpoint}: {advice}")
        return UnavailableError(self._explain(failure))

    def _explain(self, failure: Exception) -> str:
        if isinstance(failure, Error):
            return str(failure)
        cause = "no answer in time" if isinstance(failure, TimeoutError) else str(failure) or type(failure).__name__
        if isinstance(failure, ConnectionRefusedError):
            cause = "nothing listens there"
        return f"{self._endpoint}: {cause}" + f"; check {USER} and {PASSWORD}" * (type(failure).__name__ in _DENIED)

    async def _find_nodes(self, client: Client) -> None:
        """Look the tags up again for each session, since a restart may renumber the namespaces."""
        namespaces = await client.get_namespace_array()
        for field, node in self._parsed.items():
            if uri := getattr(node, "NamespaceUri", None):
                if uri not in namespaces:
                    raise InputError(f"{field}: the server has no namespace {uri}; it has {', '.join(namespaces)}")
                node = ua.NodeId(node.Identifier, ua.Int16(namespaces.index(uri)))
            self._nodes[field] = node
        nodes = list(self._nodes.values())
        accesses = await self._read(client, nodes, ua.AttributeIds.UserAccessLevel)
        values = await self._read(client, nodes)
        for (field, node), access, value in zip(self._nodes.items(), accesses, values, strict=True):
            name = self._targets.get(field) or self._sources[field].node
            if access.StatusCode and not access.StatusCode.is_good():
                raise InputError(f"{field}: the server has no variable {name} ({access.StatusCode.name})")
            if field in self._targets and not value_of(access) & ua.AccessLevel.CurrentWrite.mask:
                raise InputError(f"{field}: this user may not write to {name}")
            if value.Value and value_of(value) is not None:
                kind = value.Value.VariantType
            else:  # a value of bad quality has no type
                kind = await client.get_node(node).read_data_type_as_variant_type()
            kind = ua.VariantType.Double if kind == ua.VariantType.Variant else kind
            if kind.name not in _NUMBERS or isinstance(value_of(value), list):
                raise InputError(f"{field}: {name} must hold one number, got {value_of(value)!r:.40} ({kind.name})")
            if kind == ua.VariantType.Boolean and field.endswith(".move"):
                raise InputError(f"{field}: {name} must hold a number, got a Boolean")
            self._types[field] = kind


def _batches(count: int, most: int) -> list[slice]:
    """A limit of 0 is none."""
    size = most or count or 1
    return [slice(start, start + size) for start in range(0, count, size)]


def _parse(field: str, node: str) -> ua.NodeId:
    try:
        return ua.NodeId.from_string(node)
    except UaError:
        raise InputError(f"{field}: must be a node such as ns=2;s=Name, got {node!r}") from None
