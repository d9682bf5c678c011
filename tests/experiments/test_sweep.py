import csv
import json
import multiprocessing
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import mpc_service
from mpc_service import InputError
from mpc_service.cli.retune import retune
from mpc_service.cli.sweep import sweep
from mpc_service.experiments.rigs import load_rig
from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.experiments.sweep import cores
from mpc_service.experiments.sweep.document import Objective, SweepFile
from mpc_service.experiments.sweep.evaluation import LOST, Result, evaluate
from mpc_service.experiments.sweep.journal import open_journal
from mpc_service.experiments.sweep.plan import Case, make_plan
from mpc_service.experiments.sweep.ranking import cost, rank
from mpc_service.spec.patching import patch
from tests.support.ray_cluster import ray_cluster
from tests.support.servers import COMMAND

ROOT = Path(__file__).parents[2]
COLUMN = ROOT / "examples/column.yaml"
STEP = {"name": "step", "duration": 3000, "setpoints": {"top": [{"kind": "step", "at": 60, "to": 97}]}}
SWEEP = {
    "plant": str(COLUMN),
    "scenarios": [STEP],
    "noise": {"top": 0.01},
    "seeds": [1, 2],
    "mismatch": [{"name": "weak", "changes": {"model.entries[0].num": [11]}}],
    "tunings": {"inputs.reflux.move_weight": [0.01, 1, 100], "controller.control_horizon": [8, 50]},
}
CASES = 7 * 2 * 2


def write(directory, document=SWEEP, **changes):
    path = directory / "sweep.yaml"
    path.write_text(yaml.safe_dump(document | changes, sort_keys=False))
    return path


def plan_of(path):
    document = SweepFile.read(path)
    return make_plan(document, document.setup(path.parent))


def rows(directory):
    return list(csv.DictReader((directory / "cases.csv").read_text("utf-8").splitlines()))


