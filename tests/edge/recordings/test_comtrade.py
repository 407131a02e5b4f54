import math
import struct
from pathlib import Path

import comtrade
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_edge.recordings.reading import read_series
from ffc_edge.recordings.series import Choices
from ffc_edge.recordings.timestamps import spell
from support.common import DATA, POLICY, ffc, refused

COUNTS = [0, -100, -300, -600, -610, -605]
NOON_US = 1745841600_000000
CODES = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}


def config(kind="ASCII", edition="1999", rates="0\n0,6", date="28/04/2025", tail="1\n"):
    lines = [f"North,relay,{edition}".rstrip(","), "4,3A,1D", "1,VA,A,,kV,0.1,0,0,-32767,32767,1,1,P"]
    lines += ["2,df/dt,,,Hz/s,1,0,0,-32767,32767,1,1,P", "3,F,,,Hz,0.001,50,0,-32767,32767,1,1,P", "1,trip,,,0", "50"]
    return "\n".join([*lines, rates, *[f"{date},12:00:00.000000"] * 2, kind, tail])


def data(kind="ASCII", counts=COUNTS):
    if kind == "ASCII":
        return "".join(f"{n + 1},{n * 100_000},7,0,{count},0\r\n" for n, count in enumerate(counts)).encode()
    return b"".join(struct.pack(f"<II3{CODES[kind]}H", n + 1, n * 100_000, 7, 0, c, 0) for n, c in enumerate(counts))


def read(text, samples, name="a.cfg"):
    Path("a.cfg").write_text(text, errors="replace")
    Path("a.dat").write_bytes(samples)
    series = read_series(Path(name), 50, Choices())
    return series.rows.read(0, len(series.rows)), series.notes


@pytest.mark.parametrize("kind", ["ASCII", *CODES])
@pytest.mark.parametrize("rates", ["0\n0,6", "1\n20,6"])
def test_it_reads_as_the_comtrade_package_does(kind, rates):
    rows, notes = read(config(kind, "2013", rates, tail="2\n0,0\n0,0\n"), data(kind))
    other = comtrade.load("a.cfg", "a.dat")
    assert rows["hz"] == pytest.approx(other.analog[2]) and not notes
    assert (rows["time_us"] - NOON_US) / 1e6 == pytest.approx(other.time)


def test_editions_zones_and_several_rates():
    assert read(config(edition="", date="04/05/25", tail=""), data())[0]["time_us"][0] == NOON_US - 23 * 86400e6
    assert read(config(edition="2013", tail="1\n+5h30,0\n"), data(), "a.dat")[0]["time_us"][0] == NOON_US - 5.5 * 3600e6
    assert np.diff(read(config(rates="2\n100,3\n10,6"), data())[0]["time_us"]).tolist() == [1e4, 1e4, 1e5, 1e5, 1e5]


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_one_combined_file(kind):
    head = f"--- file type: CFG ---\n{config(kind)}--- file type: HDR ---\nwords\n--- file type: DAT {kind}: 96 ---\n"
    Path("b.CFF").write_bytes(head.replace("\n", "\r\n").encode("utf-8-sig") + data(kind))
    assert read("", b"", "b.CFF")[0]["hz"] == pytest.approx(50 + np.array(COUNTS) / 1000)


def test_missing_values_and_samples_are_told():
    assert math.isnan(read(config(), data(counts=[0, 99999, 0]))[0]["hz"][1])
    rows, notes = read(config("BINARY"), data("BINARY", [0, -32768, 0, 0])[:-3])
    assert math.isnan(rows["hz"][1]) and notes == ["a.dat has 3 whole samples, where 6 are announced."]


def sample(name):
    series = read_series(DATA / f"inputs/{name}.cfg", 50, Choices())
    return series.rows.read(0, len(series.rows)), series.notes


def test_what_follows_the_announced_samples_is_not_played():
    (rows, notes), (whole, _) = sample("padded"), sample("ok")
    assert rows["time_us"].tolist() == whole["time_us"].tolist() and rows["hz"] == pytest.approx(whole["hz"], abs=1e-3)
    assert notes == ["Left out: 120 bytes of padded.dat, after the 500 samples that are announced."]


@pytest.mark.parametrize("kind", ["ASCII", *CODES])
@pytest.mark.parametrize("tail", [b"\x1a" * 99, bytes(99), b"\xff" * 99, b"END OF RECORD\r\n" * 3, None])
def test_padding_or_a_surplus_in_any_kind_of_file(kind, tail):
    samples = data(kind) + tail if tail else data(kind, [*COUNTS, -900, -900])
    Path("b.cff").write_bytes(f"--- file type: CFG ---\n{config(kind)}--- file type: DAT ---\n".encode() + samples)
    for name in ("a.cfg", "b.cff"):
        rows, notes = read(config(kind), samples, name)
        assert rows["hz"] == pytest.approx(50 + np.array(COUNTS) / 1000)
        assert tail or "after the 6 samples that are announced" in notes[0]


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("fill", [b"\x1a", b"\0"])
@pytest.mark.parametrize("announced", [0, 9])
def test_padding_is_no_sample_even_where_more_are_announced(kind, fill, announced):
    rows, notes = read(config(kind, rates=f"1\n10,{announced}"), data(kind).removesuffix(b"\r\n") + fill * 99)
    assert len(rows) == 6 and notes == [f"a.dat has 6 whole samples, where {announced} are announced."]


