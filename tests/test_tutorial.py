import os
import re
import shlex

import numpy as np
import pytest

from mpc_service import load_spec
from tests.support.pages import blocks
from tests.support.servers import run
from tests.support.specs import ROOT


def test_the_tutorial_runs(server, service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks("docs/tutorial.md"):
        if language == "yaml":
            (tmp_path / "tank.yaml").write_text(code)
        elif language == "python":
            exec(code.replace("127.0.0.1:50051", server.address), names)
        elif language == "sh":
            for line in code.splitlines():
                result = run(*shlex.split(line)[1:], env=os.environ | {"MPC_SERVICE_SERVER": server.address})
                assert result.returncode == 0, result.stderr
    assert (names["revision"].number, (tmp_path / "out/tank/report.html").exists()) == (4, True)


def test_the_readmes_python_runs_outside_a_checkout(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    exec(next(code for language, code in blocks("README.md") if language == "python"), names := {})
    assert (names["move"].status, names["controller"].revision) == ("optimal", 2)


def test_every_link_in_the_docs_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}

    broken = []
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_the_whole_job_runs_and_the_repair_ends_the_cycle(server, capsys):
    names = {}
    for language, code in blocks("docs/job.md"):
        if language == "python":
            exec(code.replace("127.0.0.1:50051", server.address), names)
        else:
            assert code.strip() in capsys.readouterr().out
    assert max(abs(row["temperature"] - 59) for row in names["tank"].rows[-50:]) < 0.3


@pytest.mark.parametrize(("page", "file"), [("over-time", "store.yaml"), ("batch", "batch.yaml")])
def test_the_tutorials_on_economics_over_time_run(page, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(f"docs/{page}.md"):
        if language == "yaml":
            (tmp_path / file).write_text(code)
        else:
            exec(code, names)
    if page == "batch":
        assert load_spec(file) == load_spec(ROOT / "examples" / file)
    else:
        assert (np.array(names["stored"]) > names["floor"][:73] - 0.01).all()
