"""What a COMTRADE configuration says of its data."""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from ffc_base.schema import Invalid
from ffc_edge.recordings.timestamps import SECOND_US, Calendar, DateOrder, spell

T = TypeVar("T")
_KINDS = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
# 2001 is the IEC's number for the edition of 1999.
_EDITIONS = (1991, 1999, 2001, 2013)


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    scale: float
    offset: float
    most: float  # the largest count that it says it has


@dataclass(frozen=True)
class Config:
    analogues: list[Channel]
    digitals: int
    rates: list[tuple[float, int]]  # samples a second, up to which sample
    is_stamped: bool  # the samples' own stamps give their times, and not the rates
    start_us: int
    kind: str
    stamp_us: float
    edition: int

    @property
    def announced(self) -> int:
        return self.rates[-1][1]

    @property
    def most_samples(self) -> int:
        """A last sample of 0, or one that comes before an earlier rate's, says nothing of where the data ends."""
        is_known = 0 < self.announced == max(last for _, last in self.rates)
        return min(self.announced, sys.maxsize) if is_known else sys.maxsize


class _Lines:
    def __init__(self, text: str) -> None:
        self._lines, self._number = text.replace("\x1a", "").rstrip().split("\n"), 0

    def has_more(self) -> bool:
        return self._number < len(self._lines)

    def take(self, what: str, parse: Callable[[list[str]], T]) -> T:
        self._number += 1
        try:
            return parse([cell.strip() for cell in self._lines[self._number - 1].split(",")])
        except (ValueError, IndexError):
            raise Invalid(f"line {self._number}", f"should give {what}") from None


def _finite(text: str, least: float = -1e30) -> float:
    if not least <= (value := float(text or 0)) < 1e30:
        raise ValueError
    return value


def _edition(cells: list[str]) -> int:
    """The first edition has no such field, and RTDS writes that edition with a 0 in it."""
    last = next(filter(None, reversed(cells[2:])), "")
    return int(last) if last.isdecimal() else 1991


def _analogue(cells: list[str]) -> Channel:
    try:
        most = _finite(cells[9])
    except (ValueError, IndexError):  # It only helps to tell a missing value, so a file can do without it.
        most = 0.0
    return Channel(cells[1], cells[4], _finite(cells[5]), _finite(cells[6]), most)


def _start_us(cells: list[str], edition: int, order: DateOrder | None, notes: list[str]) -> tuple[int, bool]:
    """And whether the samples' stamps are in nanoseconds."""
    clock = ":".join(part.zfill(2) for part in cells[1].split(":"))
    date = re.sub(r"/([7-9]\d)$", r"/19\1", cells[0])
    usual: DateOrder = order or ("mdy" if edition in (0, 1991) else "dmy")
    calendar = Calendar(usual)
    try:
        start_us = calendar.read_us(f"{date} {clock}")
    except ValueError:
        start_us = Calendar(order or ("dmy" if usual == "mdy" else "mdy")).read_us(f"{date} {clock}")
    if calendar.other_orders and not order and edition not in _EDITIONS:
        reading = f"{cells[0]} is read as {spell(start_us)[:10]}"
        notes.append(f"COMTRADE has no edition {edition}, and {reading}; --date-order says otherwise.")
    return start_us, len(clock.partition(".")[2]) > 6


def _zone_us(cells: list[str]) -> int:
    parts = re.fullmatch(r"([+-]?)(\d\d?)(?:h(\d\d))?", cells[0].lower())
    return (int(parts[2]) * 60 + int(parts[3] or 0)) * int(parts[1] + "60") * SECOND_US if parts else 0


def _kind(cells: list[str]) -> str:
    if cells[0].upper() not in _KINDS:
        raise ValueError
    return cells[0].upper()


def parse_config(text: str, order: DateOrder | None, notes: list[str]) -> Config:
    lines = _Lines(text)
    edition = lines.take("the station", _edition)
    counts = lines.take("the counts of channels, such as 3,2A,1D", lambda c: (int(c[1][:-1]), int(c[2][:-1])))
    analogues = [lines.take("an analogue channel", _analogue) for _ in range(counts[0])]
    digitals = len([lines.take("a status channel", lambda c: c[1]) for _ in range(counts[1])])
    lines.take("the nominal frequency", lambda c: _finite(c[0]))
    count = lines.take("the number of sampling rates", lambda c: int(c[0]))
    rates = [
        lines.take("a sampling rate and its last sample", lambda c: (_finite(c[0], 0), int(_finite(c[1], 0))))
        for _ in range(max(1, count))
    ]
    start_us, in_ns = lines.take("the date and time of the first sample", lambda c: _start_us(c, edition, order, notes))
    lines.take("the date and time of the trigger", lambda c: c[1])
    kind = lines.take("ASCII, BINARY, BINARY32 or FLOAT32", _kind)
    factor = lines.take("the factor of the time stamps", lambda c: _finite(c[0], 0)) if lines.has_more() else 1.0
    zone_us = lines.take("the time zone", _zone_us) if lines.has_more() else 0
    stamp_us = (factor or 1.0) * (1e-3 if in_ns else 1)
    is_stamped = count < 1 or not all(rate for rate, _ in rates)
    return Config(analogues, digitals, rates, is_stamped, start_us - zone_us, kind, stamp_us, edition or 1991)
