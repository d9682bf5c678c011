import gzip
import io

import numpy as np
import pandas as pd
import pytest

from mpc_service import InputError
from mpc_service.identification.logs import sheets
from mpc_service.identification.logs.log import read_log
from mpc_service.identification.logs.options import Format, Window

COUNT = 360
FLOW = np.repeat([50, 54, 47, 52, 49, 55, 48, 53, 51], COUNT // 9).astype(float)
LEVEL = (80 + 5 * np.sin(np.arange(COUNT) / 40) + np.random.default_rng(0).normal(0, 0.05, COUNT)).round(3)
LOG = pd.DataFrame({"time": pd.date_range("2025-03-04 21:00", periods=COUNT, freq="min"), "flow": FLOW, "level": LEVEL})
LONG = LOG.melt("time", var_name="tag")
BAD = (LOG.index >= 100) & (LOG.index < 140)


@pytest.fixture
def read(tmp_path):
    def read(content, names=("flow", "level"), period=(None, None), **options):
        (path := tmp_path / "log").write_bytes(content if isinstance(content, bytes) else csv(content).encode())
        return read_log(path, names[:1], names[1:], Format(**options), Window(period=period))

    return read


def csv(content, **options):
    return content if isinstance(content, str) else content.to_csv(index=False, **options)


def assert_clean(log, part=slice(None), level=LEVEL):
    assert (log.record.interval, len(log.record.bounds)) == (60, 2)
    np.testing.assert_allclose([log.record.drivers[0], log.record.outputs[0]], [FLOW[part], level[part]])


def side_by_side(header, flow=LOG, level=LOG, order=1):
    parts = [each[["time", name][::order]].reset_index(drop=True) for name, each in (("flow", flow), ("level", level))]
    return pd.concat(parts, axis=1).set_axis(header, axis=1)


def on_change(log):
    return log[log.flow.diff() != 0]


OTHERS = pd.DataFrame({"time": LOG.time, "tag": "mode", "value": "AUTO"})
ROWS = {
    "by tag": LONG,
    "by time": LONG.sort_values("time"),
    "newest first": LONG.sort_values("time")[::-1],
    "after another tag": pd.concat([OTHERS, LONG]).set_axis(["Timestamp", "TagName", "Value"], axis=1),
    "without a header": csv(LONG[["tag", "time", "value"]].assign(quality=192), header=False),
    "units below the header": csv(LONG).replace("value\n", "value\n,,-\n"),
    "European": csv(LONG, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "clock times alone": csv(LONG, date_format="%H:%M:%S"),
    "written on change": pd.concat([on_change(LOG).melt("time", "flow", "tag"), LONG[LONG.tag == "level"]]),
}


@pytest.mark.parametrize("form", ROWS)
def test_a_row_for_each_reading(read, form):
    assert_clean(read(ROWS[form]))


def test_a_window_keeps_the_level_that_an_input_took_before_it(read):
    assert_clean(read(ROWS["written on change"], period=("21:50", "23:00")), slice(50, 121))


def test_a_missing_tag_is_named(read):
    with pytest.raises(InputError, match="no tag is named 'levels'; did you mean 'level'"):
        read(LONG, ("flow", "levels"))


@pytest.mark.parametrize(
    ("header", "order", "options"),
    [
        (["flow time", "flow", "level time", "level"], 1, {}),
        (["flow time", "flow", "level time", "level"], 1, {"time": ["level time"]}),
        (["Timestamp", "flow", "Timestamp", "level"], 1, {}),
        (["flow", "", "level", ""], 1, {}),
        (["flow", "Time", "level", "Time.1"], -1, {}),
    ],
)
def test_a_time_column_for_each_tag(read, header, order, options):
    log = read(side_by_side(header, flow=LOG[10:], order=order), **options)
    assert_clean(log, slice(10, None))
    assert "own times" in log.notes[0]


def test_another_kind_of_time_between_the_signals_is_not_theirs(read):
    log = LOG.assign(UTC=LOG.time - pd.Timedelta(hours=1))[["time", "flow", "UTC", "level"]]
    assert_clean(read(log, time=["time"]))
    assert_clean(read(log.assign(UTC=LOG.index).rename(columns={"UTC": "Run time"})))


def test_rows_with_several_times_are_not_taken_as_evenly_spaced(read):
    with pytest.raises(InputError, match="--interval: each signal has its own times"):
        read(side_by_side(["Time", "flow", "Time", "level"], flow=LOG[10:]), interval=60)


def test_an_input_that_is_read_between_the_outputs_readings_is_averaged(read):
    late = LOG.assign(time=LOG.time + pd.Timedelta(seconds=15))
    record = read(side_by_side(["Time", "flow", "Time", "level"], flow=late)).record
    np.testing.assert_allclose([record.drivers[0], record.outputs[0]], [(FLOW[:-1] + 3 * FLOW[1:]) / 4, LEVEL[1:]])


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("level quality", "Good", "Bad"),
        ("level.Status", "GoodLocalOverride", "Comm Fail"),
        ("Q_level", "G", "U"),
        ("level quality", 192, 0),
        ("level/QC", 192, 64),
        ("level StatusCode", 0, 0x808C0000),
        ("level quality", 0, 1),
        ("level quality", True, False),
    ],
)
def test_a_reading_of_bad_quality_is_left_out(read, name, good, bad):
    log = read(LOG.assign(level=LOG.level.mask(BAD, LOG.level + 1), **{name: np.where(BAD, bad, good)}))
    assert_clean(log, level=np.where(BAD, np.nan, LEVEL))
    assert f"'quality {bad}'" in log.notes[-1]


