"""Processes that build and review designs. A step never waits for one, and one that dies fails only its request."""

import asyncio
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from threading import Condition, Event, Thread, Timer
from typing import Any, TypeVar

from mpc_service.errors import LimitError
from mpc_service.wire import RELEASE

T = TypeVar("T")

_IDLE_SECONDS = 60
_PATIENCE_SECONDS = 0.2
_BUILD_SECONDS = 120


class WorkerDiedError(Exception):
    """The process ended, or ran out of memory, before it answered."""


def own_group() -> dict[str, Any]:
    """The options of a process that Ctrl-C at the terminal does not reach."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"process_group": 0}


class _Worker:
    """Runs `worker.py`. Only these pipes carry pickles; a request crosses them as the bytes of its message."""

    def __init__(self, niceness: int) -> None:
        command = [sys.executable, "-P", "-m", "mpc_service.server.worker", RELEASE, str(niceness), str(os.getpid())]
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        environment = os.environ | one_thread | {"PYTHONPATH": os.pathsep.join(sys.path)}
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, **own_group()
        )
        self.last_used = time.monotonic()

    def call(self, job: Callable[..., Any], arguments: tuple[object, ...]) -> Any:
        """What the job returned, or the exception that it raised."""
        assert self.process.stdin
        assert self.process.stdout
        try:
            pickle.dump((job, arguments), self.process.stdin)
            self.process.stdin.flush()
            outcome = pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise WorkerDiedError(f"its process ended with status {self.end()}, as when memory runs out") from None
        if isinstance(outcome, MemoryError):
            raise WorkerDiedError("its process ran out of memory")
        self.last_used = time.monotonic()
        return outcome

    def end(self) -> int:
        self.process.kill()
        with suppress(OSError), self.process:  # closes the pipes, and waits
            pass
        return self.process.wait()


class Pool:
    """Grows by one worker when jobs have waited a while. Its queues bound how many there are.

    A job takes whichever worker is free first, because a new one needs most of a second for its imports.
    """

    def __init__(self, niceness: int = 0) -> None:
        self._niceness = niceness
        self._changed = Condition()
        self._closed = False
        self._idle: list[_Worker] = []
        self._busy: dict[Event, _Worker] = {}
        self._starting: _Worker | None = None
        self._failure: WorkerDiedError | None = None
        self._waited = 0.0

    def call(self, abandoned: Event, job: Callable[..., T], arguments: tuple[object, ...], seconds: float = 0) -> T:
        """Run a job, and wait for it. The calling thread must last, for Linux ends a worker with its parent thread."""
        worker = self._take(abandoned)
        began = time.monotonic()
        alarm = Timer(seconds, self.abandon, [abandoned])
        if seconds:
            alarm.start()
        try:
            outcome: T | Exception = worker.call(job, arguments)
        except BaseException:
            self.abandon(abandoned)
            worker.end()
            if 0 < seconds <= time.monotonic() - began:
                raise LimitError(
                    f"spec: its design took more than the limit of {seconds:g} s; use fewer states or a shorter horizon"
                ) from None
            raise
        finally:
            alarm.cancel()
        with self._changed:
            if self._busy.pop(abandoned, None):
                self._idle.append(worker)
                self._changed.notify()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def abandon(self, abandoned: Event) -> None:
        """End the job that was given this event, with its process."""
        with self._changed:
            abandoned.set()
            if worker := self._busy.pop(abandoned, None):
                worker.process.kill()

    def shrink(self, keep: int) -> None:
        """Give back the memory of a worker that has long been idle, if more than `keep` are."""
        with self._changed:
            if len(self._idle) > keep and time.monotonic() - self._idle[0].last_used > _IDLE_SECONDS:
                self._idle.pop(0).end()

    def close(self) -> None:
        """End every worker."""
        with self._changed:
            self._closed = True
            for worker in filter(None, (*self._busy.values(), self._starting)):
                worker.process.kill()
            while self._idle:
                self._idle.pop().end()

    def _take(self, abandoned: Event) -> _Worker:
        with self._changed:
            while not (self._closed or abandoned.is_set()):
                self._idle = [each for each in self._idle if each.process.poll() is None]
                if self._idle:
                    self._busy[abandoned] = worker = self._idle.pop()
                    return worker
                if failure := self._failure:
                    self._failure = None
                    raise failure
                if not self._starting and (not self._busy or self._waited > _PATIENCE_SECONDS):
                    self._starting = _Worker(self._niceness)
                    Thread(target=self._await_start, args=[self._starting], daemon=True).start()
                began = time.monotonic()
                self._changed.wait(_PATIENCE_SECONDS)
                self._waited += time.monotonic() - began
        raise WorkerDiedError("it was called off")

    def _await_start(self, worker: _Worker) -> None:
        failure = None
        try:
            worker.call(int, ())
        except WorkerDiedError as error:
            failure = error
        with self._changed:
            self._starting = None
            self._waited = 0.0
            self._failure = failure
            self._idle.append(worker)
            self._changed.notify()


class Queue:
    """One kind of job, of which `at_once` run and up to `longest` may be unanswered.

    A job ends with its caller, and after `seconds` if they are given.
    """

    def __init__(self, kind: str, pool: Pool, at_once: int, longest: float, seconds: float = 0) -> None:
        self._kind, self._pool, self._longest, self._seconds = kind, pool, longest, seconds
        self._threads = ThreadPoolExecutor(at_once, kind)
        self._length = 0

    def prepare(self) -> Future[int]:
        """Start a worker. The result is done when that is ready."""
        return self._threads.submit(self._pool.call, Event(), int, ())

    async def run(self, job: Callable[..., T], *arguments: object) -> T:
        """The result of one of the functions in `jobs`. Raises WorkerDiedError."""
        if self._length >= self._longest:
            raise LimitError(f"request: the server has its limit of {self._longest} {self._kind} waiting; try later")
        abandoned = Event()
        self._length = self._length + 1
        try:
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._threads, self._pool.call, abandoned, job, arguments, self._seconds)
        except asyncio.CancelledError:
            self._pool.abandon(abandoned)
            raise
        finally:
            self._length -= 1


class Workers:
    """Each kind of job has its own queue, so that no re-tune waits behind a review, and no plant behind either."""

    def __init__(self) -> None:
        self._building = Pool()
        self._reviewing = Pool(niceness=10)
        self.loaders = min(os.cpu_count() or 1, 8)
        self.loads = Queue("loads", self._building, self.loaders, float("inf"))  # at most one for each controller
        self.designs = Queue("designs", self._building, 3, 256, _BUILD_SECONDS)
        self.reviews = Queue("reviews", self._reviewing, 2, 32)

    def shrink(self) -> None:
        """Keep one worker ready for the next re-tune."""
        self._building.shrink(keep=1)
        self._reviewing.shrink(keep=0)

    def close(self) -> None:
        """End every worker."""
        self._building.close()
        self._reviewing.close()
