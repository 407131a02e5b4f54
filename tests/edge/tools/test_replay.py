from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_edge.tools.frequency_csv import parse_series
from ffc_edge.wire.c37.config import encode_config
from support.common import POLICY, ffc, refused, shared
from support.control import START_US
from support.lines import config_of, frame_of

HERTZ = [50.0, 49.9, 49.4]
NOON_S = 1745841600  # 2025-04-28 12:00:00 UTC


def replay(path, *flags):
    return ffc("edge", "replay", "--bundle", POLICY, path, "--json", *flags).json


def test_great_britain_2019():
    summary = replay(shared("recordings/gb_2019-08-09_neso_1s.csv"), "--plot", "gb.png")
    assert summary["open_loop"] and summary["lowest_hz"] == pytest.approx(48.787)
    assert summary["activations"] == 1 and summary["peak_mw"] == 1200
    assert 70_000 < summary["effort_mw_s"] <= 2 * 10 * 3600
    assert Path("gb.png").read_bytes().startswith(b"\x89PNG")


def test_iberia_2025_with_its_nans_and_dead_bus():
    summary = replay(shared("recordings/es_2025-04-28_toledo_2s.csv"), "--csv", "ticks.csv")
    assert summary["activations"] == 1 and summary["first_activation_s"] == pytest.approx(NOON_S + 33 * 60 + 19, abs=1)
    assert Path("ticks.csv").read_text().splitlines()[-1].endswith(",0.0,0.0,bad_data")


def test_real_captures():
    assert replay(shared("pmu/ws_4in1.bin"))["activations"] == 0
    assert replay(shared("pmu/ws_4in1.bin"), "--column", "pmu2")["lowest_hz"] is None
    assert "is of a 60 Hz grid" in refused("edge", "replay", "--bundle", POLICY, shared("pmu/icsnpp_1100.bin"))


def test_a_capture_with_the_bundles_stations_feeds_each_input():
    config = config_of()
    frames = [frame_of(config, START_US + n * 20_000, [49, 50, 50, 50] if n < 100 else 49.3) for n in range(150)]
    Path("a.raw").write_bytes(encode_config(config, 0) + b"".join(frames))
    assert replay("a.raw")["first_activation_s"] == pytest.approx(START_US / 1e6 + 2.1)
    assert "Open loop" in ffc("edge", "replay", "--bundle", POLICY, "a.raw").out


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
    ],
)
def test_spellings_of_one_series(head, row):
    rows = [row.format(n=n, f=f, comma=str(f).replace(".", ",")) for n, f in enumerate(HERTZ)]
    for ordered in (rows, rows[::-1]):
        series = parse_series("\n".join([head, *ordered, ""]), "a.csv")
        assert (series.times_s, series.frequencies_hz) == ([NOON_S + n for n in range(3)], HERTZ)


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
        ("time,f\n0,50\n2,50\n1,50\n3,50", "line 4: time goes backwards"),
        ("time,f\n0,50,01\n1,50,02", "line 2: has more cells"),
        ("time,f\n0,50010\n1,50020", "are not in Hz"),
        ("time,f\n0,60\n1,60", "is of a 60 Hz grid"),
        ("time,f\n0,50\n900000,50", "limit of 48 hours"),
        ("", "no rows with a time and a frequency"),
    ],
)
def test_ambiguous_or_bad_files_are_refused_with_the_reason(text, words):
    Path("a.csv").write_text(text)
    line = refused("edge", "replay", "--bundle", POLICY, "a.csv")
    assert "a.csv: " in line and words in line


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
            st.sampled_from(["50", "49,9", "time", "f", "12:00:00", "1.2.25", "nan", "1e999", "", '"', "-"])
            | st.text(max_size=5),
            max_size=4,
        ),
        max_size=6,
    ),
    st.sampled_from(",;\t "),
)
def test_any_text_gives_a_series_or_a_clear_error(rows, separator):
    try:
        series = parse_series("\n".join(map(separator.join, rows)), "a.csv")
        assert series.times_s == sorted(set(series.times_s))
    except InputError as error:
        assert str(error).startswith("a.csv: ")