def descendants(pid):
    with suppress(OSError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                yield int(child)
                yield from descendants(child)


@pytest.fixture
def evaluated(monkeypatch):
    """Runs cases in this process, and lists them."""
    seen = []

    def here(plan, cases, _):
        for case in cases:
            seen.append(case)
            yield case, evaluate(plan, case)

    monkeypatch.setattr(cores, "on_cores", here)
    return seen


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The directory of an undisturbed sweep on two local workers."""
    directory = tmp_path_factory.mktemp("sweep")
    sweep(write(directory), directory, workers=2)
    return directory


def test_a_case_costs_what_the_same_run_scores_on_its_own(finished):
    row = next(row for row in rows(finished) if (row["tuning"], row["plant"], row["seed"]) == ("3", "weak", "2"))
    column = mpc_service.load_spec(COLUMN)
    tuned = patch(column, {"inputs.reflux.move_weight": 1, "controller.control_horizon": 8})
    plant = load_rig(patch(column, {"model.entries[0].num": [11]}))
    scores = score(run(plant, STEP | {"noise": {"top": 0.01}, "seed": 2}, mpc_service.Controller(tuned)))
    assert float(row["cost"]) == pytest.approx((scores.outputs["top"].iae + scores.outputs["bottom"].iae) / 3000)


def test_values_that_do_not_go_together_rank_last_with_their_cause(finished):
    table = rows(finished)
    assert len(table) == CASES
    assert [bool(row["failure"]) for row in table] == [False] * 16 + [True] * 12
    assert "must not exceed prediction_horizon (40), got 50" in table[-1]["failure"]
    assert "must not exceed prediction_horizon" in (finished / "report.html").read_text("utf-8")


def test_the_printed_command_puts_the_winner_on_a_live_controller(finished, tmp_path, server, service, name, capsys):
    shutil.copy(finished / "progress.db", tmp_path)
    sweep(write(tmp_path, objective={"weights": {"reflux": 10}}), tmp_path)
    command = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("mpc-service retune"))
    live = service.create(name, COLUMN)
    retune(name, shlex.split(command)[3:], server=server.address)
    assert live.spec == mpc_service.load_spec(tmp_path / "winner.yaml") != mpc_service.load_spec(COLUMN)
    assert live.spec.inputs[0].move_weight == float(rows(tmp_path)[0]["inputs.reflux.move_weight"])


@pytest.mark.slow
def test_a_killed_worker_costs_nothing_and_a_case_that_kills_every_worker_fails_alone(tmp_path, monkeypatch):
    plan, begin, started = plan_of(write(tmp_path)), cores._Worker.begin, []
    once, always, never = plan.cases()[:3]

    def sabotaged(worker, case):
        started.append(case)
        if case == always or started == [once]:
            worker._process.kill()
        begin(worker, case)

    monkeypatch.setattr(cores._Worker, "begin", sabotaged)
    results = dict(cores.on_cores(plan, [once, always, never], 1))
    assert results == {once: evaluate(plan, once), always: LOST, never: evaluate(plan, never)}
    assert started == [once, once, always, always, always, never]
    assert not multiprocessing.active_children()


@pytest.mark.slow
def test_two_ray_nodes_give_the_local_results_though_their_workers_are_killed(finished, tmp_path):
    with ray_cluster() as (address, pid, environment):
        command = [*COMMAND, "sweep", write(tmp_path), "--out", tmp_path, "--ray", address]
        with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
            killed = []
            while not killed and process.poll() is None:
                time.sleep(0.01)
                for child in list(descendants(pid)):
                    # Only busy ones: an idle worker may still be starting, and Ray then waits for it.
                    with suppress(OSError):
                        if Path(f"/proc/{child}/cmdline").read_bytes().startswith(b"ray::evaluate"):
                            os.kill(child, signal.SIGKILL)
                            killed.append(child)
            said = process.stderr.read()
    assert (process.returncode, bool(killed)) == (0, True), said
    assert rows(tmp_path) == rows(finished)


@pytest.mark.slow
def test_a_sweep_that_is_killed_goes_on_where_it_stopped(finished, tmp_path, evaluated):
    command = [*COMMAND, "sweep", write(tmp_path), "--out", tmp_path, "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline() == f"3 of {CASES} runs\n"
        process.kill()
        process.stderr.read()  # the worker shares the pipe, so this returns once it has ended itself
    sweep(tmp_path / "sweep.yaml", tmp_path)
    assert len(evaluated) <= CASES - 3
    assert rows(tmp_path) == rows(finished)


def test_results_of_a_changed_spec_are_refused_until_restart(tmp_path, evaluated):
    spec = Path(shutil.copy(COLUMN, tmp_path))
    path = write(tmp_path, {"plant": spec.name, "scenarios": [STEP]})
    sweep(path, tmp_path)
    before = rows(tmp_path)
    spec.write_text(spec.read_text().replace("12.8", "13"))
    with pytest.raises(InputError, match="--restart"):
        sweep(path, tmp_path)
    assert rows(tmp_path) == before
    sweep(path, tmp_path, restart=True)
    assert rows(tmp_path) != before


def test_another_objective_ranks_again_without_running_again(finished, tmp_path, evaluated):
    shutil.copy(finished / "progress.db", tmp_path)
    sweep(write(tmp_path, objective={"weights": {"top": 0, "bottom": 0, "reflux": 1}}), tmp_path)
    assert (evaluated, rows(tmp_path)[0]["inputs.reflux.move_weight"]) == ([], "100")


def test_the_journal_has_one_user_and_forgets_a_lost_case(tmp_path):
    with open_journal(tmp_path, "plan", False) as journal:
        journal.add(Case(0, 0, 0, 0), LOST)
        journal.add(Case(1, 0, 0, 0), Result("unstable"))
        with pytest.raises(InputError, match="another sweep"), open_journal(tmp_path, "plan", True):
            pass
    with open_journal(tmp_path, "plan", False) as journal:
        assert journal.results == {Case(1, 0, 0, 0): Result("unstable")}


def test_an_unstable_loop_fails_though_limits_hide_it_and_then_nothing_wins(finished, tmp_path, evaluated, capsys):
    shutil.copy(finished / "winner.yaml", tmp_path)
    reversed_gain = {"name": "=1+1<b>", "changes": {"model.entries[3].num": [19.4]}}
    sweep(write(tmp_path, mismatch=[reversed_gain], tunings={}, seeds=[]), tmp_path, as_json=True)
    assert json.loads(capsys.readouterr().out)["winner"] is None
    assert [(row["plant"], row["failure"][:8]) for row in rows(tmp_path)] == [("nominal", ""), ("'=1+1<b>", "unstable")]
    assert not (tmp_path / "winner.yaml").exists()


@pytest.mark.parametrize(
    ("objective", "order"),
    [({}, [1, 0, 2, 3]), ({"over": "worst"}, [0, 1, 2, 3]), ({"limits": False}, [2, 1, 0, 3])],
)
def test_failures_rank_behind_broken_limits_and_those_behind_cost(tmp_path, objective, order):
    plan = plan_of(write(tmp_path, mismatch=[], tunings={"outputs.top.weight": [2, 3, 4]}))
    errors = [(5, True), (5, True), (1, True), (7, True), (1, True), (1, False), (0, True)]
    results = [*(Result(None, inside, {"mean": {"top": error}}) for error, inside in errors), Result("ran away")]
    ranked = rank(plan, dict(zip(plan.cases(), results, strict=True)), Objective(**objective))
    assert [each.tuning for each in ranked] == order


def test_a_grid_covers_its_ranges_from_end_to_end():
    axes = {"a": {"min": 0.1, "max": 10, "spacing": "log", "points": 3}, "b": {"min": 1, "max": 2, "whole": True}}
    found = SweepFile.from_dict({"plant": "p", "tunings": axes}).candidates()
    assert found == [{}, *({"a": a, "b": b} for a in (0.1, 1, 10) for b in (1, 2))]


@given(st.floats(1e-6, 1e6), st.floats(1.0001, 1e6), st.sampled_from(["linear", "log"]), st.integers(0, 99))
def test_a_random_search_is_repeatable_and_spread_inside_its_range(low, ratio, spacing, seed):
    axis = {"min": low, "max": low * ratio, "spacing": spacing}
    document = SweepFile.from_dict({"plant": "p", "tunings": {"a": axis}, "random": {"tunings": 20, "seed": seed}})
    values = [each["a"] for each in document.candidates()[1:]]
    assert document.candidates() == document.candidates()
    assert len(values) > 15
    assert low <= min(values) < max(values) <= low * ratio


def test_a_worker_needs_none_of_the_files_not_even_an_fmu(tmp_path):
    files = Path(shutil.copytree(ROOT / "examples", tmp_path / "files", ignore=shutil.ignore_patterns("node")))
    subprocess.run([sys.executable, files / "fmu/build.py"], check=True)
    document = {"plant": "fmu/mapping.yaml", "controller": "mixer.yaml", "scenarios": ["mixer-scenario.yaml"]}
    plan = plan_of(write(files, document, mismatch=[{"name": "narrow", "start": {"tank.area": 80}}]))
    shutil.rmtree(files)
    nominal, narrow = (evaluate(plan, case) for case in plan.cases())
    assert (nominal.failure, narrow.failure) == (None, None)
    assert nominal.errors != narrow.errors


def test_a_worker_of_another_release_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"install 0\.0\.1 on every node"):
        evaluate(replace(plan_of(write(tmp_path)), release="0.0.1"), Case(0, 0, 0, 0))


@pytest.mark.parametrize("example", sorted((ROOT / "examples/sweep").glob("*.yaml")), ids=lambda path: path.stem)
def test_each_example_runs_its_last_case(example):
    plan = plan_of(example)
    assert evaluate(plan, plan.cases()[-1]).failure is None


def test_the_documented_file_runs():
    text = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/sweeps.md").read_text("utf-8"), re.S)[1]
    document = SweepFile.from_dict(yaml.safe_load(text))
    plan = make_plan(document, document.setup(ROOT / "examples"))
    assert len(plan.cases()) == 21 * 2 * 2
    assert evaluate(plan, plan.cases()[-1]).failure is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2, "novelty": 1}, "version: 2 is newer than this release reads"),
        ({"tuning": {}}, "did you mean 'tunings'"),
        ({"tunings": {"outputs.top.wieght": [1]}}, "tunings: outputs.top.wieght.*did you mean 'weight'"),
        ({"tunings": {"a": 5}}, "tunings.a: give a list"),
        ({"tunings": {"a": {"min": 0, "max": 1, "spacing": "log"}}}, "tunings.a.min: must be greater than 0"),
        ({"tunings": {key: list(range(100)) for key in "abcdef"}}, "more than the limit of 100000"),
        ({"noise": {}}, "seeds: no scenario has noise"),
        ({"noise": {"tops": 1}}, "noise: .*did you mean 'top'"),
        ({"scenarios": [STEP, STEP]}, r"scenarios\[1\]: another scenario is named 'step'"),
        ({"scenarios": ["lost.yaml"]}, r"scenarios\[0\]: .*lost.yaml: no such file"),
        ({"mismatch": [{"name": "m", "start": {"load": 1}}]}, "mismatch.m: start: .* no setting named 'load'"),
        ({"mismatch": [{"name": "nominal"}]}, "mismatch.nominal: another plant"),
        ({"objective": {"weights": {"feed": 1}}}, "objective.weights.feed: no such input or output"),
        ({"plant": "alstom"}, "controller: is required"),
        ({"plant": "alstom", "controller": "alstom-linear", "scenarios": [], "noise": {}}, "mismatch.weak: changes"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(tmp_path, changes, message):
    with pytest.raises(mpc_service.Error, match=message):
        sweep(write(tmp_path, **changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_ray_option_never_starts_a_cluster(tmp_path):
    with pytest.raises(InputError, match="--ray: must be the head node's HOST:PORT"):
        sweep(write(tmp_path), tmp_path, ray="local")


def test_without_ray_the_install_command_is_printed(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(mpc_service.NotFoundError, match=r"pip install '\.\[ray\]'"):
        sweep(write(tmp_path), tmp_path, ray="auto")


def test_an_output_without_a_setpoint_costs_only_if_it_is_given_a_weight(tmp_path):
    free = patch(mpc_service.load_spec(COLUMN), {"outputs.bottom.weight": 0})
    (tmp_path / "free.yaml").write_text(yaml.safe_dump(free.to_dict()))
    plan = plan_of(write(tmp_path, controller="free.yaml"))
    result = evaluate(plan, next(iter(plan.cases())))
    errors = result.errors["rms"]
    assert errors["bottom"] > 0
    assert cost(result, Objective(error="rms")) == errors["top"]
    assert cost(result, Objective(error="rms", weights={"bottom": 1})) == pytest.approx(sum(errors.values()))
