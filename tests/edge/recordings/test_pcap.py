import csv
import io
import random
import struct
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_edge.recordings.capture import Capture
from ffc_edge.recordings.reading import read_series
from ffc_edge.recordings.series import Choices
from ffc_edge.wire.c37.config import encode_config
from support.common import DATA, POLICY, ffc, refused, shared
from support.control import START_US
from support.lines import config_of, frame_of

CONFIG = config_of()
FRAMES = [frame_of(CONFIG, START_US + n * 20_000, 50 - n / 100) for n in range(30)]
STREAM = encode_config(CONFIG, START_US) + b"".join(FRAMES)
LINKS = {1: bytes(12) + b"\x81\x00\0\7\x08\x00", 0: b"\2\0\0\0", 101: b"", 113: bytes(14) + b"\x08\x00"}
LINKS[276] = b"\x08\x00" + bytes(18)


def ipv4(protocol, body, host=1, fragment=0):
    addresses = bytes([192, 0, 2, host, 192, 0, 2, 99])
    return struct.pack(">BxHHHBBxx", 0x45, 20 + len(body), 1, fragment, 64, protocol) + addresses + body


def udp(data):
    return struct.pack(">HHHxx", 4713, 4713, 8 + len(data)) + data


def tcp(sequence, data, flags=0x18):
    return struct.pack(">HHIIBBH4x", 4712, 50000, sequence % 2**32, 0, 0x50, flags, 9999) + data


def pcap(datagrams, link=1, order="<", snap=65535):
    packets = [(LINKS.get(link, b"") + datagram).ljust(64, b"\0") for datagram in datagrams]
    records = b"".join(struct.pack(order + "4I", 0, 0, len(own[:snap]), len(own)) + own[:snap] for own in packets)
    Path("a.pcap").write_bytes(struct.pack(order + "IHH8xII", 0xA1B2C3D4, 2, 4, snap, link) + records)
    return Path("a.pcap")


def frames_in(path):
    return [frame for _, _, frame in Capture(path).frames()]


def over_udp(frames=FRAMES, config=CONFIG, host=1):
    return [ipv4(17, udp(frame), host) for frame in (encode_config(config, START_US), *frames)]


@pytest.mark.parametrize("name", ["udp_stream", "pmu/icsnpp_1100_tcp", "pmu/ws_udp_minimal"])
@pytest.mark.parametrize("kind", ["pcap", "nsecpcap", "pcapng"])
def test_decode_equals_tshark(tool, name, kind):
    path, tshark = shared(f"{name}.pcap") if "/" in name else DATA / f"inputs/{name}.pcap", tool("tshark")
    subprocess.run([Path(tshark).with_name("editcap"), "-F", kind, path, "a"], check=True)
    fields = [f"-esynphasor.{name}" for name in ("actual_frequency_value", "frequency_deviation_from_nominal")]
    text = subprocess.check_output([tshark, "-n", "-r", "a", "-Tfields", *fields], text=True, stderr=subprocess.DEVNULL)
    pairs = [line.split("\t") for line in text.splitlines()]
    expected = [float(v) for own, _ in pairs for v in own.split(",") if v]
    expected = expected or [50 + int(v) / 1000 for _, own in pairs for v in own.split(",") if v]
    rows = list(csv.DictReader(io.StringIO(ffc("pmu", "decode", "a").out)))
    assert expected and [float(row["frequency_hz"]) for row in rows] == pytest.approx(expected, rel=6e-6)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("order", "<>")
def test_each_kind_of_link(link, order):
    assert frames_in(pcap(over_udp(), link, order)) == FRAMES


def test_ipv6_and_fragments():
    whole = udp(encode_config(CONFIG, START_US))
    fragments = [ipv4(17, whole[64:], fragment=8), ipv4(17, whole[:64], fragment=0x2000)]
    assert frames_in(pcap(fragments + over_udp()[1:])) == FRAMES
    bodies = [
        (44, struct.pack(">BxHI", 17, at + (not at), 5) + part) for at, part in ((0, whole[:64]), (64, whole[64:]))
    ]
    bodies += [(17, udp(frame)) for frame in FRAMES]
    assert frames_in(pcap([struct.pack(">B3xHBB32x", 0x60, len(b), kind, 9) + b for kind, b in bodies], 101)) == FRAMES


@given(st.integers(0, 2**32), st.sampled_from([5, 2**32 - 700]))
def test_tcp_cut_repeated_and_shuffled_anyhow(seed, first):
    rng = random.Random(seed)
    cuts = sorted({0, len(STREAM), *rng.sample(range(len(STREAM)), 20)})
    pieces = [*pairwise(cuts), *(sorted(rng.sample(cuts, 2)) for _ in range(5))]
    rng.shuffle(pieces)
    segments = [tcp(first - 1, b"", flags=0x12), *(tcp(first + start, STREAM[start:stop]) for start, stop in pieces)]
    assert frames_in(pcap([ipv4(6, segment) for segment in segments])) == FRAMES


