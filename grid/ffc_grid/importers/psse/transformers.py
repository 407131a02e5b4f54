"""Transformers of two and three windings, in any of RAW's units, as branches."""

import cmath
import math

from ffc_grid.importers.draft import Draft
from ffc_grid.importers.psse.buses import Buses, RawBus, number_at
from ffc_grid.importers.psse.fields import Record
from ffc_grid.importers.psse.multiline import Shape, records_of

# The codes CW, CZ and CM: in which units the windings, the impedances and the magnetising branch are given.
_CW, _CZ, _CM = 4, 5, 6
_ON_SYSTEM_BASE, _IN_KV, _OF_WINDING, _AS_LOSS = 1, 2, 3, 3
# The statuses of a three-winding transformer that leave one winding, counted from 0, out.
_OPEN_WINDING: dict[float, int] = {2: 1, 3: 2, 4: 0}


def _code(head: Record, index: int, most: int) -> float:
    if (code := head.number(index, 1)) not in range(1, most + 1):
        raise head.error(f"field {index + 1} must be a code from 1 to {most}, not {code:g}")
    return code


def _of_bus_base(kv: float, bus: RawBus, record: Record) -> float:
    if bus.base_kv < 1e-9:
        raise record.error(f"is in kV, and bus {bus.number} has no base voltage")
    return kv / bus.base_kv


def _ratio(head: Record, winding: Record, bus: RawBus) -> float:
    code, nominal_kv = _code(head, _CW, 3), winding.number(1, 0.0)
    if code == _IN_KV:
        return _of_bus_base(winding.positive(0, bus.base_kv), bus, winding)
    own_base = _of_bus_base(nominal_kv, bus, winding) if code == _OF_WINDING and nominal_kv > 0 else 1.0
    return winding.positive(0, 1.0) * own_base


def _impedance(head: Record, record: Record, pair: int, base_mva: float) -> complex:
    code, given = _code(head, _CZ, 3), complex(record.number(3 * pair, 0.0), record.number(3 * pair + 1))
    if code == _ON_SYSTEM_BASE:
        return given
    own_mva = record.positive(3 * pair + 2, base_mva)
    if code == _AS_LOSS:
        resistance = given.real / 1e6 / own_mva
        if abs(resistance) > given.imag:
            raise record.error("its load loss is more than its impedance allows")
        given = complex(resistance, math.sqrt(given.imag**2 - resistance**2))
    return given * base_mva / own_mva


def _magnetising_mva(lines: list[Record], bus: RawBus, base_mva: float) -> complex:
    head, given = lines[0], lines[0].pair(7)
    if _code(head, _CM, 2) == _ON_SYSTEM_BASE or not given:
        return given * base_mva
    loss_mw, whole_mva = given.real / 1e6, given.imag * lines[1].positive(2, base_mva)
    own_base = _of_bus_base(nominal_kv, bus, lines[2]) if (nominal_kv := lines[2].number(1, 0.0)) > 1e-9 else 1.0
    return complex(loss_mw, -math.sqrt(max(whole_mva**2 - loss_mw**2, 0))) / own_base**2


def _fits(head: Record, place: int, line: Record) -> bool:
    """The first line begins with two buses. The second has the reactance, for which there is no default."""
    if place == 0:
        return all(line.is_number(n) and (bus := line.number(n, 0.0)) and bus.is_integer() for n in (0, 1))
    return place > 1 or any(line.fields) or not head.number(11, 1)


_SHAPE = Shape(lambda head: 5 if head.number(2, 0.0) else 4, _fits)


def _add_star(draft: Draft, lines: list[Record], ends: dict[int, RawBus], star: int) -> None:
    head = lines[0]
    between = [_impedance(head, lines[1], pair, draft.base_mva) for pair in range(3)]
    draft.buses[star] = cmath.rect(lines[1].number(9, 1.0), math.radians(lines[1].number(10, 0.0)))
    draft.made_up_buses.add(star)
    for number, bus in ends.items():
        own, winding = sum(between) / 2 - between[(number + 1) % 3], lines[2 + number]
        turns = {"tap": _ratio(head, winding, bus), "shift_deg": winding.number(2, 0.0)}
        draft.add_branch(head.place, (bus.number, star), own, **turns)


def add_transformers(draft: Draft, section: list[Record], buses: Buses) -> None:
    for lines in records_of(section, "transformer", _SHAPE):
        head, windings = lines[0], range(len(lines) - 2)
        which = "-".join(str(number_at(head, index)) for index in windings)
        if not (status := head.number(11, 1)):
            draft.note("transformer", "ignored", "out of service", which)
            continue
        open_winding = _OPEN_WINDING.get(status) if len(windings) == 3 else None
        ends = {number: buses.at(head, number) for number in windings if number != open_winding}
        if len(windings) == 3:
            _add_star(draft, lines, ends, star := buses.new_number())
            draft.note("three-winding transformer", "taken", "as a star round a new bus", f"{which} at {star}")
        else:
            first, second = (_ratio(head, winding, bus) for winding, bus in zip(lines[2:], ends.values()))
            # RAW has the impedance between two ideal transformers, and a case has it behind one.
            impedance = _impedance(head, lines[1], 0, draft.base_mva) * second**2
            turns = {"tap": first / second, "shift_deg": lines[2].number(2, 0.0)}
            draft.add_branch(head.place, (ends[0].number, ends[1].number), impedance, **turns)
            draft.note("transformer", "taken", "at its present tap", which)
        if 0 in ends:
            draft.add_shunt(ends[0].number, _magnetising_mva(lines, ends[0], draft.base_mva))
