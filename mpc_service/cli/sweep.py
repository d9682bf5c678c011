"""`mpc-service sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mpc_service.cli.options import Json, console, notes_console, print_json
from mpc_service.errors import InputError


def sweep(
    file: Annotated[Path, Argument(metavar="FILE", help="The plant, the controller and what to vary.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where the results go, and are resumed from. Default: out/sweep/FILE.")
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, max=1024, help="How many local processes. Default: one for each core.")
    ] = None,
    ray: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Ray cluster at HOST:PORT, or auto for this machine's.")
    ] = None,
    restart: Annotated[bool, Option("--restart", help="Discard the results so far.")] = False,
    as_json: Json = False,
) -> None:
    """Run many tunings over scenarios, noise and plant mismatch, and rank them."""
    import os
    from contextlib import closing

    from mpc_service.cli._progress import counted
    from mpc_service.experiments.processes import interruptible
    from mpc_service.experiments.sweep.cluster import on_cluster, require_cluster
    from mpc_service.experiments.sweep.cores import on_cores
    from mpc_service.experiments.sweep.document import SweepFile
    from mpc_service.experiments.sweep.journal import open_journal
    from mpc_service.experiments.sweep.plan import make_plan
    from mpc_service.reports.directory import prepare_directory
    from mpc_service.reports.sweep import Summary

    if ray is not None:
        if workers:
            raise InputError("--workers: counts local processes; with --ray the cluster decides")
        require_cluster(ray)
    document = SweepFile.read(file)
    plan = make_plan(document, document.setup(file.parent))
    out = out or Path("out", "sweep", file.stem)
    prepare_directory(out)

    notes = notes_console()
    with interruptible(), open_journal(out, plan.digest(), restart) as journal:
        cases = plan.cases()
        left = [case for case in cases if case not in journal.results]
        if done := len(cases) - len(left):
            notes.print(f"Resuming: {done} of {len(cases)} runs are in {out} already.")
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        try:
            with closing(
                on_cluster(plan, left, ray) if ray and left else on_cores(plan, left, workers or cores)
            ) as runs:
                for case, result in counted(runs, done, len(cases), notes):
                    journal.add(case, result)
        except BaseException:
            notes.print(
                f"Stopped after {len(journal.results)} of {len(cases)} runs. The same command goes on from there."
            )
            raise
        summary = Summary(document, plan, journal.results)
        summary.write(out, f"Sweep: {file.stem}")
    if as_json:
        print_json({"winner": summary.winner, "ranking": summary.standings})
        return
    console.print(summary.table(10))
    if failure := next((each for each in summary.standings if each.failed), None):
        console.print(f"Tuning {failure.tuning} failed: {failure.failure}", soft_wrap=True)
    console.print(summary.advice(), f"Report: {out / 'report.html'}", sep="\n", soft_wrap=True)
