import csv
import resource
import sqlite3
from contextlib import closing

import psycopg
import pytest

import mpc_service
from mpc_service import Controller, InputError, UnavailableError
from mpc_service.server.stores import open_store
from mpc_service.server.stores.rows import RevisionRow, Row, Step, Write
from tests.support.rounding import ROUNDING
from tests.support.servers import Server, eventually, run
from tests.support.specs import column

READING = {"top": 96.2, "bottom": 0.4}


def query(store, sql):
    connect = psycopg.connect if isinstance(store, str) else sqlite3.connect
    with closing(connect(store)) as connection, connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else None


def test_history_is_bounded_and_a_delete_leaves_nothing(store):
    with Server(store, "--history", 10, "--fsync") as server, mpc_service.connect(server.address) as service:
        controller = service.create("column", column())
        moves = [controller.step(READING) for _ in range(200)]
        assert [each.move for each in service.history("column")] == moves[-10:]
        assert [each.move for each in service.history("column", after=197)] == moves[-3:]
        assert query(store, "SELECT count(*) FROM mpc_history") <= [(10 + 64,)]
        service.delete("column")
        for table in ("mpc_history", "mpc_revisions", "mpc_deleted"):
            assert eventually(lambda table=table: query(store, f"SELECT * FROM {table}") == [])


@pytest.mark.parametrize("stale", ["", "b", "ac", "abc"])
def test_of_a_batch_only_the_writes_that_follow_their_stored_versions_apply(store, stale):
    with closing(open_store(str(store), 10, False)) as opened:
        new = (Row(0, name, 1.0, 1, 1, 0, 0, b"before", b"", b"", 0.0) for name in "abc")
        rows = [opened.create(row, RevisionRow(1, "", b""), row.name.encode()) for row in new]
        stepped = [row._replace(version=2 + (row.name in stale), sequence=1, state=b"after") for row in rows]
        applied = opened.commit([Write(row, Step(1, 0.0, b"sample", b"move")) for row in stepped])
        assert applied == [name not in stale for name in "abc"]
        for row, done in zip(stepped, applied, strict=True):
            assert opened.load(row.name).state == (b"after" if done else b"before")
            assert len(opened.history(row, 0, 10)) == done


def test_a_newer_format_is_refused_untouched(store):
    open_store(str(store), 10, False).close()
    query(store, "UPDATE mpc_format SET version = 99")
    before = None if isinstance(store, str) else store.read_bytes()
    with pytest.raises(InputError, match="has format version 99, and this release reads 3"):
        open_store(str(store), 10, False)
    assert query(store, "SELECT version FROM mpc_format") == [(99,)]
    assert before is None or store.read_bytes() == before


def test_a_file_that_is_not_a_store_is_refused_untouched(tmp_path):
    query(tmp_path / "other.db", "CREATE TABLE theirs (x)")
    (tmp_path / "notes.txt").write_text("not a database, " * 20)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path in before:
        with pytest.raises(InputError, match=path.name):
            open_store(str(path), 10, False)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_sqlite_that_is_too_old_is_refused_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(InputError, match=r"needs SQLite 3\.24 or later"):
        open_store(str(tmp_path / "store.db"), 10, False)


def test_a_second_server_on_the_same_file_or_port_is_refused(server, tmp_path):
    same_file = run("serve", "--listen", "127.0.0.1:0", "--store", server.store)
    same_port = run("serve", "--listen", server.address, "--store", tmp_path / "new.db")
    assert (same_file.returncode, same_port.returncode) == (2, 2)
    assert "another server is using" in same_file.stderr
    assert "another server using the port" in same_port.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://mpc:hunter2@127.0.0.1:{port}/postgres",
        "postgresql://mpc:a@hunter2@127.0.0.1:{port}/postgres",
        "postgresql://mpc:hunter2/x@127.0.0.1:{port}/postgres",
        "postgresql://mpc:%hunter2@127.0.0.1:{port}/postgres",
        "postgresql://mpc:hunter2/postgres",
        "postgresql://127.0.0.1:{port}/postgres?passwort=hunter2",
        "postgresq://mpc:hunter2@127.0.0.1:{port}/postgres",
        "postgresql:/mpc:hunter2@127.0.0.1:{port}/postgres",
        "host=127.0.0.1 password=hunter2",
    ],
)
def test_a_bad_url_is_refused_without_its_password(cluster, url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mpc_service.Error, match=r"^store: ") as caught:
        open_store(url.format(port=cluster.port), 10, False)
    assert "hunter2" not in str(caught.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux can limit another process")
def test_a_full_disk_gives_a_clear_error_loses_nothing_and_ends_by_itself(tmp_path):
    with Server(tmp_path / "store.db") as server, mpc_service.connect(server.address, step_timeout=2) as service:
        controller, twin = service.create("column", column()), Controller(column())
        moves = [controller.step(READING) for _ in range(5)]
        usual = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
        with pytest.raises(UnavailableError, match=r"store: cannot write: .*full"):
            controller.step(READING, {"top": 97})
        assert [each.move for each in service.history("column")] == moves
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)
        for _ in moves:
            twin.step(READING)
        move, expected = controller.step(READING), twin.step(READING, {"top": 97}, sequence=7, allow_gap=True)
        assert (move.sequence, move.status) == (7, expected.status)
        assert move.inputs | move.estimates == pytest.approx(expected.inputs | expected.estimates, abs=ROUNDING)


