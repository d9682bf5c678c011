"""A server that has reached its retention limit stops growing."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import mpc_service
from tests.support.servers import Server
from tests.support.specs import column


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="reads a process's memory as Linux shows it")
@pytest.mark.slow
def test_memory_and_the_database_stay_flat(tmp_path, full_size):
    count, kept, samples = (100, 500, 2000) if full_size else (10, 50, 200)
    path, chance, rows = tmp_path / "store.db", np.random.default_rng(0), []
    with Server(path, "--history", kept) as server, mpc_service.connect(server.address, timeout=60) as service:
        controllers = [service.create(f"column-{each}", column()) for each in range(count)]
        for fifth in range(1, 6):
            seconds = []
            for _ in range(samples):
                sample = {"measurements": {"top": chance.normal(96, 0.1), "bottom": chance.normal(0.5, 0.1)}}
                began = time.perf_counter()
                moves = service.step(dict.fromkeys(controllers, sample))
                seconds.append((time.perf_counter() - began) / count)
            controllers[0].retune({"outputs.top.weight": fifth})
            memory = int(Path(f"/proc/{server.process.pid}/statm").read_text().split()[1]) * 4096
            with closing(sqlite3.connect(path)) as database:
                size = database.execute(
                    "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
                ).fetchone()
            rows.append((fifth * samples * count, memory / 1e6, size[0] / 1e6, np.median(seconds) * 1e6))
            print("\n{:>9,} steps: memory {:.1f} MB, database {:.2f} MB, {:.0f} µs a step".format(*rows[-1]), end="")
    assert {move.sequence for move in moves.values()} == {5 * samples}
    assert rows[-1][1] < rows[1][1] + 3
    assert rows[-1][2] < rows[1][2] * 1.15
