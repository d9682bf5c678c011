"""The HTTP port: each unary RPC as a POST of protobuf's JSON, as the Connect protocol has it."""

import re
import ssl
from base64 import b64encode
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from aiohttp import web
from google.protobuf import json_format
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass
from google.rpc import code_pb2, error_details_pb2

from mpc_service.errors import AccessError, Error, InputError, NotFoundError, suggest
from mpc_service.server.access import Tokens
from mpc_service.server.calls import Call
from mpc_service.server.servicer import Servicer
from mpc_service.server.threads import reading
from mpc_service.wire import SERVICE
from mpc_service.wire.addresses import split_address
from mpc_service.wire.failures import failure_to_wire

T = TypeVar("T")

_STATUSES = {
    "invalid_argument": 400,
    "failed_precondition": 400,
    "unauthenticated": 401,
    "permission_denied": 403,
    "not_found": 404,
    "already_exists": 409,
    "aborted": 409,
    "resource_exhausted": 429,
    "internal": 500,
    "unavailable": 503,
}
_HINTS = {
    "parse (limits|prices|[A-Za-z_]+[Pp]reviews|[A-D]) field": 'write each list of numbers as {"values": [1, 2]}',
    "parse (measurements|applied) field": 'give each name a number, or "NaN" for none',
    "parse (setpoints|disturbances) field": "give each name a number; previews have fields of their own",
    "parse update_?[Mm]ask field": "list the paths in update_paths instead",
}
"""Where protobuf's JSON is not what one would guess, by what its parser says."""
_SHORT_BYTES = 2**13


@asynccontextmanager
async def serving_json(
    address: str, servicer: Servicer, tokens: Tokens | None, tls: ssl.SSLContext | None
) -> AsyncIterator[str]:
    """Serve until the block ends. Yields the address."""
    host, port = split_address("http", address)
    unary = [each for each in SERVICE.methods if not (each.client_streaming or each.server_streaming)]
    calls = {f"/{SERVICE.full_name}/{each.name}": _Call(each, servicer, tokens) for each in unary}

    async def handle(request: web.BaseRequest) -> web.Response:
        if request.method != "POST":
            return _failure(InputError("request: must be a POST"), 405)
        if call := calls.get(request.path):
            return await call.handle(request)
        return _failure(NotFoundError(f"path: is no unary RPC; {suggest(request.path[:200], calls)}"))

    runner = web.ServerRunner(web.Server(handle, handler_cancellation=True, access_log=None), shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host.strip("[]"), port, ssl_context=tls).start()
        except OSError as failure:
            raise InputError(f"http: cannot listen on {address}: {failure.strerror}") from None
        yield f"{host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


class _Call(Call):
    async def handle(self, request: web.BaseRequest) -> web.Response:
        try:
            # A browser puts an Origin on every POST, even one from a site whose name now points here.
            if "Origin" in request.headers:
                raise AccessError("Origin: a web page may not call this server")
            self._identify(request.headers.get("Authorization", ""), request.remote or "")
            if request.content_type != "application/json":
                return _failure(InputError("Content-Type: must be application/json"), 415)
            self._require_size(request.content_length or 0)
            data = bytearray()
            async for chunk in request.content.iter_any():
                data += chunk
                self._require_size(len(data))
            response = await self._answer(await _converted(self._parse, bytes(data)))
            wire = response if isinstance(response, bytes) else response.SerializeToString()
            return web.json_response(text=await _converted(self._format, wire))
        except (web.RequestPayloadError, ConnectionError):
            return _failure(InputError("request: its body is cut short or wrongly encoded"))
        except Exception as error:  # noqa: BLE001
            return _failure(self._refusal(error, request.remote or ""))

    def _parse(self, data: bytes) -> Message:
        try:
            request: Message = json_format.Parse(data.decode("utf-8-sig") or "{}", self._request_type())
        except (json_format.ParseError, UnicodeDecodeError) as failure:
            hint = next((f"; {hint}" for field, hint in _HINTS.items() if re.search(field, str(failure))), "")
            cause = str(failure).rstrip(".")
            raise InputError(f"request: is not a {self._method.input_type.name} in JSON: {cause}{hint}") from None
        return request

    def _format(self, data: bytes) -> str:
        return json_format.MessageToJson(GetMessageClass(self._method.output_type).FromString(data), indent=None)


async def _converted(convert: Callable[[bytes], T], data: bytes) -> T:
    """JSON is converted in Python, so a long message would hold up the event loop."""
    return convert(data) if len(data) < _SHORT_BYTES else await reading(convert, data)


def _failure(error: Error, status: int | None = None) -> web.Response:
    failure = failure_to_wire(error)
    code = code_pb2.Code.Name(failure.code).lower()
    info = error_details_pb2.ErrorInfo(reason=failure.reason, domain="mpc-service")
    detail = {
        "type": info.DESCRIPTOR.full_name,
        "value": b64encode(info.SerializeToString()).decode().rstrip("="),
        "debug": json_format.MessageToDict(info),
    }
    body = {"code": code, "message": failure.message, "details": [detail]}
    return web.json_response(body, status=status or _STATUSES[code])
