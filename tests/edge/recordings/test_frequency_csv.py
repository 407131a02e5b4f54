from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_edge.recordings.reading import read_series
from ffc_edge.recordings.rows import BLOCK
from ffc_edge.recordings.series import Choices
from ffc_edge.recordings.timestamps import Calendar
from support.common import DATA, POLICY, ffc, refused

HERTZ = [50.0, 49.9, 49.4]
NOON_S = 1745841600  # 2025-04-28 12:00:00 UTC


def replay(path, *flags):
    return ffc("edge", "replay", "--bundle", POLICY, path, "--json", *flags).json


def series_in(text, **choices):
    Path("a.csv").write_text(text, errors="replace")
    return read_series(Path("a.csv"), 50, Choices(**choices))


def read(text, **choices):
    rows = series_in(text, **choices).rows
    return rows.read(0, len(rows))


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,frequency_hz", "2025-04-28T12:00:0{n}Z,{f}"),
        ("# note\nA title\n\nDTM,F", "2025-04-28 14:00:0{n} +02:00,{f}"),
        ("Datum;Zeit;Frequenz", "28.04.2025;12:00:0{n};{comma}"),
        ("sep=;\nValue;Timestamp\nHz;UTC", "{comma};28/04/2025 12:00:0{n}"),
        ("Time\tFREQUENCY (Hz)\tRoCoF (Hz/s)", "4/28/2025 12:00:0{n} PM\t{f}\t0"),
        ("v,f,time", '230,"{comma}",28-APR-25 12:00:0{n}.000'),
        ("", "174584160{n},{f}"),
        ("epoch_ms freq", "174584160{n}000 {f}"),
        ("t,f", "174584160{n}000000,{f}"),
        ("t,f", "174584160{n}000000000,{f}"),
        ("t,f", "2025042812000{n},{f}"),
        ("t,f", "2025042812000{n}000,{f}"),
        ("t,f", "20250428T14000{n}+0200,{f}"),
        ("date,time,f", "20250428,12000{n},{f}"),
        ("time,f", "2025-04-28T12:00:0{n}.000000000Z,{f}"),
        ("HDR,SYSTEM FREQUENCY DATA", "FREQ,2025042812000{n},{f}"),
        ("time,frequency (mHz),rocof (mHz/s)", "174584160{n},{mhz},0"),
        ("time,df_mhz", "174584160{n},{off}"),
        ("time,f\ns,mHz", "174584160{n},{off}"),
        ("time,f_pu", "174584160{n},{pu}"),
        ("time,f", "2025-04-28 14:00:0{n} CEST,{f}"),
        (",V,f", "174584160{n}000000000,230,{f}"),
        (",df_mhz", "174584160{n},{off}"),
        (",Unnamed: 0,V,f", "{n},174584160{n}.0,230,{f}"),
        ("index;V;f", "174584160{n};230;{comma}"),
        (",V,f", "2025-04-28 12:00:0{n}+00:00,230,{f}"),
        (",time,f", "{n},174584160{n},{f}"),
        ('"","value","time"', '"5{n}",{f},2025-04-28 12:00:0{n}'),
        ("time,Bradford Freq", "174584160{n},{f}"),
        ("Station,7,50\nRate,1,0\ntime,f,v", "174584160{n},{f},230"),
    ],
)
def test_spellings_of_one_series(head, row):
    rows = [
        row.format(
            n=n, f=f, comma=str(f).replace(".", ","), mhz=round(f * 1000), off=round(f * 1000 - 50_000), pu=f / 50
        )
        for n, f in enumerate(HERTZ)
    ]
    for ordered in (rows, rows[::-1]):
        rows = read("\n".join([head, *ordered, ""]))
        assert (rows["time_us"] / 1e6).tolist() == [NOON_S + n for n in range(3)]
        assert rows["hz"] == pytest.approx(HERTZ)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "time,f\n01/02/2025 10:00:00,50\n01/02/2025 10:00:01,50",
            "line 2: '01/02/2025 10:00:00' could be day or month first",
        ),
        ("time,f1_hz,f2_hz\n0,50,50\n1,50,50", "give --column with one of: f1_hz, f2_hz"),
        ("time,f\n0,50\n1,5O.1\n2,50", "line 3: '5O.1' is not a frequency"),
        ("time,f\n12:00:00,about 50\n12:00:01,50\n12:00:02,50", "line 2: 'about 50' is not a frequency"),
        ("time,f\n0,about 50\n1,50\n2,50", "line 2: 'about 50' is not a frequency"),
        ("time,f\n0,50\n2,50\n1,50\n3,50", "line 4: time goes backwards"),
        ("time,f\n0,50,01\n1,50,02", "line 2: has more cells"),
        ("time,f\n0,50010\n1,50020", "are not in Hz; give --unit mhz"),
        ("time,f\n" + "".join(f"{n},{45 + n % 3 * 4}\n" for n in range(20)), "are not in Hz"),
        ("time,f\n0,50\nMean,50\n1,50", "line 3: 'Mean' is not a date"),
        ("time,f\n12:00:00,50\n12:00:01,50\n12:0x:02,49", "line 4: '12:0x:02' is not a date"),
        ("time,f\n0,60\n1,60", "is of a 60 Hz grid"),
        ("time,f\n0,50\n90000000,50", "spans 1042 days, and the limit is 400"),
        ("", "no rows with a time and a frequency"),
        ("time,f\n19-08-09 10:00:00,50\n19-08-09 10:00:01,50", "could be day or year first"),
        ("".join(f"{n},{n / 50},50\n" for n in range(12)), "more than one column could be the time"),
        (",V,f\n0,230,50\n1,230,50", "column 1 has no heading, and may only count the rows"),
        (",f\n0,50\n5,50", "column 1 has no heading, and may only count the rows"),
        ("time,f\n0,50\n#VALUE!,49\n2,50", "line 3: '#VALUE!' is not a date"),
    ],
)
def test_ambiguous_or_bad_files_are_refused_with_the_reason(text, words):
    Path("a.csv").write_text(text)
    line = refused("edge", "replay", "--bundle", POLICY, "a.csv")
    assert "a.csv: " in line and words in line


