"""The HTTP endpoint from which Prometheus reads a server's metrics."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import ThreadingHTTPServer
from threading import Thread

from prometheus_client import CollectorRegistry, Metric, MetricsHandler, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from mpc_service.errors import AccessError, InputError, UnavailableError
from mpc_service.server import metrics
from mpc_service.server.access import Tokens
from mpc_service.server.registry import Registry
from mpc_service.server.settings import Settings
from mpc_service.server.views import is_stale, last_move
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire.addresses import split_address


class _Collector(Collector):
    def __init__(self, registry: Registry) -> None:
        self._registry = registry

    def collect(self) -> Iterator[Metric]:
        yield from metrics.counters({name: each.tally for name, each in self._registry.hosted.copy().items()})
        stale = GaugeMetricFamily("mpc_stale", "1 if the plant has gone silent.", labels=("controller",))
        found = None
        with suppress(UnavailableError):
            found = self._registry.store.controllers("", 2**31)
            yield GaugeMetricFamily("mpc_controllers", "Controllers in the store.", len(found))
        unhealthy = GaugeMetricFamily(
            "mpc_unhealthy", "1 for each signal unhealthy at the last step.", labels=("controller", "signal", "reason")
        )
        for row, _ in found or ():
            stale.add_metric((row.name,), is_stale(row))
            for signal, reason in (last_move(row) or pb.Move()).health.items():
                unhealthy.add_metric((row.name, signal, reason), 1)
        yield from (stale, unhealthy)
        yield GaugeMetricFamily("mpc_held", "Controllers in this server's memory.", len(self._registry.hosted))
        damaged = sum(bool(self._registry.damage(row.name)) for row, _ in found or ())
        yield GaugeMetricFamily("mpc_damaged", "Controllers that cannot be loaded.", damaged)
        yield GaugeMetricFamily("mpc_store_up", "1 if the store works.", found is not None and self._registry.writer.up)


@contextmanager
def serving_metrics(address: str, registry: Registry, settings: Settings, tokens: Tokens | None) -> Iterator[str]:
    """Serve until the block ends, with the same TLS and tokens as the API. Yields the address."""
    collectors = CollectorRegistry()
    collectors.register(_Collector(registry))
    ProcessCollector(registry=collectors)
    host, port = split_address("metrics", address)

    class Handler(MetricsHandler):
        registry = collectors
        timeout = 10

        def do_GET(self) -> None:
            try:
                if tokens:
                    tokens.admit(self.headers.get("Authorization", ""), "ListControllers")
            except AccessError as error:
                self.send_error(401, explain=str(error))
            else:
                super().do_GET()

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        allow_reuse_address = os.name != "nt"  # there it would let two servers share the port

        def handle_error(self, *_: object) -> None:
            """A scraper that hung up, or that spoke the wrong protocol, is no concern of the log."""

    try:
        server = Server((host.strip("[]"), port), Handler)
    except OSError as failure:
        raise InputError(f"metrics: cannot listen on {address}: {failure.strerror}") from None
    if context := settings.tls():
        server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    Thread(target=server.serve_forever, name="metrics", daemon=True).start()
    try:
        yield f"{host}:{server.server_address[1]}"
    finally:
        server.shutdown()
        server.server_close()
