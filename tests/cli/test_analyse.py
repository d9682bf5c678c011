import json
import re
import runpy

import pytest
from typer.testing import CliRunner

from mpc_service import Controller, InputError, load_spec
from mpc_service.cli import build
from mpc_service.spec.files import format_document
from tests.support.specs import COLUMN, ROOT, siso, spec_of

HOSTILE = "<img src=x>[bold]"


def command(*arguments):
    result = CliRunner().invoke(build(), [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


@pytest.fixture
def plant(tmp_path):
    path = tmp_path / "plant.yaml"
    path.write_text(format_document(spec_of([(HOSTILE, "u", [1], [6, 11, 6, 1], 2)], name=HOSTILE)), "utf-8")
    return path


def test_analyse_prints_the_pairing():
    assert "Control top by reflux; bottom by steam." in command("analyse", COLUMN)


@pytest.mark.slow
def test_the_gasifier_drifts_steadily_from_its_full_load_model(tmp_path):
    result = command("analyse", "alstom", "--scaling", "gains", "--out", tmp_path, "--json")
    assert result["positions"] == list(range(100, -1, -10))
    assert result["gaps"][0] == sorted(result["gaps"][0])
    assert [each["up_to"] for each in result["suggested"]["ranges"]] == [pytest.approx(34, abs=1), None]
    assert "Gap curve" in (tmp_path / "report.html").read_text("utf-8")


def test_reduce_writes_a_spec_that_runs_and_analyse_finds_it_close(plant, tmp_path):
    small = tmp_path / "new" / "small.yaml"
    result = command("reduce", plant, "--order", 2, "--out", small, "--json")
    assert load_spec(small) == load_spec(result["spec"])
    assert Controller(small).step({HOSTILE: 0}, setpoints={HOSTILE: 1}).status == "optimal"
    printed = command("analyse", plant, "--against", small, "--out", tmp_path)
    assert HOSTILE in printed
    assert re.search(r"within a gap of 0\.0[1-9]", printed)
    for page in (tmp_path / "report.html", tmp_path / "new" / "small-report.html"):
        text = page.read_text("utf-8")
        assert "&lt;img src=x&gt;" in text
        assert HOSTILE not in text


def test_reduce_replaces_a_file_only_when_forced(plant, tmp_path):
    before = plant.read_bytes()
    for option, cause in (("--out", "exists; give another name, or --force"), ("--report", "one of the specs")):
        with pytest.raises(InputError, match=cause):
            command("reduce", plant, "--order", 1, option, plant)
    assert "kind: transfer_matrix" in command("reduce", plant, "--order", 1)
    assert plant.read_bytes() == before
    command("reduce", plant, "--order", 1, "--out", plant, "--force")
    assert load_spec(plant).model.entries[0].order == 1


@pytest.mark.parametrize("model", [([2], [1]), ([1, 0], [1, 1]), ([1], [1, 0, 0]), ([1], [1, 0, 1]), ([0], [1, 1])])
def test_a_degenerate_plant_gets_both_reports(model, tmp_path):
    path = tmp_path / "plant.json"
    path.write_text(json.dumps(siso(*model)))
    assert command("analyse", path, "--against", path, "--out", tmp_path, "--json")["gaps"][0][1] < 1e-5
    assert "nothing to reduce" in command("reduce", path, "--order", 2, "--report", tmp_path / "small.html")


@pytest.mark.parametrize("name", ["analysis", "reduction"])
def test_the_documented_code_runs(name, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    code = re.search(r"```python\n(.*?)```", (ROOT / f"docs/{name}.md").read_text("utf-8"), re.S)[1]
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print.*  # (.*)", code, re.M)


def test_the_documented_pairings_are_what_the_script_prints(capsys):
    runpy.run_path(str(ROOT / "benchmarks/alstom_analysis.py"))["pairing"]()
    assert capsys.readouterr().out in (ROOT / "docs/studies.md").read_text("utf-8")
