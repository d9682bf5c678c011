"""Thousands of controllers on one server, at 1 s samples."""

import asyncio
import gc
import os
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, repeat
from pathlib import Path

import grpc
import numpy as np

import mpc_service
from benchmarks.speed.problems import Problem, random_spec
from benchmarks.speed.results import Results
from benchmarks.speed.streams import Plant, served
from mpc_service.client.remote import RemoteController
from mpc_service.client.service import Service
from tests.support.postgres import Cluster

Row = list[float | str]


def measure(results: Results, duration: int = 60) -> None:
    """Few and many controllers by batch, then streams, then PostgreSQL. It reads Linux's /proc."""
    problem, rows = Problem(random_spec()), []
    creating: list[float] = []

    def create(service: Service, prefix: str, count: int) -> list[RemoteController]:
        began = time.perf_counter()
        made = [service.create(f"{prefix}{index}", problem.spec) for index in range(count)]
        creating.append((time.perf_counter() - began) / count * 1e3)
        gc.freeze()  # or the client's collections would stall the plants
        return made

    with served() as (address, pid), mpc_service.connect(address, timeout=30) as service:
        few, before = create(service, "few", 500), _megabytes(pid)
        rows.append(["SQLite, batches", *_by_batch(service, few, problem, pid, duration // 4)])
        many = create(service, "many", 7500)
        rows.append(["SQLite, batches", *_by_batch(service, many, problem, pid, duration)])
        memory = (_megabytes(pid) - before) / len(many) * 1e3
        rows.append(["SQLite, a stream each", *asyncio.run(_by_stream(address, many[:2000], problem, pid, duration))])
    with (
        Cluster() as cluster,
        served(store=cluster.database()) as (address, pid),
        mpc_service.connect(address) as service,
    ):
        few = create(service, "few", 2000)
        rows.append(["PostgreSQL, batches", *_by_batch(service, few, problem, pid, duration // 4)])
        rows.append(
            ["PostgreSQL, a stream each", *asyncio.run(_by_stream(address, few[:1000], problem, pid, duration // 4))]
        )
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
        [["SQLite", memory, creating[1]]],
    )


def _by_batch(service: Service, controllers: list[RemoteController], problem: Problem, pid: int, duration: int) -> Row:
    """Batches of 500, two at a time, all due at the same moment."""

    def send(sample: int, start: int) -> list[float]:
        arguments = dict(zip(("measurements", "setpoints", "applied"), problem.samples[sample], strict=True))
        moves = service.step(dict.fromkeys(controllers[start : start + 500], arguments)).values()
        delay, expected = time.perf_counter() - first - sample, problem.moves[sample].inputs["u0"]
        assert all(isinstance(each, mpc_service.Move) and abs(each.inputs["u0"] - expected) < 1e-9 for each in moves)
        return [delay] * len(moves)

    delays: list[float] = []
    first = time.perf_counter()
    for start in (starts := range(0, len(controllers), 500)):
        send(0, start)  # a first step also finds the state at rest, and is not timed
    first, spent = time.perf_counter() - 1, _cpu_seconds(pid)
    with ThreadPoolExecutor(2) as pool:
        for sample in range(1, duration + 1):
            time.sleep(max(0, first + sample - time.perf_counter()))
            delays += chain.from_iterable(pool.map(send, repeat(sample), starts))
    return _row(delays, duration, _cpu_seconds(pid) - spent)


async def _by_stream(
    address: str, controllers: list[RemoteController], problem: Problem, pid: int, duration: int
) -> Row:
    """The plants' clocks are spread evenly over the second."""
    done = controllers[0].sequence
    async with grpc.aio.insecure_channel(address) as channel:
        plants = [Plant(channel, each.name, problem, done) for each in controllers]
        first, spent = time.perf_counter() + 3, _cpu_seconds(pid)
        runs = (plant.paced(first + index / len(plants), 1, duration) for index, plant in enumerate(plants))
        delays = [delay for run in await asyncio.gather(*runs) for delay in run]
        return _row(delays, duration, _cpu_seconds(pid) - spent)


def _row(delays: list[float], duration: int, cpu: float) -> Row:
    missed = sum(delay > 1 for delay in delays)
    return [len(delays) / duration, duration, missed, *np.percentile(delays, [50, 99]) * 1e3, cpu / len(delays) * 1e6]


def _megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def _cpu_seconds(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13])) / os.sysconf(
        "SC_CLK_TCK"
    )
