"""A store in a PostgreSQL database, which several servers may share."""

import re
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from mpc_service.errors import InputError, UnavailableError
from mpc_service.server.stores import base
from mpc_service.server.stores.base import Cursor, Store
from mpc_service.server.stores.rows import Write

_DEFAULTS = {
    "connect_timeout": 2,
    "tcp_user_timeout": 3000,
    "keepalives_idle": 5,
    "application_name": "mpc-service",
    "target_session_attrs": "read-write",  # of several hosts, the primary
}
# A frozen server must not keep a lock for long.
_SETTINGS = (
    "idle_in_transaction_session_timeout = '700ms'",
    "statement_timeout = '20s'",
    "jit = off",
    "enable_seqscan = off",
)
_ISOLATION = "ISOLATION LEVEL READ COMMITTED"  # a compare-and-swap must see the latest commit
_LAYOUT_LOCK = 0x6D7063
_SILENCE_SECONDS, _POLL_SECONDS = 5, 0.1
_AWAITING_STANDBY = """
SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND datname = current_database()
AND usename = current_user AND query_start < now() - interval '2 seconds'
"""

# One statement is one round trip, and holds no lock while it waits for this server. Locking in the order of
# the ids keeps two servers from a deadlock.
_COMMIT = f"""
WITH write AS (
    SELECT * FROM unnest(
        %b::bigint[], %b::bigint[], %b::bigint[], %b::bigint[], %b::integer[], %b::bytea[], %b::bytea[], %b::bytea[],
        %b::float8[], %b::bytea[], %b::bytea[], %b::text[], %b::bytea[], %b::bytea[]
    ) WITH ORDINALITY AS given(
        id, version, revision, sequence, manual, state, move, request_id,
        step_time, sample, recorded, etag, document, request, place)
), locked AS (
    SELECT id FROM mpc_controllers WHERE id = ANY (ARRAY(SELECT id FROM write)) ORDER BY id FOR UPDATE
), applied AS (
    UPDATE mpc_controllers c
    SET (version, revision, sequence, manual, state, move, request_id, step_time)
        = (w.version, w.revision, w.sequence, w.manual, w.state, w.move, w.request_id, w.step_time)
    FROM write w WHERE c.id = w.id AND c.version = w.version - 1 AND (SELECT count(*) FROM locked) > 0
    RETURNING w.*
), steps AS (
    INSERT INTO mpc_history SELECT id, sequence, step_time, sample, recorded FROM applied WHERE sample <> ''
), revisions AS (
    INSERT INTO mpc_revisions SELECT id, revision, etag, document FROM applied WHERE etag <> ''
), requests AS (
    INSERT INTO mpc_requests SELECT request, revision, %b::float8 FROM applied WHERE request <> ''
), pruned AS (
    DELETE FROM mpc_history WHERE ctid = ANY (ARRAY(
        SELECT old.ctid FROM applied a, LATERAL (
            SELECT ctid FROM mpc_history WHERE controller = a.id AND sequence <= a.sequence - %b::bigint
            ORDER BY sequence LIMIT {base.PRUNE_ROWS}
        ) old WHERE mod(a.version + a.id, {base.PRUNE_EVERY}) = 0))
)
SELECT place FROM applied
"""


class _Cursor(psycopg.Cursor[Any]):
    def execute(self, query: Any, params: Any = None, **options: Any) -> "_Cursor":
        return super().execute(query.replace("?", "%s"), params, **options)


