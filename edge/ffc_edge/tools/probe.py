"""What is on a PMU line, for an installer."""

import math
import select
import statistics
import time
from dataclasses import dataclass, field
from typing import Any

from ffc_edge.control.vote import PLAUSIBLE_SHARE
from ffc_edge.model.site import Line
from ffc_edge.service.connection import tcp_address
from ffc_edge.service.ports import Port
from ffc_edge.wire.baud import MAX_LOAD, bits_per_s
from ffc_edge.wire.c37.config import FLOAT_FREQUENCY, Config
from ffc_edge.wire.c37.data import STAT_ERROR, STAT_UNSYNCHRONISED, Reading, decode_data
from ffc_edge.wire.c37.frames import Command, encode_command
from ffc_edge.wire.c37.reader import Reader
from ffc_edge.wire.pmu_line import MIN_FRAMES_PER_S

_BAUDS = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 2_000_000, 4_000_000)


@dataclass
class Probe:
    line: Line
    reader: Reader = field(default_factory=Reader)
    bytes_read: int = 0
    frames: list[tuple[int, list[Reading]]] = field(default_factory=list)

    @property
    def bits_per_s(self) -> float:
        config = self.reader.config
        return bits_per_s(config) if config else 0.0

    def problems(self) -> list[str]:
        config, problems = self.reader.config, []
        if not self.bytes_read:
            return [f"nothing answers; check the cable, the baud rate and the IDCODE ({self.line.idcode})"]
        if config is None:
            if self.reader.unexplained_frames:
                return [f"data comes but no configuration; check the IDCODE ({self.line.idcode}) and the transmit wire"]
            return [f"{self.bytes_read} bytes came, but no C37.118 frame; is the baud rate {self.line.baud}?"]
        if not self.frames:
            problems.append("a configuration came, but no data that matches it")
        if config.frames_per_s < MIN_FRAMES_PER_S:
            problems.append(f"{config.frames_per_s:g} frames/s is below the {MIN_FRAMES_PER_S} needed")
        if not tcp_address(self.line.port) and self.bits_per_s > MAX_LOAD * self.line.baud:
            enough = next((f"{baud} baud" for baud in _BAUDS if self.bits_per_s <= MAX_LOAD * baud), "TCP")
            problems.append(f"{self.line.baud} baud cannot carry {self.bits_per_s:.0f} bit/s; use {enough}")
        return problems

    def station(self, config: Config, position: int) -> dict[str, Any]:
        station, readings = config.stations[position], [frame[position] for _, frame in self.frames]
        finite = [reading.frequency_hz for reading in readings if math.isfinite(reading.frequency_hz)]
        frequency_hz, health = statistics.median(finite) if finite else None, "ok"
        if frequency_hz is None or all(reading.stat & STAT_ERROR for reading in readings):
            health = "no valid data"
        elif abs(frequency_hz / station.nominal_hz - 1) > PLAUSIBLE_SHARE:
            health = "implausible"
        elif any(reading.stat & STAT_UNSYNCHRONISED for reading in readings):
            health = "unsynchronised"
        return {
            **{"idcode": station.idcode, "name": station.name, "nominal_hz": station.nominal_hz},
            "format": "float" if station.format & FLOAT_FREQUENCY else "integer",
            **{"phasors": len(station.phasors), "frequency_hz": frequency_hz, "health": health},
        }

    def report(self) -> dict[str, Any]:
        config, kind = self.reader.config, self.reader.config_kind
        report: dict[str, Any] = {"port": self.line.port, "problems": self.problems(), "stations": []}
        if config and kind:
            report |= {
                **{"idcode": config.idcode, "configuration": kind.name, "frames_per_s": config.frames_per_s},
                **{"frame_bytes": config.frame_size, "frames_seen": len(self.frames)},
                "skipped_bytes": self.reader.framer.skipped_bytes,
                "line_load": None if tcp_address(self.line.port) else self.bits_per_s / self.line.baud,
                "stations": [self.station(config, position) for position in range(len(config.stations))],
            }
        return report


def probe(line: Line, seconds: float) -> Probe:
    port, result = Port(line.port, line.baud), Probe(line)
    port.open_now()
    start, asked, known = time.monotonic(), 0, None
    requests = (Command.SEND_CFG2, Command.SEND_CFG3, Command.SEND_CFG1)
    while (elapsed_s := time.monotonic() - start) < seconds and port.is_open:
        if not result.frames and elapsed_s >= asked * seconds / len(requests):
            for command in (Command.OFF, requests[asked], Command.ON):
                port.write(encode_command(command, line.idcode, time.time_ns() // 1000))
            asked += 1
        waited = [] if port.descriptor is None else [port.descriptor]
        data = port.read() if select.select(waited, [], [], 0.02)[0] or not waited else b""
        result.bytes_read += len(data)
        for config, frame in result.reader.feed(data):
            if config != known:
                known, result.frames = config, []
            result.frames.append(decode_data(config, frame))
    port.close()
    if known != result.reader.config:
        result.frames = []
    return result
