import math
import re
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ffc_base.fence_terms import Block
from ffc_edge.control.controller import Controller
from ffc_edge.control.spec import Tuning
from ffc_edge.recordings.reading import read_series
from ffc_edge.recordings.series import Choices
from ffc_edge.tools.record import read_record
from ffc_edge.tools.replay.player import Player
from ffc_edge.tools.replay.stretches import stretches_of
from ffc_edge.tools.replay.survey import Survey
from ffc_edge.tools.replay.tally import Tally
from ffc_edge.wire.c37.config import encode_config
from support.common import DATA, POLICY, ffc, refused, shared
from support.control import FENCE, SPEC, START_US
from support.lines import config_of, frame_of

INPUTS = DATA / "inputs"
NOON_S = 1745841600  # 2025-04-28 12:00:00 UTC


def replay(path, *flags):
    return ffc("edge", "replay", "--bundle", POLICY, path, "--json", *flags).json


def test_great_britain_2019():
    summary = replay(shared("recordings/gb_2019-08-09_neso_1s.csv"), "--plot", "gb.png")
    assert summary["open_loop"] and summary["lowest_hz"] == pytest.approx(48.787)
    assert summary["activations"] == 1 and summary["peak_mw"] == 1200
    assert 70_000 < summary["effort_mw_s"] <= 2 * 10 * 3600
    assert Path("gb.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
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


def write(times_s, hertz):
    Path("a.csv").write_text("time,f\n" + "".join(f"{NOON_S + t:.3f},{f:.4f}\n" for t, f in zip(times_s, hertz)))
    return "a.csv"


def notes(summary):
    return " ".join(summary["notes"])


@pytest.mark.parametrize(
    ("name", "words", "lowest_hz"),
    [
        ("irregular_rows", "Bridged by a straight line: 10 longer steps, of up to 4 s", 49.4),
        ("compact_stamps", "200 rows over 199 s", 49.398),
        ("elexon_legacy", "8 rows over 105 s", 49.398),
        ("epoch_ns", "60 rows over 5.9 s", 49.444),
        ("mhz_deviation", "millihertz above 50 Hz", 49.399),
        ("spike_10hz", "may be a bad sample: line 22 (48.900 Hz", 48.9),
    ],
)
def test_files_as_operators_publish_them(name, words, lowest_hz):
    summary = replay(INPUTS / f"{name}.csv")
    assert words in notes(summary) and summary["lowest_hz"] == pytest.approx(lowest_hz, abs=5e-4)
    assert summary["activations"] == len(summary["events"]) == 1 and not summary["ticks_without_data"]


def doubted_lines(path):
    words = " ".join(Survey(read_series(Path(path), 50, Choices(unit="hz")), SPEC).notes())
    return [int(line) for line in re.findall(r"line (\d+)", words.partition("may be a bad sample")[2])]


def test_a_true_nadir_is_no_bad_sample():
    assert doubted_lines(INPUTS / "true_nadir.csv") == []


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("fall_hz", "doubted"),
    [
        ([0.3, 0.6, 0.9, 0.6, 0.3], []),
        ([0.8, 0.5, 0.3, 0.2, 0.1], []),
        ([0.2, 0.7, 0.75, 0.4, 0.1], []),
        ([0.3], [0]),
        ([0.4, 0.8, 1.5, 0.8, 0.4], [2]),
        ([0.9, 0.5], [0, 1]),
        ([0.5, -0.5], [0, 1]),
        ([0.5, 0, 0.5], [0, 2]),
        ([0.1, 0.2, 1.1, 0.4, 0.5, 0.5, 0.4, 0.3, 0.2, 0.1], [2]),
    ],
)
def test_a_bad_sample_is_one_that_the_rows_beside_it_do_not_lead_to(way, fall_hz, doubted):
    hertz = 50 - way * np.pad(fall_hz, 6)
    assert doubted_lines(write(range(len(hertz)), hertz)) == [8 + row for row in doubted]


