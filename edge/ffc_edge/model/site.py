"""The site file: which lines, stations and converters a device has. docs/edge.md explains every key."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Literal

from ffc_base import schema
from ffc_base.disk import DISK, Disk
from ffc_base.files import MIB, read_text
from ffc_base.schema import Fraction, Idcode, Invalid, NonNegative, Positive, Range
from ffc_edge.control.spec import Headroom, Spec, Tuning
from ffc_edge.wire.stations import StationMatch

Baud = Annotated[int, Range(300, 4_000_000)]


@dataclass(frozen=True)
class Line:
    port: str
    baud: Baud = 115200
    idcode: Idcode = 1


@dataclass(frozen=True)
class SunspecLink:
    port: str
    base_mw: float
    unit: Annotated[int, Range(0, 255)] = 1
    baud: Baud = 115200
    parity: Literal["none", "even", "odd"] = "none"
    timeout_s: Annotated[float, Range(0.05, 10)] = 1.0
    revert_s: Annotated[int, Range(1, 60)] = 3
    capacity_mwh: Positive | None = None
    min_soc: Fraction = 0.05
    max_soc: Fraction = 0.95

    def __post_init__(self) -> None:
        if "://" not in self.port and not 1 <= self.unit <= 247:
            raise Invalid("unit", "must be from 1 to 247 on a serial line")
        if self.min_soc >= self.max_soc:
            raise Invalid("min_soc", "must be below max_soc")
        if self.timeout_s >= self.revert_s:
            raise Invalid("timeout_s", "must be below revert_s, or one slow answer lets the setpoint lapse")


@dataclass(frozen=True)
class SiteConverter:
    bus: Idcode
    rating_mva: Positive | None = None
    inject_mw: NonNegative = 1e12
    absorb_mw: NonNegative = 1e12
    energy_mwh: Positive = 1e12
    sunspec: SunspecLink | None = None


@dataclass(frozen=True)
class Recording:
    folder: str
    max_mb: Annotated[float, Range(1, 1e6)] = 500.0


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
    format: int = 1

    def __post_init__(self) -> None:
        schema.require_unique((f"bus {station.bus}" for station in self.station), "station")
        schema.require_unique((f"bus {converter.bus}" for converter in self.converter), "converter")
        matches = (
            s.name.strip().casefold() if s.name and s.idcode is None else s.idcode or s.bus for s in self.station
        )
        schema.require_unique(matches, "station (one PMU cannot stand for two buses)")
        # A shared RTU line would let one slow converter delay the others.
        serial = [c.sunspec.port for c in self.converter if c.sunspec and "://" not in c.sunspec.port]
        lines = [line.port for line in (*self.pmu, self.setpoints) if line]
        schema.require_unique([*lines, *serial], "port (each line and each RTU converter needs its own)")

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
    return parse_site(read_text(path, MIB, disk=disk), path)
