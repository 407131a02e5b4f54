"""PMUs over UDP, on loopback. 127.0.0.2 stands for a stranger."""

import contextlib
import select
import socket
import threading
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_base.errors import InputError
from ffc_edge.control import state as bits
from ffc_edge.control.journal import Sample
from ffc_edge.model.ports import Datagrams, datagrams_of
from ffc_edge.model.site import Line, Site
from ffc_edge.service.engine import Engine
from ffc_edge.service.ports import Port
from ffc_edge.wire.c37.config import encode_config
from ffc_edge.wire.c37.frames import Command, Framer, command_of
from ffc_edge.wire.in_order import InOrder
from support.common import POLICY, eventually, ffc, refused
from support.control import START_US
from support.lines import config_of, frame_of

CONFIG = config_of()


def udp_socket(stack, host="127.0.0.1"):
    own = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    own.bind((host, 0))
    own.settimeout(20)
    return own


def free_address():
    with contextlib.ExitStack() as stack:
        return udp_socket(stack).getsockname()


class Pmu:
    """It streams once it is told to, or from the start if it takes no commands."""

    def __init__(self, stack, mode):
        self._udp, self._to, self._is_on = udp_socket(stack), free_address(), mode == "spontaneous"
        self._tcp = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.commands, self._mode, self._stop = [], mode, threading.Event()
        listen = "?listen={}:{}".format(*self._to)
        self.port = {
            "commanded": f"udp://127.0.0.1:{self._udp.getsockname()[1]}",
            "fixed port": f"udp://localhost:{self._udp.getsockname()[1]}{listen}",
            "tcp": f"tcp://127.0.0.1:{self._tcp.getsockname()[1]}{listen}",
            "spontaneous": f"udp://127.0.0.1{listen}",
        }[mode]
        thread = threading.Thread(target=self._run, args=(stack.enter_context(contextlib.ExitStack()),))
        thread.start()
        stack.callback(thread.join)
        stack.callback(self._stop.set)

    def _run(self, stack):
        sockets, count = [self._udp, self._tcp], 0
        while not self._stop.is_set():
            for ready in select.select(sockets, [], [], 0.02)[0]:
                if ready is self._tcp:
                    sockets.append(stack.enter_context(ready.accept()[0]))
                elif not self._obey(ready):
                    sockets.remove(ready)
            count += 1
            if self._mode == "spontaneous" and count % 40 == 0:
                self._udp.sendto(encode_config(CONFIG, START_US), self._to)
            if self._is_on:
                self._udp.sendto(frame_of(CONFIG, START_US + 20_000 * count, 50.01), self._to)

    def _obey(self, line):
        data, sender = line.recvfrom(4096)
        self._to = sender if self._mode == "commanded" else self._to
        for command in map(command_of, Framer().feed(data)):
            self.commands.append(command)
            self._is_on |= command == Command.ON
            if command == Command.SEND_CFG2:
                config = encode_config(CONFIG, START_US)
                line.sendto(config, self._to) if line is self._udp else line.send(config)
        return data


@pytest.mark.parametrize("mode", ["commanded", "fixed port", "tcp", "spontaneous"])
def test_each_way_of_sending_over_udp_passes_the_check(stack, mode):
    pmu = Pmu(stack, mode)
    assert ffc("edge", "check", "--bundle", POLICY, "--pmu", pmu.port, "--shadow").out.count(": ok") == 4
    assert bool(pmu.commands) == (mode != "spontaneous")


def read_until(port, ending):
    pieces = []
    eventually(lambda: b"".join(pieces).endswith(ending), each=lambda: pieces.append(port.read()))
    return b"".join(pieces)


@pytest.mark.parametrize("is_commanded", [True, False])
def test_only_the_configured_source_is_heard(stack, is_commanded):
    pmu, stranger, neighbour, ours = (
        udp_socket(stack),
        udp_socket(stack, "127.0.0.2"),
        udp_socket(stack),
        free_address(),
    )
    source = f"127.0.0.1:{pmu.getsockname()[1]}" if is_commanded else "127.0.0.1"
    port = stack.enter_context(contextlib.closing(Port("udp://{}?listen={}:{}".format(source, *ours), 115200)))
    port.open_now()
    for sender, data in ((stranger, b"stranger "), (neighbour, b"neighbour "), (pmu, b"pmu")):
        sender.sendto(data, ours)
    assert read_until(port, b"pmu") == (b"pmu" if is_commanded else b"neighbour pmu")
    assert port.stranger == (f"port {neighbour.getsockname()[1]} of 127.0.0.1" if is_commanded else "127.0.0.2")


