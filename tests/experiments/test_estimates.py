import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from mpc_service import Controller, InputError, UnavailableError
from mpc_service.experiments.runner import ClosedLoop, run
from mpc_service.experiments.scores import score
from mpc_service.plants.linear import linear_rig
from mpc_service.plants.scenario import load_scenario
from mpc_service.reports.closed_loop import report, write_results

STEP = {"duration": 200, "disturbances": {"d": [{"kind": "step", "at": 20, "by": 50}]}}


class Recorded(Controller):
    """Keeps its moves, and does not answer at the `silent` samples."""

    def __init__(self, spec, silent=()):
        super().__init__(spec)
        self.moves, self.silent = [], silent

    def step(self, **sample):
        self.moves.append(None if len(self.moves) in self.silent else super().step(**sample))
        if self.moves[-1] is None:
            raise UnavailableError("no answer")
        return self.moves[-1]


@pytest.fixture
def blind(tank):
    return tank(d={"measured": False})


def lines(page, index):
    return json.loads(re.findall(r'<script type="application/json">(.*?)</script>', page)[index])["data"]


def test_the_csv_has_each_moves_estimate_and_none_for_a_held_sample(blind, tmp_path):
    controller = Recorded(blind, silent={0, 12, 13})
    write_results(run(linear_rig(blind), STEP, controller), tmp_path)
    rows = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert list(rows[0]) == ["time", "u", "y", "d", "y_setpoint", "d_estimate", "d_std"]
    assert [(row["d_estimate"], row["d_std"]) for row in rows] == [
        (str(move.estimates["d"]), str(move.standard_deviations["d"])) if move else ("", "")
        for move in controller.moves
    ]


def test_one_chart_has_band_truth_and_estimate_with_a_gap_where_held(blind):
    trace = run(linear_rig(blind), STEP, controller := Recorded(blind, silent={12}))
    _, before, lower, upper, truth, estimate = lines(report([trace]), 1)
    assert (before["x"][-1], lower["x"][0], estimate["y"][estimate["x"].index(24)]) == (22, 26, None)
    width = 2 * controller.moves[-1].standard_deviations["d"]
    ends = [line["y"][-1] for line in (lower, upper, truth, estimate)]
    assert ends == pytest.approx([50 - width, 50 + width, 50, 50])


def test_an_estimate_is_scored_against_the_truth(blind):
    trace = run(linear_rig(blind), STEP, controller := Recorded(blind))
    inside = [
        abs(move.estimates["d"] - 50 * (k >= 10)) <= 2 * move.standard_deviations["d"]
        for k, move in enumerate(controller.moves)
    ]
    result = score(trace).estimates["d"]
    assert (result.peak_error, result.final_error) == pytest.approx((50, 0), abs=1e-6)
    assert result.coverage == np.mean(inside) < 1


def test_an_estimate_without_a_truth_or_a_deviation_is_drawn_alone(tank):
    spec = tank(d={"name": "guess", "measured": False}, estimator={"kind": "output_bias"})
    trace = run(linear_rig(tank()), STEP, Controller(spec))
    assert [line["name"] for line in lines(report([trace]), 1)] == ["estimate"]
    assert not score(trace).estimates


def test_estimates_begin_when_a_retune_takes_the_sensor_away(tank):
    retunes = [{"at": 4, "changes": {"disturbances.d.measured": False}}]
    trace = run(linear_rig(tank()), {"duration": 8, "retunes": retunes}, Controller(tank()))
    assert np.isnan(trace.estimates["d"].values).tolist() == [True, True, False, False, False]


def test_a_signal_named_like_an_estimates_column_is_refused(tank):
    spec = tank(y={"name": "d_std"}, d={"measured": False})
    with pytest.raises(InputError, match="d_std: the trace has its own column"):
        run(linear_rig(spec), STEP, Controller(spec))


def test_an_unmeasurable_signal_never_reaches_the_controller(tank, blind):
    rig, sensor = replace(linear_rig(blind), unmeasurable=("d",)), {"disturbances.d.measured": True}
    with pytest.raises(InputError, match="d: the plant tank has no sensor for it"):
        run(rig, STEP, Controller(tank()))
    with pytest.raises(InputError, match=r"retunes\[0\].changes: d: the plant tank has no sensor"):
        run(rig, STEP | {"retunes": [{"at": 4, "changes": sensor}]}, Controller(blind))
    controller = Controller(blind)
    trace = ClosedLoop(rig, load_scenario(STEP), controller).run(on_sample=lambda t: t or controller.retune(sensor))
    assert trace.sampled("u")[10] == pytest.approx(1)  # no feedforward at the step
