"""What a server does between calls."""

import asyncio
import gc
import logging
from collections.abc import Awaitable, Callable

from grpc_health.v1 import health, health_pb2

from mpc_service.errors import Error
from mpc_service.server.access import Tokens
from mpc_service.server.logs import log
from mpc_service.server.registry import Registry
from mpc_service.wire import SERVICE

_SECONDS = 1.0


def start_upkeep(
    registry: Registry, tokens: Tokens | None, checks: "health.aio.HealthServicer"
) -> asyncio.Future[object]:
    """Start the chores, which go on until the result is cancelled."""
    store, writer = registry.store, registry.writer

    reachable = True

    async def tend_store() -> None:
        nonlocal reachable
        try:
            await asyncio.to_thread(store.flush)
            while await writer.run(store.tidy):
                await asyncio.sleep(0.005)
        except Exception:
            reachable = False
            raise
        reachable = True

    async def report_health() -> None:
        """A chore of its own, since the store may keep the other waiting."""
        answer = health_pb2.HealthCheckResponse
        for service in ("", SERVICE.full_name):
            await checks.set(service, answer.SERVING if reachable and writer.up else answer.NOT_SERVING)

    async def read_tokens() -> None:
        if tokens:
            await asyncio.to_thread(tokens.reload)

    frozen = -1

    async def tend_memory() -> None:
        """A garbage collection that walked thousands of designs would hold up every step."""
        nonlocal frozen
        await asyncio.to_thread(registry.workers.shrink)
        if len(registry.hosted) // 100 > frozen:
            frozen = len(registry.hosted) // 100
            gc.collect()
            gc.freeze()

    chores = {"store": tend_store, "health": report_health, "tokens": read_tokens, "memory": tend_memory}
    if registry.on_demand:
        loading = _repeat("letting go", registry.let_go, store.shared, 5 * _SECONDS)
    else:
        loading = _repeat("loading", registry.catch_up, store.shared)
    return asyncio.ensure_future(asyncio.gather(*map(_repeat, chores, chores.values()), loading))


async def _repeat(name: str, chore: Callable[[], Awaitable[None]], again: bool = True, pause: float = _SECONDS) -> None:
    """Each failure is logged once, and so is the recovery."""
    trouble = ""
    while True:
        before = trouble
        trouble = ""
        try:
            await chore()
        except Exception as error:  # noqa: BLE001 - a chore must outlive any failure
            if (trouble := str(error)) != before:
                unexpected = None if isinstance(error, Error | OSError) else error
                log(f"{name} failed", logging.ERROR, failure=unexpected, cause=trouble)
        if before and not trouble:
            log(f"{name} recovered")
        if not (again or trouble):
            return
        await asyncio.sleep(pause)
