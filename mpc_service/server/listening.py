"""A server's parts, put together and taken apart in order."""

import asyncio
import signal
from collections.abc import Callable
from contextlib import AsyncExitStack

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from mpc_service.errors import InputError
from mpc_service.server.access import Tokens
from mpc_service.server.handlers import add_service
from mpc_service.server.logs import log
from mpc_service.server.reflection import add_reflection
from mpc_service.server.registry import Registry
from mpc_service.server.scraping import serving_metrics
from mpc_service.server.servicer import Servicer
from mpc_service.server.settings import Settings
from mpc_service.server.stores import open_store
from mpc_service.server.upkeep import start_upkeep
from mpc_service.server.workers import Workers
from mpc_service.wire import SERVICE, SIZE_OPTIONS

_DRAIN_SECONDS = 1.0
_OPTIONS = (
    *SIZE_OPTIONS,
    ("grpc.so_reuseport", 0),  # with gRPC's default, a second server would silently share the port
    ("grpc.keepalive_time_ms", 60_000),  # a watcher that has vanished gives up its place
    ("grpc.http2.max_ping_strikes", 0),
    ("grpc.server.max_pending_requests", 20_000),  # after a restart, every plant calls at once
    ("grpc.server.max_pending_requests_hard_limit", 30_000),
)


async def listen(settings: Settings, workers: Workers, announce: Callable[[str], None]) -> None:
    """Serve until SIGINT or SIGTERM, then finish the calls under way."""
    stop = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    tokens = Tokens(settings.tokens) if settings.tokens else None
    server = grpc.aio.server(options=_OPTIONS)
    checks = health.aio.HealthServicer()
    address = _bind(server, settings)
    async with AsyncExitStack() as stack:
        store = open_store(settings.store, settings.history, settings.fsync)
        registry = Registry(store, workers, settings.max_controllers, settings.on_demand)
        stack.push_async_callback(registry.close)
        scraped = settings.metrics and stack.enter_context(
            serving_metrics(settings.metrics, registry, settings, tokens)
        )
        servicer = Servicer(registry)
        add_service(server, servicer, tokens)
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        add_reflection(server, [SERVICE.full_name, health.SERVICE_NAME])
        await checks.set(SERVICE.full_name, health_pb2.HealthCheckResponse.SERVING)
        await asyncio.wrap_future(workers.designs.prepare())
        await server.start()
        stack.push_async_callback(server.stop, _DRAIN_SECONDS)
        http = None
        if settings.http:
            from mpc_service.server.json_port import serving_json  # aiohttp is slow to import

            http = await stack.enter_async_context(serving_json(settings.http, servicer, tokens, settings.tls()))
        upkeep = start_upkeep(registry, tokens, checks)
        log("listening", address=address, http=http, metrics=scraped, tls=bool(settings.tls_cert), tokens=bool(tokens))
        others = {"JSON": http, "metrics": scraped}
        announce(f"Listening on {address}" + "".join(f" with {what} on {at}" for what, at in others.items() if at))
        await stop.wait()
        log("stopping")
        await checks.enter_graceful_shutdown()
        upkeep.cancel()
        await asyncio.gather(upkeep, return_exceptions=True)


def _bind(server: grpc.aio.Server, settings: Settings) -> str:
    """The address, with the port that was chosen if the settings gave 0."""
    listen = settings.listen
    credentials = settings.credentials()
    try:
        port = server.add_secure_port(listen, credentials) if credentials else server.add_insecure_port(listen)
    except RuntimeError:
        raise InputError(f"listen: cannot listen on {listen}; is another server using the port?") from None
    return f"{listen.rpartition(':')[0]}:{port}"