def test_with_no_rates_the_stamps_count_if_there_are_any():
    assert np.ptp(sample("nrates0")[0]["time_us"]) == 3_980_000
    for stamp in ("", "0"):
        rows, notes = read(config(rates="0\n50,6"), "".join(f"{n + 1},{stamp},7,0,0,0\n" for n in range(6)).encode())
        assert np.ptp(rows["time_us"]) == 100_000 and "The samples have no time stamps" in notes[0]


@pytest.mark.parametrize(
    ("edition", "kind", "count", "most", "is_missing"),
    [
        ("", "ASCII", 999999, 999999, True),
        ("", "ASCII", 99999, 999999, False),
        ("", "ASCII", 99999, 32767, True),
        ("1999", "ASCII", 99999, 99999, True),
        ("1999", "ASCII", 999999, 32767, True),
        ("2013", "ASCII", "", 32767, True),
        ("2013", "ASCII", 99999, 32767, True),
        ("2013", "ASCII", 99999, 999999, False),
        ("", "BINARY", -1, 32767, True),
        ("1999", "BINARY", -1, 32767, False),
        ("2013", "BINARY32", -(2**31), 32767, True),
        ("2013", "FLOAT32", -3.4028235e38, 32767, True),
    ],
)
def test_each_editions_mark_for_a_missing_value(edition, kind, count, most, is_missing):
    text = config(kind, edition).replace("0.001,50,0,-32767,32767", f"1e-6,50,0,-32767,{most}")
    assert np.isnan(read(text, data(kind, [0, count, 0]))[0]["hz"]).tolist() == [False, is_missing, False]


def test_the_mark_of_1991_starts_no_activation():
    assert np.isnan(sample("miss_1991")[0]["hz"]).sum() == 10


def test_an_edition_that_does_not_exist_tells_how_its_date_is_read():
    rows, notes = sample("rtds_date")
    assert spell(int(rows["time_us"][0])).startswith("2018-03-04") and "read as 2018-03-04; --date-order" in notes[0]
    for edition, is_told in (("1999,", False), ("2001", False), ("1997", True)):
        rows, notes = read(config(edition=edition + " ", date="01/05/2025"), data())
        assert rows["time_us"][0] == NOON_US + 3 * 86400e6 and bool(notes) == is_told
    assert not read(config(edition="0", date="04/28/25"), data())[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_text_samples_as_an_editor_saves_them(encoding):
    assert len(read(config(), data().decode().replace("\n", "").encode(encoding))[0]) == 6


def test_samples_that_the_numbers_skip_leave_a_gap():
    lines = data().splitlines(True)
    rows, _ = read(config(rates="1\n10,6"), b"".join(lines[:4] + lines[5:]))
    assert (rows["time_us"] - NOON_US).tolist() == [0, 1e5, 2e5, 3e5, 5e5]


def test_a_place_in_a_channels_name_does_not_make_it_a_rocof():
    rows, _ = read(config().replace("3,F,", "3,Bradford S/S F,"), data())
    assert rows["hz"] == pytest.approx(50 + np.array(COUNTS) / 1000)


def test_our_own_export_replays_and_is_never_overwritten():
    ffc("edge", "export", DATA / "v2/activation.ffcrec", "--comtrade", "A.CFG")
    command = "edge", "replay", "--bundle", POLICY
    own, record = (ffc(*command, path, "--json").json for path in ("A.CFG", DATA / "v2/activation.ffcrec"))
    assert own["kind"] == "comtrade" and own["lowest_hz"] == pytest.approx(record["lowest_hz"], abs=0.02)
    assert "first of 4 frequency channels" in " ".join(own["notes"]) and own["activations"] == 1
    assert "A.DAT: is an input" in refused(*command, "A.CFG", "--csv", "A.DAT")
    Path("A.DAT").unlink()
    assert "A.dat: No such file" in refused(*command, "A.CFG")


@pytest.mark.parametrize(
    ("text", "samples", "words"),
    [
        (config().replace("F,,,Hz", "IA,,,A"), data(), "a.cfg: no channel is a frequency"),
        (config().replace("0.001", "x"), data(), "a.cfg: line 5: should give an analogue channel"),
        (config(), data().replace(b"-300", b"?"), "a.dat: line 3: is not a sample of 3 channels"),
        (config(), data().replace(b"200000", b""), "a.dat: sample 3: has no time stamp"),
    ],
)
def test_bad_files_are_refused_with_the_place(text, samples, words):
    with pytest.raises(InputError, match=words):
        read(text, samples)


@settings(max_examples=15)
@given(st.sampled_from(["ASCII", *CODES]), st.binary(max_size=80))
def test_no_bytes_after_the_samples_change_them(kind, junk):
    assert read(config(kind), data(kind) + junk)[0].tolist() == read(config(kind), data(kind))[0].tolist()


@given(
    st.sampled_from(["ASCII", *CODES]),
    st.integers(0, 300),
    st.text("0123456789,-.e\nAD/:", max_size=12),
    st.binary(max_size=30),
)
def test_any_damage_gives_a_series_or_a_clear_error(kind, at, text, junk):
    whole = config(kind)
    try:
        rows, _ = read(whole[:at] + text + whole[at + 1 :], data(kind) + junk)
        assert (np.diff(rows["time_us"]) > 0).all()
    except InputError as error:
        assert str(error).startswith("a.")
