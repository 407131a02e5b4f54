"""Rows of time and frequency in a temporary file, so that memory does not grow with a recording's length."""

import bisect
import sys
import tempfile
import time
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ffc_base.errors import InputError, cause_of
from ffc_base.files import MIB

ROW = np.dtype([("time_us", "i8"), ("hz", "f8"), ("line", "i8")])
BLOCK = 8192
Block = NDArray[Any]  # of ROW
_SAMPLED_PLACES, _SAMPLED_ROWS = 64, 512
SAY_EVERY_S = 5.0


class Rows:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(MIB)  # noqa: SIM115 (closed with this object)
        weakref.finalize(self, self._file.close)
        self._first = self._count = 0
        self._said_s = time.monotonic()

    def _say(self, words: str) -> None:
        """A file of some GiB takes minutes, and must not look hung. The device's install has no progress bar."""
        if self._count > BLOCK and time.monotonic() - self._said_s >= SAY_EVERY_S:
            self._said_s = time.monotonic()
            print(f"recording: {words}", file=sys.stderr, flush=True)

    def __len__(self) -> int:
        return self._count

    def append(self, block: Block) -> None:
        try:
            self._file.seek(0, 2)
            self._file.write(block.tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(f"{tempfile.gettempdir()}: cannot write: {cause_of(error)}; set TMPDIR") from None
        self._count += len(block)
        self._say(f"{self._count:,} rows so far")

    def read(self, start: int, stop: int) -> Block:
        start, stop = max(start, 0), min(stop, self._count)
        self._file.seek((self._first + start) * ROW.itemsize)
        return np.frombuffer(self._file.read(max(0, stop - start) * ROW.itemsize), ROW)

    def time_us(self, row: int) -> int:
        return int(self.read(row % self._count, row % self._count + 1)["time_us"][0])

    def blocks(self, backwards: bool = False) -> Iterator[Block]:
        way = -1 if backwards else 1
        for start in range(0, self._count, BLOCK)[::way]:
            self._say(f"at row {start:,} of {self._count:,}")
            yield self.read(start, start + BLOCK)[::way]

    def samples(self) -> list[Block]:
        """Stretches from all along it: enough to tell what is usual. A short recording comes whole."""
        if self._count <= _SAMPLED_PLACES * _SAMPLED_ROWS:
            return [self.read(0, self._count)]
        return [self.read(at, at + _SAMPLED_ROWS) for at in range(0, self._count, self._count // _SAMPLED_PLACES)]

    def narrow(self, start_us: int, end_us: int) -> None:
        """Keep the rows from one time to another. They must be in order."""
        first = bisect.bisect_left(range(self._count), start_us, key=self.time_us)
        stop = bisect.bisect_right(range(self._count), end_us, key=self.time_us)
        self._first, self._count = self._first + first, max(0, stop - first)
