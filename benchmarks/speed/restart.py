"""How long a server that was killed takes until it has stepped every controller again."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import mpc_service
from benchmarks.speed.problems import Problem, random_spec
from benchmarks.speed.results import Results
from benchmarks.speed.streams import served
from mpc_service.client.link import Link
from mpc_service.v1 import service_pb2 as pb


def measure(results: Results) -> None:
    """A server builds a design once for the controllers that share a spec, so both extremes are timed."""
    problem = Problem(random_spec())
    cases = [("0.2.0", 5000, False), (None, 5000, False), (None, 1000, True)]
    seconds = [_restart(problem, *each) for each in cases]
    results.table(
        "A restart on SQLite, in seconds from starting the process",
        ["Release", "Controllers", "Specs", "Listening", "All have stepped", "Over 0.2.0's"],
        [
            [release or "this one", count, count if different else 1, *own, "" if different else own[1] / seconds[0][1]]
            for (release, count, different), own in zip(cases, seconds, strict=True)
        ],
    )


def create_all(address: str, problem: Problem, count: int, different: bool) -> None:
    """So many controllers, with one spec or each with its own."""
    names = [f"c{index:05}" for index in range(count)]
    specs = (problem.spec.model_copy(update={"name": name} if different else {}) for name in names)
    with mpc_service.connect(address) as service, ThreadPoolExecutor(2) as pool:
        list(pool.map(service.create, names, specs))


def step_all(address: str, problem: Problem, count: int, sample: int) -> None:
    """Step those controllers in batches, and check their moves."""
    link, (measurements, setpoints, _) = Link(address, None, None), problem.samples[sample]
    given = {"sequence": sample + 1, "measurements": measurements, "setpoints": setpoints}
    with link.channel:
        for start in range(0, count, 500):
            steps = [{"name": f"c{index:05}", **given} for index in range(start, min(start + 500, count))]
            for result in link.call("BatchStep", pb.BatchStepRequest(requests=steps), 600).results:
                assert abs(result.move.inputs["u0"] - problem.moves[sample].inputs["u0"]) < 1e-9, result
                assert result.move.sequence == sample + 1, result


def _restart(problem: Problem, release: str | None, count: int, different: bool) -> tuple[float, float]:
    with TemporaryDirectory() as folder:
        store = str(Path(folder, "store.db"))
        with served(store=store, release=release) as (address, _):
            create_all(address, problem, count, different)
            step_all(address, problem, count, 0)
        began = perf_counter()
        with served(store=store, release=release) as (address, _):
            listening = perf_counter() - began
            step_all(address, problem, count, 1)
            return listening, perf_counter() - began