@pytest.mark.slow
def test_a_plant_rejoins_a_server_that_a_power_cut_set_back(tmp_path):
    path, twin = tmp_path / "store.db", Controller(column())
    with Server(path) as server, mpc_service.connect(server.address) as service:
        controller = service.create("column", column())
        assert controller.step(READING) == twin.step(READING)
        query(path, f"VACUUM INTO '{tmp_path / 'backup.db'}'")
        last = [controller.step(READING) for _ in range(3)][-1]
        server.stop()
        server.store = tmp_path / "backup.db"
        server.start()
        expected = twin.step(READING, applied=last.inputs, sequence=5, allow_gap=True)
        assert controller.step(READING).inputs == pytest.approx(expected.inputs, abs=ROUNDING)


def test_history_exports_to_csv_with_names_as_text(server, service, name, tmp_path):
    spec = mpc_service.load_spec(column()).model_dump_json().replace('"bottom"', '"=1+1"')
    controller = service.create(name, mpc_service.Spec.model_validate_json(spec))
    moves = [controller.step({"top": 96.2}, {"top": 97}) for _ in range(25)]
    assert run("history", name, "--csv", tmp_path / "h.csv", "--server", server.address).returncode == 0
    rows = list(csv.DictReader((tmp_path / "h.csv").read_text().splitlines()))
    assert [float(row["reflux"]) for row in rows] == [move.inputs["reflux"] for move in moves]
    assert [rows[0][key] for key in ("top", "top_setpoint", "'=1+1", "status")] == ["96.2", "97.0", "", "degraded"]
    (tmp_path / "log.csv").write_text("time,flow")
    assert run("history", name, "--csv", tmp_path / "log.csv", "--server", server.address).returncode == 2
    assert (tmp_path / "log.csv").read_text() == "time,flow"


@pytest.mark.slow
def test_a_damaged_row_is_listed_and_logged_as_such_and_harms_no_other(store, tmp_path):
    junk = "'\\xff'" if isinstance(store, str) else "x'ff'"
    of = "(SELECT id FROM mpc_controllers WHERE name = '{}')".format
    faults = {
        "state": f"UPDATE mpc_controllers SET state = {junk} WHERE name = 'state'",
        "move": f"UPDATE mpc_controllers SET move = {junk} WHERE name = 'move'",
        "sequence": "UPDATE mpc_controllers SET sequence = 7 WHERE name = 'sequence'",
        "spec": f"UPDATE mpc_revisions SET revision = {junk} WHERE controller = {of('spec')}",
        "revision": f"DELETE FROM mpc_revisions WHERE controller = {of('revision')}",
    }
    with (
        (tmp_path / "log").open("w") as log,
        Server(store, stderr=log) as server,
        mpc_service.connect(server.address, timeout=60) as service,
    ):
        for name in ("sound", *faults):
            service.create(name, column()).step(READING)
        server.stop()
        for sql in faults.values():
            query(store, sql)
        server.start()
        assert eventually(lambda: {each.name for each in service.summaries() if each.damage} == faults.keys())
        assert [each.name for each in service.summaries() if each.status] == ["sound"]
        for name in faults:
            with pytest.raises(mpc_service.Error, match=f"'{name}' cannot be loaded: .*; delete it"):
                service.get(name)
        assert (tmp_path / "log").read_text().count('"cannot load"') == len(faults)
        assert service.get("sound").step(READING).sequence == 2
        service.delete("state")
        assert service.create("state", column()).step(READING).sequence == 1
