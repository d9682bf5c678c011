"""Keeping a library's printing off standard output, in one thread only."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock, get_ident
from typing import Any

_lock = Lock()
_silent: set[int] = set()


class _Filter:
    """Stands in for a stream, and drops what the silent threads write."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return len(text) if get_ident() in _silent or self.stream is None else int(self.stream.write(text))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


# One for good: `print` in another thread holds no reference of its own to the stream that it is writing to.
_filter = _Filter(None)


@contextmanager
def silenced() -> Iterator[None]:
    """CasADi prints through `sys.stdout`, which all threads share. It is put back when the last thread leaves."""
    with _lock:
        if not _silent and sys.stdout is not _filter:
            _filter.stream = sys.stdout
            sys.stdout = _filter
        _silent.add(get_ident())
    try:
        yield
    finally:
        with _lock:
            _silent.discard(get_ident())
            if not _silent and sys.stdout is _filter:
                sys.stdout = _filter.stream
