"""How a server is set up."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path

import grpc

from mpc_service.errors import InputError
from mpc_service.wire.addresses import is_loopback, split_address


@dataclass(frozen=True)
class Settings:
    """The options of `mpc-service serve`. A combination that is unsafe or incomplete is refused."""

    listen: str
    store: str = field(repr=False)
    fsync: bool
    history: int
    max_controllers: int
    metrics: str | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tokens: Path | None = None
    insecure: bool = False
    on_demand: bool = False
    http: str | None = None

    def __post_init__(self) -> None:
        if bool(self.tls_cert) != bool(self.tls_key):
            raise InputError("--tls-cert and --tls-key: give both or neither")
        guarded = self.insecure or (self.tls_cert and self.tokens)
        for option, address in (("listen", self.listen), ("metrics", self.metrics), ("http", self.http)):
            if address is not None and not is_loopback(split_address(option, address)[0]) and not guarded:
                raise InputError(
                    f"{option}: other machines can reach {address}, so it needs --tls-cert, --tls-key and --tokens, "
                    "or else --insecure"
                )

    def tls(self) -> ssl.SSLContext | None:
        """For the HTTP ports, if TLS was asked for."""
        if not self.tls_cert:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(self.tls_cert, self.tls_key)
        return context

    def credentials(self) -> grpc.ServerCredentials | None:
        """For TLS, if it was asked for."""
        if not (self.tls_cert and self.tls_key):
            return None
        pair = self.tls_key.read_bytes(), self.tls_cert.read_bytes()
        try:  # gRPC would only say that it cannot listen
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.tls_cert, self.tls_key, lambda: b"")
        except ssl.SSLError:
            raise InputError(
                f"--tls-cert and --tls-key: {self.tls_cert} and {self.tls_key} must be a PEM certificate and its own "
                "key, without a passphrase"
            ) from None
        return grpc.ssl_server_credentials([pair])
