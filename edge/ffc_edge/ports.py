"""A line that never blocks and never stays broken: serial devices, TCP and other pyserial URLs."""

import contextlib
import os
import socket
import threading
import time
from typing import Any
from urllib.parse import urlsplit

import serial

from ffc_base.errors import InputError, cause_of

_RETRY_S = 0.2
_CONNECT_TIMEOUT_S = 3.0
_READ_BYTES = 1 << 16
_MAX_BACKLOG_BYTES = 1 << 20


def tcp_address(port: str) -> tuple[str, int] | None:
    if not port.lower().startswith(("socket://", "tcp://")):
        return None
    try:
        parts = urlsplit(port)
        if parts.hostname and parts.port:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(f"{port}: must be tcp://HOST:PORT, with a port from 1 to 65535")


def _connect(name: str, baud: int) -> Any:
    if address := tcp_address(name):
        # Not through pyserial, which discards what a PMU sends first: its configuration.
        connection = socket.create_connection(address, _CONNECT_TIMEOUT_S)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A small buffer, so that a stalled reader cannot come back to minutes of old setpoints.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # or a peer that lost power would count as there for 15 minutes
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 5000)
        connection.setblocking(False)
        return connection
    line = serial.serial_for_url(name, baud, timeout=0, exclusive=True)
    # USB adapters otherwise sit on bytes for 16 ms. Ptys and most UARTs have no such setting.
    with contextlib.suppress(ValueError, OSError, AttributeError, NotImplementedError):
        line.set_low_latency_mode(True)
    return line


class Port:
    def __init__(self, name: str, baud: int) -> None:
        self.name, self.baud = name, baud
        self.descriptor: int | None = None
        self.error = ""
        self.openings = self.dropped_frames = 0
        self._line: Any = None
        self._arrived: Any = None
        self._opener: threading.Thread | None = None
        self._retry_at = 0.0
        self._unsent = b""
        tcp_address(name)
        if "://" in name and not tcp_address(name):
            try:
                serial.serial_for_url(name, do_not_open=True)
            except (ValueError, OSError) as error:
                raise InputError(f"{name}: {error}") from None

    @property
    def is_open(self) -> bool:
        return self._line is not None

    def open_now(self) -> None:
        """For tools that would rather stop than wait."""
        self._try_to_open()
        if self._arrived is None:
            raise InputError(f"{self.name}: cannot open: {self.error}")
        self.maintain()

    def _try_to_open(self) -> None:
        try:
            self._arrived = _connect(self.name, self.baud)
        except Exception as error:  # pyserial lets termios.error and others through
            number = getattr(error, "errno", None) or 0
            cause = os.strerror(number) if number > 0 else cause_of(error)
            self.error = "in use by another program" if isinstance(error.__context__, BlockingIOError) else cause

    def maintain(self) -> None:
        """Reopen in the background: a TCP connect can take seconds."""
        if self._arrived is not None:
            self._line, self._arrived, self._unsent, self.error = self._arrived, None, b"", ""
            self.openings += 1
            with contextlib.suppress(OSError, AttributeError):
                self.descriptor = self._line.fileno()
        elif not self.is_open and time.monotonic() >= self._retry_at:
            self._retry_at = time.monotonic() + _RETRY_S
            if not (self._opener and self._opener.is_alive()) and self._arrived is None:
                self._opener = threading.Thread(target=self._try_to_open, daemon=True)
                self._opener.start()

    def close(self, error: str = "") -> None:
        line, self._line, self.descriptor, self.error = self._line, None, None, error
        if line is not None:
            with contextlib.suppress(OSError):
                line.close()

    def read(self) -> bytes:
        """Everything that is waiting. Call it when the descriptor is readable, or at will if there is none."""
        data = b""
        try:
            if self.descriptor is None:
                return bytes(self._line.read(_READ_BYTES)) if self.is_open else b""
            while len(data) < _MAX_BACKLOG_BYTES:
                chunk = os.read(self.descriptor, _READ_BYTES)
                if not chunk and not data:
                    self.close("closed at the other end")
                data += chunk
                # A tty hands over a backlog in pieces of up to 4 KiB.
                if len(chunk) < 1024:
                    break
        except BlockingIOError:
            pass
        except OSError as error:
            self.close(cause_of(error))
        return data

    def write(self, frame: bytes) -> bool:
        """Send a frame, or drop it if the line is blocked. A late setpoint is worse than none."""
        if not self.is_open:
            return False
        try:
            if self.descriptor is None:
                self._line.write(frame)
                return True
            if self._unsent:
                self._unsent = self._unsent[os.write(self.descriptor, self._unsent) :]
            if not self._unsent:
                self._unsent = frame[os.write(self.descriptor, frame) :]
                return True
        except BlockingIOError:
            pass
        except OSError as error:
            self.close(cause_of(error))
        self.dropped_frames += 1
        return False

    def discard_output(self) -> None:
        """Throw away what a blocked line still holds."""
        if hasattr(self._line, "reset_output_buffer"):
            with contextlib.suppress(Exception):
                self._line.reset_output_buffer()
                self._unsent = b""
