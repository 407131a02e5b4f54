"""Whether a site file, a bundle and the real lines agree. It reads, and commands no converter."""

from collections.abc import Iterator

from ffc_base.errors import InputError
from ffc_edge.control.spec import Output
from ffc_edge.model.bundle import Bundle
from ffc_edge.model.site import Site, SiteConverter
from ffc_edge.service.host import HOST
from ffc_edge.service.ports import Port
from ffc_edge.service.registers import ConverterError
from ffc_edge.service.sunspec import SunspecConverter
from ffc_edge.tools.probe import probe
from ffc_edge.wire.pmu_line import Layout

# What was checked, whether it is in order, and the detail.
Finding = tuple[str, bool, str]


def check_lines(bundle: Bundle, site: Site, seconds: float) -> Iterator[Finding]:
    spec = bundle.spec
    wanted = site.stations_for(spec)
    found: dict[int, list[Finding]] = {match.bus: [] for match in wanted}
    for line in site.pmu:
        try:
            result = probe(line, seconds)
        except InputError as error:
            yield "PMU line", False, str(error)
            continue
        problems, config = result.problems(), result.reader.config
        if config:
            layout = Layout(config, wanted, spec.nominal_hz)
            problems += [problem for problem in layout.problems if problem not in problems]
            for match, position in zip(wanted, layout.positions):
                if position is not None:
                    station = result.station(config, position)
                    usable = station["health"] == "ok" or (
                        station["health"] == "unsynchronised" and not site.require_sync
                    )
                    detail = f"{station['name']!r} on {line.port}: {station['health']}"
                    found[match.bus].append((f"PMU at bus {match.bus}", usable, detail))
        yield (
            "PMU line",
            not problems,
            f"{line.port}: " + ("; ".join(problems) or f"{len(result.frames)} frames"),
        )
    for bus, findings in found.items():
        yield from findings or [(f"PMU at bus {bus}", False, "no station on any line matches it")]
    if site.setpoints:
        port = Port(site.setpoints.port, site.setpoints.baud)
        try:
            port.open_now()
            yield "setpoint line", True, f"{port.name}: opens"
        except InputError as error:
            yield "setpoint line", False, str(error)
        port.close()
    for output, converter in zip(spec.converters, site.converters_for(spec)):
        if converter.sunspec:
            yield _check_converter(output, converter)


def _check_converter(output: Output, converter: SiteConverter) -> Finding:
    assert converter.sunspec
    what = f"converter at bus {converter.bus}"
    device = SunspecConverter(converter.sunspec, HOST.modbus(converter.sunspec))
    try:
        device.discover()
        device.registers_for(abs(converter.sunspec.base_mw) + output.limit_mw)
        charge = device.charge()
    except ConverterError as error:
        return what, False, f"{converter.sunspec.port}: {error}"
    finally:
        device.close()
    state = f"{charge.share:.0%} charged" if charge else "no state of charge"
    return what, True, f"{converter.sunspec.port}: models {sorted(device.models)}, {state}"
