"""A PMU line whose data comes in datagrams. Only those from the configured source are taken."""

import contextlib
import select
import socket
from collections.abc import Callable
from typing import Any

from ffc_edge.model.ports import Address, Datagrams
from ffc_edge.wire.c37.frames import Framer

_LARGEST_BYTES = 1 << 16
# A flood must not keep the loop from its tick.
_MOST_IN_ONE_READ = 512


def _facing(family: socket.AddressFamily, address: tuple[Any, ...]) -> tuple[Any, ...]:
    """Any free port, on the one address of ours by which that one is reached."""
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect(address)
        host, _, *scope = probe.getsockname()
    return host, 0, *scope


class UdpConnection:
    def __init__(self, source: Datagrams, connect_tcp: Callable[[Address], socket.socket]) -> None:
        self.stranger: str | None = None
        self._framer = Framer()
        self._tcp: socket.socket | None = None
        wanted = (
            socket.AF_UNSPEC if not source.listen else socket.AF_INET6 if ":" in source.listen[0] else socket.AF_INET
        )
        found = socket.getaddrinfo(source.host, source.port, wanted, socket.SOCK_DGRAM)
        # A name such as localhost has an address of each family, and PMUs speak IPv4.
        family, *_, address = min(found, key=lambda one: one[0] != socket.AF_INET)
        self._host = address[0]
        self._commands_to = address if source.commanded_over == "udp" else None
        with contextlib.ExitStack() as stack:
            self._udp = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            self._udp.setblocking(False)
            # Not connected, or the kernel would drop the answers of a PMU that sends from another port, unseen.
            self._udp.bind(source.listen or _facing(family, address))
            if source.commanded_over != "udp" and source.port:
                self._tcp = stack.enter_context(connect_tcp((str(self._host), source.port)))
            # One descriptor that is readable when either socket is.
            self._both = stack.enter_context(select.epoll())
            for own in filter(None, (self._udp, self._tcp)):
                self._both.register(own, select.EPOLLIN)
            self.descriptor: int | None = self._both.fileno()
            self._cleanup = stack.pop_all()

    def read(self) -> bytes:
        pieces = self._frames_over_tcp(self._tcp) if self._tcp else []
        for _ in range(_MOST_IN_ONE_READ):
            try:
                data, sender = self._udp.recvfrom(_LARGEST_BYTES)
            except BlockingIOError:
                break
            if sender[0] != self._host:
                self.stranger = sender[0]
            elif self._commands_to and sender[1] != self._commands_to[1]:
                self.stranger = f"port {sender[1]} of {sender[0]}"
            else:
                pieces.append(data)
        return b"".join(pieces)

    def _frames_over_tcp(self, tcp: socket.socket) -> list[bytes]:
        """Only whole ones, or a datagram could land in the middle of a configuration."""
        try:
            data = tcp.recv(_LARGEST_BYTES)
        except BlockingIOError:
            return []
        if not data:
            raise EOFError
        return self._framer.feed(data)

    def write(self, data: bytes) -> int:
        if self._tcp:
            return self._tcp.send(data)
        if self._commands_to:
            self._udp.sendto(data, self._commands_to)
        return len(data)

    def discard_output(self) -> bool:
        return False

    def close(self) -> None:
        self._cleanup.close()
