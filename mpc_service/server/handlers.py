"""The gRPC port."""

from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Any
from urllib.parse import unquote

import grpc
from google.protobuf.message import DecodeError, Message

from mpc_service.errors import InputError
from mpc_service.server.access import NEEDS, Tokens
from mpc_service.server.calls import Call
from mpc_service.server.servicer import Servicer
from mpc_service.server.stand_ins import Introductions, is_released_client, readable_by_first_release
from mpc_service.server.threads import reading
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire import SERVICE
from mpc_service.wire.failures import status_of
from mpc_service.wire.releases import drop_unknown_fields

Context = grpc.aio.ServicerContext[bytes, Any]


def add_service(server: grpc.aio.Server, servicer: Servicer, tokens: Tokens | None) -> None:
    """Serve every RPC of the API with the servicer's method of the same name."""
    introductions = Introductions()
    handlers = {each.name: _Call(each, servicer, tokens, introductions).handler() for each in SERVICE.methods}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)])


class _Call(Call):
    def __init__(self, method: Any, servicer: Servicer, tokens: Tokens | None, introductions: Introductions) -> None:
        super().__init__(method, servicer, tokens)
        self._introductions = introductions

    def handler(self) -> "grpc.RpcMethodHandler[bytes, Any]":
        if self._method.client_streaming:
            return grpc.stream_stream_rpc_method_handler(self._both_streams, None, _serialise)
        if self._method.server_streaming:
            return grpc.unary_stream_rpc_method_handler(self._server_stream, None, _serialise)
        return grpc.unary_unary_rpc_method_handler(self._unary, None, _serialise)

    async def _unary(self, data: bytes, context: Context) -> Any:
        try:
            self._admit(context)
            response = await self._answer(self._parse(data))
            if self._name in ("CreateController", "GetController"):
                return await self._introduced(response, context)
            return response
        except Exception as error:  # noqa: BLE001
            await self._abort(context, error)

    async def _introduced(self, controller: pb.Controller, context: Context) -> pb.Controller:
        headers: Any = context.invocation_metadata() or ()
        if not is_released_client(headers, context.time_remaining() is not None):
            return controller
        first = self._introductions.is_first(context.peer(), controller.name)
        if first and self._name == "GetController":
            return await reading(readable_by_first_release, controller)
        return controller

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
            self._identify(next((value for key, value in headers if key == "authorization"), ""), "")
        elif NEEDS[self._name] != ("step",):  # a step is stored under no name
            self._identify("", _host(context))

    def _parse(self, data: bytes) -> Message:
        self._require_size(len(data))
        try:
            request: Message = self._request_type.FromString(data)
        except DecodeError:
            raise InputError(f"request: is not a {self._method.input_type.full_name}") from None
        if drop_unknown_fields(request):
            raise InputError("request: has fields that this server's release does not know; upgrade the server")
        return request

    async def _abort(self, context: Context, error: Exception) -> None:
        if isinstance(error, grpc.aio.BaseError) or context.done():
            return  # the caller has gone
        status = status_of(self._refusal(error, _host(context)))
        await context.abort(status.code, status.details, status.trailing_metadata)


def _host(context: Context) -> str:
    return unquote(context.peer().partition(":")[2].rpartition(":")[0])


def _serialise(response: Message | bytes) -> bytes:
    return response if isinstance(response, bytes) else response.SerializeToString()
