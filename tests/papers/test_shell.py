import contextlib
import csv
import io
import json
import re
from pathlib import Path

import pytest
import yaml

from mpc_service import Controller, SpecError, load_spec, simulate
from mpc_service.papers.shell import benchmark
from mpc_service.plants.shell import linearised
from mpc_service.reports.tables import cell_text
from training.build_shell_specs import documents

DOCS = Path(__file__).parents[2] / "docs"
SLAG = "slag_thickness"


def column(out, scenario, controller, name):
    rows = csv.DictReader((out / f"{scenario}.{controller}.csv").read_text().splitlines())
    return [float(row[name]) for row in rows]


# One test, so that a parallel run makes the benchmark once.
def test_the_benchmark_shows_the_papers_finding_and_one_controller_for_both_disturbances(tmp_path):
    out = tmp_path
    results, tables, _ = benchmark(out, Controller)

    def left(scenario, controller, name=SLAG):
        values = column(out, scenario, controller, name)
        return abs(values[-1] - values[0])

    drift = {name: left(name, "uncontrolled") for name in ("hhv-step", "coolant-ramp")}
    drift["both"] = max(drift.values())
    for scenario, controller, least, most in [
        ("hhv-step", "shell-surrogate", 0, 0.15),
        ("coolant-ramp", "shell-surrogate", 0.8, 1),
        ("hhv-step", "shell-inferential-hhv", 0, 0.15),
        ("coolant-ramp", "shell-inferential-coolant", 0, 0.15),
        ("coolant-ramp", "shell-inferential-hhv", 0.8, 1),
        ("hhv-step", "shell-inferential-coolant", 1, 3),
        *((scenario, "shell-inferential", 0, 0.05) for scenario in drift),
    ]:
        share, reported = left(scenario, controller) / drift[scenario], results["runs"][scenario][controller]
        assert least <= share < most, (scenario, controller)
        assert (reported["slag_share"], reported["holds"]) == (pytest.approx(share), not least)
        if not least:
            assert left(scenario, controller, "gas_flow") < 1e-4
            assert left(scenario, controller, "h2_co_ratio") < 1e-6

    for scenario, statuses in [("noise", {"optimal": 2881}), ("sensor-loss", {"optimal": 331, "degraded": 30})]:
        scores = results["runs"][scenario]["shell-inferential"]["scores"]
        assert (scores["statuses"], scores["in_band"], scores["violations"]) == (statuses, True, 0)
        assert scores["outputs"][SLAG]["peak_error"] < drift["both"] / 3
        assert scores["estimates"][SLAG]["coverage"] > 0.9
    last_day = column(out, "noise", "shell-inferential", SLAG)[1440:]
    assert max(last_day) - min(last_day) < 1e-3
    deviations = column(out, "sensor-loss", "shell-inferential", "coal_hhv_std")
    assert deviations[34] > 1.5 * deviations[40]  # the last sample without the sensor, and soon after

    page, manual = (out / "report.html").read_text("utf-8"), (DOCS / "shell.md").read_text("utf-8")
    assert all(part in page for part in ("Table 5", "Table 8", "figures 4, 6, 8 and 9", "figures 5, 7 and 10"))
    assert json.loads(json.dumps(results))["sensitivity"] == results["sensitivity"]
    for title, table in tables.items():
        for row in table.rows if "Table" not in title else ():
            assert f"| {' | '.join(map(cell_text, row))} |" in manual.replace("`", "").replace("**", ""), title


def test_a_run_over_grpc_gives_the_same_trace(service, name):
    scenario = {
        "duration": 3600,
        "disturbances": {
            "coal_hhv": [{"kind": "step", "at": 600, "by": 580e3}],
            "coolant_temperature": [{"kind": "ramp", "at": 600, "until": 2400, "by": -41.5}],
        },
        "noise": {"gas_temperature": 5, "wall_duty": 1.5e5},
        "outages": [{"sensor": "gas_temperature", "at": 300, "until": 2100}],
    }
    for spec in ("shell-surrogate", "shell-inferential-hhv", "shell-inferential-coolant", "shell-inferential"):
        local, remote = (simulate("shell", each, scenario).trace for each in (spec, service.create(name + spec, spec)))
        assert local.equals(remote), spec
    assert local[f"{SLAG}_std"].min() > 0


def test_both_steps_without_the_duty_are_refused_with_both_names_and_a_remedy(make):
    spec = load_spec("shell-inferential").to_dict()
    del spec["outputs"][-1], spec["estimator"]["sensor_noise"]["wall_duty"]
    with pytest.raises(SpecError, match=r"coal_hhv and coolant_temperature are undetectable.*white, or measure"):
        make(linearised(spec))


def test_the_shipped_specs_are_what_the_script_writes():
    def leaves(value):
        if isinstance(value, dict):
            value = [*value, *value.values()]
        return [leaf for each in value for leaf in leaves(each)] if isinstance(value, list) else [value]

    for document in documents():
        shipped, built = (leaves(load_spec(each).to_dict()) for each in (document["name"], document))
        assert shipped == [pytest.approx(x, rel=1e-8, abs=1e-20) if isinstance(x, float) else x for x in built]


def test_the_lesson_runs_and_says_what_happens(tmp_path, monkeypatch):
    def blocks(language):
        return re.findall(rf"```{language}\n(.*?)```", (DOCS / "inferential-control.md").read_text("utf-8"), re.S)

    monkeypatch.chdir(tmp_path)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec("\n".join(blocks("python")), names := {})
    assert " ".join(blocks("text")[0].split()) in printed.getvalue()
    assert [each.nominal for each in names["spec"].outputs] == pytest.approx([0.5, 350])
    end = names["run"].trace.iloc[-1]
    assert (end["concentration"], end["feed_estimate"]) == pytest.approx((0.5, 1.1), abs=1e-5)

    excerpt, shipped = yaml.safe_load(blocks("yaml")[0]), load_spec("shell-inferential").to_dict()
    assert excerpt.pop("estimator").items() <= shipped["estimator"].items()
    for group, signals in excerpt.items():
        assert all(any(signal.items() <= each.items() for each in shipped[group]) for signal in signals)
