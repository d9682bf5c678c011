import gzip
import re
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpc_service import InputError, NotFoundError
from mpc_service.identification.logs import table
from mpc_service.identification.logs.log import read_log
from mpc_service.identification.logs.numbers import number
from mpc_service.identification.logs.options import Format, Window

COUNT = 120
VALVE = np.repeat([-2.5, 10.25, 4.0], COUNT // 3)
TEMP = (1200 + 20 * np.sin(np.arange(COUNT) / 9) + np.random.default_rng(0).normal(size=COUNT)).round(2)


def stamps(start="2025-03-14 23:55:00", step=5):
    return [datetime.fromisoformat(start) + timedelta(seconds=step * row) for row in range(COUNT)]


def text(times=None, header="Time,Valve,Temp °C", separator=",", spell=str, valve=VALVE, temp=TEMP):
    rows = zip(stamps() if times is None else times, valve, temp, strict=True)
    lines = [separator.join([str(time), spell(u), spell(y)]) for time, u, y in rows]
    return "\n".join([header.replace(",", separator), *lines]) + "\n"


def formatted(form, **when):
    return [each.strftime(form) for each in stamps(**when)]


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def replaced(values, where, by):
    values = values.astype(object)
    values[where] = by
    return values


@pytest.fixture
def read(tmp_path):
    def read(content, rows=(None, None), period=(None, None), **options):
        if isinstance(content, str | bytes):
            (path := tmp_path / "log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        return read_log(content, ["Valve"], ["Temp °C"], Format(**options), Window(rows, period))

    return read


def assert_clean(log, step=5):
    assert (log.record.interval, log.record.bounds) == (step, (0, COUNT))
    np.testing.assert_allclose([log.record.drivers[0], log.record.outputs[0]], [VALVE, TEMP], atol=1e-6)


HEAD, *LINES = text().splitlines(keepends=True)
FORMS = {
    "plain": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "unicode text": text(separator="\t").encode("utf-16"),
    "windows": text().replace("\n", "\r\n").encode("cp1252"),
    "old mac": text().replace("\n", "\r"),
    "decimal comma and thousands": text(separator=";", spell=german),
    "quoted decimal comma": text(spell=lambda value: f'"{german(value)}"'),
    "quoted thousands": text(spell=lambda value: f'"{value:,}"'),
    "typographic minus": text(spell=lambda value: str(value).replace("-", "\N{MINUS SIGN}")),
    "spaces and case": text(header=" TIME , valve  ,temp  °c"),
    "title, details and units": "Run 7\nTags:,Valve,Temp °C\n\n" + text(header="Time,Valve,Temp °C\n,%,°C"),
    "blank rows and a total": text().replace("\n2025-03-15 00:00:00", "\n\n,,\n2025-03-15 00:00:00") + "Total,1,2\n",
    "date and clock apart": text(formatted("%m/%d/%Y,%H:%M:%S"), "Date,Time,Valve,Temp °C"),
    "12-hour clock": text(formatted("%m/%d/%Y %I:%M:%S %p")),
    "day first": text(formatted("%d.%m.%y %H:%M:%S")),
    "day first, told by midnight": text(formatted("%d/%m/%Y %H:%M:%S", start="2025-03-04 23:55:00")),
    "either order, on one day": text(formatted("%d/%m/%Y %H:%M:%S", start="2025-03-04 10:00:00")),
    "month's name": text(formatted("%d-%b-%y %H:%M:%S.000")),
    "midnight without a date": text(formatted("%H:%M:%S")),
    "midnight as a bare date": text().replace(" 00:00:00", ""),
    "midnight as 24:00": text().replace("15 00:00:00", "14 24:00:00"),
    "one o'clock without PM": text(formatted("%I:%M:%S", start="2025-03-14 12:55:00")),
    "minutes and seconds": text(formatted("%M:%S.0", start="2025-03-14 12:00:00")),
    "serial dates": text(45730 + np.arange(COUNT) * 5 / 86400),
    "unix milliseconds": text(1741996500000 + np.arange(COUNT) * 5000),
    "FILETIME": text(133864701000000000 + np.arange(COUNT) * 50_000_000),
    "HHMMSS past midnight": text(formatted("%H%M%S")),
    "HHMMSS without its zeros": text([int(each) for each in formatted("%H%M%S")]),
    "a date and HHMMSS": text(formatted("%Y-%m-%d,%H%M%S"), "Date,Time,Valve,Temp °C"),
    "YYYYMMDDHHMMSS": text(formatted("%Y%m%d%H%M%S")),
    "fractions of a day": text(((86100 + np.arange(COUNT) * 5) / 86400 % 1).round(7)),
    "the interval in a column too": text(formatted("%H:%M:%S,5"), "Time,Ts,Valve,Temp °C"),
    "gzip": gzip.compress(text().encode("utf-16")),
    "minutes": text(np.arange(COUNT) / 12, "Time [min],Valve,Temp °C"),
    "newest first": HEAD + "".join(LINES[::-1]),
    "overlapping exports": HEAD + "".join(LINES[:70]) + HEAD + "".join(LINES[50:]),
    "swapped blocks": HEAD + "".join(LINES[60:] + LINES[:60]),
    "an input written on change": text(valve=replaced(VALVE, np.arange(COUNT) % 40 > 0, "")),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_log_as_people_save_it_reads_like_a_clean_one(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize("start", ["2025-10-26 00:00", "2025-03-30 00:00"])
@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M:%S%z"])
def test_daylight_saving_neither_adds_nor_loses_an_hour(read, start, form):
    log = read(text(pd.date_range(start, periods=COUNT, freq="10min", tz="Europe/Berlin").strftime(form)))
    assert_clean(log, 600)
    assert any("daylight saving" in note for note in log.notes) == ("%z" not in form)


def test_a_workbook_and_a_frame_read_like_text(read, tmp_path):
    frame = pd.DataFrame({"Valve": VALVE, "Temp °C": TEMP}, pd.DatetimeIndex(stamps()))
    assert_clean(read(frame))
    assert_clean(read(frame.set_axis(frame.index - frame.index[0])))
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as book:
        pd.DataFrame({"About": ["a test"]}).to_excel(book, sheet_name="About")
        (2 * frame).to_excel(book, sheet_name="Monday")
        frame.to_excel(book, sheet_name="Tuesday", startrow=3)
    with pytest.raises(InputError, match=r"Monday, Tuesday.*--sheet"):
        read(path)
    assert_clean(read(path, sheet="tuesday"))


def test_names_and_units_come_from_the_log(read):
    log = read(text(header="Time,VALVE (%),Temp °C\n,,degC"))
    assert [(each.name, each.unit) for each in log.drivers + log.outputs] == [("VALVE", "%"), ("Temp °C", "degC")]


WHOLE = {"valve": np.repeat([1001, 2002], 60), "temp": 1000 + np.arange(COUNT)}
AMBIGUOUS = {
    "--decimal": (text(separator="\t", spell="{:,}".format, **WHOLE), {"decimal": "point"}, 5),
    "--date-order": (text([f"{1 + row // 12:02}/{1 + row % 12:02}/2025" for row in range(COUNT)]), None, 0),
    "--interval": (text(formatted("%Y-%m-%d %H:%M")), {"interval": 5}, 5),
    "--rows": (text([*range(60), *(np.arange(60) + 0.1)]), {"rows": (61, None)}, 1),
    "--time": (text(range(COUNT), "Tick,Valve,Temp °C"), {"time": ["tick"]}, 1),
    "--encoding": (("Котёл\n" + text()).encode("cp1251"), {"encoding": "cp1251"}, 5),
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, option):
    content, settled, interval = AMBIGUOUS[option]
    with pytest.raises(InputError, match=rf"log\.csv: .*{option}"):
        read(content)
    if settled:
        assert read(content, **settled).record.interval == interval


def test_the_options_choose_between_two_readings(read):
    content = AMBIGUOUS["--decimal"][0]
    assert [read(content, decimal=mark).record.outputs[0, 1] for mark in ("point", "comma")] == [1001, 1.001]
    content, period = FORMS["either order, on one day"], ("2025-03-04 10:05", None)
    with pytest.raises(InputError, match=r"--from: .*--date-order"):
        read(content, period=period)
    assert [read(content, period=period, date_order=order).rows[0] for order in ("dmy", "mdy")] == [60, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (HEAD, "a header and no data"),
        (HEAD + "".join(LINES[:5]), "has 5 rows"),
        (text(header="Time,Valves,Temp °C"), "did you mean 'Valves'"),
        (text(header="Time,Valve,Valve"), "may be the columns 2 (Valve) and 3"),
        (text(spell=german), "row 1 has 5 cells"),
        (text(separator=";", temp=replaced(TEMP, 50, "1200,5")), "row 51, Temp °C: '1200,5' has a decimal comma"),
        (text(temp=replaced(TEMP, 50, '"1200')), "line 52: a quotation mark is not closed"),
        (text(temp=[-32768] * COUNT), "120 of a dead sensor's code (-32768)"),
        (text(["noon"] * COUNT), "row 1: 'noon' is not a time"),
        (b"\x1f\x8b broken", "damaged gzip file"),
        (b"PAR1 broken", "not a Parquet file"),
        (b"\xd0\xcf\x11\xe0 old", "save it as xlsx or CSV"),
        (b"PK\3\4 broken", "not an xlsx workbook"),
    ],
    ids=lambda value: value[:24] if len(value) < 60 else "",
)
def test_a_bad_log_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)


def test_a_missing_file_and_a_log_past_the_limit_are_refused(read, tmp_path, monkeypatch):
    with pytest.raises(NotFoundError):
        read(tmp_path / "none.csv")
    monkeypatch.setattr(table, "ROWS", 100)
    with pytest.raises(InputError, match="limit of 100 rows"):
        read(text())


@pytest.mark.parametrize(
    ("where", "by", "note"),
    [
        (slice(50, 53), "Bad", "3 without a number (such as 'Bad')"),
        (slice(50, 53), "", "3 without a number"),
        (slice(50, 70), -32768, "20 of a dead sensor's code"),
        (slice(50, 70), 1234.5, "20 of a dead sensor's code (1234.5)"),
        (slice(50, 52), 7, "2 in spikes"),
        (slice(50, 62), 0, "12 in drop-outs to zero"),
        (slice(50, 90), 1190.0, "40 frozen"),
    ],
)
def test_what_is_no_reading_is_left_out_and_reported(read, where, by, note):
    log = read(text(temp=replaced(TEMP, where, by)), missing=[1234.5])
    np.testing.assert_allclose(log.record.outputs[0], replaced(TEMP, where, np.nan).astype(float))
    assert note in log.notes[0]


def test_a_plant_at_steady_state_and_a_reading_near_a_code_are_kept(read):
    temp = 9999 + np.r_[np.zeros(60), 1 - 0.9 ** np.arange(60)] * 50 - (np.arange(COUNT) == 0)
    log = read(text(temp=temp))
    assert (np.isfinite(log.record.outputs).all(), log.notes) == (True, [])


def test_a_long_gap_splits_the_log_and_a_short_one_does_not(read):
    log = read(HEAD + "".join(LINES[:10] + LINES[13:50] + LINES[80:]))
    assert (log.record.bounds, log.record.time[50]) == ((0, 50, 90), 400)
    assert np.flatnonzero(np.isnan(log.record.outputs[0])).tolist() == [10, 11, 12]
    assert read(text(valve=replaced(VALVE, slice(30, 60), "Bad"))).record.bounds == (0, 30, 90)


def test_jitter_is_resampled(read):
    time = np.arange(COUNT) * 5 + np.r_[0, np.random.default_rng(1).uniform(-1, 1, COUNT - 1)]
    record = read(text(time, temp=3 * time)).record
    assert record.interval == 5
    np.testing.assert_allclose(record.outputs[0, :-1], 3 * record.time[:-1], atol=1e-9)


@pytest.mark.parametrize(
    "window",
    [
        {"rows": (37, 85)},
        {"period": ("23:58", "00:02")},
        {"period": ("2025-03-14 23:58", "2025-03-15T00:02:00")},
        {"period": (180, "420")},
    ],
)
def test_a_window_has_both_its_ends(read, window):
    np.testing.assert_allclose(read(text(), **window).record.outputs[0], TEMP[36:85])


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_a_grouped_number_reads_back(value, marks):
    assert number(f"{value:,.2f}".translate(str.maketrans(",.", marks)), marks[1]) == round(value, 2)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 400), st.text(',;"\n\t:/-.09e \0', max_size=3)), max_size=6))
def test_a_damaged_log_is_read_or_refused_and_never_crashes(tmp_path_factory, edits):
    content = HEAD + "".join(LINES[:40])
    for at, inserted in edits:
        content = content[:at] + inserted + content[at + 1 :]
    (path := tmp_path_factory.getbasetemp() / "damaged.csv").write_text(content, "utf-8")
    try:
        outcome = np.isfinite(read_log(path, ["Valve"], ["Temp °C"], Format(), Window()).record.drivers).all()
    except InputError as error:
        outcome = str(error).startswith(str(path))
    assert outcome
