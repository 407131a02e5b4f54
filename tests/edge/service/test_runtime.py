"""The real edge process, on ptys and sockets. What waits for the host's clock runs at the simulated site."""

import json
import math
import os
import signal
import socket
import subprocess
import threading
import types
import zipfile
from pathlib import Path

import numpy as np
import pytest
import serial
import serial.rfc2217

from ffc_edge.control import state as bits
from ffc_edge.model.bundle import VECTORS
from ffc_edge.service.connection import connect
from ffc_edge.service.ports import Port
from ffc_edge.tools.record import read_record
from ffc_edge.wire.c37.config import encode_config
from ffc_edge.wire.c37.data import decode_data
from ffc_edge.wire.c37.frames import Command, Framer, encode_command
from ffc_edge.wire.c37.reader import Reader
from ffc_hil.rig.wire import PtyWire
from support.common import FFC, POLICY, eventually, ffc
from support.control import START_US
from support.lines import Edge, config_of, frame_of, free_port, scrape, start_edge
from support.models import saved, scaled
from support.sites import logged, site_at_full_power


def assert_ramps_to_zero(ticks):
    sizes = np.array([tick.setpoints_mw for tick in ticks])
    assert sizes[0].min() > 50 and not sizes[-1].any()
    assert np.diff(sizes, axis=0).min() >= -12.001 and np.diff(sizes, axis=0).max() <= 0


def test_the_wire_contract(stack):
    edge = Edge(stack)
    assert edge.commands[0] == Command.SEND_CFG2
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
    site = site_at_full_power(stack, modbus=False, fenced=True)
    site.trouble(99, *(("station", bus) for bus in (1, 2, 3, 4)))
    site.pmus[0].is_mute = True
    site.scheduler.run(7)
    ticks = site.recorded_ticks()
    start = max(number for number, tick in enumerate(ticks) if not tick.state & bits.SILENT)
    assert_ramps_to_zero(ticks[start:])
    assert ticks[start + 1].setpoints_mw == ticks[start].setpoints_mw
    site.pmus[0].is_mute = False
    site.scheduler.run(1)
    assert min(meter.change_mw for meter in site.meters) > 50


def test_a_stop_ramps_to_zero_on_a_silent_line_too(stack):
    site = site_at_full_power(stack, modbus=False, fenced=True)
    site.pmus[0].is_mute = True
    site.computer.stop_service()
    while site.computer.host:
        site.scheduler.run(0.1)
    assert_ramps_to_zero([tick for tick in site.recorded_ticks() if tick.state & bits.STOPPING])
    assert logged(site, "stopped, with the setpoints at zero")


def test_sigterm_ramps_to_zero_before_the_exit(stack):
    edge = Edge(stack)
    edge.activate()
    edge.process.send_signal(signal.SIGTERM)

    def go_on():
        edge.pmu.send(edge.frames(49.3))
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
    edge.run(50, 20)  # or the stop would wait for the release, in real time
    edge.process.terminate()
    eventually(lambda: edge.process.poll() == 0, each=edge.listen)
    assert ffc("edge", "replay", "--bundle", POLICY, *Path("records").glob("*.ffcrec"), "--json").json["peak_mw"] > 100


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


def test_with_no_pmu_the_line_and_the_metrics_claim_no_frequency(stack):
    port = free_port()
    edge = Edge(stack, site=f"metrics.port = {port}")
    assert edge.run(50, 3, stat=0x2000).state == bits.UNSYNCHRONISED
    eventually(lambda: scrape(port)["ffc_state", "unsynchronised"], each=lambda: edge.run(50, stat=0x2000))
    edge.run(50, 3)
    eventually(lambda: edge.ticks[-1].state & bits.SILENT, each=edge.listen)
    *_, (config, frame) = Reader().feed(edge.sent)
    (reading,) = decode_data(config, frame)[1]
    assert math.isnan(reading.frequency_hz) and reading.stat == 0x2000
    eventually(lambda: math.isnan(scrape(port)["ffc_frequency_hz",]))


def test_a_port_server_that_speaks_rfc_2217_is_read_dry(stack):
    server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    data = bytes(range(250)) * 8

    def serve():
        with server.accept()[0] as peer:
            manager = serial.rfc2217.PortManager(
                serial.serial_for_url("loop://"), types.SimpleNamespace(write=peer.sendall)
            )
            while received := peer.recv(1024):
                if list(manager.filter(received)):
                    peer.sendall(data)

    threading.Thread(target=serve, daemon=True).start()
    line = connect(f"rfc2217://127.0.0.1:{server.getsockname()[1]}", 115200)
    stack.callback(line.close)
    line.write(b"?")
    eventually(lambda: line._line.in_waiting == len(data))
    assert line.read() == data


def test_the_line_and_the_metrics_say_when_the_fence_decided(stack, bundle):
    port, model = free_port(), saved(scaled(bundle, 0), Path("a.ffc"))
    edge = Edge(stack, site=f"metrics.port = {port}", model=("--bundle", model))
    edge.run(50, 5)
    assert edge.run(49.3, 4).state & (bits.FLOOR | bits.CEILING) == bits.FLOOR
    assert edge.run(50, 3).state & (bits.FLOOR | bits.CEILING) == bits.CEILING
    for curve, bit in (("floor", bits.FLOOR), ("ceiling", bits.CEILING)):
        eventually(lambda: scrape(port)["ffc_fence_ticks_total", curve] == sum(bool(t.state & bit) for t in edge.ticks))  # noqa: B023


def test_each_protection_shows_on_the_line_in_the_log_in_the_metrics_and_in_a_record(stack):
    port = free_port()
    edge = Edge(stack, "--record", "records", site=f"lockstep = true\nmetrics.port = {port}")
    edge.run(50, 5)
    codes = [edge.run(51.5).state >> 14]
    edge.run(50, 60)
    codes.append([edge.run(50 + 0.5 * math.sin(tick / 2)) for tick in range(50)][-1].state >> 14)
    edge.run(50, 60)
    codes.append(edge.run(np.array([50.3, 50.3, 49.5, 49.5]), 3).state >> 14)
    assert codes == [1, 2, 3]
    eventually(lambda: scrape(port)["ffc_state", "split"], each=lambda: edge.run(np.array([50.3, 50.3, 49.5, 49.5])))
    assert [scrape(port)["ffc_protections_total", kind] for kind in ("short_circuit", "swing", "split")] == [1, 1, 1]
    edge.process.terminate()
    eventually(lambda: edge.process.poll() == 0, each=edge.listen)
    said = [
        "lockstep is set",
        "short circuit: ",
        "the short circuit is over",
        "swing: ",
        "the swing is over",
        "split: ",
    ]
    assert [edge.process.log().count(words) for words in said] == [1] * 6
    records, states = sorted(Path("records").glob("*.ffcrec")), 0
    for path in records:
        assert "bit for bit" in ffc("edge", "replay", "--bundle", POLICY, path).out
        for tick in read_record(path).ticks:
            states |= tick.state
    assert states & bits.PROTECTING == bits.PROTECTING
