"""The packets of a pcap or pcapng file, each as the IP datagram that it carries."""

import struct
from collections import Counter
from collections.abc import Iterator
from typing import IO

from ffc_base.schema import Invalid

_LITTLE, _BIG = (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1"), (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d")
_SECTION = b"\x0a\x0d\x0d\x0a"
MARKS = (*_LITTLE, *_BIG, _SECTION)
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
MAX_PACKET_BYTES = 16 << 20
# By link type: where its header says what it carries, if it does, and the header's length.
_ETHERNET, _LINUX, _LINUX_2 = 1, 113, 276
_LINKS: dict[int, tuple[int | None, int]] = {
    **{_ETHERNET: (12, 14), _LINUX: (14, 16), _LINUX_2: (0, 20)},
    **dict.fromkeys((0, 108), (None, 4)),  # loopback on BSD and Windows
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),  # bare IP
}
_IP, _VLAN = (b"\x08\x00", b"\x86\xdd"), (b"\x81\x00", b"\x88\xa8", b"\x91\x00")


class _CutShort(Exception):
    pass


class Packets:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.count = 0
        self.is_cut_short = False
        self.unknown_links = Counter[int]()
        # How many packets the capture kept only the start of, and the most bytes that it kept of one.
        self.snapped = self.snap_bytes = 0

    def datagrams(self) -> Iterator[bytes]:
        mark = self._file.read(4)
        try:
            for link, packet in self._blocks() if mark == _SECTION else self._records("<" if mark in _LITTLE else ">"):
                self.count += 1
                if link not in _LINKS:
                    self.unknown_links[link] += 1
                elif datagram := _datagram(link, packet):
                    if len(datagram) < _stated_bytes(datagram):
                        self.snapped, self.snap_bytes = self.snapped + 1, max(self.snap_bytes, len(packet))
                    yield datagram
        except _CutShort:
            self.is_cut_short = True
        except (struct.error, IndexError):
            raise self._damaged() from None

    def _damaged(self) -> Invalid:
        return Invalid(f"packet {self.count + 1}", "is damaged, or larger than the limit of 16 MiB")

    def _read(self, size: int, may_end: bool = False) -> bytes:
        if not 0 <= size <= MAX_PACKET_BYTES:
            raise self._damaged()
        if len(data := self._file.read(size)) < size and (data or not may_end):
            raise _CutShort
        return data

    def _records(self, order: str) -> Iterator[tuple[int, bytes]]:
        link = struct.unpack(order + "16xI", self._read(20))[0] & 0xFFFF
        while head := self._read(16, may_end=True):
            yield link, self._read(struct.unpack(order + "8xI4x", head)[0])

    def _blocks(self) -> Iterator[tuple[int, bytes]]:
        mark, order, links = _SECTION, "<", list[int]()
        while mark:
            # No block is shorter than this, and a section's byte order follows its length.
            head = self._read(8)
            if mark == _SECTION:
                order, links = "<" if head[4:] == b"\x4d\x3c\x2b\x1a" else ">", []
            kind, size = struct.unpack(order + "II", mark + head[:4])
            body = (head[4:] + self._read(size - 12))[:-4]
            if kind == _INTERFACE:
                links.append(struct.unpack_from(order + "H", body)[0])
            elif kind in (_PACKET, _OLD_PACKET):
                interface, length = struct.unpack_from(order + ("I8xI" if kind == _PACKET else "H10xI"), body)
                yield links[interface], body[20 : 20 + length]
            elif kind == _SIMPLE_PACKET:
                yield links[0], body[4:]
            mark = self._read(4, may_end=True)


def _stated_bytes(datagram: bytes) -> int:
    """Its own header still gives the whole length where a tool has rewritten the file's."""
    if (version := datagram[0] >> 4) == 6:
        return 40 + int.from_bytes(datagram[4:6], "big")
    return int.from_bytes(datagram[2:4], "big") if version == 4 else 0


def _datagram(link: int, packet: bytes) -> bytes:
    kind_at, start = _LINKS[link]
    if kind_at is None:
        return packet[start:]
    kind = packet[kind_at : kind_at + 2]
    while kind in _VLAN:
        kind, start = packet[start + 2 : start + 4], start + 4
    return packet[start:] if kind in _IP else b""
