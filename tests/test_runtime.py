"""The real edge process, on ptys and sockets."""

import json
import os
import signal
import socket
import subprocess
import threading
import urllib.request
import zipfile
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from ffc_edge import state as bits
from ffc_edge.bundle import VECTORS
from ffc_edge.c37.config import encode_config
from ffc_edge.c37.data import decode_data
from ffc_edge.c37.frames import Command, Framer, command_of, encode_command
from ffc_edge.c37.reader import Reader
from ffc_edge.handshake import Handshake
from ffc_edge.kit import DEPLOY
from ffc_edge.pmu_line import PmuLine
from ffc_edge.ports import Port
from ffc_edge.site import StationMatch
from ffc_hil.wire import PtyWire
from support.common import FFC, POLICY, eventually, ffc, refused
from support.lines import START_US, Edge, config_of, frame_of, free_port, start_edge
from support.models import saved


def assert_ramps_to_zero(ticks):
    sizes = np.array([tick.setpoints_mw for tick in ticks])
    assert sizes[0].min() > 50 and not sizes[-1].any()
    assert np.diff(sizes, axis=0).min() >= -12.001 and np.diff(sizes, axis=0).max() <= 0


def test_the_wire_contract(stack):
    edge = Edge(stack)
    assert edge.commands[:3] == [Command.OFF, Command.SEND_CFG2, Command.ON]
    (station,) = edge.reader.config.stations
    assert (station.format, station.phasors, len(station.analogs), len(station.digitals)) == (15, (), 2, 16)
    tick = edge.run(49.95, 10)
    assert (tick.setpoints_mw, tick.state, tick.frequency_hz) == ([0, 0], 0, pytest.approx(49.95, abs=0.002))
    assert [t.time_us for t in edge.ticks if not t.state & bits.SILENT] == [
        START_US + n * 100_000 for n in range(1, 11)
    ]
    first = edge.reader.config
    edge.setpoints.send(encode_command(Command.SEND_CFG2, 1, 0))
    eventually(lambda: edge.reader.config is not first, each=edge.listen)
    assert max(edge.run(50.7, 6).setpoints_mw) < -50


def test_it_asks_again_until_data_comes_and_on_both_edges_of_a_configuration_change(stack):
    edge = Edge(stack)
    eventually(lambda: edge.commands.count(Command.SEND_CFG2) >= 3, each=edge.listen)
    for stat in (0x0400, 0):
        edge.run(50, 2, stat=stat ^ 0x0400)
        edge.commands.clear()
        eventually(lambda: Command.SEND_CFG2 in edge.commands, each=lambda stat=stat: edge.run(50, stat=stat))


def test_silence_is_held_then_ramped_down_on_the_host_clock(stack):
    edge = Edge(stack)
    last = edge.activate()
    start = edge.ticks.index(last)
    eventually(lambda: not any(edge.ticks[-1].setpoints_mw), each=edge.listen)
    assert_ramps_to_zero(edge.ticks[start:])
    assert edge.ticks[start + 1].setpoints_mw == last.setpoints_mw
    assert all(tick.state & bits.SILENT for tick in edge.ticks[start + 1 :])
    edge.activate()


@pytest.mark.parametrize("streaming", [True, False])
def test_sigterm_ramps_to_zero_before_the_exit(stack, streaming):
    edge = Edge(stack)
    edge.activate()
    edge.process.send_signal(signal.SIGTERM)

    def go_on():
        edge.pmu.send(edge.frames(49.3) if streaming else b"")
        edge.listen(0.05)

    eventually(lambda: edge.process.poll() is not None, each=go_on)
    edge.listen()
    assert_ramps_to_zero([tick for tick in edge.ticks if tick.state & bits.STOPPING])
    assert edge.process.returncode == 0


@pytest.mark.parametrize("line", ["pmu", "setpoints"])
def test_a_port_unplugged_in_an_event_comes_back(stack, line):
    edge = Edge(stack)
    edge.activate()
    edge.unplug(line)
    eventually(lambda: "retrying" in edge.process.log(), each=edge.listen)
    edge.plug(line)
    edge.commands.clear()
    edge.reader = Reader()
    eventually(lambda: edge.commands if line == "pmu" else edge.reader.config, each=edge.listen)
    edge.setpoints.send(encode_command(Command.SEND_CFG2, 1, 0))
    eventually(lambda: edge.reader.config, each=edge.listen)
    edge.activate()


def test_a_backlog_gets_one_answer_to_its_newest_tick(stack):
    edge = Edge(stack)
    before = edge.activate()
    edge.process.send_signal(signal.SIGSTOP)
    eventually(lambda: ") T " in Path(f"/proc/{edge.process.pid}/stat").read_text())
    edge.pmu.send(edge.frames(49.3, ticks=12))
    edge.process.send_signal(signal.SIGCONT)
    after = edge.answer()
    assert [t for t in edge.ticks if t.time_us > before.time_us and not t.state & bits.SILENT] == [after]
    assert after.setpoints_mw[0] - before.setpoints_mw[0] <= 90.001


