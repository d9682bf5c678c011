"""The tables of a store, and the SQL that every database runs on them."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from mpc_service.errors import InputError
from mpc_service.server.stores.rows import RevisionRow, Row, Step, Write

FORMAT_VERSION = 3

_TABLES = (
    "CREATE TABLE mpc_format (version INTEGER NOT NULL)",
    """CREATE TABLE mpc_controllers (
        id {key}, name TEXT NOT NULL UNIQUE, sample_time DOUBLE PRECISION NOT NULL, version BIGINT NOT NULL,
        revision BIGINT NOT NULL, sequence BIGINT NOT NULL, manual INTEGER NOT NULL, state {bytes} NOT NULL,
        move {bytes} NOT NULL, request_id {bytes} NOT NULL, step_time DOUBLE PRECISION NOT NULL)""",
    """CREATE TABLE mpc_revisions (
        controller BIGINT NOT NULL, number BIGINT NOT NULL, etag TEXT NOT NULL, revision {bytes} NOT NULL,
        PRIMARY KEY (controller, number))""",
    """CREATE TABLE mpc_history (
        controller BIGINT NOT NULL, sequence BIGINT NOT NULL, time DOUBLE PRECISION NOT NULL,
        sample {bytes} NOT NULL, move {bytes} NOT NULL, PRIMARY KEY (controller, sequence))""",
    # What has been carried out, so that neither a retry nor a server that wakes up late does it again.
    "CREATE TABLE mpc_requests (id {bytes} PRIMARY KEY, revision BIGINT NOT NULL, time DOUBLE PRECISION NOT NULL)",
    "CREATE INDEX mpc_requests_by_time ON mpc_requests (time)",
    # Controllers whose revisions and history have yet to be cleared away.
    "CREATE TABLE mpc_deleted (controller BIGINT PRIMARY KEY)",
)
_COLUMNS = ", ".join(Row._fields)
_ID = "SELECT id FROM mpc_controllers WHERE name = ?"  # SQLite has RETURNING only from 3.35
_REQUEST_SECONDS = 30 * 86_400

PRUNE_EVERY = 64
"""Old history goes at every so many changes of a controller."""
PRUNE_ROWS = 256
"""The most that goes at a time, so that no step waits long for it."""


class Cursor(Protocol):
    """The part of a DB-API cursor that a store uses. Parameters are marked with `?`."""

    @property
    def rowcount(self) -> int: ...
    def execute(self, sql: str, parameters: Sequence[Any] = ..., /) -> "Cursor": ...
    def fetchall(self) -> list[Any]: ...


class Store(ABC):
    """Every method raises UnavailableError if the database fails. One thread writes; any may read."""

    shared = False
    """Whether other servers may change it."""
    waits = True
    """Whether a write waits for a disk or a network, and so must run off the event loop."""
    kept: int
    """For how many samples each controller's history is kept."""

    @abstractmethod
    def commit(self, writes: Sequence[Write]) -> list[bool]:
        """Apply in one transaction each write that follows the stored version, and say which did."""

    @abstractmethod
    def _transaction(self) -> AbstractContextManager[Cursor]:
        """Commits at the end, or rolls back."""

    @abstractmethod
    def _query(self, sql: str, *parameters: object) -> list[Any]:
        """The rows of one SELECT."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the database."""

    @abstractmethod
    def flush(self) -> None:
        """Make what has been committed proof against a power cut. Any thread may call it."""

    def create(self, row: Row, revision: RevisionRow, request: bytes) -> Row | None:
        """Add a controller and return it with its id. None if the name is taken or the request was carried out."""
        sql = (
            f"INSERT INTO mpc_controllers ({', '.join(Row._fields[1:])}) VALUES ({', '.join('?' * len(row[1:]))}) "
            "ON CONFLICT (name) DO NOTHING"
        )
        with self._transaction() as cursor:
            if not _claim(cursor, request):
                return None
            if cursor.execute(sql, row[1:]).rowcount:
                ((identity,),) = cursor.execute(_ID, (row.name,)).fetchall()
                cursor.execute("INSERT INTO mpc_revisions VALUES (?, ?, ?, ?)", (identity, *revision))
                return row._replace(id=identity)
            cursor.execute("DELETE FROM mpc_requests WHERE id = ?", (request,))
        return None

    def delete(self, name: str, request: bytes) -> bool:
        """Remove a controller, and leave the rest of it to `tidy`. False if there was none."""
        with self._transaction() as cursor:
            if not _claim(cursor, request):
                return True
            for found in cursor.execute(_ID, (name,)).fetchall():
                if cursor.execute("DELETE FROM mpc_controllers WHERE id = ?", found).rowcount:
                    cursor.execute("INSERT INTO mpc_deleted VALUES (?)", found)
                    return True
            cursor.execute("DELETE FROM mpc_requests WHERE id = ?", (request,))
        return False

    def tidy(self) -> bool:
        """Clear away a little of what is no longer needed. True if there may be more."""
        with self._transaction() as cursor:
            for found in cursor.execute("SELECT controller FROM mpc_deleted LIMIT 1").fetchall():
                if not prune(cursor, found[0], 2**62):
                    cursor.execute("DELETE FROM mpc_revisions WHERE controller = ?", found)
                    cursor.execute("DELETE FROM mpc_deleted WHERE controller = ?", found)
                return True
            cursor.execute("DELETE FROM mpc_requests WHERE time < ?", (time.time() - _REQUEST_SECONDS,))
        return False

    def load(self, name: str) -> Row | None:
        """The controller of that name."""
        rows = self._query(f"SELECT {_COLUMNS} FROM mpc_controllers WHERE name = ?", name)
        return Row(*rows[0]) if rows else None

    def count(self) -> int:
        """The number of controllers."""
        return int(self._query("SELECT count(*) FROM mpc_controllers")[0][0])

    def designs(self) -> dict[str, tuple[int, int]]:
        """Each controller's id and revision, by name."""
        return {row[0]: row[1:] for row in self._query("SELECT name, id, revision FROM mpc_controllers")}

    def controllers(self, after: str, limit: int) -> list[tuple[Row, str]]:
        """The controllers whose names sort after `after`, each with its etag."""
        sql = (
            f"SELECT {', '.join(f'c.{each}' for each in Row._fields)}, coalesce(r.etag, '') FROM mpc_controllers c "
            "LEFT JOIN mpc_revisions r ON r.controller = c.id AND r.number = c.revision "
            "WHERE c.name > ? ORDER BY c.name LIMIT ?"
        )
        return [(Row(*row[:-1]), row[-1]) for row in self._query(sql, after, limit)]

    def revisions(self, controller: int, after: int, limit: int) -> list[RevisionRow]:
        """The revisions after number `after`."""
        sql = "SELECT number, etag, revision FROM mpc_revisions WHERE controller = ? AND number > ?"
        return [RevisionRow(*row) for row in self._query(f"{sql} ORDER BY number LIMIT ?", controller, after, limit)]

    def carried_out(self, request: bytes) -> int | None:
        """None if the request is new, or else the revision that a re-tune made."""
        rows = self._query("SELECT revision FROM mpc_requests WHERE id = ?", request) if request else []
        return int(rows[0][0]) if rows else None

    def history(self, row: Row, after: int, limit: int) -> list[Step]:
        """The steps that are kept after sequence number `after`."""
        sql = "SELECT sequence, time, sample, move FROM mpc_history WHERE controller = ? AND sequence > ?"
        after = max(after, row.sequence - self.kept)
        return [Step(*step) for step in self._query(f"{sql} ORDER BY sequence LIMIT ?", row.id, after, limit)]


