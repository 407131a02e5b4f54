"""The site file: which lines, stations and converters a device has. docs/edge.md explains every key."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Literal

from ffc_base import schema
from ffc_base.disk import DISK, Disk
from ffc_base.files import MIB, read_text
from ffc_base.schema import Bus, Idcode, Invalid, NonNegative, Positive, Range
from ffc_edge.control.spec import Headroom, Spec, Tuning
from ffc_edge.model.modbus_link import Baud, ModbusLink, SunspecLink, VendorLink
from ffc_edge.model.response import Response, merged, read_responses
from ffc_edge.wire.stations import StationMatch


@dataclass(frozen=True)
class Line:
    port: str
    baud: Baud = 115200
    idcode: Idcode = 1


@dataclass(frozen=True)
class SiteConverter:
    bus: Bus
    rating_mva: Positive | None = None
    inject_mw: NonNegative = 1e12
    absorb_mw: NonNegative = 1e12
    energy_mwh: Positive = 1e12
    sunspec: SunspecLink | None = None
    modbus: VendorLink | None = None

    def __post_init__(self) -> None:
        if self.sunspec and self.modbus:
            raise Invalid("modbus", "takes the place of sunspec; give one of them")

    @property
    def link(self) -> ModbusLink | None:
        return self.sunspec or self.modbus


@dataclass(frozen=True)
class Recording:
    folder: str
    max_mb: Annotated[float, Range(1, 1e6)] = 500.0
    after_s: Annotated[float, Range(1, 3600)] = 5.0


@dataclass(frozen=True)
class Metrics:
    port: Annotated[int, Range(1, 65535)]
    host: str = "127.0.0.1"


@dataclass(frozen=True)
class Flashing:
    require_bench: bool = False
    probation_s: Annotated[float, Range(1, 86400)] = 60.0
    max_inference_s: Annotated[float, Range(1e-9, 0.1)] = 0.02
    require_suites: tuple[str, ...] = ()
    require_fence: bool = False
    require_case: str | None = None


@dataclass(frozen=True)
class Site:
    name: str = "site"
    nominal_hz: Literal[50, 60] | None = None
    shadow: bool = False
    silence_s: Annotated[float, Range(0.15, 0.4)] = 0.3
    require_sync: bool = False
    pmu: tuple[Line, ...] = ()
    station: tuple[StationMatch, ...] = ()
    setpoints: Line | None = None
    converter: tuple[SiteConverter, ...] = ()
    faults: Tuning = field(default_factory=Tuning)
    recorder: Recording | None = None
    metrics: Metrics | None = None
    flashing: Flashing = Flashing()
    response: tuple[Response, ...] = ()
    format: int = 1
    lockstep: bool = False

    def __post_init__(self) -> None:
        schema.require_unique((f"bus {station.bus}" for station in self.station), "station")
        schema.require_unique((f"bus {converter.bus}" for converter in self.converter), "converter")
        schema.require_unique((f"bus {response.bus}" for response in self.response), "response")
        matches = (
            s.name.strip().casefold() if s.name and s.idcode is None else s.idcode or s.bus for s in self.station
        )
        schema.require_unique(matches, "station (one PMU cannot stand for two buses)")
        serial = {(link.port, link.baud, link.parity, link.stop_bits) for link in self._links if "://" not in link.port}
        schema.require_unique(
            (port for port, *_ in serial), "port (its units must agree on baud, parity and stop_bits)"
        )
        lines = [line.port for line in (*self.pmu, self.setpoints) if line]
        schema.require_unique([*lines, *(port for port, *_ in serial)], "port (each line needs its own)")

    @property
    def _links(self) -> list[ModbusLink]:
        return [converter.link for converter in self.converter if converter.link]

    def link_of(self, converter: SiteConverter) -> ModbusLink | None:
        """Units on one serial port share it without being told to, and so do all at a gateway if one does."""
        link = converter.link
        on_its_line = [other for other in self._links if link and other.line == link.line]
        if link and len(on_its_line) > 1 and ("://" not in link.port or any(other.shared for other in on_its_line)):
            return replace(link, shared=True)
        return link

    def stations_for(self, spec: Spec) -> list[StationMatch]:
        named = {station.bus: station for station in self.station}
        return [named.get(bus, StationMatch(bus)) for bus in spec.pmu_buses]

    def converters_for(self, spec: Spec) -> list[SiteConverter]:
        named = {converter.bus: converter for converter in self.converter}
        return [named.get(bus, SiteConverter(bus)) for bus in spec.converter_buses]

    def headroom_for(self, spec: Spec) -> list[Headroom]:
        return [Headroom(c.inject_mw, c.absorb_mw, c.energy_mwh) for c in self.converters_for(spec)]


def parse_site(text: str, path: Path) -> Site:
    site = schema.load(Site, schema.parse_toml(text, str(path)), str(path))
    if site.recorder:
        site = replace(site, recorder=replace(site.recorder, folder=str(path.parent / site.recorder.folder)))
    return site


def load_site(path: Path, disk: Disk = DISK) -> Site:
    """With what commissioning has measured, if that is beside it."""
    site = parse_site(read_text(path, MIB, disk=disk), path)
    return replace(site, response=merged(site.response, read_responses(path, disk)))