@pytest.mark.parametrize(
    ("head", "second", "step_s"),
    [
        *((heading, 20, 0.02) for heading in ("time (msec),f", "timeMs,f", "time,f\nms,Hz")),
        ("time (h),f", 0.001, 3.6),
        ("time,f\ndays,Hz", 0.0001, 8.64),
        ("time_hhmmss,f", 100, 60),
    ],
)
def test_counted_times_are_in_the_unit_that_the_heading_names(head, second, step_s):
    series = series_in(f"{head}\n0,50\n{second},50\n")
    assert np.diff(series.rows.read(0, 2)["time_us"]) / 1e6 == pytest.approx([step_s]) and not series.notes


def test_a_unit_of_time_that_is_assumed_is_told():
    assert "Times in 'time' are read as seconds" in series_in("time,f\n0,50\n20,50\n").notes[0]


def test_a_data_frames_index_may_be_the_time():
    rows = read((DATA / "inputs/pandas_index.csv").read_text())
    assert len(rows) == 500 and set(np.diff(rows["time_us"])) == {20_000}
    assert "Times in 'column 1' are read as seconds" in series_in(",V,f\n0.0,230,50\n0.02,230,50\n").notes[0]


def test_milliseconds_may_have_their_own_column():
    rows = read("Time,Milliseconds,f\n2025-04-28 12:00:00,0,50\n2025-04-28 12:00:00,20,50\n")
    assert (rows["time_us"] - NOON_S * 10**6).tolist() == [0, 20_000]


@pytest.mark.parametrize(("date", "order"), [("25-04-28", "ymd"), ("28-04-25", "dmy"), ("04.28.2025", "mdy")])
def test_a_stated_order_holds_for_any_spelling(date, order):
    assert read(f"time,f\n{date} 12:00:00,50\n{date} 12:00:01,50\n", order=order)["time_us"][0] == NOON_S * 10**6