def _claim(cursor: Cursor, request: bytes) -> bool:
    """Note a request as carried out. False if it has been already."""
    sql = "INSERT INTO mpc_requests VALUES (?, 0, ?) ON CONFLICT DO NOTHING"
    return not request or cursor.execute(sql, (request, time.time())).rowcount == 1


def prune(cursor: Cursor, controller: int, up_to: int) -> int:
    """Remove some of the oldest steps, up to a sequence number, and return how many."""
    oldest = f"SELECT sequence FROM mpc_history WHERE controller = ? AND sequence <= ? ORDER BY 1 LIMIT {PRUNE_ROWS}"
    sql = f"DELETE FROM mpc_history WHERE controller = ? AND sequence IN ({oldest})"
    return cursor.execute(sql, (controller, controller, up_to)).rowcount


def create_tables(cursor: Cursor, key: str, binary: str) -> None:
    """Lay out an empty database, given its types for a generated key and for bytes."""
    for table in _TABLES:
        cursor.execute(table.format(key=key, bytes=binary))
    cursor.execute("INSERT INTO mpc_format VALUES (?)", (FORMAT_VERSION,))


def require_known_format(cursor: Cursor, location: str) -> None:
    """Refuse a database that a newer release wrote, and mark an older one so that its release refuses it from now on.

    All have the same tables. Old states are read as they are, and each is replaced at its controller's next step.
    """
    versions = [version for (version,) in cursor.execute("SELECT version FROM mpc_format").fetchall()]
    if versions in ([1], [2]):
        cursor.execute("UPDATE mpc_format SET version = ?", (FORMAT_VERSION,))
    elif versions != [FORMAT_VERSION]:
        raise InputError(
            f"store: {location} has format version {versions[0] if versions else 'none'}, and this release "
            f"reads {FORMAT_VERSION}; upgrade mpc-service"
        )
