import csv
import json
from html.parser import HTMLParser

import numpy as np
import pytest

from mpc_service import Controller, InputError
from mpc_service.experiments.runner import run
from mpc_service.plants.linear import linear_rig
from mpc_service.reports.closed_loop import report, write_results
from mpc_service.reports.figures import POINTS, thin


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.figures, self.text = [], {}, [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= dict(attributes)

    def handle_data(self, data):
        if self.tags[-1:] == ["script"] and data.startswith('{"data"'):
            self.figures.append(json.loads(data))
        else:
            self.text.append(data)


def trace_of(spec, **fields):
    setpoints = {spec.outputs[0].name: [{"kind": "step", "at": 4, "by": 1}]}
    return run(linear_rig(spec), {"duration": 20, "setpoints": setpoints} | fields, Controller(spec))


def test_the_page_draws_bands_limits_steps_and_retunes_and_loads_nothing(tank):
    retunes = [{"at": 10, "changes": {"outputs.y.weight": 2}}]
    page = Page(report([trace_of(tank(u={"max": 2}, y={"band": 0.5}), retunes=retunes)]))
    output, moves = page.figures
    assert [line["y"][-1] for line in output["data"][:3]] == [5.5, 6.5, 6]
    assert [shape["x0"] for shape in output["layout"]["shapes"]] == [10]
    assert (moves["data"][0]["y"], moves["data"][1]["line"]["shape"]) == ([2, 2], "hv")
    assert "outputs.y.weight: 1 -> 2" in page.text
    assert not {"src", "href"} & page.attributes.keys()


def test_several_runs_share_each_chart_in_their_own_colours(tank):
    page = Page(report([trace_of(tank(name=name)) for name in ("calm", "brisk")]))
    calm, brisk = page.figures[0]["data"][-2:]
    assert (calm["name"], brisk["name"]) == ("calm", "brisk")
    assert calm["line"]["color"] != brisk["line"]["color"]


def test_names_stay_text_in_the_page(tank):
    name = "</script><marquee>&amp;"
    page = Page(report([trace_of(tank(name=name, y={"name": name, "unit": name}), description=name)]))
    assert "marquee" not in page.tags
    assert name in page.text
    assert page.figures[0]["data"][-1]["name"] == "&lt;/script&gt;&lt;marquee&gt;&amp;amp;"


def test_the_csv_has_a_row_per_sample_with_exact_values_and_no_formula(tank, tmp_path):
    trace = trace_of(tank(y={"name": "=1+1"}, u={"name": 'a,"b"'}))
    write_results(trace, tmp_path)
    header, *rows = csv.reader((tmp_path / "trace.csv").read_text().splitlines())
    assert header == ["time", 'a,"b"', "'=1+1", "d", "'=1+1_setpoint"]
    assert [float(row[0]) for row in rows] == list(range(0, 21, 2))
    assert [float(row[2]) for row in rows] == trace.sampled("=1+1").tolist()


def test_a_file_in_place_of_the_directory_is_named_and_kept(tank, tmp_path):
    (path := tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="it is a file, not a directory"):
        write_results(trace_of(tank()), path)
    assert path.read_text() == "mine"


def test_thinning_a_long_line_keeps_its_spikes_and_ends():
    values = np.random.default_rng(0).normal(size=300_001)
    values[[1234, 200_000]] = 50, -60
    time, kept = thin(np.arange(len(values)), values)
    assert len(kept) <= POINTS + 2
    assert {0, 1234, 200_000, 300_000} <= set(time.tolist())
    assert np.array_equal(kept, values[time])
