"""Writing to the store from the event loop, with the commits that are ready together in one transaction."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from mpc_service.errors import UnavailableError
from mpc_service.server.logs import log
from mpc_service.server.stores.base import Store
from mpc_service.server.stores.rows import Write

T = TypeVar("T")

_STALL_SECONDS, _POLLS = 2, 8


class Writer:
    """The one path by which a server changes its store."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._thread = ThreadPoolExecutor(1, "writer") if store.waits else None
        self._pending: list[tuple[Write, asyncio.Future[bool]]] = []
        self._flushing: asyncio.Task[None] | None = None
        self._failed_at: float | None = None
        self._turn = asyncio.Lock()
        self._stalled: asyncio.Future[Any] | None = None

    @property
    def up(self) -> bool:
        """False while a write hangs, and for a while after a failed commit, unless one has succeeded since."""
        return not self._stalled and (self._failed_at is None or time.monotonic() - self._failed_at > 5)

    def require_settled(self) -> None:
        """Raise UnavailableError while a write hangs. It may yet be stored, so what is read now must not be cached."""
        if self._stalled:
            raise UnavailableError(f"store: cannot write: a commit has been waiting for more than {_STALL_SECONDS} s")

    async def commit(self, write: Write) -> bool:
        """Store a write. False if the stored version was not the one before it."""
        if not self._thread:
            return self.commit_now([write])[0]
        self._pending.append((write, done := _Outcome()))
        self._flushing = self._flushing or asyncio.create_task(self._flush())
        return await done

    async def run(self, change: Callable[..., T], *arguments: object) -> T:
        """Call one of the store's writing methods. If it hangs, it runs on, and its caller and the next are refused."""
        if self._thread is None:
            return change(*arguments)
        async with self._turn:
            self.require_settled()
            running = asyncio.get_running_loop().run_in_executor(self._thread, change, *arguments)
            # Counting polls leaves out any time for which this server was itself frozen.
            for _ in range(_POLLS):
                await asyncio.wait([running], timeout=_STALL_SECONDS / _POLLS)
                if running.done():
                    break
            else:
                self._stalled = running
                running.add_done_callback(self._settle)
                log("commit hangs", logging.ERROR, seconds=_STALL_SECONDS)
                self.require_settled()
            return running.result()

    def _settle(self, write: asyncio.Future[Any]) -> None:
        self._stalled = None
        if write.exception():
            self._failed_at = time.monotonic()
        elif self._failed_at is None:
            log("commit recovered")

    async def close(self) -> None:
        """Finish the writes that are under way."""
        if self._flushing:
            await self._flushing
        if self._thread:
            self._thread.shutdown()

    async def _flush(self) -> None:
        while self._pending:
            group = self._pending
            self._pending = []
            try:
                results = await self.run(self.commit_now, [write for write, _ in group])
            except Exception as error:  # noqa: BLE001 - each waiter raises it
                for _, done in group:
                    done.set_exception(error)
            else:
                for (_, done), applied in zip(group, results, strict=True):
                    done.set_result(applied)
        self._flushing = None

    def commit_now(self, writes: list[Write]) -> list[bool]:
        """The store's commit, with a log of when it starts and stops failing."""
        try:
            results = self._store.commit(writes)
        except UnavailableError as error:
            if self._failed_at is None:
                log("commit failed", logging.ERROR, cause=str(error))
            self._failed_at = time.monotonic()
            raise
        if self._failed_at is not None:
            self._failed_at = None
            log("commit recovered")
        return results


class _Outcome(asyncio.Future[bool]):
    """A write cannot be called back, so a cancelled caller still waits for it. A reload could miss it otherwise."""

    def cancel(self, msg: object = None) -> bool:
        return False
