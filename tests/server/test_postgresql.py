"""What goes wrong with a real PostgreSQL: commits that hang, standbys and poolers."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

import mpc_service
from mpc_service import Controller, UnavailableError
from mpc_service.server.stores import open_store
from tests.support.postgres import Cluster
from tests.support.rounding import ROUNDING
from tests.support.servers import Server, eventually
from tests.support.specs import column

READING = {"top": 96.2, "bottom": 0.4}
OURS = "FROM pg_stat_activity WHERE application_name = 'mpc-service' AND datname = current_database()"


def query(url, *statements):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = [connection.execute(each) for each in statements][-1]
        return cursor.fetchall() if cursor.description else None


def events(log):
    return [json.loads(line)["event"] for line in log.read_text().splitlines() if line.startswith("{")]


def moves_alone(count):
    twin = Controller(column())
    return [pytest.approx(twin.step(READING).inputs, abs=ROUNDING) for _ in range(count)]


@pytest.mark.slow
def test_a_server_finds_the_primary_tells_of_a_missing_standby_and_follows_a_promotion(tmp_path):
    with Cluster() as primary, (tmp_path / "log").open("w") as log:
        direct = primary.database()
        with primary.standby() as standby:
            query(direct, "ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()")
            url = direct.replace("@", f"@127.0.0.1:{standby.port},")
            with Server(url, stderr=log) as server, mpc_service.connect(server.address, timeout=60) as service:
                controller = service.create("column", column())
                controller.step(READING)

                standby.crash()
                with mpc_service.connect(server.address, timeout=60, step_timeout=7) as plant:
                    with pytest.raises(UnavailableError, match=r"store: cannot write: a commit .* waiting") as caught:
                        plant.get("column").step(READING, sequence=2)
                    assert "running there" not in str(caught.value)
                assert eventually(lambda: not server.serving())
                assert "commit hangs" in events(tmp_path / "log")
                assert eventually(lambda: "synchronous standby" in (tmp_path / "log").read_text())
                # The retries have not used up the database's connections.
                assert query(direct, f"SELECT count(*) {OURS} AND wait_event IN ('SyncRep', 'transactionid')") == [(1,)]

                standby.start()
                controller.step(READING, sequence=2)
                assert eventually(server.serving)

                primary.crash()
                standby.promote()
                controller.step(READING, sequence=3)
                assert [each.move.inputs for each in service.history("column")] == moves_alone(3)


@pytest.mark.slow
def test_stopped_backends_are_left_behind_and_do_not_keep_a_server_from_ending(cluster, tmp_path):
    url, stopped = cluster.database(), []

    def stop_backends():
        for (pid,) in query(url, f"SELECT pid {OURS} AND state = 'idle'"):
            os.kill(pid, signal.SIGSTOP)
            stopped.append(pid)

    with (
        (tmp_path / "log").open("w") as log,
        Server(url, stderr=log) as server,
        mpc_service.connect(server.address, timeout=60) as service,
        ThreadPoolExecutor(1) as plant,
    ):
        controller = service.create("column", column())
        controller.step(READING)
        try:
            stop_backends()
            controller.step(READING)
            assert [each.move.inputs for each in service.history("column")] == moves_alone(2)
            assert eventually(lambda: {"commit hangs", "store failed"} & {*events(tmp_path / "log")})

            stop_backends()
            plant.submit(controller.step, READING)
            assert server.stop(signal.SIGTERM) == 0
        finally:
            service.close()
            for pid in set(stopped):
                os.kill(pid, signal.SIGCONT)


def test_behind_a_pooler_nothing_is_left_in_the_session_that_other_clients_share(cluster):
    direct = cluster.database()
    left = "SELECT name FROM pg_settings WHERE source = 'session' UNION SELECT name FROM pg_prepared_statements"
    with cluster.pooler() as port:
        url = direct.replace(f":{cluster.port}/", f":{port}/")
        with Server(url, "--fsync") as server, mpc_service.connect(server.address, timeout=60) as service:
            controller = service.create("column", column())
            assert [controller.step(READING).inputs for _ in range(12)] == moves_alone(12)
            assert set(query(url, left)) <= {("application_name",)}  # which the pooler sets for each client
        store = open_store(url, 10, True)
        assert store._query("SELECT current_setting('statement_timeout')") == [("20s",)]
        store.close()