def test_a_datagram_does_not_land_inside_a_configuration_that_comes_in_pieces(stack):
    server, pmu, ours = stack.enter_context(socket.create_server(("127.0.0.1", 0))), udp_socket(stack), free_address()
    name = "tcp://127.0.0.1:{}?listen={}:{}".format(server.getsockname()[1], *ours)
    port, config = stack.enter_context(contextlib.closing(Port(name, 115200))), encode_config(CONFIG, 0)
    port.open_now()
    with server.accept()[0] as commands:
        commands.send(config[:30])
        pmu.sendto(b"data", ours)
        assert read_until(port, b"data") == b"data"
        commands.send(config[30:])
        assert read_until(port, config[-9:]) == config
    eventually(lambda: not port.is_open, each=port.read)


def test_a_pmu_that_is_not_there_yet_leaves_the_port_open(stack):
    port = stack.enter_context(contextlib.closing(Port("udp://{}:{}".format(*free_address()), 115200)))
    port.open_now()
    assert [(port.write(b"on"), port.write(b"on"), port.read()) for _ in range(3)] == [(True, True, b"")] * 3


def test_a_burst_of_repeated_datagrams_is_not_taken_for_a_clock_that_was_set_back(bundle, actor):
    def ticks(order):
        engine = Engine(bundle.spec, actor, Site(pmu=(Line("udp://127.0.0.1:4713"),)))
        engine.take([encode_config(CONFIG, START_US)], 0, START_US)
        for newest, number in order:
            frame = frame_of(CONFIG, START_US + 20_000 * number, 50 - max(number - 50, 0) / 40 + number % 3 / 1e3)
            engine.take([frame], 20_000 * newest, START_US + 20_000 * newest)
            if tick := engine.controller.decide():
                yield tick

    plain = [(number, number) for number in range(100)]
    expected = list(ticks(plain))
    assert list(ticks([*plain[:71], *((70, number) for number in range(60, 68)), *plain[71:]])) == expected
    assert expected[-1].state & bits.ACTIVE


@given(st.lists(st.integers(0, 25), max_size=60))
def test_within_half_a_second_only_ever_newer_stamps_are_kept(numbers):
    kept = InOrder().keep([Sample(START_US + 20_000 * number, ()) for number in numbers])
    newer = [number for at, number in enumerate(numbers) if number > max(numbers[:at], default=-1)]
    assert [(sample.time_us - START_US) // 20_000 for sample in kept] == newer


def test_a_clock_that_is_set_back_gets_through():
    samples = [Sample(START_US + offset_us, ()) for offset_us in (0, -1_000_000, -980_000)]
    assert InOrder().keep(samples) == samples


@given(
    st.sampled_from(["udp://", "tcp://", "UDP://"]), st.lists(st.sampled_from([*"1:?&=[]/a", "listen=", "127.0.0.1"]))
)
def test_any_name_is_read_or_refused(scheme, parts):
    with contextlib.suppress(InputError):
        found = datagrams_of(scheme + "".join(parts))
        assert found is None or (isinstance(found, Datagrams) and found.host and (found.port or found.listen))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--pmu", "udp://127.0.0.1"), "must be udp://HOST:PORT, udp://HOST?listen="),
        (("--pmu", "udp://127.0.0.1?listen=4713"), "one of this device's IP addresses and a port"),
        (("--pmu", "udp://127.0.0.1?listen=239.1.1.1:4713"), "multicast is not supported"),
        (("--pmu", "a", "--setpoints", "udp://127.0.0.1:4713"), "for PMU lines only"),
    ],
)
def test_a_name_that_cannot_work_is_refused(flags, words):
    assert words in refused("edge", "check", "--bundle", POLICY, "--shadow", "--offline", *flags)


@pytest.mark.parametrize("over", ["tcp", "udp"])
def test_the_bench_plays_a_pmu_on_the_network(over):
    links = "", "link = { loss = 0.05, repeated = 0.1, reordered = 0.05 }"
    Path("suite.toml").write_text(
        "".join(f'[[test]]\nname = "{n}"\nevent = [{{ share = 1 }}]\n{link}\n' for n, link in enumerate(links))
    )
    serial, network = (
        ffc("hil", "run", POLICY, "--suite", "suite.toml", "--plant", "linear", "--pmu-over", one, "--json").json[
            "outcomes"
        ]
        for one in ("serial", over)
    )
    assert network[0]["peak_hz"] == serial[0]["peak_hz"] and network[1]["effort_mw_s"] > network[0]["effort_mw_s"]
