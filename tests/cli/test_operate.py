import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from mpc_service import InputError, load_spec
from mpc_service.cli import build
from mpc_service.spec.files import parse_document
from tests.support.servers import COMMAND, run
from tests.support.specs import COLUMN

READING = {"top": 96.2, "bottom": 0.4}


@pytest.fixture
def command(server):
    def invoke(*arguments):
        result = CliRunner().invoke(build(), [*map(str, arguments), "--server", server.address], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout) if "--json" in arguments else result.stdout

    return invoke


@pytest.mark.slow
def test_a_served_controller_explains_its_target_and_is_reviewed_and_analysed(command, service, name, tmp_path):
    controller = service.create(name, "fractionator")
    move = controller.step(dict.fromkeys(("top_end_point", "side_end_point", "bottoms_temperature"), 0))
    # Both end points stay at 0 along (1, -0.175, -0.6361), so the top draw's limit is worth 0.6361.
    assert "top_draw: 0.5; held by max, worth 0.6361 a unit" in command("show", name)
    assert command("show", name, "--json")["economics"]["cost_at_target"] == pytest.approx(-0.3181, abs=1e-4)
    assert "top_draw: 0.5 -> 0.4; held by max" in command("retune", name, "inputs.top_draw.max=0.4", "--dry-run")
    command("history", name, "--csv", tmp_path / "steps.csv")
    header, row = (line.split(",") for line in (tmp_path / "steps.csv").read_text().splitlines())
    assert float(row[header.index("side_draw_target")]) == pytest.approx(move.targets["side_draw"])
    assert command("review", name, "--json")["passed"]
    analysis = command("analyse", name, "--json")
    assert (analysis["outputs"], len(analysis["notes"])) == (["top_end_point", "side_end_point"], 1)


def test_setpoints_are_set_and_listed(command, service, name):
    controller = service.create(name, COLUMN)
    assert "overwrite" in command("setpoint", name, "top = 97.5")
    assert command("setpoint", name, "--json")["setpoints"] == controller.setpoints == {"top": 97.5, "bottom": 0.5}
    for wrong, cause in (("top", "must be OUTPUT=VALUE"), ("top=97,5", "must be a number"), ("top=nan", "finite")):
        with pytest.raises(InputError, match=cause):
            command("setpoint", name, wrong)


def test_a_controllers_life_from_the_command_line(command, service):
    name = "[bold]column[/bold]"
    command("create", name, COLUMN)
    move = service.get(name).step(READING)
    assert name in command("list")
    assert "would be at revision 2" in command("retune", name, "outputs.top.weight=9", "--dry-run")
    assert "outputs.top.weight: 1 -> 1000" in command(
        "retune", name, "outputs.top.weight=1e3", "outputs.bottom.min=null"
    )
    assert load_spec(parse_document(command("show", name), "show")) == service.get(name).spec
    assert command("retune", name, "--rollback", 1, "--json")["spec"] == load_spec(COLUMN).to_dict()
    assert "outputs.bottom.min: none -> 0" in command("show", name, "--revisions")
    command("mode", name, "manual")
    assert command("show", name, "--json")["mode"] == "manual"
    assert command("history", name, "--json")[0]["move"]["inputs"] == move.inputs
    assert f"{move.inputs['steam']:.6g}" in command("history", name)
    command("delete", name)
    assert name not in [each["name"] for each in command("list", "--json")]


def test_a_description_cannot_steer_the_terminal(command, service, name):
    service.create(name, COLUMN).retune({"description": "\x1b[2J\x9b1m"})
    for shown in (command("show", name, "--revisions"), command("show", name)):
        assert "[2J" in shown
        assert not {"\x1b", "\x9b"} & set(shown)


def test_list_history_and_watch_show_health(command, service, name):
    controller = service.create(name, COLUMN)
    with ThreadPoolExecutor(1) as pool:
        watched = pool.submit(command, "watch", name, "--count", 1)
        while not watched.done():
            controller.step({"top": 96}, out_of_service=["steam"])
    assert "(steam: out of service; bottom: missing)" in watched.result()
    assert "steam: out of service" in command("history", name)
    assert "bottom: missing; steam: out of service" in command("list")


def test_watch_prints_each_step(server, service, name):
    controller = service.create(name, COLUMN)
    arguments = ["watch", name, "--count", "2", "--json", "--server", server.address]
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE) as watcher:
        moves = {}
        while watcher.poll() is None:
            move = controller.step(READING)
            moves[move.sequence] = move.inputs
        first, second = (json.loads(line)["step"]["move"] for line in watcher.stdout)
    assert (second["sequence"] - first["sequence"], second["inputs"]) == (1, moves[second["sequence"]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("show", "nobody"), "error: name: there is no controller 'nobody'"),
        (("create", "x", "missing.yaml"), "error: missing.yaml: no such file"),
        (("retune", "x", "weight"), "error: weight: must be PATH=VALUE"),
    ],
)
def test_a_mistake_prints_one_message_and_exits_2(server, arguments, message):
    result = run(*arguments, "--server", server.address)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert result.stderr.startswith(message)
