"""pymodbus's clients, with what they leave undone on a real line."""

import socket
import struct
import time
from collections.abc import Callable
from typing import Any

from pymodbus.client import ModbusSerialClient, ModbusTcpClient

_WRITE_ONE = 6
# RTU frames are told apart by a silence of 3.5 characters, or of 1.75 ms above 19200 baud.
_GAP_CHARACTERS, _LEAST_GAP_S, BITS_IN_A_CHARACTER = 3.5, 0.00175, 11
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class Traffic:
    """The bytes of one exchange, less the echo that some RS-485 adapters give of all that they send."""

    def __init__(self, is_rtu: bool) -> None:
        self.sent = self.received = b""
        self._is_rtu, self._has_echo, self._awaits_echo = is_rtu, False, False

    def begin(self, request: bytes) -> None:
        self.sent, self.received = request, b""
        # The answer to a write of one register is its request over again, so only earlier exchanges can tell.
        self._awaits_echo = self._is_rtu and (request[1] != _WRITE_ONE or self._has_echo)

    def take(self, receive: Callable[[], bytes]) -> bytes:
        data = receive()
        if self._awaits_echo and data:
            while len(data) < len(self.sent) and self.sent.startswith(data) and (more := receive()):
                data += more
            self._has_echo, self._awaits_echo = data.startswith(self.sent), False
            if self._has_echo:
                data = data[len(self.sent) :] or receive()
        self.received += data
        return data


class SerialTransport(ModbusSerialClient):
    def __init__(self, port: str, **settings: Any) -> None:
        super().__init__(port, **settings)
        self.traffic, self._heard_s = Traffic(is_rtu=True), 0.0
        self._gap_s = max(_LEAST_GAP_S, _GAP_CHARACTERS * BITS_IN_A_CHARACTER / settings["baudrate"])

    def send(self, request: bytes, addr: tuple[Any, ...] | None = None) -> int:
        time.sleep(max(0.0, self._heard_s + self._gap_s - time.monotonic()))
        self.traffic.begin(request)
        return super().send(request, addr)

    def recv(self, size: int | None) -> bytes:
        data = self.traffic.take(lambda: ModbusSerialClient.recv(self, size))
        self._heard_s = time.monotonic()
        return data


class TcpTransport(ModbusTcpClient):
    def __init__(self, host: str, is_rtu: bool, **settings: Any) -> None:
        super().__init__(host, **settings)
        self.traffic = Traffic(is_rtu)

    def send(self, request: bytes, addr: tuple[Any, ...] | None = None) -> int:
        # Otherwise the kernel would go on trying to deliver a setpoint after a close, and after the process has died.
        if self.socket:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        self.traffic.begin(request)
        return int(super().send(request, addr))

    def recv(self, size: int | None) -> bytes:
        return self.traffic.take(lambda: ModbusTcpClient.recv(self, size))
