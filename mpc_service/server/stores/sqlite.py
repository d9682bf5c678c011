"""A store in one SQLite file, for one server."""

import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import compress
from pathlib import Path
from typing import Any

from mpc_service.errors import InputError, UnavailableError
from mpc_service.server.stores.base import PRUNE_EVERY, Cursor, Store, create_tables, prune, require_known_format
from mpc_service.server.stores.rows import Write

_OLDEST = (3, 24)  # the first with ON CONFLICT
_UPDATE = (
    "UPDATE mpc_controllers SET version = ?, revision = ?, sequence = ?, manual = ?, state = ?, move = ?, "
    "request_id = ?, step_time = ? WHERE id = ? AND version = ?"
)
_HISTORY = "INSERT INTO mpc_history VALUES (?, ?, ?, ?, ?)"


class SqliteStore(Store):
    """Writes go to the write-ahead log, so they survive the process and readers never hold them up."""

    def __init__(self, location: str, kept: int, fsync: bool) -> None:
        if sqlite3.sqlite_version_info < _OLDEST:
            raise InputError(
                f"store: needs SQLite {_OLDEST[0]}.{_OLDEST[1]} or later, and this Python has "
                f"{sqlite3.sqlite_version}; use another Python, or PostgreSQL"
            )
        self.kept = kept
        self.waits = fsync
        self._writing_thread = None if self.waits else threading.get_ident()
        self._path = Path(location).expanduser().resolve()
        self._reading = threading.Lock()
        self._flushing = threading.Lock()
        with ExitStack() as opened:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._writer = opened.enter_context(closing(self._connect(self._path)))
                self._is_laid_out(location)
                self._claim(opened, location)
                self._writer.execute("PRAGMA journal_mode = WAL")
                self._writer.execute(f"PRAGMA synchronous = {'FULL' if fsync else 'NORMAL'}")
                self._writer.execute("PRAGMA cache_size = -32000")  # kB: a page or two for each controller
                # `flush` does the checkpoints, off the event loop. This bounds the log if it never catches up.
                self._writer.execute("PRAGMA wal_autocheckpoint = 30000")
                if not self._is_laid_out(location):
                    with self._transaction() as cursor:
                        create_tables(cursor, "INTEGER PRIMARY KEY AUTOINCREMENT", "BLOB")
                self._reader = opened.enter_context(closing(self._connect(self._path)))
                self._flusher = opened.enter_context(closing(self._connect(self._path)))
            except (sqlite3.Error, OSError) as failure:
                raise InputError(f"store: cannot open {location}: {failure}") from None
            self._opened = opened.pop_all()

    def commit(self, writes: Sequence[Write]) -> list[bool]:
        with self._transaction() as cursor:
            applied = self._update([(*row[3:], row.id, row.version - 1) for row, _, _, _ in writes])
            stored = list(compress(writes, applied))
            self._writer.executemany(_HISTORY, [(row.id, *step) for row, step, _, _ in stored if step])
            for row, _, revision, request in stored:
                if revision:
                    cursor.execute("INSERT INTO mpc_revisions VALUES (?, ?, ?, ?)", (row.id, *revision))
                if request:
                    cursor.execute("INSERT INTO mpc_requests VALUES (?, ?, ?)", (request, row.revision, time.time()))
                if row.sequence > self.kept and (row.version + row.id) % PRUNE_EVERY == 0:
                    prune(cursor, row.id, row.sequence - self.kept)
        return applied

    def _update(self, rows: list[tuple[object, ...]]) -> list[bool]:
        """Which of the rows followed their stored versions. Nearly always all do, and one statement shows it."""
        if (count := self._writer.executemany(_UPDATE, rows).rowcount) in (0, len(rows)):
            return [count > 0] * len(rows)
        self._writer.rollback()
        self._writer.execute("BEGIN IMMEDIATE")
        return [self._writer.execute(_UPDATE, each).rowcount == 1 for each in rows]

    def flush(self) -> None:
        try:
            with self._flushing:
                self._flusher.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        except sqlite3.Error as failure:
            raise _cannot_write(failure) from None

    def close(self) -> None:
        with self._reading, self._flushing:
            self._opened.close()

    @staticmethod
    def _connect(path: Path) -> sqlite3.Connection:
        return sqlite3.connect(path, isolation_level=None, check_same_thread=False, timeout=0.05)

    def _is_laid_out(self, location: str) -> bool:
        tables = {name for (name,) in self._writer.execute("SELECT name FROM sqlite_master")}
        if tables and "mpc_format" not in tables:
            raise InputError(f"store: {location} is another program's database; choose another file")
        if tables:
            require_known_format(self._writer.cursor(), location)
        return bool(tables)

    def _claim(self, opened: ExitStack, location: str) -> None:
        """Hold a lock for as long as this process lives. SQLite's own locking works on every system."""
        lock = opened.enter_context(closing(self._connect(self._path.with_name(f"{self._path.name}-lock"))))
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise InputError(f"store: another server is using {location}; stop it, or choose another file") from None

    @contextmanager
    def _transaction(self) -> Iterator[Cursor]:
        try:
            with self._writer:
                yield self._writer.execute("BEGIN IMMEDIATE")
        except sqlite3.Error as failure:
            raise _cannot_write(failure) from None

    def _query(self, sql: str, *parameters: object) -> list[Any]:
        try:
            if threading.get_ident() == self._writing_thread:  # it must not wait behind a long read
                return self._writer.execute(sql, parameters).fetchall()
            with self._reading:
                return self._reader.execute(sql, parameters).fetchall()
        except sqlite3.Error as failure:
            raise UnavailableError(f"store: cannot read: {failure}") from None


def _cannot_write(failure: sqlite3.Error) -> UnavailableError:
    return UnavailableError(
        f"store: cannot write: {failure}" + ("; is the disk full?" if "I/O" in str(failure) else "")
    )
