"""DC lines and FACTS devices, each end as the fixed power that it has in the file's solution."""

from ffc_grid.importers.draft import Draft, Source
from ffc_grid.importers.psse.buses import Buses
from ffc_grid.importers.psse.fields import Record
from ffc_grid.importers.psse.multiline import Shape, records_of
from ffc_grid.importers.psse.raw import Raw

_BY_POWER, _SETS_POWER = 1, 2
_FIXED = "keeps its power, with no support; Mvar follow from the file's voltage"


def _fits(head: Record, place: int, line: Record) -> bool:
    """The line of each end begins with its bus, which only a blocked DC line can do without."""
    return place == 0 or (line.is_number(0) and bool(line.text(0) or not head.number(1, 0.0)))


_DC_LINE = Shape(lambda head: 3, _fits)


def _add_end(draft: Draft, bus: int, kind: str, name: str, given_mw: float) -> None:
    if bus in draft.buses:
        voltage_pu = abs(draft.buses[bus]) if draft.is_solved else None
        source = Source(bus, f"{kind} {name}", complex(given_mw), voltage_pu, is_generator=False, id=name or kind)
        draft.sources.append(source)


def _two_terminal_mw(head: Record) -> tuple[float, float]:
    """What the rectifier gives, and the inverter. A negative order is the inverter's."""
    order, kv = head.number(3), head.positive(4)
    kiloamps = abs(order) / kv if head.number(1) == _BY_POWER else abs(order) / 1e3
    loss_mw = kiloamps**2 * head.number(2)
    sent_mw = order if head.number(1) == _BY_POWER and order > 0 else kiloamps * kv + loss_mw
    return -sent_mw, sent_mw - loss_mw


def _vsc_mw(head: Record, ends: list[Record]) -> tuple[float, float]:
    """One end sets the power and the other the DC voltage. Losses are in kW and kW per ampere."""
    kinds = [end.number(1) for end in ends]
    if kinds.count(_SETS_POWER) != 1:
        raise head.error("one end of a VSC DC line must set the power, and the other the DC voltage")
    setter = kinds.index(_SETS_POWER)
    given_mw = ends[setter].number(3)
    kiloamps = abs(given_mw) / ends[1 - setter].positive(3)
    losses_mw = [
        max(end.number(5, 0.0) / 1e3 + end.number(6, 0.0) * kiloamps, end.number(7, 0.0) / 1e3) for end in ends
    ]
    other_mw = -given_mw - sum(losses_mw) - kiloamps**2 * head.number(2, 0.0)
    return (other_mw, given_mw) if setter else (given_mw, other_mw)


def _note_multi_terminal(draft: Draft, lines: list[Record]) -> None:
    """The first line counts the converters, DC buses and DC links, which have a line each."""
    start = 0
    while start < len(lines):
        head = lines[start]
        if head.number(4, 1):
            draft.note("multi-terminal DC line", "not read", "its power is missing here", head.text(0))
        else:
            draft.note("multi-terminal DC line", "ignored", "out of service", head.text(0))
        start += 1 + sum(int(abs(head.number(index, 0.0))) for index in (1, 2, 3))


def add_power_electronics(draft: Draft, raw: Raw, buses: Buses) -> None:
    for section in ("two-terminal DC line", "VSC DC line"):
        for head, *ends in records_of(raw.lines[section], section, _DC_LINE):
            is_vsc, name = section.startswith("VSC"), head.text(0)
            if not head.number(1, float(is_vsc)) or not all(end.number(1) for end in ends):
                draft.note(section, "ignored", "out of service", name)
                continue
            for end, mw in zip(ends, _vsc_mw(head, ends) if is_vsc else _two_terminal_mw(head)):
                _add_end(draft, buses.at(end, 0).number, "DC line", name, mw)
            draft.note(section, "approximated", f"each end {_FIXED}", name)
    _note_multi_terminal(draft, raw.records("multi-terminal DC line"))
    for record in raw.records("FACTS device"):
        if not record.number(3, 1):
            draft.note("FACTS device", "ignored", "out of service", record.text(0))
        elif record.number(2, 0.0):
            draft.note("FACTS device in series", "not read", "its flow is missing here", record.text(0))
        else:
            _add_end(draft, buses.at(record, 1).number, "STATCOM", record.text(0), 0.0)
            draft.note("STATCOM", "approximated", _FIXED, record.text(0))
