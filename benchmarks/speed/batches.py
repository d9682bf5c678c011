"""The server's CPU for a step by batch, beside that of earlier releases."""

from contextlib import ExitStack

from benchmarks.speed.problems import Problem, random_spec
from benchmarks.speed.restart import create_all, step_all
from benchmarks.speed.results import Results
from benchmarks.speed.streams import cpu_seconds, served


def measure(results: Results, count: int = 500, samples: int = 100) -> None:
    """The servers run at once, and take the same batches in turns."""
    problem, releases = Problem(random_spec()), {"0.1.0": "0.1.0", "0.2.0": "0.2.0", "this one": None}
    with ExitStack() as stack:
        servers = [stack.enter_context(served(release=each)) for each in releases.values()]
        for address, _ in servers:
            create_all(address, problem, count, different=False)
            step_all(address, problem, count, 0)
        before = [cpu_seconds(pid) for _, pid in servers]
        for sample in range(1, samples + 1):
            for address, _ in servers:
                step_all(address, problem, count, sample)
        spent = [cpu_seconds(pid) - start for (_, pid), start in zip(servers, before, strict=True)]
    results.table(
        f"Server CPU for a step in a batch of {count}, on SQLite",
        ["Release", "µs", "Over 0.1.0's"],
        [[name, each / count / samples * 1e6, each / spent[0]] for name, each in zip(releases, spent, strict=True)],
    )
