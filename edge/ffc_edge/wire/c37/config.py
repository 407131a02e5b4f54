"""Configuration frames: CFG-1, CFG-2 and CFG-3 in, CFG-2 out."""

import struct
from dataclasses import dataclass
from typing import Any

from ffc_edge.wire.c37.frames import HEADER, MICROSECONDS, OVERHEAD, Kind, encode

POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8
ALL_FLOAT = POLAR | FLOAT_PHASORS | FLOAT_ANALOGS | FLOAT_FREQUENCY


class MalformedFrame(Exception):
    """The CRC was good, but the content contradicts itself."""


@dataclass(frozen=True)
class Phasor:
    name: str
    is_voltage: bool = True
    scale: float = 1.0  # volts or amperes per count, for the integer formats


@dataclass(frozen=True)
class Station:
    name: str
    idcode: int
    nominal_hz: int
    format: int = ALL_FLOAT
    phasors: tuple[Phasor, ...] = ()
    analogs: tuple[str, ...] = ()
    digitals: tuple[str, ...] = ()  # 16 names to a word

    @property
    def phasor_code(self) -> str:
        return "ff" if self.format & FLOAT_PHASORS else "Hh" if self.format & POLAR else "hh"

    @property
    def codes(self) -> tuple[str, str, str, str, str]:
        """The struct codes of STAT, phasors, FREQ and DFREQ, analogs and digital words."""
        return (
            "H",
            self.phasor_code * len(self.phasors),
            "ff" if self.format & FLOAT_FREQUENCY else "hh",
            ("f" if self.format & FLOAT_ANALOGS else "h") * len(self.analogs),
            "H" * (len(self.digitals) // 16),
        )


@dataclass(frozen=True)
class Config:
    idcode: int
    stations: tuple[Station, ...]
    data_rate: int
    time_base: int = MICROSECONDS

    @property
    def frames_per_s(self) -> float:
        """A negative DATA_RATE counts seconds per frame."""
        return self.data_rate if self.data_rate >= 0 else -1 / self.data_rate

    @property
    def body_format(self) -> str:
        return ">" + "".join(code for station in self.stations for code in station.codes)

    @property
    def frame_size(self) -> int:
        return struct.calcsize(self.body_format) + OVERHEAD

    def phasor_offset(self, position: int, channel: int) -> int:
        """Where one phasor of the station at that position starts, in bytes from the start of a data frame."""
        station = self.stations[position]
        before = "".join(code for earlier in self.stations[:position] for code in earlier.codes)
        return HEADER.size + struct.calcsize(f">{before}{station.codes[0]}{station.phasor_code * channel}")


class _Cursor:
    def __init__(self, body: bytes, counted_names: bool) -> None:
        self._body, self._at, self._counted_names = body, 0, counted_names

    def take(self, codes: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(">" + codes, self._body, self._at)
        except struct.error:
            raise MalformedFrame("a configuration frame is shorter than its own counts say") from None
        self._at += struct.calcsize(">" + codes)
        return values

    def name(self) -> str:
        (raw,) = self.take(f"{self.take('B')[0] if self._counted_names else 16}s")
        text = raw.split(b"\0")[0].decode("utf-8", errors="replace")
        return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def decode_config(kind: int, idcode: int, body: bytes) -> Config:
    """For CFG-3, `body` is all fragments joined, each without its CONT_IDX."""
    extended = kind == Kind.CFG3
    cursor = _Cursor(body, extended)
    time_base, count = cursor.take("IH")
    stations = tuple(_decode_station(cursor, extended) for _ in range(count))
    if not time_base & 0xFFFFFF:
        raise MalformedFrame("a configuration frame gives a TIME_BASE of zero")
    return Config(idcode, stations, cursor.take("h")[0], time_base & 0xFFFFFF)


def _decode_station(cursor: _Cursor, extended: bool) -> Station:
    name = cursor.name()
    idcode, data_format, phasors, analogs, words = cursor.take("H16x4H" if extended else "5H")
    names = [cursor.name() for _ in range(phasors + analogs + 16 * words)]
    channels = []
    for channel in names[:phasors]:
        if extended:
            kind, scale = cursor.take("2xBxf4x")
            channels.append(Phasor(channel, not kind & 8, scale))
        else:
            (unit,) = cursor.take("I")
            channels.append(Phasor(channel, not unit >> 24, (unit & 0xFFFFFF) / 1e5))
    # Analog scales and digital masks; in CFG-3 also position, service class, window and group delay.
    unused = 8 * analogs + 4 * words + 21 if extended else 4 * analogs + 4 * words
    fnom, _ = cursor.take(f"{unused}xHH")
    return Station(
        name=name,
        idcode=idcode,
        nominal_hz=50 if fnom & 1 else 60,
        format=data_format & 0xF,
        phasors=tuple(channels),
        analogs=tuple(names[phasors : phasors + analogs]),
        digitals=tuple(names[phasors + analogs :]),
    )


def _padded(name: str) -> bytes:
    return name.encode("ascii", errors="replace")[:16].ljust(16)


def encode_config(config: Config, time_us: int, kind: Kind = Kind.CFG2) -> bytes:
    body = struct.pack(">IH", config.time_base, len(config.stations))
    for station in config.stations:
        words = len(station.digitals) // 16
        counts = len(station.phasors), len(station.analogs), words
        body += _padded(station.name) + struct.pack(">5H", station.idcode, station.format, *counts)
        names = [phasor.name for phasor in station.phasors] + [*station.analogs, *station.digitals]
        body += b"".join(map(_padded, names))
        for phasor in station.phasors:
            body += struct.pack(">I", (not phasor.is_voltage) << 24 | round(phasor.scale * 1e5))
        body += struct.pack(">I", 1) * len(station.analogs) + struct.pack(">HH", 0, 0xFFFF) * words
        body += struct.pack(">HH", station.nominal_hz == 50, 0)
    return encode(kind, config.idcode, time_us, body + struct.pack(">h", config.data_rate))
