"""A channel to one server."""

from pathlib import Path
from typing import Any

import grpc
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from mpc_service.client.shards import shard_of
from mpc_service.errors import InputError
from mpc_service.wire import SERVICE, SIZE_OPTIONS
from mpc_service.wire.addresses import is_loopback, split_address
from mpc_service.wire.failures import error_from_call

_OPTIONS = (
    *SIZE_OPTIONS,
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 200),
    ("grpc.min_reconnect_backoff_ms", 5000),  # despite its name, the time allowed for connecting
    ("grpc.dns_min_time_between_resolutions_ms", 500),  # a restarted container may have a new address
    ("grpc.use_local_subchannel_pool", 1),
    # Pings end a watch or a long call whose server has frozen.
    ("grpc.keepalive_time_ms", 3000),
    ("grpc.keepalive_timeout_ms", 5000),
    ("grpc.http2.ping_timeout_ms", 5000),
    ("grpc.http2.max_pings_without_data", 0),
)


class Link:
    """It uses TLS if there is a CA file, or if a token would otherwise leave this machine in the clear."""

    def __init__(self, address: str, token: str | None, ca_file: Path | None) -> None:
        local = is_loopback(split_address("address", address)[0])
        token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError("token: has characters that no token has; copy it again")
        self.address = address
        self.tls = bool(ca_file or (token and not local))
        self.release: str | None = None
        """The server's release, if it has been asked since the connection last failed. Empty for 0.1.0."""
        self.on_demand = False
        """Whether it said that it is one of several behind a proxy."""
        options = (*_OPTIONS, ("grpc.enable_http_proxy", int(not local)))
        if self.tls:
            credentials = grpc.ssl_channel_credentials(_certificates(ca_file) if ca_file else None)
            self.channel = grpc.secure_channel(address, credentials, options)
        else:
            self.channel = grpc.insecure_channel(address, options)
        self._metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self._methods: dict[str, Any] = {
            method.name: (self.channel.unary_stream if method.server_streaming else self.channel.unary_unary)(
                f"/{SERVICE.full_name}/{method.name}",
                GetMessageClass(method.input_type).SerializeToString,
                GetMessageClass(method.output_type).FromString,
            )
            for method in SERVICE.methods
            if not method.client_streaming
        }

    def call(self, method: str, request: Message, seconds: float) -> Any:
        """The response. Raises grpc.RpcError."""
        return self._methods[method](request, seconds, self._headers(request))

    def start(self, method: str, request: Message, seconds: float) -> Any:
        """A future of the response."""
        return self._methods[method].future(request, seconds, self._headers(request))

    def stream(self, method: str, request: Message) -> Any:
        """An iterator over the responses, which can be cancelled."""
        return self._methods[method](request, None, self._headers(request))

    def _headers(self, request: Message) -> tuple[tuple[str, str], ...]:
        return *self._metadata, ("mpc-shard", str(shard_of(request)))

    def health(self) -> str:
        """`serving`, `not serving`, or why there is no answer."""
        from grpc_health.v1 import health_pb2, health_pb2_grpc

        stub: Any = health_pb2_grpc.HealthStub(self.channel)
        try:
            answer = stub.Check(health_pb2.HealthCheckRequest(), timeout=3)
        except grpc.RpcError as failure:
            return str(error_from_call(failure))
        return "serving" if answer.status == answer.SERVING else "not serving"


def _certificates(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as failure:
        raise InputError(f"ca_file: cannot read {path}: {failure.strerror}") from None
    if b"-----BEGIN CERTIFICATE-----" not in content:
        raise InputError(f"ca_file: {path} holds no PEM certificate")
    return content