class _Connection(psycopg.Connection[Any]):
    """Gives up on a database that has gone silent. TCP's timeouts see only a machine that has."""

    pooled = False
    """Whether a pooler such as PgBouncer lends its session to other clients between transactions."""

    def wait(self, gen: Any, *_: Any, **__: Any) -> Any:
        return super().wait(self._unless_silent(gen), _POLL_SECONDS)

    def _unless_silent(self, exchange: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        # Counting polls leaves out any time for which this server was itself frozen.
        ready = None
        silent_polls = 0
        while silent_polls * _POLL_SECONDS < _SILENCE_SECONDS:
            try:
                awaited = exchange.send(ready)
            except StopIteration as end:
                return end.value
            ready = yield awaited
            silent_polls = 0 if ready else silent_polls + 1
        # A commit is never cancelled: PostgreSQL would report success for one that its standby has not received.
        raise psycopg.OperationalError(f"the database has not answered for {_SILENCE_SECONDS} s")


class PostgresqlStore(Store):
    """Connections are opened as they are needed, so service resumes when the database does."""

    shared = True

    def __init__(self, url: str, kept: int, fsync: bool) -> None:
        self.kept = kept
        self._options: dict[str, Any] = _DEFAULTS | _parsed(url)
        settings = (*_SETTINGS, "synchronous_commit = on") if fsync else _SETTINGS
        self._begin = "; SET LOCAL ".join((f"BEGIN {_ISOLATION}", *settings))
        self._set_session = "; SET ".join((f"SET SESSION CHARACTERISTICS AS TRANSACTION {_ISOLATION}", *settings))
        self._idle: list[_Connection] = []
        self._in_doubt = False
        with self._transaction() as cursor:
            cursor.execute("SET LOCAL idle_in_transaction_session_timeout = '10s'")
            cursor.execute("SELECT pg_advisory_xact_lock(?)", (_LAYOUT_LOCK,))
            sql = "SELECT 1 FROM pg_tables WHERE tablename = 'mpc_format' AND schemaname = ANY (current_schemas(false))"
            if cursor.execute(sql).fetchall():
                base.require_known_format(cursor, "the database")
            else:
                base.create_tables(cursor, "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY", "BYTEA")

    def commit(self, writes: Sequence[Write]) -> list[bool]:
        rows = [
            (row.id, *row[3:], *(step[2:] if step else (b"", b"")), *(revision[1:] if revision else ("", b"")), request)
            for row, step, revision, request in writes
        ]
        with self._connection("write") as connection:
            columns = [list(column) for column in zip(*rows, strict=True)]
            applied = {place for (place,) in connection.execute(_COMMIT, [*columns, time.time(), self.kept])}
        return [place in applied for place in range(1, len(writes) + 1)]

    def flush(self) -> None:
        """The database does this at each commit, so only ask whether any server's commit is stuck."""
        self._in_doubt = stuck = bool(self._query(_AWAITING_STANDBY))
        if stuck:
            raise UnavailableError("store: cannot write: a commit is waiting for PostgreSQL's synchronous standby")

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().close()

    def _connect(self) -> _Connection:
        connection = _Connection.connect(autocommit=True, cursor_factory=_Cursor, **self._options)
        try:
            # A pooler makes up the process id that it greets a client with.
            if connection.execute("SELECT pg_backend_pid()").fetchall() == [(connection.info.backend_pid,)]:
                connection.execute(self._set_session)
            else:
                connection.pooled = True
                connection.prepare_threshold = None
        except psycopg.Error:
            connection.close()
            raise
        return connection

    @contextmanager
    def _connection(self, purpose: str, transaction: bool = False) -> Iterator[_Connection]:
        """A connection with our settings in force. Behind a pooler they last for one transaction."""
        if purpose == "write" and self._in_doubt:
            self.flush()  # or else each attempt would leave one more of the database's processes waiting
        connection = None
        try:
            with suppress(IndexError):
                connection = self._idle.pop()
            connection = connection or self._connect()
            if transaction := transaction or connection.pooled:
                connection.execute(self._begin, prepare=False)
            yield connection
            if transaction:
                connection.commit()
        except BaseException as failure:
            if connection:
                connection.close()
            if not isinstance(failure, psycopg.Error):
                raise
            self.close()  # after a restart of the database, the others are dead too
            self._in_doubt = True
            cause = str(failure).partition("\n")[0]
            raise UnavailableError(f"store: cannot {purpose}: {cause}") from None
        self._idle.append(connection)

    @contextmanager
    def _transaction(self) -> Iterator[Cursor]:
        with self._connection("write", transaction=True) as connection:
            yield connection.cursor()

    def _query(self, sql: str, *parameters: object) -> list[Any]:
        with self._connection("read") as connection:
            return connection.execute(sql, parameters, binary=True).fetchall()


def _parsed(url: str) -> dict[str, Any]:
    """The library's own messages can quote the URL, or take part of a password for the host."""
    with suppress(psycopg.Error, UnicodeError):
        if re.fullmatch(r"\w+://([^/@]*@)?[^@]*", url):
            options = conninfo_to_dict(url)
            if re.fullmatch(r"[\d,]*", str(options.get("port", ""))):
                return options
    raise InputError(
        "store: must read like postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with any @, / or % in the password "
        "percent-encoded"
    )
