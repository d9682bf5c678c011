"""Server processes, and plants that step over streams of their own."""

import asyncio
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import grpc

from benchmarks.releases import checked_out
from benchmarks.speed.problems import Problem
from mpc_service.dynamics.system import Array
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire import SERVICE


@contextmanager
def started(*arguments: str, folder: Path | None = None) -> Iterator[tuple[str, int]]:
    """The address and the process id of `python -m ARGUMENTS`."""
    with subprocess.Popen(
        [sys.executable, "-m", *arguments], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=folder
    ) as child:
        try:
            assert child.stdout
            yield child.stdout.readline().split()[2].decode(), child.pid
        finally:
            child.kill()


@contextmanager
def served(*options: str, store: str | None = None, release: str | None = None) -> Iterator[tuple[str, int]]:
    """A server, by default this checkout's on a new SQLite file."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        if release and not checked_out(release, folder):
            raise SystemExit(f"comparing with release {release} needs git and this repository's history")
        options = ("--listen", "127.0.0.1:0", "--store", store or str(folder / "store.db"), *options)
        with started("mpc_service", "serve", *options, folder=folder) as server:
            yield server


def cpu_seconds(pid: int) -> float:
    """What a process has used so far, from /proc."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


class Echo:
    """Empty messages to the floor."""

    def __init__(self, channel: grpc.aio.Channel) -> None:
        self._call: Any = channel.stream_stream("/echo/Echo")()

    async def step(self) -> float:
        """The seconds of one round trip."""
        began = perf_counter()
        await self._call.write(b"")
        await self._call.read()
        return perf_counter() - began


class Plant:
    """Replays a problem's samples, and checks each answer against the local controller's.

    After the last one it simulates the model, since a controller takes inputs that ignore its moves for stuck.
    """

    def __init__(self, channel: grpc.aio.Channel, name: str, problem: Problem, sequence: int = 0) -> None:
        path = f"/{SERVICE.full_name}/StreamSteps"
        self._call: Any = channel.stream_stream(path, pb.StepRequest.SerializeToString, pb.StepResult.FromString)()
        self._name, self._problem, self._sequence = name, problem, sequence
        self._state: Array | None = None
        self._last: dict[str, float] = {}

    async def step(self) -> float:
        """The seconds from sending a sample until its move has been parsed."""
        done, problem = self._sequence, self._problem
        measurements, setpoints, applied = problem.samples[done % len(problem.samples)]
        if done >= len(problem.samples):
            measurements, applied = self._simulated(), self._last
        request = pb.StepRequest(
            name=self._name, sequence=done + 1, measurements=measurements, setpoints=setpoints, applied=applied
        )
        began = perf_counter()
        await self._call.write(request)
        result = await self._call.read()
        seconds, self._sequence = perf_counter() - began, done + 1
        assert result.move.sequence == done + 1, result
        self._last = dict(sorted(result.move.inputs.items()))
        if done < len(problem.moves):
            assert all(abs(result.move.inputs[name] - u) < 1e-9 for name, u in problem.moves[done].inputs.items())
        return seconds

    def _simulated(self) -> dict[str, float]:
        """The outputs after the last move. The random plant's signals are their own scaled values."""
        problem, (A, B, C, *_) = self._problem, self._problem.matrices
        earlier = [move.inputs for move in problem.moves[:-1]] if self._state is None else []
        state = 0 * problem.start if self._state is None else self._state
        for inputs in (*earlier, self._last):
            state = A @ state + B @ list(inputs.values())
        self._state = state
        return {each.name: y for each, y in zip(problem.spec.outputs, (C @ state).tolist(), strict=True)}

    async def paced(self, first: float, period: float, samples: int) -> list[float]:
        """The seconds from each sample's due time until its move."""
        delays = []
        for due in (first + period * sample for sample in range(samples)):
            await asyncio.sleep(due - perf_counter())
            await self.step()
            delays.append(perf_counter() - due)
        return delays
