"""Data frames, in full. The control path reads only STAT and FREQ, in `ffc_edge.wire.pmu_line`."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from ffc_edge.wire.c37.config import FLOAT_FREQUENCY, Config
from ffc_edge.wire.c37.frames import HEADER, MICROSECONDS, Kind, encode

STAT_ERROR, STAT_UNSYNCHRONISED, STAT_CONFIG_CHANGE = 0xC000, 0x2000, 0x0400
QUALITY_LEAP, QUALITY_CLOCK_FAILED = 0x30, 0x0F
_ABSENT = -0x8000


@dataclass(frozen=True)
class Reading:
    """One station's part of a frame. Phasors and analogs are raw, in the station's format."""

    frequency_hz: float
    rocof_hz_s: float = 0.0
    stat: int = 0
    phasors: tuple[float, ...] = ()
    analogs: tuple[float, ...] = ()
    digitals: tuple[int, ...] = ()


def time_us_of(soc: int, fracsec: int, time_base: int) -> int:
    return soc * MICROSECONDS + ((fracsec & 0xFFFFFF) * MICROSECONDS + time_base // 2) // time_base


def decode_data(config: Config, frame: bytes) -> tuple[int, list[Reading]]:
    """The time stamp in microseconds, and a reading for each station."""
    *_, soc, fracsec = HEADER.unpack_from(frame)
    values = iter(struct.unpack_from(config.body_format, frame, HEADER.size))
    readings = []
    for station in config.stations:
        (stat,), phasors, (frequency, rocof), analogs, digitals = (
            tuple(islice(values, len(codes))) for codes in station.codes
        )
        if not station.format & FLOAT_FREQUENCY:
            frequency = math.nan if frequency == _ABSENT else station.nominal_hz + frequency / 1000
            rocof = math.nan if rocof == _ABSENT else rocof / 100
        readings.append(Reading(frequency, rocof, stat, phasors, analogs, digitals))
    return time_us_of(soc, fracsec, config.time_base), readings


def _count(value: float) -> int:
    return max(-0x7FFF, min(0x7FFF, round(value))) if math.isfinite(value) else _ABSENT


def encode_data(config: Config, time_us: int, readings: Sequence[Reading], quality: int = 0) -> bytes:
    """For a configuration whose TIME_BASE is one million."""
    values: list[float] = []
    for station, reading in zip(config.stations, readings, strict=True):
        frequency, rocof = reading.frequency_hz, reading.rocof_hz_s
        if not station.format & FLOAT_FREQUENCY:
            frequency, rocof = _count((frequency - station.nominal_hz) * 1000), _count(rocof * 100)
        values += [reading.stat, *reading.phasors, frequency, rocof, *reading.analogs, *reading.digitals]
    return encode(Kind.DATA, config.idcode, time_us, struct.pack(config.body_format, *values), quality)
