import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import mpc_service
from mpc_service import Controller, load_spec
from mpc_service.cli.distribute import distribute
from mpc_service.dynamics.discretise import discretise
from mpc_service.experiments.distributed.comparison import Comparison
from mpc_service.experiments.distributed.document import Experiment, Link, Part
from mpc_service.experiments.distributed.network import Channel
from mpc_service.experiments.distributed.parts import split
from mpc_service.experiments.distributed.team import Team
from mpc_service.experiments.rigs import load_rig
from mpc_service.experiments.runner import run
from mpc_service.reports.distributed import Summary
from mpc_service.spec.patching import patch

EXAMPLES = Path(__file__).parents[2] / "examples/distributed"
COLUMN = load_spec(EXAMPLES / "../column.yaml")
TOP = {"name": "top", "inputs": ["reflux"], "outputs": ["top"]}
BOTTOM = {"name": "bottom", "inputs": ["steam"], "outputs": ["bottom"]}
PARTS = [Part.from_dict(TOP), Part.from_dict(BOTTOM)]
STEP = {"name": "step", "duration": 3000, "setpoints": {"top": [{"kind": "step", "at": 60, "to": 97}]}}


class Here:
    """Stands in for a server."""

    def create(self, _, spec):
        return Controller(spec)

    def delete(self, _):
        pass


def write(directory, **changes):
    document = {"plant": str(EXAMPLES / "../column.yaml"), "scenarios": [STEP], "parts": [TOP, BOTTOM]} | changes
    path = directory / "experiment.yaml"
    path.write_text(yaml.safe_dump(document))
    return path


def compare(path, **changes):
    experiment = Experiment.from_dict(Experiment.read(path).to_dict() | changes)
    comparison = Comparison(experiment, experiment.setup(path.parent))
    summary = Summary(comparison)
    for outcome, trace in comparison.run([Here()] * len(experiment.parts)):
        summary.add(outcome, trace)
    return summary


def team_run(spec, link, scenario=STEP):
    return run(load_rig(spec), scenario, Team(spec, list(map(Controller, split(spec, PARTS, {}))), link))


@pytest.mark.slow
def test_parts_on_real_servers_give_the_results_of_parts_in_one_process(tmp_path, server, service, capsys):
    before = service.list()
    path = write(tmp_path, parts=[TOP | {"server": server.address}, BOTTOM], links=[{"jitter": 120, "loss": 0.3}])
    distribute(path, tmp_path, as_json=True)
    said = capsys.readouterr()
    runs = json.loads(said.out)["runs"]
    assert [each["control"] for each in runs] == ["central", "delay 0 to 120 s, loss 30%", "decentralised"]
    assert [each["mean_error"] for each in runs] == [each.mean_error for each in compare(path).outcomes]
    assert "delay 0 to 120 s, loss 30%" in (tmp_path / "report.html").read_text("utf-8")
    assert f"top runs on {server.address}." in said.err
    assert not Path("/proc", re.search(r"bottom runs on .* \(process (\d+)\)", said.err)[1]).exists()
    assert service.list() == before


@pytest.mark.slow
def test_on_the_column_delay_and_loss_each_cost_more_as_they_grow():
    error = {each.control: each.mean_error for each in compare(EXAMPLES / "column.yaml", seeds=[0]).outcomes}
    assert error["central"] < error["perfect links"] < error["delay 60 s"] < error["delay 180 s"] < error["delay 300 s"]
    assert error["perfect links"] < error["loss 50%"] < error["loss 80%"]
    assert error["perfect links"] < error["decentralised"]


def test_the_parts_of_a_plant_without_coupling_move_as_the_central_controller_does():
    apart = patch(COLUMN, {"model.entries": [COLUMN.model.entries[0], COLUMN.model.entries[3]], "disturbances": []})
    scenario = STEP | {"input_loads": {"steam": [{"kind": "step", "at": 600, "by": 0.02}]}}
    central, parts = run(load_rig(apart), scenario, Controller(apart)), team_run(apart, None, scenario)
    for name in ("reflux", "steam"):
        assert np.ptp(central.values[name]) > 0.01
        np.testing.assert_allclose(parts.values[name], central.values[name], atol=1e-6)


