import gzip
import lzma
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_edge.model.site import Site
from ffc_edge.recordings.reading import read_series
from ffc_edge.recordings.series import Choices
from ffc_edge.recordings.span import Span
from ffc_edge.tools.replay.replay import replay
from support.common import DATA, POLICY, ffc, refused

INPUTS = DATA / "inputs"
CSV = b"time,f\n0,50\n1,49.9\n2,49.8\n"


def packed(data, name):
    Path(name).write_bytes(gzip.compress(data, mtime=0))
    return Path(name)


def rows_of(path):
    series = read_series(Path(path), 50, Choices())
    return series.rows.read(0, len(series.rows)).tolist()


@pytest.mark.parametrize("name", ["inputs/udp_stream.pcap", "inputs/epoch_ns.csv", "v2/activation.ffcrec"])
def test_a_gzipped_recording_replays_as_the_plain_one(bundle, name):
    path = packed((DATA / name).read_bytes(), f"{Path(name).name}.gz")
    own, plain = (replay(file, bundle, Site(), Choices(), Span()).summary() for file in (path, DATA / name))
    assert own == plain | {"source": str(path)}


def test_a_gzipped_capture_is_decoded_whatever_its_name():
    plain = INPUTS / "udp_stream.pcap"
    assert ffc("pmu", "decode", packed(plain.read_bytes(), "a.pcap")).out == ffc("pmu", "decode", plain).out


@pytest.mark.parametrize("names", [("a.cfg", "a.dat.gz"), ("A.CFG.GZ", "A.DAT"), ("a.1.cfg.gz", "a.1.dat.gz")])
def test_either_file_of_comtrade_may_be_gzipped(names):
    for name, suffix in zip(names, ("cfg", "dat")):
        data = (INPUTS / f"padded.{suffix}").read_bytes()
        Path(name).write_bytes(gzip.compress(data) if name.lower().endswith(".gz") else data)
    assert rows_of(names[0]) == rows_of(names[1]) == rows_of(INPUTS / "padded.cfg")


def test_a_refusal_names_the_users_file_and_leaves_nothing_behind(monkeypatch):
    Path("tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", "tmp")
    monkeypatch.setattr("ffc_edge.recordings.packing.MAX_UNPACKED_BYTES", 1 << 20)
    Path("cut.gz").write_bytes(gzip.compress(CSV)[:-9])
    Path("a.xz").write_bytes(lzma.compress(CSV, preset=0))
    for path, words in (
        (packed(CSV + b"3,x\n", "a.csv.gz"), "a.csv.gz: line 5: 'x' is not a frequency"),
        (packed((INPUTS / "ok.cfg").read_bytes(), "a.cfg.gz"), "a.dat: No such file"),
        (packed(bytes(2 << 20), "big.gz"), "big.gz: unpacks to more than the limit of 1 MiB"),
        ("cut.gz", "cut.gz: its gzip data is damaged or cut short"),
        ("a.xz", "a.xz: is packed with xz"),
    ):
        with pytest.raises(InputError, match=f"^{words}"):
            rows_of(path)
    assert not list(Path("tmp").iterdir())


def test_gzipped_data_is_never_overwritten():
    Path("a.cfg").write_bytes((INPUTS / "ok.cfg").read_bytes())
    data = packed((INPUTS / "ok.dat").read_bytes(), "a.dat.gz")
    assert "a.dat.gz: is an input" in refused("edge", "replay", "--bundle", POLICY, "a.cfg", "--csv", data)


@settings(max_examples=25)
@given(st.integers(3, 45), st.binary(max_size=3))
def test_any_damage_gives_the_same_rows_or_a_clear_error(at, junk):
    whole = gzip.compress(CSV, mtime=0)
    Path("a.gz").write_bytes(whole[:at] + junk + whole[at + 1 :])
    try:
        assert [hz for _, hz, _ in rows_of("a.gz")] == [50, 49.9, 49.8]
    except InputError as error:
        assert str(error).startswith("a.gz: ")