def test_a_blocked_port_drops_whole_frames_and_never_waits(stack):
    wire = PtyWire(115200, paced=False)
    stack.callback(wire.close)
    port, frames = Port(wire.name, 115200), [frame_of(config_of(), n, 50) for n in range(5000)]
    port.open_now()
    stack.callback(port.close)
    sent = [frame for frame in frames if port.write(frame)]
    assert port.dropped_frames == len(frames) - len(sent) > 0
    framer, received = Framer(), []
    eventually(lambda: port.write(frames[0]), each=lambda: received.extend(framer.feed(wire.read())))
    eventually(lambda: len(received) > len(sent), each=lambda: received.extend(framer.feed(wire.read())))
    assert received[: len(sent)] == sent and framer.skipped_bytes == 0


def scrape(port):
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as response:
        families = text_string_to_metric_families(response.read().decode())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_a_blocked_output_does_not_stop_the_loop(stack):
    port = free_port()
    edge = Edge(stack, site=f"[metrics]\nport = {port}")
    edge.activate()

    def flood():
        for _ in range(50):
            edge.pmu.send(edge.frames(49.3))
            os.sched_yield()
            threading.Event().wait(0.001)

    eventually(lambda: scrape(port)["ffc_unsent_frames_total", "setpoints"] > 0, 60, flood)
    ticks = scrape(port)["ffc_ticks_total",]
    eventually(lambda: scrape(port)["ffc_ticks_total",] > ticks + 50, each=flood)
    for _ in range(20):
        edge.listen()
    assert edge.run(50, 3).time_us == edge.time_us


def test_metrics_logs_and_the_watchdog(stack, tmp_path):
    manager = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.bind(f"\0ffc-test-{os.getpid()}")
    manager.settimeout(20)
    port, variables = free_port(), {"NOTIFY_SOCKET": f"@ffc-test-{os.getpid()}", "JOURNAL_STREAM": "1:1"}
    edge = Edge(stack, site=f'name = "a \\"b\\""\n[metrics]\nport = {port}', env=os.environ | variables)
    assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
    edge.activate()
    assert scrape(port)["ffc_spent_mwh", "1"] > 0
    eventually(
        lambda: "<4>PMU at bus 4: implausible" in edge.process.log(),
        each=lambda: edge.run(np.array([50, 50, 50, 65.536])),
    )
    values = scrape(port)
    assert values["ffc_activations_total",] == values["ffc_pmu_ok", "1"] == 1 and values["ffc_pmu_ok", "4"] == 0
    assert any(key[:2] == ("ffc_info", 'a "b"') for key in values)
    assert "<6>activation at 49.3" in edge.process.log()


def test_shadow_mode_records_but_commands_nothing(stack):
    edge = Edge(stack, "--shadow", "--record", "records")
    edge.run(50, 5)
    edge.run(49.3, 10)
    assert all(tick.setpoints_mw == [0, 0] and tick.state & bits.SHADOW for tick in edge.ticks)
    edge.process.terminate()
    eventually(lambda: edge.process.poll() == 0, each=edge.listen)
    assert ffc("edge", "replay", "--bundle", POLICY, *Path("records").iterdir(), "--json").json["peak_mw"] > 100


def test_it_does_not_act_on_a_grid_of_another_nominal_frequency(stack):
    edge = Edge(stack, config=config_of(nominal=60))
    eventually(
        lambda: "nominal frequency of 60 Hz" in edge.process.log(),
        each=lambda: (edge.pmu.send(edge.frames(49.3)), edge.listen(0.05)),
    )
    assert not np.any([tick.setpoints_mw for tick in edge.ticks])


def test_pmus_on_tcp_that_just_stream_and_reconnect(stack):
    servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
    urls = [f"{scheme}://127.0.0.1:{s.getsockname()[1]}" for scheme, s in zip(("tcp", "socket", "socket"), servers)]
    start_edge(stack, "--bundle", POLICY, "--pmu", urls[0], "--pmu", urls[1], "--setpoints", urls[2])
    configs, reader, time_us, peaks = [config_of((2, 1)), config_of((3, 4), data_format=0)], Reader(), START_US, []
    for server in servers:
        server.settimeout(20)
    output = stack.enter_context(servers[2].accept()[0])
    for _ in range(2):
        with servers[0].accept()[0] as first, servers[1].accept()[0] as second:
            for line, config in zip((first, second), configs):
                line.sendall(encode_config(config, time_us))
            for n in range(100):
                time_us += 20_000
                for line, config in zip((first, second), configs):
                    line.sendall(frame_of(config, time_us, 49.3 + n % 3 * 1e-3))
                threading.Event().wait(0.01)
        replies = [decode_data(*pair)[1][0] for pair in reader.feed(output.recv(65536))]
        peaks += [max(r.analogs[0] for r in replies if not r.digitals[0] & (bits.SILENT | bits.DEGRADED))]
    assert min(peaks) > 100


