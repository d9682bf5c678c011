import json
import runpy
import shlex
import shutil

import pytest
from typer.testing import CliRunner

import mpc_service
from mpc_service.cli import build
from tests.support.pages import code_in
from tests.support.specs import COLUMN, ROOT

LOG = ROOT / "examples" / "column-log.csv"
SIGNALS = ["--input", "reflux", "--input", "steam", "--output", "top", "--output", "bottom"]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    result = CliRunner().invoke(build(), [str(each) for each in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def assert_is_the_column(path, tolerance):
    true = {(each.output, each.input): each for each in mpc_service.load_spec(COLUMN).model.entries}
    entries = mpc_service.load_spec(path).model.entries
    assert len(entries) >= 4
    for each in entries:
        other = true[each.output, each.input]
        assert [*each.num, *each.den] == pytest.approx([*other.num, *other.den], rel=tolerance)
        assert each.delay == pytest.approx(other.delay, abs=600 * tolerance)


def test_the_manual_runs_and_finds_the_column(tmp_path):
    (tmp_path / "examples").mkdir()
    shutil.copy(LOG, "examples")
    commands = code_in("sh", "identification")[0].replace("\\\n", "")
    printed = [run(*shlex.split(line)[1:]) for line in commands.splitlines()]
    assert_is_the_column("column.yaml", 0.05)
    assert "'Bad'" in printed[0]
    assert "passed, with 1 note" in printed[1]
    exec(code_in("python", "identification")[0], names := {})
    assert names["result"].fits["top"].validation > 90


def test_the_example_log_is_what_its_script_writes(tmp_path):
    runpy.run_path(str(ROOT / "examples" / "column_log.py"))
    assert (tmp_path / "column-log.csv").read_text() == LOG.read_text()


def test_a_simulations_trace_gives_its_plant_back():
    run("simulate", COLUMN, "--out", "out")
    printed = json.loads(run("identify", "out/trace.csv", *SIGNALS, "--out", "again.json", "--json"))
    assert_is_the_column("again.json", 0.01)
    assert (printed["fits"]["top"]["training"] > 99.5, printed["validated_on"]) == (True, "held-out end")


def test_a_columns_name_stays_text_in_the_spec_and_the_report(tmp_path):
    name = "<img src=x>: #1"
    (tmp_path / "log.csv").write_text(LOG.read_text().replace("top", name))
    run("identify", "log.csv", *SIGNALS[:4], "--output", name, "--out", "new/spec.yaml", "--rows", "1-400")
    page = (tmp_path / "new" / "spec-report.html").read_text("utf-8")
    assert mpc_service.load_spec("new/spec.yaml").outputs[0].name == name
    assert ("<img src=x>" in page, "&lt;img src=x&gt;" in page, "Unseen data" in page) == (False, True, True)


def test_an_edited_spec_and_the_log_are_never_overwritten(tmp_path):
    shutil.copy(LOG, "log.csv")
    command, spec = ["identify", "log.csv", *SIGNALS[:6], "--max-order", "1", "--out"], tmp_path / "spec.yaml"
    run(*command, spec)
    run(*command, spec)
    spec.write_text(edited := spec.read_text().replace("weight: 1.0", "weight: 5"))
    for arguments, message in (([spec], "--force"), (["log.csv", "--force"], "is also the log")):
        with pytest.raises(mpc_service.InputError, match=message):
            run(*command, *arguments)
    assert (spec.read_text(), (tmp_path / "log.csv").read_text()) == (edited, LOG.read_text())
    run(*command, spec, "--force")
    assert spec.read_text() != edited
