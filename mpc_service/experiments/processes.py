"""Child processes that do not outlive the block that started them."""

import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from mpc_service.errors import UnavailableError

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_GRACE = 5  # seconds between asking a process to stop and killing it


@contextmanager
def interruptible() -> Iterator[None]:
    """Make SIGTERM and SIGHUP unwind the stack as Ctrl-C does. A second signal cannot cut clean-up short."""
    stopping = False

    def stop(number: int, _: FrameType | None) -> None:
        nonlocal stopping
        if not stopping:
            stopping = True
            raise SystemExit(128 + number)

    # A signal that is ignored, as under nohup, stays so.
    numbers = [number for number in _STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    on_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, stop) for number in numbers if on_main_thread}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class Child:
    """`python -m ARGUMENTS`, with pipes for its input and output and a file for its errors."""

    def __init__(self, role: str, log: Path, *arguments: str) -> None:
        self._role, self._log = role, log
        with log.open("wb") as errors:
            # -P keeps files in the working directory from standing in for installed modules.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
            )
        assert self._process.stdin and self._process.stdout  # noqa: PT018
        self.pid = self._process.pid
        self.input = self._process.stdin
        self.output = self._process.stdout

    def failure(self) -> UnavailableError:
        """The error to raise when the process has stopped answering."""
        self.close()
        last = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        return UnavailableError(f"the {self._role} process stopped: {last or f'exit code {self._process.returncode}'}")

    def close(self) -> None:
        """Stop the process, and wait until it has gone."""
        try:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_GRACE)
        finally:
            self._process.kill()
            self._process.wait()
            self.output.close()
            with suppress(OSError):
                self.input.close()
