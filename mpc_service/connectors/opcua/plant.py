"""Reading and writing a plant's tags on an OPC UA server, through asyncua."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self, TypeVar

from asyncua import Client, ua
from asyncua.sync import ThreadLoop
from asyncua.ua.uaerrors import UaError

from mpc_service.connectors.opcua.security import Identity
from mpc_service.connectors.opcua.tags import PASSWORD, USER, Source
from mpc_service.errors import Error, InputError, UnavailableError

_TIMEOUT = 4.0  # seconds for each request
_SESSION_MILLISECONDS = 30_000  # servers allow few sessions, so one that was cut off should lapse soon
_SERVER_TIME = ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServerStatus_CurrentTime))
_FLOATS = (ua.VariantType.Float, ua.VariantType.Double)
_NUMBERS = range(ua.VariantType.Boolean, ua.VariantType.Double + 1)
_DENIED = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")

_T = TypeVar("_T")


class Reading(NamedTuple):
    """Some tags at one moment, by their fields in the tag file."""

    values: dict[str, float]
    missing: dict[str, str]
    """Why each of the others cannot be used."""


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

    def read(self, fields: Collection[str]) -> Reading:
        """Read some of the sources in one request."""
        request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)

        def send(client: Client) -> Awaitable[list[ua.DataValue]]:
            nodes = [_SERVER_TIME, *(self._nodes[field] for field in fields)]
            request.NodesToRead = [ua.ReadValueId(node, ua.AttributeIds.Value) for node in nodes]
            return client.uaclient.read(request)

        time, *results = self._thread.post(self._call(send, reopen=True))
        # Ages count on the server's clock, which need not agree with this machine's.
        now = _value(time) or datetime.now(UTC)
        reading = Reading({}, {})
        for field, result in zip(fields, results, strict=True):
            if fault := _fault(result, now, self._sources[field].max_age):
                reading.missing[field] = fault
            else:
                reading.values[field] = float(_value(result))
        return reading

    def write(self, values: Mapping[str, float]) -> None:
        """Write some of the targets in one request, on the session that is open now."""
        nodes, data = [self._nodes[field] for field in values], []
        for field, value in values.items():
            kind = self._types[field]
            number = float(value) if kind in _FLOATS else round(value)
            if kind == ua.VariantType.Boolean:
                number = number % 2 == 1
            # Many servers refuse a write that carries a status or a timestamp.
            data.append(ua.DataValue(ua.Variant(number, kind), StatusCode=None))
        statuses = self._thread.post(
            self._call(lambda client: client.uaclient.write_attributes(nodes, data), reopen=False)
        )
        if refused := [
            f"{field} ({each.name})" for field, each in zip(values, statuses, strict=True) if not each.is_good()
        ]:
            raise UnavailableError(f"{self._endpoint}: refused the write to {', '.join(refused)}")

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
            await self._find_nodes(client)
        except (UaError, OSError) as failure:
            raise UnavailableError(self._explain(failure)) from None

    async def _close(self) -> None:
        client, self._client = self._client, None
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
        mismatch = None
        if not isinstance(failure, ConnectionRefusedError):
            with suppress(Exception):
                endpoints = await Client(self._endpoint, _TIMEOUT).connect_and_get_server_endpoints()
                mismatch = self._identity.mismatch(endpoints)
        return InputError(mismatch) if mismatch else UnavailableError(self._explain(failure))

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
        accesses = await client.uaclient.read_attributes(nodes, ua.AttributeIds.UserAccessLevel)
        values = await client.uaclient.read_attributes(nodes, ua.AttributeIds.Value)
        for (field, node), access, value in zip(self._nodes.items(), accesses, values, strict=True):
            name = self._targets.get(field) or self._sources[field].node
            if access.StatusCode and not access.StatusCode.is_good():
                raise InputError(f"{field}: the server has no variable {name} ({access.StatusCode.name})")
            if field in self._targets and not _value(access) & ua.AccessLevel.CurrentWrite.mask:
                raise InputError(f"{field}: this user may not write to {name}")
            if value.Value and _value(value) is not None:
                kind = value.Value.VariantType
            else:  # a value of bad quality has no type
                kind = await client.get_node(node).read_data_type_as_variant_type()
            kind = ua.VariantType.Double if kind == ua.VariantType.Variant else kind
            if kind not in _NUMBERS or isinstance(_value(value), list):
                raise InputError(f"{field}: {name} must hold one number, got {_value(value)!r:.40} ({kind.name})")
            if kind == ua.VariantType.Boolean and field.endswith(".move"):
                raise InputError(f"{field}: {name} must hold a number, got a Boolean")
            self._types[field] = kind


def _parse(field: str, node: str) -> ua.NodeId:
    try:
        return ua.NodeId.from_string(node)
    except UaError:
        raise InputError(f"{field}: must be a node such as ns=2;s=Name, got {node!r}") from None


def _value(result: ua.DataValue) -> Any:
    return result.Value.Value if result.Value else None


def _fault(result: ua.DataValue, now: datetime, max_age: float | None) -> str | None:
    """Why a value cannot be used. Uncertain quality counts as bad."""
    if result.StatusCode and not result.StatusCode.is_good():
        return result.StatusCode.name
    if not (isinstance(value := _value(result), int | float) and math.isfinite(value)):
        return "not a number"
    stamp = result.SourceTimestamp or result.ServerTimestamp
    if max_age and stamp and (age := (now - stamp).total_seconds()) > max_age:
        return f"stale, {age:.3g} s old"
    return None
