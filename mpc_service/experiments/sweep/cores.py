"""Running cases in processes on this machine.

The standard pools either hang or fail every case under way when one process dies. Here each worker has its own
pipe, so a death is charged to one case, and a worker ends by itself when the sweep is killed.
"""

import multiprocessing
import signal
from collections import Counter, deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from mpc_service.experiments.sweep.evaluation import ATTEMPTS, LOST, Result, evaluate
from mpc_service.experiments.sweep.plan import Case, Plan


def on_cores(plan: Plan, cases: Sequence[Case], workers: int) -> Generator[tuple[Case, Result]]:
    """Each case with its result, as they finish."""
    waiting = deque(cases)
    deaths = Counter[Case]()
    busy: dict[Any, _Worker] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker = _Worker(plan)
                busy[worker.pipe] = worker
                worker.begin(waiting.popleft())
            for pipe in wait(list(busy)):
                worker = busy[pipe]
                case, result = worker.case, worker.result()
                if result and waiting:
                    worker.begin(waiting.popleft())
                else:
                    busy.pop(pipe).close()
                deaths[case] += result is None
                if result or deaths[case] == ATTEMPTS:
                    yield case, result or LOST
                else:
                    waiting.appendleft(case)
    finally:
        for worker in busy.values():
            worker.close()


class _Worker:
    case: Case

    def __init__(self, plan: Plan) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()
        self._send(plan)

    def begin(self, case: Case) -> None:
        self.case = case
        self._send(case)

    def result(self) -> Result | None:
        """None if the process has died."""
        try:
            result: Result = self.pipe.recv()
        except (EOFError, OSError):
            return None
        return result

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()

    def _send(self, message: Plan | Case) -> None:
        with suppress(OSError):  # a death shows in `result`
            self.pipe.send(message)


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the sweep, which then ends its workers
    with suppress(EOFError, OSError):
        plan = pipe.recv()
        while True:
            pipe.send(evaluate(plan, pipe.recv()))
