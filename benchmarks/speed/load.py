"""Thousands of controllers on one server, at 1 s samples."""

import asyncio
import gc
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import grpc
import numpy as np

import mpc_service
from benchmarks.speed.problems import Problem, random_spec
from benchmarks.speed.results import Results
from benchmarks.speed.streams import Plant, cpu_seconds, served
from mpc_service.client.remote import RemoteController
from mpc_service.client.service import Service
from tests.support.postgres import Cluster

Row = list[float]

_SIZES = (500, 1000, 2000, 3000, 4000, 5000, 7500)
_BATCH = 500


def measure(results: Results, duration: int = 20) -> None:
    """As many controllers as the machine carries by batch, and then a share of those by stream. It reads /proc."""
    problem = Problem(random_spec())
    rows: list[list[Any]] = []
    with Cluster() as cluster:
        for label, store, seconds in (("PostgreSQL", cluster.database(), duration // 2), ("SQLite", None, duration)):
            with served(store=store) as (address, pid), mpc_service.connect(address, timeout=30) as service:
                fleet = Fleet(service, problem, pid)
                rows += [[f"{label}, batches", *row] for row in fleet.to_capacity(seconds)]
                few = fleet.controllers[: int(rows[-1][1]) // 4]
                rows.append([f"{label}, a stream each", *asyncio.run(_by_stream(address, few, problem, pid, seconds))])
    results.table(
        "One server at 1 s samples, every step stored. Delays count from the sample's due time",
        [
            "Store and calls",
            "Controllers",
            "Seconds",
            "Missed",
            "Median, ms",
            "99th percentile, ms",
            "Server CPU a step, µs",
        ],
        rows,
    )
    results.table(
        "Each gasifier-sized controller on a server",
        ["Store", "Memory, kB", "Creating it, ms"],
        [["SQLite", *(1e3 * each / len(fleet.controllers) for each in (fleet.megabytes, fleet.creating))]],
    )


class Fleet:
    """Controllers on one server, in batches that are all due at the same moment and are sent two at a time."""

    def __init__(self, service: Service, problem: Problem, pid: int) -> None:
        self._service, self._problem, self._pid = service, problem, pid
        self.controllers: list[RemoteController] = []
        self._steps: list[int] = []
        """How many each batch has taken."""
        self.megabytes = self.creating = 0.0

    def to_capacity(self, duration: int) -> list[Row]:
        """Short trials go up until a sample is missed. Runs of the whole duration then go down until none is."""
        rows: list[Row] = []
        sizes: list[int] = []
        for count in _SIZES:
            self._grow(count)
            if (row := self._run(count, 5))[2] and sizes:
                rows.append(row)
                break
            sizes.append(count)
        for count in reversed(sizes):
            rows.append(row := self._run(count, duration))
            if not row[2]:
                break
        return rows

    def _grow(self, count: int) -> None:
        began, before = time.perf_counter(), _megabytes(self._pid)
        for index in range(len(self.controllers), count):
            self.controllers.append(self._service.create(f"c{index}", self._problem.spec))
        self.creating += time.perf_counter() - began
        for batch in range(len(self._steps), count // _BATCH):
            self._steps.append(0)
            self._send(batch)  # a first step also finds the state at rest, and is not timed
        self.megabytes += _megabytes(self._pid) - before
        gc.freeze()  # or the client's collections would stall the plants

    def _run(self, count: int, duration: int) -> Row:
        """It ends early if a sample is missed."""
        delays: list[float] = []
        first, spent = time.perf_counter() + 1, cpu_seconds(self._pid)
        with ThreadPoolExecutor(2) as pool:
            for sample in range(duration):
                time.sleep(max(0, first + sample - time.perf_counter()))
                for answered in pool.map(self._send, range(count // _BATCH)):
                    delays += [answered - first - sample] * _BATCH
                if max(delays[-count:]) > 1:
                    break
        return _row(delays, sample + 1, cpu_seconds(self._pid) - spent)

    def _send(self, batch: int) -> float:
        """Step a batch, check its moves, and return when they came."""
        problem, sample = self._problem, self._steps[batch]
        # No read-backs: the recorded ones would differ from a shared design's moves by rounding.
        arguments = dict(zip(("measurements", "setpoints"), problem.samples[sample][:2], strict=True))
        moves = self._service.step(dict.fromkeys(self.controllers[batch * _BATCH :][:_BATCH], arguments)).values()
        answered, expected = time.perf_counter(), problem.moves[sample].inputs["u0"]
        assert all(isinstance(each, mpc_service.Move) and abs(each.inputs["u0"] - expected) < 1e-9 for each in moves)
        self._steps[batch] += 1
        return answered


async def _by_stream(
    address: str, controllers: list[RemoteController], problem: Problem, pid: int, duration: int
) -> Row:
    """The plants' clocks are spread evenly over the second."""
    async with grpc.aio.insecure_channel(address) as channel:
        plants = [Plant(channel, each.name, problem, each.sequence) for each in controllers]
        first, spent = time.perf_counter() + 3, cpu_seconds(pid)
        runs = (plant.paced(first + index / len(plants), 1, duration) for index, plant in enumerate(plants))
        delays = [delay for run in await asyncio.gather(*runs) for delay in run]
        return _row(delays, duration, cpu_seconds(pid) - spent)


def _row(delays: list[float], duration: int, cpu: float) -> Row:
    missed = sum(delay > 1 for delay in delays)
    return [len(delays) / duration, duration, missed, *np.percentile(delays, [50, 99]) * 1e3, cpu / len(delays) * 1e6]


def _megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