def test_a_quality_belongs_to_the_signal_before_it_and_a_lone_one_to_the_whole_row(read):
    log = LOG.assign(a=192, b=np.where(BAD, 24, 192))[["time", "flow", "a", "level", "b"]]
    both = log.set_axis(["time", "flow", "Quality", "level", "Quality"], axis=1)
    assert_clean(read(both), level=np.where(BAD, np.nan, LEVEL))
    assert read(LOG.assign(Quality=log.b)).record.bounds == (0, 100, COUNT - 40)


def test_a_quality_in_the_rows_spoils_only_its_own_tag(read):
    quality = np.where(np.r_[np.zeros(COUNT), BAD], "Bad", "Good")
    assert_clean(read(LONG.assign(quality=quality)), level=np.where(BAD, np.nan, LEVEL))


@pytest.mark.parametrize("column", [{"quality": LEVEL + 112}, {"Status": 1 * BAD}, {"quality": 90 + FLOW // 2}])
def test_a_measurement_that_is_called_quality_is_no_verdict(read, column):
    assert_clean(read(LOG.assign(**column)))


def test_an_inputs_fall_to_zero_is_a_drop_out_unless_an_output_answers(read):
    dropped = LOG.assign(flow=LOG.flow.mask((LOG.index >= 170) & (LOG.index < 175), 0))
    assert_clean(read(dropped))
    answered = dropped.assign(level=LEVEL + dropped.flow.ewm(span=20).mean())
    np.testing.assert_array_equal(read(answered).record.drivers[0], dropped.flow)


@pytest.mark.parametrize("options", [{}, {"sep": " "}, {"sep": "\t"}, {"sep": ";", "decimal": ","}])
def test_columns_without_a_header_are_chosen_by_number(read, options):
    content = csv(LOG.assign(time=60 * LOG.index, a=2, b=3), header=False, **options)  # 2 and 3 are readings too
    log = read(content, ("2", "3"), time=["1"])
    assert_clean(log)
    assert log.outputs[0].name == "3"
    with pytest.raises(InputError, match="choose columns by number"):
        read(content)


def test_a_header_that_counts_the_columns_is_still_a_header(read):
    assert_clean(read(LOG.set_axis([0, 1, 2], axis=1), ("1", "2")))


def test_parquet(read):
    for frame in (LOG.set_index("time"), LONG):
        frame.to_parquet(file := io.BytesIO())
        assert_clean(read(file.getvalue()))


def test_a_file_that_unpacks_without_end_is_refused(read, monkeypatch):
    monkeypatch.setattr(sheets, "_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read(gzip.compress(csv(LOG).encode()))


def local(day):
    """On a clock that changes two hours after the start."""
    return LOG.assign(time=pd.date_range(day, periods=COUNT, freq="min", tz="Europe/Berlin").tz_localize(None))


def test_an_autumn_hour_that_was_sorted_is_untangled(read):
    log = read(local("2025-10-26").sort_values("time", kind="stable"))
    assert_clean(log)
    assert "daylight saving" in log.notes[0]


def test_an_autumn_hour_in_no_known_order_is_left_out(read):
    log = read(local("2025-10-26").sample(frac=1, random_state=0).sort_values("time", kind="stable"))
    known = np.isfinite(log.record.outputs[0])
    np.testing.assert_array_equal(log.record.time[known], 60 * np.r_[:120, 240:COUNT])
    np.testing.assert_array_equal(log.record.outputs[0, known], LEVEL[np.r_[:120, 240:COUNT]])


@pytest.mark.parametrize("day", ["2025-10-26", "2025-03-30"])
def test_a_clock_change_holds_for_a_tag_with_too_few_readings_to_show_it(read, day):
    log = local(day)
    assert_clean(read(side_by_side(["Time", "flow", "Time", "level"], on_change(log), log)))