def test_it_says_when_energy_ran_out():
    (event,) = replay(INPUTS / "long_event.csv", "--csv", "ticks.csv")["events"]
    ticks = np.loadtxt("ticks.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2, 3))
    last_full = ticks[ticks[:, 2:].sum(axis=1) == 1200][-1]
    assert event["energy_ran_out_s"] == pytest.approx(last_full[0] + 0.1, abs=1e-3)
    assert event["energy_ran_out_hz"] == pytest.approx(last_full[1], abs=0.005)
    assert event["energy_ran_out_s"] < event["furthest_s"] and event["furthest_hz"] == pytest.approx(48.847)
    assert "energy ran out at +57." in ffc("edge", "replay", "--bundle", POLICY, INPUTS / "long_event.csv").out
    assert replay(INPUTS / "irregular_rows.csv")["events"][0]["energy_ran_out_s"] is None


def test_no_row_is_passed_over_in_silence():
    times_s = [*range(20), 5000, *range(10_000, 10_010), 10_009, *range(10_010, 10_020)]
    hertz = [50.0] * len(times_s)
    hertz[3], hertz[10], hertz[20] = math.nan, 0, 49.2
    words = notes(replay(write(times_s, hertz)))
    assert (
        "No frequency in 1 row, first at line 5" in words and "1 row outside 47 to 53 Hz, furthest at line 12" in words
    )
    assert "1 row with no usable neighbour, furthest at line 22 (49.200 Hz" in words
    assert "2 gaps, of up to 5000 s after line 22" in words and "1 row the same as the one before" in words


def test_sparse_rows_are_bridged_and_a_dropout_is_not():
    fast = np.arange(200) / 10
    assert replay(write([*fast, *range(20, 400, 60)], [50.0] * 207))["ticks_without_data"] == 0
    assert replay(write([*fast, *fast + 25], [50.0] * 400))["ticks_without_data"] > 45


@pytest.mark.parametrize(
    "span",
    [("2025-04-28 12:01:40", "28.04.2025 12:03:20"), ("12:01:40", "12:03:20"), (100, "200s"), (NOON_S + 100, 200)],
)
def test_a_span_is_chosen_in_any_spelling(span):
    summary = replay(write(range(300), 50 + np.arange(300) / 1e4), "--from", span[0], "--to", span[1])
    assert (summary["rows"], summary["lowest_hz"], summary["highest_hz"]) == pytest.approx((101, 50.01, 50.02))


def test_a_span_applies_to_records_and_captures_and_may_be_refused():
    record = DATA / "v2/activation.ffcrec"
    ticks = read_record(record).ticks
    inside = [tick for tick in ticks if 200_000 <= tick.time_us - ticks[0].time_us <= 1_200_000]
    assert 0 < replay(record, "--from", 0.2, "--to", 1.2)["ticks"] == len(inside) < len(ticks)
    assert replay(INPUTS / "udp_stream.pcap", "--to", 0.15)["ticks"] == 2
    command = "edge", "replay", "--bundle", POLICY
    for path in (record, INPUTS / "udp_stream.pcap", INPUTS / "epoch_ns.csv"):
        assert "too little in that span; it runs from 20" in refused(*command, path, "--from", "2031-01-01")
    assert "--to: 'soon' is neither" in refused(*command, record, "--to", "soon")
    assert "is not after --from" in refused(*command, record, "--from", 5, "--to", 2)
    assert "day or month first" in refused(*command, record, "--from", "01/02/2025")


def test_what_would_take_hours_is_refused_at_once():
    times_s = range(0, 3 * 86400, 15)
    command = "edge", "replay", "--bundle", POLICY
    assert "more to play than the limit" in refused(*command, write(times_s, [49.5] * len(times_s)))
    assert "--csv has a limit of 48 hours" in refused(*command, write(times_s, [50] * len(times_s)), "--csv", "b.csv")


def test_memory_does_not_grow_with_length():
    def peak(rows):
        path = write(range(rows), 50 + 0.05 * np.sin(np.arange(rows) / 99))
        tracemalloc.start()
        series = read_series(Path(path), 50, Choices())
        assert played(series, SPEC, keeps_ticks=False).ticks == 10 * rows - 9
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak_bytes

    assert peak(120_000) < 1.2 * peak(50_000)


def played(series, spec, keeps_ticks):
    def actor(inputs):
        return [200 * (inputs[0] - 0.2) + 30 * inputs[-1] + 99 * (inputs[0] - inputs[19]), inputs[10]]

    tally = Tally(spec, keeps_ticks)
    player = Player("a", lambda: Controller(spec, actor, Tuning(frozen_s=60, refill_s=200)), 0.3, tally)
    for stretch in stretches_of(series, spec):
        player.play_stretch(stretch)
    return tally


levels_hz = st.sampled_from([50, 50.01, 49.9, 49.86, 49.8, 49.76, 49.7, 49.3, 50.2, 50.6, math.nan, 0])
spells = st.tuples(levels_hz, st.sampled_from([0.03, 0.1, 1, 1, 7, 7, 45]), st.integers(1, 4))


@example([(49.7, 1, 3), (math.nan, 7, 2), (49.7, 1, 2)], None)
@settings(max_examples=40)
@given(
    st.lists(spells, min_size=3, max_size=9),
    st.sampled_from([None, FENCE, replace(FENCE, block=Block(trigger_hz=0.22, share=0.2, for_s=9))]),
)
def test_sleeping_through_quiet_stretches_changes_nothing(pieces, fence):
    rows = [(0.05, 50), *((step_s, hz) for hz, step_s, count in pieces for _ in range(count)), *[(0.1, 50)] * 40]
    steps_s, hertz = zip(*rows)
    series = read_series(Path(write(np.cumsum(steps_s), hertz)), 50, Choices(unit="hz"))
    quick, whole = (played(series, replace(SPEC, fence=fence), keeps).summary() for keeps in (False, True))
    for own, other in zip([*quick.pop("events"), quick], [*whole.pop("events"), whole], strict=True):
        assert own == {key: value and pytest.approx(value, rel=1e-9, abs=1e-6) for key, value in other.items()}


def test_quiet_and_dead_stretches_are_not_played():
    series = read_series(Path(write(range(3000), [50] * 2000 + [math.nan] * 1000)), 50, Choices())
    tally = played(series, SPEC, keeps_ticks=False)
    assert tally.played_ticks < 200 and tally.summary()["ticks_without_data"] == 10_000


def test_a_long_recording_says_how_far_it_has_been_read(monkeypatch):
    monkeypatch.setattr("ffc_edge.recordings.rows.SAY_EVERY_S", 0)
    said = ffc("edge", "replay", "--bundle", POLICY, write(range(9000), [50] * 9000)).err
    assert "recording: 9,000 rows so far" in said and "recording: at row 8,192 of 9,000" in said
