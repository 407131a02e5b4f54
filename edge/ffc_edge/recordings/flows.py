"""IP datagrams into what UDP and TCP delivered: fragments joined, segments in order, and repeats dropped."""

import struct
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

K = TypeVar("K")
V = TypeVar("V")
_TCP, _UDP, _FRAGMENT = 6, 17, 44
_IPV6_OPTIONS = (0, 43, 60)
_SYN = 2
MOST_FLOWS = 1024
# A segment that the capture missed never comes, so those behind it wait only this long.
_MOST_WAITING = 256
_MOST_FRAGMENTS = 64


class Flow(NamedTuple):
    source: bytes
    destination: bytes
    ports: bytes
    protocol: int


def recent(kept: dict[K, V], key: K, new: V) -> V:
    """The one that is kept, or else the new one. The longest unused makes room."""
    kept[key] = kept.pop(key, new)
    if len(kept) > MOST_FLOWS:
        del kept[next(iter(kept))]
    return kept[key]


class _Stream:
    """One direction of a TCP connection."""

    def __init__(self, sequence: int) -> None:
        self._next = sequence
        self._waiting: dict[int, bytes] = {}  # by a sequence number that does not wrap

    def add(self, sequence: int, data: bytes) -> bytes:
        start = self._next + (sequence - self._next + (1 << 31)) % (1 << 32) - (1 << 31)
        self._waiting[start] = max(data, self._waiting.get(start, b""), key=len)
        return self.release(_MOST_WAITING)

    def release(self, most_waiting: int) -> bytes:
        parts = []
        while self._waiting and ((start := min(self._waiting)) <= self._next or len(self._waiting) > most_waiting):
            data = self._waiting.pop(start)
            parts.append(data[max(0, self._next - start) :])
            self._next = max(self._next, start + len(data))
        return b"".join(parts)


class Flows:
    def __init__(self) -> None:
        self._streams: dict[Flow, _Stream] = {}
        self._fragments: dict[bytes, dict[int, tuple[bytes, bool]]] = {}

    def payloads(self, datagrams: Iterator[bytes]) -> Iterator[tuple[Flow, bytes]]:
        for datagram in datagrams:
            try:
                yield from self._delivered(*(self._ipv4 if datagram[0] >> 4 == 4 else self._ipv6)(datagram))
            except (struct.error, IndexError):  # too short for its own headers, so it carries nothing
                continue
        for flow, stream in self._streams.items():
            yield flow, stream.release(0)

    def _ipv4(self, datagram: bytes) -> tuple[bytes, bytes, int, bytes]:
        length, fragment, protocol = struct.unpack_from(">2xH2xHxB", datagram)
        # A network card that cuts the segments itself leaves the length at zero.
        body = datagram[(datagram[0] & 15) * 4 : length or None]
        if fragment & 0x3FFF:
            body = self._joined(datagram[4:6] + datagram[12:20], (fragment & 0x1FFF) * 8, body, not fragment & 0x2000)
        return datagram[12:16], datagram[16:20], protocol, body

    def _ipv6(self, datagram: bytes) -> tuple[bytes, bytes, int, bytes]:
        length, protocol = struct.unpack_from(">4xHB", datagram)
        body = datagram[40 : 40 + length]
        while protocol in _IPV6_OPTIONS:
            protocol, body = body[0], body[(body[1] + 1) * 8 :]
        if protocol == _FRAGMENT:
            protocol, fragment = struct.unpack_from(">BxH", body)
            body = self._joined(body[4:8] + datagram[8:40], fragment & 0xFFF8, body[8:], not fragment & 1)
        return datagram[8:24], datagram[24:40], protocol, body

    def _joined(self, key: bytes, offset: int, part: bytes, is_last: bool) -> bytes:
        parts, whole = recent(self._fragments, key, {}), b""
        if len(parts) < _MOST_FRAGMENTS and part:
            parts[offset] = part, is_last
        while len(whole) in parts:
            part, is_last = parts[len(whole)]
            whole += part
            if is_last:
                del self._fragments[key]
                return whole
        return b""

    def _delivered(self, source: bytes, destination: bytes, protocol: int, body: bytes) -> Iterator[tuple[Flow, bytes]]:
        flow = Flow(source, destination, body[:4], protocol)
        if protocol == _UDP:
            yield flow, body[8:]
        elif protocol == _TCP:
            sequence, words, flags = struct.unpack_from(">4xI4xBB", body)
            if flags & _SYN:
                if earlier := self._streams.pop(flow, None):
                    yield flow, earlier.release(0)
                sequence += 1
            data = body[(words >> 4) * 4 :]
            if data or flags & _SYN:
                yield flow, recent(self._streams, flow, _Stream(sequence)).add(sequence, data)