def test_flags_settle_what_is_ambiguous():
    Path("a.csv").write_text("time,a_hz,b_hz\n01/02/2025 10:00:00,50,50\n01/02/2025 10:00:02,50,49\n", "utf-16")
    days = [
        replay("a.csv", "--column", "B_Hz", "--date-order", order)["first_activation_s"] // 86400
        for order in ("dmy", "mdy")
    ]
    assert days[0] - days[1] == 30


@given(
    st.lists(
        st.lists(
            st.sampled_from(
                ["50", "49,9", "time", "f", "12:00:00", "1.2.25", "20250428120000", "HDR", "nan", "1e999", "", '"', "-"]
            )
            | st.text(max_size=5),
            max_size=4,
        ),
        max_size=6,
    ),
    st.sampled_from(",;\t "),
)
def test_any_text_gives_a_series_or_a_clear_error(rows, separator):
    try:
        assert (np.diff(read("\n".join(map(separator.join, rows)))["time_us"]) > 0).all()
    except InputError as error:
        assert str(error).startswith("a.csv: ")


@pytest.mark.parametrize(
    ("unit", "values"), [("mhz", (0, -600)), ("mhz", (50000, 49400)), ("hz", (0, -0.6)), ("pu", (1, 0.988))]
)
def test_the_unit_may_be_given(unit, values):
    assert read("time,value\n0,{}\n1,{}".format(*values), unit=unit)["hz"] == pytest.approx([50, 49.4])


def test_files_joined_end_to_end_and_footers_are_read_and_noted():
    series = series_in("t_s,f\n0,50\n1,50\nEnd of part 1\nt_s,f\n2,50\n3,49\nMean,49.75\nRows,4\n")
    assert len(series.rows) == 4 and series.notes == ["Left out: 4 lines with no reading, first at line 4."]


@pytest.mark.parametrize("way", [1, -1])
def test_the_hour_that_autumn_repeats_follows_itself(way):
    times = [datetime(2024, 10, 27, 0, 30) + timedelta(seconds=n - 3600 * (n >= 9000)) for n in range(2 * BLOCK)]
    series = series_in("time,f\n" + "".join(f"{time},50\n" for time in times[::way]))
    assert (
        set(np.diff(series.rows.read(0, 2 * BLOCK)["time_us"])) == {1_000_000} and "clocks go back" in series.notes[0]
    )
    with pytest.raises(InputError, match="time goes backwards"):
        series_in("time,f\n" + "".join(f"{time + timedelta(days=1)},50\n" for time in times))


def test_a_late_date_settles_which_comes_first():
    rows = read("time,f\n" + "".join(f"03/{day:02}/2025 10:00,50\n" for day in range(1, 14)))
    assert set(np.diff(rows["time_us"])) == {86_400_000_000}


@given(
    st.lists(st.datetimes(datetime(1975, 1, 1), datetime(2090, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%fZ", "%d.%m.%Y %H:%M:%S,%f", "%d %b %Y %I:%M:%S.%f %p", "%Y%m%d%H%M%S.%f"]),
)
def test_any_time_is_read_back_whatever_came_before(times, spelling):
    calendar = Calendar("dmy")
    for time in [*times, *(time.replace(second=7) for time in times[::-1]), *times]:
        assert calendar.read_us(time.strftime(spelling)) == (time - datetime(1970, 1, 1)) // timedelta(microseconds=1)


def test_sizes_have_limits():
    with pytest.raises(InputError, match="line 2: is longer than the limit of 1 MiB"):
        read("time,f\n" + "1" * 2_000_000)
    with Path("a.csv").open("wb") as file:
        file.truncate(5 << 30)
    assert "limit of 4096 MiB" in refused("edge", "replay", "--bundle", POLICY, "a.csv")
