"""A RAW file as a grid. Its generators have no dynamics yet."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ffc_grid.equipment import LoadModel
from ffc_grid.importers.draft import Draft, NamedLoad, Source
from ffc_grid.importers.psse.buses import LOAD_BUS, REFERENCE, Buses, number_at
from ffc_grid.importers.psse.fields import Record
from ffc_grid.importers.psse.power_electronics import add_power_electronics
from ffc_grid.importers.psse.raw import Raw, read_raw
from ffc_grid.importers.psse.transformers import add_transformers

# What studies most often turn constant power into: constant current, and constant impedance for Mvar.
USUAL_LOAD_MODEL = LoadModel(1, 2)
_MISSING = "its power is missing here"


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
    of_bus = {record.number(0): record for record in raw.records("bus")}
    for record in raw.records("load"):
        name, is_on = f"{record.text(0)} {record.text(1, '1')!r}", record.number(2, 1)
        if (bus := buses.at(record, 0).number if is_on else number_at(record, 0)) not in of_bus:
            draft.note("load", "ignored", "out of service", name)
            continue
        # A load's area, zone and owner are by default those of its bus.
        area, zone, owner = (record.number(n, of_bus[bus].number(m, 1)) for n, m in ((3, 4), (4, 5), (11, 6)))
        draft.named_loads.append(named := NamedLoad(bus, record.text(1, "1"), area, zone, owner))
        if not is_on or bus not in draft.buses:
            draft.note("load", "ignored", "out of service", name)
            continue
        voltage, first = abs(draft.buses[bus]), len(draft.loads)
        draft.add_load(bus, record.pair(5))
        draft.add_load(bus, record.pair(7) * voltage, LoadModel(1, 1))
        draft.add_load(bus, record.pair(9).conjugate() * voltage**2, LoadModel(2, 2))
        named.parts = range(first, len(draft.loads))
        if raw.version >= 34 and record.pair(14) and record.number(16, 0.0):
            own = Source(bus, f"generation in load {name}", record.pair(14), None, is_generator=False)
            own.id = f"DG-{record.text(1, '1')}"
            draft.sources.append(own)
            draft.note("distributed generation", "approximated", "keeps its power, with no support", name)
    if any(load.model is None for load in draft.loads):
        draft.load_model, draft.is_load_model_guessed = USUAL_LOAD_MODEL, True


def _add_shunts(draft: Draft, raw: Raw, buses: Buses) -> None:
    for record in raw.records("fixed shunt"):
        if record.number(2, 1):
            draft.add_shunt(buses.at(record, 0).number, record.pair(3))
        else:
            draft.note("fixed shunt", "ignored", "out of service", record.text(0))
    status, setting = {31: (None, 7), 35: (4, 11), 36: (4, 11)}.get(raw.version, (3, 9))
    for record in raw.records("switched shunt"):
        if status is None or record.number(status, 1):
            draft.add_shunt(buses.at(record, 0).number, 1j * record.number(setting, 0.0))
            draft.note("switched shunt", "approximated", "stays at its present setting", record.text(0))
        else:
            draft.note("switched shunt", "ignored", "out of service", record.text(0))


def _ends_in_service(draft: Draft, buses: Buses, what: str, record: Record, status: int) -> tuple[int, int] | None:
    if record.number(status, 1):
        ends = buses.at(record, 0).number, buses.at(record, 1).number
        if set(ends) <= draft.buses.keys():
            return ends
    draft.note(what, "ignored", "out of service", f"{number_at(record, 0)}-{number_at(record, 1)}")
    return None


def _add_branches(draft: Draft, raw: Raw, buses: Buses) -> None:
    records, shunts = raw.records("branch"), 19 if raw.version >= 34 else 9
    status, bypass = shunts + 4, shunts + 5
    # Some programs still write the metered end, 1 or 2, where version 36 has its bypass flag, which is mostly 0.
    has_bypass = raw.version >= 36 and any(record.text(bypass) == "0" for record in records)
    for record in records:
        if ends := _ends_in_service(draft, buses, "branch", record, status):
            impedance = complex(record.number(3, 0.0), record.number(4))
            draft.add_branch(record.place, ends, impedance, b_pu=record.number(5, 0.0))
            for bus, index in zip(ends, (shunts, shunts + 2)):
                draft.add_shunt(bus, record.pair(index) * draft.base_mva)
            if has_bypass and record.number(bypass, 0.0):
                draft.note("bypass of a branch", "not read", "the branch keeps its impedance", f"{ends[0]}-{ends[1]}")


def _add_switches(draft: Draft, raw: Raw, buses: Buses) -> None:
    for record in raw.records("switching device"):
        # Version 36 has the name of a set of ratings in place of the 12 ratings, so its record ends sooner.
        status = 5 if raw.version >= 36 and not record.text(16) else 16
        if ends := _ends_in_service(draft, buses, "switching device", record, status):
            draft.add_branch(record.place, ends, 1j * record.number(3, 1e-4))


def _unit(draft: Draft, record: Record, version: int, bus: int, is_reference: bool, name: str) -> Unit:
    # From version 35 on there is one more field before the rating, and another before the owners.
    rating, mode = (9, 28) if version >= 35 else (8, 26)
    # A solved file's voltage is right also for a unit that regulates another bus, or is at its limit.
    voltage_pu = abs(draft.buses[bus]) if draft.is_solved else record.positive(6, 1.0)
    source = Source(bus, name, record.pair(2), voltage_pu, record.positive(rating, draft.base_mva), is_reference)
    source.id = record.text(1, "1")
    draft.sources.append(source)
    impedance = complex(record.number(rating + 1, 0.0), record.number(rating + 2, 1.0))
    base_load = record.number(19, 0.0) if version >= 35 else 0.0
    return Unit(source, impedance, record.pair(rating + 3), record.number(mode, 0.0) in (1, 2, 3), base_load)


def _add_generators(draft: Draft, raw: Raw, buses: Buses) -> Units:
    units: Units = {}
    for record in raw.records("generator"):
        key = number_at(record, 0), record.text(1, "1")
        name = f"{key[0]} {key[1]!r}"
        if key in units:
            raise record.error(f"generator {name} appears twice")
        units[key] = None
        status = record.number(15 if raw.version >= 35 else 14, 1)
        if not status or (bus := buses.at(record, 0)).number not in draft.buses:
            draft.note("generator", "ignored", "out of service", name)
        elif bus.kind == LOAD_BUS:
            draft.note("generator", "ignored", "at a bus of type 1, which has no generation", name)
        else:
            units[key] = _unit(draft, record, raw.version, bus.number, bus.kind == REFERENCE, name)
    return units


def _make_ids_unique(sources: list[Source]) -> None:
    """A trip names its infeed by bus and id. Generators keep theirs, and another that is taken gets a number."""
    taken, counts = set[tuple[int, str]](), Counter[tuple[int, str]]()
    for source in sorted(sources, key=lambda source: not source.is_generator):
        wanted = source.bus, source.id
        while (source.bus, source.id) in taken:
            counts[wanted] += 1
            source.id = f"{wanted[1]}-{counts[wanted] + 1}"
        taken.add((source.bus, source.id))


def _note_the_rest(draft: Draft, raw: Raw) -> None:
    for record in raw.records("impedance correction"):
        how = "transformers keep their stated impedance"
        draft.note("line of impedance correction data", "ignored", how, record.place)
    for record in raw.records("GNE device"):
        draft.note("line of GNE device data", "not read", _MISSING, record.place)
    for record in raw.records("induction machine"):
        name = f"{record.text(0)} {record.text(1, '1')!r}"
        if record.text(2) == "0":
            draft.note("induction machine", "ignored", "out of service", name)
        else:
            draft.note("induction machine", "not read", _MISSING, name)


def draft_of_raw(text: str, path: Path) -> tuple[Draft, Units]:
    raw = read_raw(text, path)
    draft = Draft(path, raw.base_mva, next((hz for hz in (50, 60) if hz == raw.nominal_hz), None))
    if raw.nominal_hz and not draft.nominal_hz:
        raise draft.error("line 1", f"is a grid of {raw.nominal_hz:g} Hz; 50 and 60 are supported")
    buses = Buses(raw.records("bus"), draft)
    _add_loads(draft, raw, buses)
    _add_shunts(draft, raw, buses)
    units = _add_generators(draft, raw, buses)
    _add_branches(draft, raw, buses)
    _add_switches(draft, raw, buses)
    add_transformers(draft, raw.lines["transformer"], buses)
    add_power_electronics(draft, raw, buses)
    draft.require_few_buses(len(draft.buses))
    _make_ids_unique(draft.sources)
    _note_the_rest(draft, raw)
    return draft, units
