"""Logs from panels, from MATLAB and from this service itself."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

from mpc_service import InputError, identify
from mpc_service.client.export import write_csv
from mpc_service.identification.logs.log import read_log
from mpc_service.identification.logs.options import Format, Window
from tests.support.ageing import Plant
from tests.support.specs import Loop, siso

TIME = np.arange(60.0)
U = np.repeat([1.0, 2, 4], 20)
Y = 3 + np.sin(TIME / 5)


def read(source, names=("u", "y"), **options):
    return read_log(source, names[:1], names[1:], Format(**options), Window())


def archive(path, header, good, bad, share=0.1):
    """The readings of y in the rows from 30 are bad."""
    stamps = pd.date_range("2025-03-14 08:00", periods=60, freq="10s")
    rows = [
        f"{name};{stamp};{value:.4f};{bad if name == 'y' and 30 <= k < 30 + 60 * share else good};7"
        for k, stamp in enumerate(stamps)
        for name, value in (("u", U[k]), ("y", Y[k]))
    ]
    path.write_text("\n".join([header, *rows]))
    return path


@pytest.mark.parametrize(
    ("header", "good", "bad", "options"),
    [
        ("VarName;TimeString;VarValue;Validity;Spare", 1, 0, {}),
        ("NAME;IP_TREND_TIME;IP_TREND_VALUE;Status;Spare", "Good", "Bad", {}),
        (
            "Stelle;Zeit;Messung;Zustand;Spare",
            "i.O.",
            "gestoert",
            {"value_column": "Messung", "quality_column": "Zustand"},
        ),
        (
            "Stelle;Zeit;Messung;Zustand;Spare",
            5,
            9,
            {"tag_column": "Stelle", "value_column": "Messung", "quality_column": "Zustand"},
        ),
    ],
)
def test_a_row_for_each_reading(tmp_path, header, good, bad, options):
    log = read(archive(tmp_path / "log.csv", header, good, bad), **options)
    assert log.record.outputs[0] == pytest.approx(
        np.where((TIME >= 30) & (TIME < 36), np.nan, Y), abs=1e-4, nan_ok=True
    )
    assert "columns that are not used: Spare" in log.notes


def test_an_unknown_column_of_values_is_asked_for_and_a_wrong_name_refused(tmp_path):
    path = archive(tmp_path / "log.csv", "Stelle;Zeit;Messung;Zustand;Spare", 1, 0)
    with pytest.raises(InputError, match="--value-column"):
        read(path)
    with pytest.raises(InputError, match="no column is named 'Mesung'; did you mean"):
        read(path, value_column="Mesung")


@pytest.mark.parametrize(
    ("variables", "names", "options"),
    [
        ({"t": TIME, "u": U, "y": Y[:, None], "gain": 3, "note": "a test", "short": [1, 2]}, ("u", "y"), {}),
        ({"log": {"time": TIME, "u": U, "y": Y}}, ("u", "y"), {"do_compression": True}),
        ({"t": TIME, "data": np.column_stack([U, Y])}, ("data:1", "data:2"), {}),
        ({"t": TIME, "u": U, "y": Y}, ("u", "y"), {"format": "4"}),
        (
            {"out": {"time": TIME, "signals": [{"label": "u", "values": U}, {"label": "y", "values": Y}]}},
            ("u", "y"),
            {},
        ),
    ],
)
def test_a_matlab_file(tmp_path, variables, names, options):
    savemat(tmp_path / "log.mat", variables, **options)
    record = read(tmp_path / "log.mat", names).record
    assert (record.interval, *record.drivers[0], *record.outputs[0]) == pytest.approx((1, *U, *Y))


def test_matlab_files_that_cannot_be_read_say_why(tmp_path):
    savemat(path := tmp_path / "log.mat", {"t": TIME, "u": U, "y": Y})
    whole = path.read_bytes()
    for content, message in (
        (whole[:300], "not a MATLAB file that can be read"),
        (whole[:124] + b"\0\2IM" + whole[128:], "-v7"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            read(path)


def test_a_step_between_two_rows_at_time_zero_is_kept():
    record = read(pd.DataFrame({"time": np.r_[0, TIME], "u": np.r_[0, np.full(60, 5.0)], "y": np.r_[3, Y]})).record
    assert (record.interval, *record.drivers[0, :3]) == (1, 0, 5, 5)


def test_the_history_of_a_fast_simulation_has_the_plants_time(service, name, tmp_path):
    controller = service.create(name, siso(den=[600, 1], sample_time=60))
    loop = Loop(controller)
    controller.set_mode("manual")
    for level in (0, 1, -1, 0.5, -0.5, 1):
        loop.run(40, applied={"u": level})
    write_csv(tmp_path / "history.csv", controller.spec, service.history(name))
    assert identify(tmp_path / "history.csv", ["u"], ["y"], max_order=1).gains[0].time_constant == pytest.approx(
        600, rel=0.01
    )
    old = (
        pd.read_csv(tmp_path / "history.csv")
        .iloc[:, :-1]
        .assign(time=pd.date_range("2025-01-01", periods=240, freq="3ms"))
    )
    assert any("these times are the server's" in each for each in read(old).notes)


@pytest.mark.parametrize("every", [2, 5])
def test_feedback_is_seen_through_an_analyser(every):
    plant = Plant(1.0, 5.0, 2)
    log = plant.run(plant.spec(), 1000, moves=0, drift=0.01)[0]
    log["y0"] = log["y0"].where(log.index % every == 0)
    try:
        found = [each.check for each in identify(log, ["u0"], ["y0"], max_order=1).warnings]
    except InputError as refusal:
        found = str(refusal)
    assert "feedback" in found


def test_an_analyser_in_open_loop_is_not_taken_for_feedback():
    u = np.repeat(np.random.default_rng(0).normal(size=100), 8)
    y = np.where(np.arange(800) % 4, np.nan, lfilter([0, 0.2], [1, -0.8], u))
    assert not identify(pd.DataFrame({"u": u, "y": y}), ["u"], ["y"], interval=1, max_order=1).warnings
