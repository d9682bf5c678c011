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


def measure(results: Results, count: int = 5000) -> None:
    """A server builds a design once for the controllers that share a spec, so both extremes are timed."""
    problem = Problem(random_spec())
    results.table(
        "A restart on SQLite, in seconds from starting the process",
        ["Specs", "Controllers", "Listening", "All have stepped"],
        [
            [label, count, *_restart(problem, count, label == "all different")]
            for label in ("the same", "all different")
        ],
    )


def _restart(problem: Problem, count: int, different: bool) -> tuple[float, float]:
    names = [f"c{index:05}" for index in range(count)]

    def step_all(address: str, sample: int) -> None:
        link = Link(address, None, None)
        given = dict(zip(("measurements", "setpoints", "applied"), problem.samples[sample], strict=True))
        with link.channel:
            for start in range(0, count, 500):
                steps = [{"name": name, "sequence": sample + 1, **given} for name in names[start : start + 500]]
                for result in link.call("BatchStep", pb.BatchStepRequest(requests=steps), 600).results:
                    assert abs(result.move.inputs["u0"] - problem.moves[sample].inputs["u0"]) < 1e-9, result
                    assert result.move.sequence == sample + 1, result

    with TemporaryDirectory() as folder:
        store = str(Path(folder, "store.db"))
        with (
            served(store=store) as (address, _),
            mpc_service.connect(address) as service,
            ThreadPoolExecutor(2) as pool,
        ):
            specs = (problem.spec.model_copy(update={"name": name} if different else {}) for name in names)
            list(pool.map(service.create, names, specs))
            step_all(address, 0)
        began = perf_counter()
        with served(store=store) as (address, _):
            listening = perf_counter() - began
            step_all(address, 1)
            return listening, perf_counter() - began
