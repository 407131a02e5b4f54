"""The envelope of every frame: sync byte, type, size, IDCODE, time stamp, body and CRC.

A serial line has no framing but these, so `Framer` treats every sync byte as a candidate and lets the
first one that completes with a good CRC win. A false sync with a large size therefore stalls nothing.
"""

import re
import struct
from binascii import crc_hqx
from enum import IntEnum

HEADER = struct.Struct(">BBHHII")
OVERHEAD = HEADER.size + 2
MICROSECONDS = 1_000_000
_SYNC = re.compile(rb"\xaa(?=[\x01-\x03\x11-\x13\x21-\x23\x31-\x33\x41-\x43\x51-\x53]..)", re.DOTALL)
# Bounds the CRC work that a flood of false syncs can cause.
_MAX_CANDIDATES = 32


class Kind(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    OFF = 1
    ON = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6


def seal(frame: bytes) -> bytes:
    return frame + crc_hqx(frame, 0xFFFF).to_bytes(2, "big")


def encode(kind: Kind, idcode: int, time_us: int, body: bytes, quality: int = 0) -> bytes:
    """Version 1 is what both editions read; only CFG-3 needs version 2."""
    soc, fraction = divmod(time_us, MICROSECONDS)
    kind_and_version = kind << 4 | (2 if kind == Kind.CFG3 else 1)
    size = len(body) + OVERHEAD
    return seal(HEADER.pack(0xAA, kind_and_version, size, idcode, soc, quality << 24 | fraction) + body)


def encode_command(command: Command, idcode: int, time_us: int) -> bytes:
    return encode(Kind.COMMAND, idcode, time_us, command.to_bytes(2, "big"))


def command_of(frame: bytes) -> int | None:
    is_command = frame[1] >> 4 == Kind.COMMAND and len(frame) >= OVERHEAD + 2
    return int.from_bytes(frame[HEADER.size : HEADER.size + 2], "big") if is_command else None


class Framer:
    """Bytes in, whole frames with a good CRC out. Keeps at most one largest frame of 64 KiB."""

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self._buffer = b""
        self._scanned = 0
        self._candidates: list[tuple[int, int]] = []

    @property
    def is_waiting(self) -> bool:
        return bool(self._candidates)

    def feed(self, data: bytes) -> list[bytes]:
        size = len(data)
        # One read is nearly always one frame.
        if (
            size >= OVERHEAD
            and not self._buffer
            and data[0] == 0xAA
            and data[2] << 8 | data[3] == size
            and not crc_hqx(data, 0xFFFF)
        ):
            return [data]
        frames: list[bytes] = []
        for start in range(0, size, 1024):
            self._buffer += data[start : start + 1024]
            self._scan(frames)
        return frames

    def _scan(self, frames: list[bytes]) -> None:
        buffer, consumed = self._buffer, 0
        waiting, self._candidates = self._candidates, []
        while True:
            if waiting:
                start, end = waiting.pop(0)
            elif match := _SYNC.search(buffer, self._scanned):
                start, self._scanned = match.span()
                end = start + (buffer[start + 2] << 8 | buffer[start + 3])
            else:
                break
            if start < consumed or end - start < OVERHEAD:
                continue
            if end > len(buffer):
                self._candidates = [*self._candidates[1 - _MAX_CANDIDATES :], (start, end)]
            elif not crc_hqx(buffer[start:end], 0xFFFF):
                frames.append(buffer[start:end])
                self.skipped_bytes += start - consumed
                consumed, self._scanned, self._candidates = end, max(end, self._scanned), []
        # A sync byte among the last three cannot be judged until its size has come.
        unjudged = buffer.find(0xAA, max(self._scanned, len(buffer) - 3))
        self._scanned = len(buffer) if unjudged < 0 else unjudged
        keep = self._candidates[0][0] if self._candidates else self._scanned
        self.skipped_bytes += keep - consumed
        self._buffer, self._scanned = buffer[keep:], self._scanned - keep
        self._candidates = [(start - keep, end - keep) for start, end in self._candidates]
