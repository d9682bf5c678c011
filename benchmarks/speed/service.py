"""A step over gRPC, beside an empty echo, and while another controller is re-tuned, reviewed or upset."""

import asyncio
import subprocess
import sys
from contextlib import AsyncExitStack
from time import perf_counter

import grpc
import numpy as np

import mpc_service
from benchmarks.speed.problems import Problem, delayed_spec, random_spec
from benchmarks.speed.results import Results, spread
from benchmarks.speed.streams import Echo, Plant, served, started
from tests.support.postgres import Cluster

_NEIGHBOUR = """
import itertools, sys, time, mpc_service
controller = mpc_service.connect(sys.argv[1], timeout=300).get("neighbour")
outputs = [each.name for each in controller.spec.outputs]
for turn in itertools.count():
    began = time.monotonic()
    {}
    print(time.monotonic() - began, flush=True)
    time.sleep(max(0, began + 1 - time.monotonic()))
"""
_RETUNE = 'controller.retune({"outputs.y0.weight": 2 + turn % 2})'
_UPSET = "controller.step({name: 3 * (-1) ** (turn + index) for index, name in enumerate(outputs)})"


def measure(results: Results) -> None:
    """Round trips to each kind of store, and then the isolation of steps from heavy work."""
    problem = Problem(random_spec())
    seconds = asyncio.run(_round_trips(problem))
    floor = np.array(spread(seconds["empty echo"]))
    results.table(
        "A streamed step over gRPC, stored before it is answered",
        ["Server", "Median, µs", "99th percentile, µs", "Times the echo's median", "Times its 99th percentile"],
        [[name, *spread(each), *(spread(each) / floor)] for name, each in seconds.items()],
    )
    large, limited = delayed_spec(20, 120), delayed_spec(20, 100)
    limited["outputs"] = [each | {"min": -0.5, "max": 0.5} for each in limited["outputs"]]
    neighbours = {
        "nothing": (random_spec(), "pass"),
        "re-tune, gasifier-sized": (random_spec(), _RETUNE),
        "re-tune, 20 x 20, dead times, P = 120": (large, _RETUNE),
        "review of the same": (large, "controller.review()"),
        "upset, 20 x 20, 2,000 soft limits": (limited, _UPSET),
    }
    results.table(
        "A controller's streamed step while another is busy every second, or as often as it can be",
        ["The other's call", "That call, ms", "Median, µs", "99th percentile, µs", "Longest, µs"],
        [
            ["nothing, and the step is an empty echo", 0, *asyncio.run(_paced_echo())],
            *([name, *asyncio.run(_beside(problem, *each))] for name, each in neighbours.items()),
        ],
    )


async def _round_trips(problem: Problem, turns: int = 100) -> dict[str, list[float]]:
    async with AsyncExitStack() as stack:

        async def channel(address: str) -> grpc.aio.Channel:
            return await stack.enter_async_context(grpc.aio.insecure_channel(address))

        echo = Echo(await channel(stack.enter_context(started("benchmarks.speed.echo"))[0]))
        servers = {
            "SQLite": served(),
            "SQLite with --fsync": served("--fsync"),
            "PostgreSQL": served(store=stack.enter_context(Cluster()).database()),
        }
        contenders: dict[str, Echo | Plant] = {"empty echo": echo}
        for name, server in servers.items():
            address = stack.enter_context(server)[0]
            stack.enter_context(mpc_service.connect(address)).create("timed", problem.spec)
            contenders[name] = Plant(await channel(address), "timed", problem)
        seconds: dict[str, list[float]] = {name: [] for name in contenders}
        for each in contenders.values():
            for _ in problem.samples:  # these moves are checked
                await each.step()
        for _ in range(turns):
            for name, each in contenders.items():
                seconds[name] += [await each.step() for _ in range(100)]
        return seconds


async def _beside(problem: Problem, spec: dict[str, object], call: str) -> list[float]:
    with served() as (address, _), mpc_service.connect(address) as service:
        service.create("timed", problem.spec)
        neighbour = service.create("neighbour", spec)
        neighbour.step({each.name: 0 for each in neighbour.spec.outputs})
        command = [sys.executable, "-c", _NEIGHBOUR.format(call), address]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
            assert child.stdout
            calls = [child.stdout.readline()]
            async with grpc.aio.insecure_channel(address) as channel:
                waits = await _paced(Plant(channel, "timed", problem))
            child.kill()
            calls += child.stdout.readlines()
    return [float(np.median([float(each) for each in calls])) * 1e3, *waits]


async def _paced_echo() -> list[float]:
    with started("benchmarks.speed.echo") as (address, _):
        async with grpc.aio.insecure_channel(address) as channel:
            return await _paced(Echo(channel))


async def _paced(plant: Echo | Plant, duration: float = 20) -> list[float]:
    """The median, the 99th percentile and the longest of the waits, in µs, with a step about every 5 ms."""
    await plant.step()
    seconds, end = [], perf_counter() + duration
    while perf_counter() < end:
        seconds.append(await plant.step())
        # Steps that a stall held back would have waited too, so each counts.
        seconds += np.arange(seconds[-1] - 0.005, 0, -0.005).tolist()
        await asyncio.sleep(0.004)
    return [*spread(seconds), max(seconds) * 1e6]