def test_a_plan_heard_in_time_cancels_the_coupling_and_a_late_one_does_not():
    # Both inputs reach the bottom through one lag, so steam = reflux / 2 holds it exactly.
    gains = [("top", "reflux", 10), ("bottom", "reflux", 5), ("bottom", "steam", -10)]
    entries = [{"output": output, "input": name, "num": [gain], "den": [600, 1]} for output, name, gain in gains]
    spec = patch(COLUMN, {"model.entries": entries, "inputs.steam.move_weight": 0, "controller.control_horizon": 10})
    prompt, late = (np.ptp(team_run(spec, Link(delay=delay)).values["bottom"]) for delay in (0.0, 120.0))
    assert prompt < 1e-6
    assert late > 0.01


def test_links_that_lose_everything_are_no_links():
    np.testing.assert_array_equal(
        team_run(COLUMN, Link(loss=1.0)).values["steam"], team_run(COLUMN, None).values["steam"]
    )


def test_a_late_plan_starts_at_the_present_and_a_spent_one_holds_its_end():
    for delay, expected in ((0.0, [1, 2, 3]), (0.5, [2, 3]), (2.0, [3]), (5.0, [3])):
        channel = Channel(Link(delay=delay), 1.0, [0])
        channel.send(0, {"u": [1, 2, 3]})
        heard = {sample: plan for sample in range(9) if (plan := channel.receive(sample))}
        assert heard == {np.ceil(delay): {"u": expected}}


def arrivals(link, seed, samples):
    """When each plan that is used was made, and when it arrived."""
    channel = Channel(link, 1.0, [seed])
    for sample in range(samples):
        channel.send(sample, {"u": [sample]})
        if plan := channel.receive(sample):
            yield plan["u"][0], sample


@given(st.floats(0, 5), st.floats(0, 5), st.floats(0, 1), st.integers(0, 99))
def test_plans_are_used_in_order_within_their_delay(delay, jitter, loss, seed):
    used = list(arrivals(Link(delay=delay, jitter=jitter, loss=loss), seed, 50))
    assert [sent for sent, _ in used] == sorted({sent for sent, _ in used})
    assert all(delay - 1e-6 <= arrived - sent < delay + jitter + 1 for sent, arrived in used)


def test_a_link_loses_its_share_and_the_seed_says_which():
    first, again, other = (list(arrivals(Link(loss=0.3), seed, 4000)) for seed in (1, 1, 2))
    assert first == again != other
    assert len(first) == pytest.approx(2800, abs=4 * (4000 * 0.3 * 0.7) ** 0.5)


def test_a_part_keeps_its_rows_of_a_state_space_and_drops_an_integrator_that_it_cannot_see():
    A, B, C = [[-1, 0, 0], [1, -2, 0], [0, 1, 0]], [[1, 2, 3], [4, 5, 6], [7, 8, 9]], [[0, 0, 1], [0, 1, 0]]
    model = {"kind": "state_space", "time": "continuous", "A": A, "B": B, "C": C, "D": [[0, 0, 0], [1, 2, 3]]}
    spec = patch(COLUMN, {"model": model, "sample_time": 1})
    bottom = split(spec, PARTS, {})[1]
    whole, part = (discretise(each.model, each.signals, 1) for each in (spec, bottom))
    whole_steps, part_steps = (each.step_response(each.observability(5)) for each in (whole, part))
    np.testing.assert_allclose(part_steps[:, 0], whole_steps[:, 1, [1, 0, 2]])
    assert Controller(bottom).step({"bottom": 0.5}).inputs == {"steam": pytest.approx(1.71)}


