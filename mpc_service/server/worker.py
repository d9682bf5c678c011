"""A worker process: it takes jobs from its standard input, and answers on its standard output."""

import copyreg
import ctypes
import os
import pickle
import signal
import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from struct import Struct
from threading import Thread
from typing import Any

import numpy as np

from mpc_service.errors import Error, UnavailableError

_PR_SET_PDEATHSIG = 1
_LARGE_BYTES = 2**16


def main(release: str, niceness: int, server: int) -> None:
    """Work until the server closes the pipe."""
    _end_with(server)
    with suppress(OSError):  # when memory runs out, Linux is to end this process and not the server
        Path("/proc/self/oom_score_adj").write_text("1000")
    if hasattr(os, "nice"):
        os.nice(niceness)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some solvers print

    import_module("mpc_service.server.jobs")
    from mpc_service.server.logs import log_to_stderr
    from mpc_service.wire import RELEASE

    log_to_stderr()
    copyreg.pickle(Struct, lambda each: (Struct, (each.format,)))
    # Protocol 5 saves the server a copy of a large array, but wraps a small one in three further objects.
    copyreg.pickle(np.ndarray, lambda each: each.__reduce_ex__(5 if each.nbytes > _LARGE_BYTES else 4))
    with suppress(EOFError, BrokenPipeError):
        while True:
            job, arguments = pickle.load(sys.stdin.buffer)
            if release != RELEASE:
                job = UnavailableError
                arguments = (f"release {RELEASE} was installed under this server; restart it",)
            answers.write(_answer(job, arguments))
            answers.flush()


def _answer(job: Any, arguments: tuple[object, ...]) -> bytes:
    try:
        return pickle.dumps(job(*arguments), pickle.HIGHEST_PROTOCOL)
    except Error as error:
        return pickle.dumps(error)
    except MemoryError:
        return pickle.dumps(MemoryError())
    except Exception:  # noqa: BLE001 - the server logs it
        return pickle.dumps(RuntimeError(traceback.format_exc()))


def _end_with(server: int) -> None:
    """Even with a killed one, and in the middle of a job."""

    def watch() -> None:
        if sys.platform == "win32":  # there a process keeps its parent's id for ever
            import _winapi

            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, server), _winapi.INFINITE)
        else:
            while os.getppid() == server:
                time.sleep(0.5)
        os._exit(1)

    if sys.platform == "linux":  # this needs no turn of the interpreter, which a long call may be holding
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    else:
        Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
