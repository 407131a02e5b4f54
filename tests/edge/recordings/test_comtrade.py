import math
import struct
from pathlib import Path

import comtrade
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_edge.recordings.reading import read_series
from ffc_edge.recordings.series import Choices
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