def test_a_changed_bundle_or_wrong_test_vectors_stop_it_before_it_opens_a_port(bundle, tmp_path):
    def error_for(path):
        done = subprocess.run(
            [*FFC, "edge", "run", "--bundle", path, "--pmu", "a", "--setpoints", "b"],
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
        return done.stderr

    with zipfile.ZipFile("changed.ffc", "w") as archive:
        for name, data in bundle.files.items():
            archive.writestr(name, data + b"\0" * (name == "actor.tflite"))
    assert "actor.tflite does not match its hash" in error_for("changed.ffc")
    vectors = bundle.table(VECTORS)
    vectors["outputs_mw"][2][0] += 50
    wrong = saved(bundle.with_files({VECTORS: json.dumps(vectors).encode()}), tmp_path / "wrong.ffc")
    assert "test vector 3 is off by 50 MW" in error_for(wrong)


@pytest.fixture
def relay(stack):
    """A PMU that stays silent until told "on", and answers a configuration request only while off."""

    def start(config, hertz):
        wire, stopped = PtyWire(115200, paced=False), threading.Event()

        def serve():
            framer, on, time_us = Framer(), False, START_US
            while not stopped.wait(0.02):
                for command in map(command_of, framer.feed(wire.read())):
                    on = {Command.ON: True, Command.OFF: False}.get(command, on)
                    wire.send(encode_config(config, time_us) if command == Command.SEND_CFG2 and not on else b"")
                time_us += 20_000
                wire.send(frame_of(config, time_us, hertz) if on else b"")

        thread = threading.Thread(target=serve)
        thread.start()
        for step in (wire.close, thread.join, stopped.set):
            stack.callback(step)
        return wire.name

    return start


def test_probe_tells_what_is_on_a_line_and_whether_it_fits(relay, stack):
    port = relay(config_of(), [50.01, 50, 50, 65.536])
    report = ffc("pmu", "probe", port, "--seconds", 1, "--json").json
    assert [(s["idcode"], s["health"]) for s in report["stations"]] == [
        (1, "ok"),
        (2, "ok"),
        (3, "ok"),
        (4, "implausible"),
    ]
    assert report["line_load"] == pytest.approx(56 * 10 * 50 / 115200)
    assert (
        "19200 baud cannot carry 28000 bit/s; use 38400 baud"
        in ffc("pmu", "probe", port, "--baud", 19200, "--seconds", 1, code=1).out
    )
    silent = PtyWire(115200, paced=False)
    stack.callback(silent.close)
    assert "nothing answers" in ffc("pmu", "probe", silent.name, "--seconds", 0.3, code=1).out
    assert "nowhere: cannot open: No such file" in refused("pmu", "probe", "nowhere")


def test_check_holds_the_site_against_the_bundle_and_the_lines(relay):
    check = ["edge", "check", "--bundle", POLICY, "--shadow", "--pmu"]
    assert "PROBLEM" not in ffc(*check, relay(config_of(), 50)).out
    findings = ffc(*check, relay(config_of((1, 2, 3, 9)), 50), "--json", code=1).json["findings"]
    assert [finding["what"] for finding in findings if not finding["ok"]] == ["PMU at bus 4"]
    assert "fits the site" in ffc("edge", "check", "--bundle", POLICY, "--site", DEPLOY / "site.toml", "--offline").out
    assert "no way to command the converters" in refused("edge", "check", "--bundle", POLICY, "--pmu", "a")


def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tool):
    unit = (DEPLOY / "ffc-edge.service").read_text().replace("/opt/ffc/bin/ffc", "/bin/true")
    Path("ffc-edge.service").write_text(unit)
    verified = subprocess.run([tool("systemd-analyze"), "verify", "./ffc-edge.service"], capture_output=True, text=True)
    assert verified.returncode == 0 and "ffc-edge" not in verified.stderr
    rated = subprocess.run(
        [tool("systemd-analyze"), "security", "--offline=true", "--threshold=25", "./ffc-edge.service"],
        capture_output=True,
    )
    assert rated.returncode == 0, rated.stdout[-200:]


def test_frames_that_no_configuration_explains_make_it_ask_at_once_and_then_for_cfg3_and_cfg1():
    line = PmuLine([StationMatch(1)], 50)
    handshake, old, new = Handshake(line, 7), config_of(), config_of((1,))

    def asked(now_s, data):
        line.feed(data)
        return [command_of(frame) for frame in Framer().feed(handshake.commands(now_s, START_US, 0))]

    assert asked(0, b"") == [1, 5, 2]
    assert asked(1, encode_config(old, 0) + frame_of(old, 0, 50)) == []
    assert asked(1.15, frame_of(new, 0, 50)) == [1, 5, 2]
    assert [asked(now_s, frame_of(new, 0, 50)) for now_s in (1.3, 2, 3, 4)] == [
        [],
        [1, 5, 2],
        [1, 5, 2],
        [1, 5, 6, 4, 2],
    ]
