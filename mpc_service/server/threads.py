"""Work that must stay off the event loop. Each kind has threads of its own, so that no step queues behind it."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from mpc_service.server.stores.base import Store

T = TypeVar("T")

_READING = ThreadPoolExecutor(2, "read")
_STEPPING = ThreadPoolExecutor(64, "step")  # many, so that a short step shares the cores with long ones
_PATIENCE_SECONDS = 0.05  # for each piece of work that is sharing the interpreter
_turn = asyncio.Lock()
_running: set[asyncio.Future[Any]] = set()


def reading(work: Callable[..., T], *arguments: object) -> Awaitable[T]:
    """Read the store for a caller other than a plant."""
    return asyncio.get_running_loop().run_in_executor(_READING, work, *arguments)


async def looking_up(store: Store, read: Callable[..., T], *arguments: object) -> T:
    """Read one row for a plant. Unless the store waits for a disk or a network, a thread would take far longer."""
    return await asyncio.to_thread(read, *arguments) if store.waits else read(*arguments)


async def stepping(work: Callable[..., T], *arguments: object) -> T:
    """Compute for one controller, with a design that is large.

    Threads that compute together only fight for the interpreter's lock, and starve the event loop. So each piece of
    work waits until the one before has ended, or has proved so long that nothing should wait for it.
    """
    async with _turn:
        running = asyncio.get_running_loop().run_in_executor(_STEPPING, work, *arguments)
        _running.add(running)
        running.add_done_callback(_running.discard)
        await asyncio.wait([running], timeout=_PATIENCE_SECONDS * min(len(_running), 4))
    return await running


async def to_the_end(work: Coroutine[Any, Any, T]) -> T:
    """Let `work` finish even if the caller is cancelled, and keep the caller, with its locks, until then."""
    running = asyncio.ensure_future(work)
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        await asyncio.gather(running, return_exceptions=True)
        raise
