"""A RAW file as a grid. Its generators have no dynamics yet."""

from dataclasses import dataclass
from pathlib import Path

from ffc_grid.equipment import LoadModel
from ffc_grid.importers.draft import Draft, Source
from ffc_grid.importers.psse.buses import LOAD_BUS, REFERENCE, Buses
from ffc_grid.importers.psse.fields import Record
from ffc_grid.importers.psse.power_electronics import add_power_electronics
from ffc_grid.importers.psse.raw import Raw, read_raw
from ffc_grid.importers.psse.transformers import add_transformers

# What studies most often turn constant power into: constant current, and constant impedance for Mvar.
USUAL_LOAD_MODEL = LoadModel(1, 2)
_UNREAD = {
    "impedance correction": "transformers keep their stated impedance",
    "multi-terminal DC line": "its power is missing here",
    "GNE device": "its power is missing here",
    "induction machine": "its power is missing here",
}


@dataclass(frozen=True)
class Unit:
    """A generator in service, with what its dynamic models need from the RAW file."""

    source: Source
    impedance: complex  # of the machine
    step_up: complex  # a transformer that is part of its record
    is_renewable: bool
    base_load: float  # BASLOD, which says the ways that its governor may not move


Units = dict[tuple[int, str], Unit | None]  # None: out of service


def _add_loads(draft: Draft, raw: Raw, buses: Buses) -> None:
    for record in raw.sections["load"]:
        bus, name = buses.at(record, 0).number, f"{record.text(0)} {record.text(1, '1')!r}"
        if not record.number(2, 1) or bus not in draft.buses:
            draft.note("load", "ignored", "out of service", name)
            continue
        voltage = abs(draft.buses[bus])
        draft.add_load(bus, record.pair(5))
        draft.add_load(bus, record.pair(7) * voltage, LoadModel(1, 1))
        draft.add_load(bus, record.pair(9).conjugate() * voltage**2, LoadModel(2, 2))
        if raw.version >= 34 and record.pair(14) and record.number(16, 0.0):
            draft.sources.append(Source(bus, f"generation in load {name}", record.pair(14), None, is_generator=False))
            draft.note("distributed generation", "approximated", "keeps its power, with no support", name)
    if any(load.model is None for load in draft.loads):
        draft.load_model, draft.is_load_model_guessed = USUAL_LOAD_MODEL, True


def _add_shunts(draft: Draft, raw: Raw, buses: Buses) -> None:
    for record in raw.sections["fixed shunt"]:
        if record.number(2, 1):
            draft.add_shunt(buses.at(record, 0).number, record.pair(3))
        else:
            draft.note("fixed shunt", "ignored", "out of service", record.text(0))
    status, setting = {31: (None, 7), 35: (4, 11)}.get(raw.version, (3, 9))
    for record in raw.sections["switched shunt"]:
        if status is None or record.number(status, 1):
            draft.add_shunt(buses.at(record, 0).number, 1j * record.number(setting, 0.0))
            draft.note("switched shunt", "approximated", "stays at its present setting", record.text(0))
        else:
            draft.note("switched shunt", "ignored", "out of service", record.text(0))


def _add_branches(draft: Draft, raw: Raw, buses: Buses) -> None:
    shunts = 19 if raw.version >= 34 else 9
    for section, status in (("branch", shunts + 4), ("switching device", 16)):
        for record in raw.sections[section]:
            ends = buses.at(record, 0).number, buses.at(record, 1).number
            if not record.number(status, 1) or not set(ends) <= draft.buses.keys():
                draft.note(section, "ignored", "out of service", f"{ends[0]}-{ends[1]}")
            elif section == "branch":
                impedance = complex(record.number(3, 0.0), record.number(4))
                draft.add_branch(record.place, ends, impedance, b_pu=record.number(5, 0.0))
                for bus, index in zip(ends, (shunts, shunts + 2)):
                    draft.add_shunt(bus, record.pair(index) * draft.base_mva)
            else:
                draft.add_branch(record.place, ends, 1j * record.number(3, 1e-4))


def _unit(draft: Draft, record: Record, version: int, bus: int, is_reference: bool, name: str) -> Unit:
    # Version 35 has one more field before the rating, and another before the owners.
    rating, mode = (9, 28) if version == 35 else (8, 26)
    # A solved file's voltage is right also for a unit that regulates another bus, or is at its limit.
    voltage_pu = abs(draft.buses[bus]) if draft.is_solved else record.positive(6, 1.0)
    source = Source(bus, name, record.pair(2), voltage_pu, record.positive(rating, draft.base_mva), is_reference)
    source.id = record.text(1, "1")
    draft.sources.append(source)
    impedance = complex(record.number(rating + 1, 0.0), record.number(rating + 2, 1.0))
    base_load = record.number(19, 0.0) if version == 35 else 0.0
    return Unit(source, impedance, record.pair(rating + 3), record.number(mode, 0.0) in (1, 2, 3), base_load)


def _add_generators(draft: Draft, raw: Raw, buses: Buses) -> Units:
    units: Units = {}
    for record in raw.sections["generator"]:
        bus = buses.at(record, 0)
        key, name = (bus.number, record.text(1, "1")), f"{bus.number} {record.text(1, '1')!r}"
        if key in units:
            raise record.error(f"generator {name} appears twice")
        units[key] = None
        if not record.number(15 if raw.version == 35 else 14, 1) or bus.number not in draft.buses:
            draft.note("generator", "ignored", "out of service", name)
        elif bus.kind == LOAD_BUS:
            draft.note("generator", "ignored", "at a bus of type 1, which has no generation", name)
        else:
            units[key] = _unit(draft, record, raw.version, bus.number, bus.kind == REFERENCE, name)
    return units


def draft_of_raw(text: str, path: Path) -> tuple[Draft, Units]:
    raw = read_raw(text, path)
    draft = Draft(path, raw.base_mva, next((hz for hz in (50, 60) if hz == raw.nominal_hz), None))
    if raw.nominal_hz and not draft.nominal_hz:
        raise draft.error("line 1", f"is a grid of {raw.nominal_hz:g} Hz; 50 and 60 are supported")
    buses = Buses(raw.sections["bus"], draft)
    _add_loads(draft, raw, buses)
    _add_shunts(draft, raw, buses)
    units = _add_generators(draft, raw, buses)
    _add_branches(draft, raw, buses)
    add_transformers(draft, raw.sections["transformer"], buses)
    add_power_electronics(draft, raw, buses)
    draft.require_few_buses(len(draft.buses))
    for section, effect in _UNREAD.items():
        for record in raw.sections[section]:
            draft.note(f"line of {section} data", "ignored", effect, record.place)
    return draft, units
