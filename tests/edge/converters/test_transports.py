"""The Modbus client on real sockets and ptys, against devices and adapters that misbehave."""

import contextlib
import os
import select
import socket
import struct
import threading
import time
import tty

import pytest
from pymodbus.framer import FramerRTU

from ffc_edge.converters.interface import InternalError, NoAnswer
from ffc_edge.converters.modbus.client import ModbusClient
from ffc_edge.converters.modbus.shared_line import SharedUnit
from ffc_edge.model.modbus_link import SunspecLink


def answer_to(pdu):
    """Every register reads 7."""
    count = int.from_bytes(pdu[3:5])
    return bytes([3, 2 * count]) + b"\0\7" * count if pdu[0] == 3 else pdu[:5]


def over_tcp(stack, reply, **settings):
    """`reply(session, request)` gives the bytes to send. Returns the client, and how each session has ended."""
    server, endings = stack.enter_context(socket.create_server(("127.0.0.1", 0))), []

    def serve():
        with contextlib.suppress(OSError):
            while True:
                with server.accept()[0] as peer:
                    try:
                        while request := peer.recv(300):
                            peer.sendall(reply(len(endings), request))
                        endings.append("closed")
                    except ConnectionResetError:
                        endings.append("aborted")

    threading.Thread(target=serve, daemon=True).start()
    client = ModbusClient(SunspecLink(f"tcp://127.0.0.1:{server.getsockname()[1]}", 0, **settings))
    stack.callback(client.close)
    return client, endings


def framed(request, pdu=None, transaction=None, length_off=0):
    pdu = pdu or answer_to(request[7:])
    return (transaction or request[:2]) + struct.pack(">HHB", 0, len(pdu) + 1 + length_off, request[6]) + pdu


def test_a_session_that_has_gone_mute_is_aborted_before_the_dead_man_ends_and_a_new_one_works(stack):
    client, endings = over_tcp(stack, lambda session, request: framed(request) * session, timeout_s=0.2, revert_s=1)
    for _ in range(2):
        with contextlib.suppress(NoAnswer):
            client.write(5, [1, 2])
    client.timeout_s = 20
    assert client.read(0, 1) == [7] and endings == ["aborted"]


def test_one_silence_keeps_the_session(stack):
    client, endings = over_tcp(stack, lambda _, request: framed(request) * (request[7] == 3), revert_s=60)
    client.timeout_s = 0.01
    with pytest.raises(NoAnswer, match=r"^no answer$"):
        client.write(5, [1, 2])
    client.timeout_s = 20
    assert client.read(0, 1) == [7] and len(endings) <= 1


@pytest.mark.parametrize(
    ("reply", "error", "words"),
    [
        ({"transaction": b"\0\0"}, NoAnswer, "transaction id 0"),
        ({"transaction": b"\7\7"}, NoAnswer, "has a wrong id"),
        ({"length_off": 2}, NoAnswer, "a wrong length"),
        ({"length_off": -2}, NoAnswer, "a wrong length"),
        ({"pdu": b"\x83\x04"}, InternalError, "exception 4"),
    ],
)
def test_a_bad_reply_is_named(stack, reply, error, words):
    client, _ = over_tcp(stack, lambda _, request: framed(request, **reply))
    with pytest.raises(error, match=words):
        client.read(0, 2)


def on_a_pty(stack, echo=False, byte_s=0.0):
    """Returns the port of an RTU device, and the silence before each request."""
    (master, slave), gaps_s, stopped = os.openpty(), [], threading.Event()
    tty.setraw(slave)

    def serve():
        answered_s = 0.0
        while not stopped.is_set():
            if select.select([master], [], [], 0.02)[0]:
                request = os.read(master, 300)
                gaps_s.append(time.monotonic() - answered_s)
                body = request[:1] + answer_to(request[1:-2])
                for piece in (request[:3], request[3:]) if echo else ():
                    os.write(master, piece)
                    time.sleep(0.005)
                time.sleep(byte_s * (len(request) + len(body)))
                answered_s = time.monotonic()
                os.write(master, body + FramerRTU.compute_CRC(body).to_bytes(2))

    thread = threading.Thread(target=serve)
    thread.start()
    for step in (lambda: os.close(master), lambda: os.close(slave), thread.join, stopped.set):
        stack.callback(step)
    return os.ttyname(slave), gaps_s


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize(("baud", "gap_s"), [(115200, 0.00175), (2400, 0.016)])
def test_rtu_keeps_the_silence_between_frames_with_or_without_an_adapter_that_echoes(stack, echo, baud, gap_s):
    port, gaps_s = on_a_pty(stack, echo)
    client = ModbusClient(SunspecLink(port, 0, baud=baud, timeout_s=10, revert_s=60))
    stack.callback(client.close)
    for _ in range(3):
        assert client.read(0, 2) == [7, 7]
        client.write(5, [1], function=6)
        client.write(5, [1, 2])
    assert len(gaps_s) == 9 and min(gaps_s) >= gap_s


def test_a_shared_line_waits_for_as_long_as_a_frame_takes_at_its_baud_rate(stack):
    # The device answers in half the time of a real line at 1200 baud, and in twice that which a unit gets otherwise.
    port, _ = on_a_pty(stack, byte_s=5 / 1200)
    unit = SharedUnit(SunspecLink(port, 0, baud=1200, shared=True))
    stack.callback(unit.close)
    assert unit.read(0, 57) == [7] * 57
