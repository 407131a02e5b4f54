"""The buses of a RAW file."""

import cmath
import math
from dataclasses import dataclass

from ffc_grid.importers.draft import Draft
from ffc_grid.importers.psse.fields import Record

LOAD_BUS, REFERENCE, _ISOLATED = 1, 3, 4


@dataclass(frozen=True)
class RawBus:
    number: int
    base_kv: float
    kind: float


def number_at(record: Record, index: int) -> int:
    """What is out of service may name a bus that the file no longer has, so it is not looked up."""
    return int(abs(record.number(index)))


class Buses:
    def __init__(self, records: list[Record], draft: Draft) -> None:
        draft.require_few_buses(sum(record.number(3, LOAD_BUS) != _ISOLATED for record in records))
        self._all: dict[float, RawBus] = {}
        for record in records:
            bus = RawBus(draft.bus_number(record.number(0), record.place), record.number(2, 0.0), record.number(3, 1))
            if self._all.setdefault(bus.number, bus) is not bus:
                raise record.error(f"bus {bus.number} appears twice")
            if bus.kind == _ISOLATED:
                draft.note("bus", "ignored", "out of service, with all on it", bus.number)
            else:
                draft.buses[bus.number] = cmath.rect(record.positive(7, 1.0), math.radians(record.number(8, 0.0)))
        draft.is_solved = len({cmath.phase(voltage) for voltage in draft.buses.values()}) > 1
        self._highest = max((bus.number for bus in self._all.values()), default=0)

    def at(self, record: Record, index: int) -> RawBus:
        """A minus sign only marks the end that is metered."""
        if (number := abs(record.number(index))) not in self._all:
            raise record.error(f"bus {number:.16g} is not in the bus data")
        return self._all[number]

    def new_number(self) -> int:
        self._highest += 1
        return self._highest
