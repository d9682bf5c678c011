"""Binding the servicer's methods to gRPC: admitting callers, parsing requests, and turning errors into statuses."""

import logging
from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Any
from urllib.parse import unquote

import grpc
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from mpc_service.errors import AccessError, Error, InputError, LimitError
from mpc_service.server import metrics
from mpc_service.server.access import CALLER, NEEDS, ROLES, Caller, Tokens
from mpc_service.server.logs import log
from mpc_service.server.servicer import Servicer
from mpc_service.server.workers import WorkerDiedError
from mpc_service.wire import MESSAGE_BYTES, SERVICE
from mpc_service.wire.failures import failure_to_wire, status_of
from mpc_service.wire.releases import drop_unknown_fields

Context = grpc.aio.ServicerContext[bytes, Any]

_REQUEST_BYTES = 16 * 2**20
"""Parsing holds up the event loop, so only a request that can carry a snapshot may be larger."""


def add_service(server: grpc.aio.Server, servicer: Servicer, tokens: Tokens | None) -> None:
    """Serve every RPC of the API with the servicer's method of the same name."""
    handlers = {method.name: _Call(method, servicer, tokens).handler() for method in SERVICE.methods}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)])


class _Call:
    def __init__(self, method: Any, servicer: Servicer, tokens: Tokens | None) -> None:
        self._method, self._name, self._tokens = method, method.name, tokens
        self._answer, self._request_type = getattr(servicer, method.name), GetMessageClass(method.input_type)
        self._largest = MESSAGE_BYTES if method.name == "CreateController" else _REQUEST_BYTES
        self._names_caller = NEEDS[method.name] != ("step",)

    def handler(self) -> "grpc.RpcMethodHandler[bytes, Any]":
        if self._method.client_streaming:
            return grpc.stream_stream_rpc_method_handler(self._both_streams, None, _serialise)
        if self._method.server_streaming:
            return grpc.unary_stream_rpc_method_handler(self._server_stream, None, _serialise)
        return grpc.unary_unary_rpc_method_handler(self._unary, None, _serialise)

    async def _unary(self, data: bytes, context: Context) -> Any:
        try:
            self._admit(context)
            return await self._answer(self._parse(data))
        except Exception as error:  # noqa: BLE001
            await self._abort(context, error)

    # A stream's token is checked at every message, so that a revoked one stops at once.
    async def _server_stream(self, data: bytes, context: Context) -> None:
        try:
            self._admit(context)
            async with aclosing(self._answer(self._parse(data))) as responses:
                async for response in responses:
                    self._admit(context)
                    await context.write(response)
        except Exception as error:  # noqa: BLE001
            await self._abort(context, error)

    async def _both_streams(self, _: AsyncIterator[bytes], context: Context) -> None:
        try:
            self._admit(context)
            while isinstance(data := await context.read(), bytes):
                self._admit(context)
                await context.write(await self._answer(self._parse(data)))
        except Exception as error:  # noqa: BLE001
            await self._abort(context, error)

    def _admit(self, context: Context) -> None:
        if self._tokens:
            headers: Any = context.invocation_metadata() or ()
            authorization = next((value for key, value in headers if key == "authorization"), "")
            CALLER.set(self._tokens.admit(authorization, self._name))
        elif self._names_caller:
            CALLER.set(Caller(f"anonymous at {_host(context)}", ROLES))

    def _parse(self, data: bytes) -> Message:
        if len(data) > self._largest:
            raise LimitError(f"request: larger than the limit of {self._largest // 2**20} MiB")
        try:
            request = self._request_type.FromString(data)
        except DecodeError:
            raise InputError(f"request: is not a {self._method.input_type.full_name}") from None
        if drop_unknown_fields(request):
            raise InputError("request: has fields that this server's release does not know; upgrade the server")
        return request

    async def _abort(self, context: Context, error: Exception) -> None:
        if isinstance(error, grpc.aio.BaseError) or context.done():
            return  # the caller has gone
        if isinstance(error, AccessError):
            log("access refused", logging.WARNING, rpc=self._name, peer=_host(context), cause=str(error))
        if isinstance(error, WorkerDiedError):
            log("worker died", logging.ERROR, rpc=self._name, cause=str(error))
            error = Error(f"the design could not be built or reviewed: {error}; nothing has changed")
        if not isinstance(error, Error):
            log("internal error", logging.ERROR, failure=error, rpc=self._name)
            error = Error("the server failed; its log has the cause")
        metrics.refusals[self._name, failure_to_wire(error).reason] += 1
        status = status_of(error)
        await context.abort(status.code, status.details, status.trailing_metadata)


def _host(context: Context) -> str:
    return unquote(context.peer().partition(":")[2].rpartition(":")[0])


def _serialise(response: Message | bytes) -> bytes:
    return response if isinstance(response, bytes) else response.SerializeToString()