def test_a_missed_segment_and_a_cut_file_are_told():
    path = pcap([ipv4(6, tcp(at, STREAM[at : at + 100])) for at in range(0, len(STREAM), 100) if at != 700])
    path.write_bytes(path.read_bytes()[:-5])
    done = ffc("pmu", "decode", path)
    assert "ends in the middle of packet" in done.err and "bytes outside good frames" in done.err
    assert 24 <= len(frames_in(path)) < 30
    assert "31 packets of link type 105" in refused("pmu", "decode", pcap(over_udp(), 105))
    assert "no configuration frame" in refused("pmu", "decode", pcap(over_udp()[1:]))


def test_a_snap_length_is_named_as_the_cause():
    over_tcp = [ipv4(6, tcp(at, STREAM[at : at + 200])) for at in range(0, len(STREAM), 200)]
    over_ipv6 = [struct.pack(">B3xHBB32x", 0x60, 8 + len(STREAM), 17, 9) + udp(STREAM)]
    for datagrams, snap in ((over_udp(), 68), (over_udp(), 150), (over_tcp, 96), (over_ipv6, 96)):
        line = refused("pmu", "decode", pcap(datagrams, snap=snap))
        assert f"cut to {snap} bytes by the capture's snap length" in line and "no C37.118 frames" not in line
    config = encode_config(CONFIG, START_US)
    in_pieces = [ipv4(6, tcp(at, config[at : at + 10])) for at in range(0, len(config), 10)]
    with pytest.raises(InputError, match=r"no data frame that it explains\. 30 packets were cut to 68 bytes"):
        read_series(pcap(in_pieces + over_udp()[1:], snap=68), 50, Choices())
    series = read_series(pcap([*over_udp(), ipv4(17, udp(bytes(1400)), host=2)], snap=1000), 50, Choices(column="1"))
    assert len(series.rows) == 30 and series.notes[0].startswith("1 packet was cut to 1000 bytes")


def test_data_by_udp_takes_its_configuration_from_tcp():
    assert frames_in(pcap([ipv4(6, tcp(1, encode_config(CONFIG, START_US))), *over_udp()[1:]])) == FRAMES


def test_each_pmu_of_a_capture_feeds_its_own_input():
    def stream(bus, hertz):
        config = config_of((bus,))
        return over_udp([frame_of(config, START_US + n * 20_000, hertz + n / 1e5) for n in range(60)], config, bus)

    streams = [stream(bus, hertz) for bus, hertz in zip((1, 2, 3, 4), (50, 49.3, 49.3, 49.3))]
    path = pcap([datagram for moment in zip(*streams) for datagram in moment])
    summary = ffc("edge", "replay", "--bundle", POLICY, path, "--json").json
    assert (summary["ticks"], summary["activations"], summary["ticks_without_data"]) == (12, 1, 0)
    assert ffc("edge", "replay", "--bundle", POLICY, path, "--column", "bus 1", "--json").json["activations"] == 0


def test_a_frame_is_never_read_with_another_pmus_configuration():
    other = config_of(idcode=2)
    strangers = [ipv4(17, udp(frame_of(other, START_US + n * 20_000, 48))) for n in range(5)]
    assert frames_in(pcap(over_udp() + strangers)) == FRAMES


def test_a_host_may_send_many_streams():
    configs = [config_of((n,), idcode=n) for n in range(1, 21)]
    frames = [frame_of(config, START_US, 50) for config in configs]
    told = ipv4(6, tcp(1, b"".join(encode_config(config, START_US) for config in configs)))
    assert frames_in(pcap([told, *(ipv4(17, udp(frame)) for frame in frames)])) == frames


def test_one_stamp_far_ahead_costs_only_its_own_frame():
    wild = frame_of(CONFIG, START_US + 3600 * 10**6, 50)
    series = read_series(pcap(over_udp([*FRAMES[:5], wild, *FRAMES[5:]])), 50, Choices())
    assert len(series.rows) == len(FRAMES)
    assert series.notes == [
        "It is the first of 4 stations; --column chooses another.",
        "Left out: 1 frame repeated or out of order, first at frame 6.",
    ]


def test_replay_tells_each_stations_impossible_values():
    frames = [*FRAMES[:9], frame_of(CONFIG, START_US + 9 * 20_000, [49.91, 0, 49.91, 49.91]), *FRAMES[10:]]
    notes = ffc("edge", "replay", "--bundle", POLICY, pcap(over_udp(frames)), "--json").json["notes"]
    assert [note[:15] for note in notes if "frame 10" in note] == ["Station 'BUS 2'"]


@pytest.fixture(scope="module")
def pcapng(tool):
    editcap = Path(tool("tshark")).with_name("editcap")
    return subprocess.check_output([editcap, "-F", "pcapng", DATA / "inputs/udp_stream.pcap", "-"])


@given(st.booleans(), st.lists(st.tuples(st.integers(4, 500), st.integers(0, 255)), max_size=6), st.integers(4, 3000))
def test_any_damage_gives_frames_or_a_clear_error(pcapng, is_new, changes, length):
    data = bytearray(pcapng if is_new else (DATA / "inputs/udp_stream.pcap").read_bytes())
    for at, value in changes:
        data[at] = value
    Path("a").write_bytes(data[:length])
    try:
        assert all(frame in pcapng for frame in frames_in(Path("a")))
    except InputError as error:
        assert str(error).startswith("a: ")