def test_the_documented_file_runs(tmp_path):
    text = re.search(r"```yaml\n(.*?)```", (EXAMPLES / "../../docs/distributed-control.md").read_text("utf-8"), re.S)[1]
    shutil.copy(EXAMPLES / "../column.yaml", tmp_path)
    (tmp_path / "documented.yaml").write_text(text)
    outcomes = compare(tmp_path / "documented.yaml").outcomes
    assert [(each.seed, each.failure) for each in outcomes] == [(seed, None) for seed in (None, None, 0, 1, None)]


@pytest.mark.slow
def test_under_haos_pairing_the_gasifier_holds_the_step_and_delay_costs():
    outcomes = compare(EXAMPLES / "alstom.yaml", scenarios=["step-100"], links=[{}, {"delay": 5}]).outcomes
    assert [each.in_band for each in outcomes[:3]] == [True, True, True]
    assert outcomes[2].mean_error > 1.5 * outcomes[1].mean_error


def test_the_gasifier_stays_at_steady_state_under_every_structure_far_from_the_design_load():
    outcomes = compare(EXAMPLES / "alstom.yaml", scenarios=[{"duration": 20}], links=[{"delay": 2}]).outcomes
    assert len(outcomes) == 3
    assert max(each.mean_error for each in outcomes) < 1e-4


def test_a_run_that_blows_up_is_reported_and_the_others_go_on(tmp_path):
    free = {f"inputs.reflux.{key}": None for key in ("min", "max", "max_rate")}
    wild = {"controller": {"kind": "pid", "loops": [{"output": "top", "input": "reflux", "kp": 1e4}]}}
    summary = compare(write(tmp_path, parts=[TOP | {"decentralised": free | wild}, BOTTOM]))
    assert [each.failure is None for each in summary.outcomes] == [True, True, False]
    assert "1 of 1 stopped early" in summary.page("title")


def test_a_server_that_stops_answering_ends_the_experiment(monkeypatch):
    def silent(*_, **__):
        raise mpc_service.UnavailableError("no answer")

    monkeypatch.setattr(Controller, "step", silent)
    with pytest.raises(mpc_service.Error, match=r"parts\.top: no answer"):
        team_run(COLUMN, None)


@pytest.mark.slow
def test_the_tuner_improves_on_the_weights_that_it_starts_from(tmp_path, capsys):
    path = write(tmp_path, tuning={"inputs.reflux.move_weight": 100})
    runpy.run_path(EXAMPLES / "tune.py")["main"](path, 4)
    tuned = [float(each) for each in re.findall(r"mean error (\S+)", capsys.readouterr().out)]
    assert len(tuned) == 3
    assert sum(tuned) < 0.99 * sum(each.mean_error for each in compare(path).outcomes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2, "novelty": 1}, "version: 2 is newer than this release reads"),
        ({"parts": [TOP]}, "parts: must have at least 2"),
        ({"parts": [TOP, TOP]}, "parts.top: another part"),
        ({"parts": [TOP, BOTTOM | {"inputs": ["stem"]}]}, "parts.bottom.inputs: .*did you mean 'steam'"),
        ({"parts": [TOP, BOTTOM | {"inputs": ["reflux"]}]}, "exactly one part must move reflux, got top and bottom"),
        ({"parts": [TOP, BOTTOM | {"tuning": {"outputs.top.weight": 1}}]}, "parts.bottom: outputs.top.weight"),
        ({"parts": [TOP, BOTTOM | {"decentralised": {"sample_time": 30}}]}, "parts.bottom: sample_time"),
        ({"links": [{"loss": 30}]}, r"links\[0\].loss: must be at most 1"),
        ({"scenarios": [str(EXAMPLES / "../column-scenario.yaml")]}, "column-shift has re-tunes"),
    ],
)
def test_a_mistake_is_named_before_a_server_starts(tmp_path, changes, message):
    with pytest.raises(mpc_service.Error, match=message):
        distribute(write(tmp_path, **changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()
