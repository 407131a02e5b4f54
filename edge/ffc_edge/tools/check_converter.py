"""Whether a converter is as the site file describes it. It only reads."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from ffc_base.clock import CLOCK
from ffc_edge.control.limits import Limits
from ffc_edge.converters.interface import ConverterError
from ffc_edge.converters.modbus.converter import ModbusConverter
from ffc_edge.model.modbus_link import ModbusLink
from ffc_edge.service.host import HOST
from ffc_edge.tools.patient_registers import PatientRegisters
from ffc_edge.tools.slips import Inspection

# Of its size: a setpoint that is this far from the base is someone's doing, and a count this large is too coarse.
_NOTABLE_SHARE, _COARSE_SHARE = 0.01, 0.02


class Finding(NamedTuple):
    what: str
    ok: bool
    detail: str


def check_converter(bus: int, link: ModbusLink, limits: Limits, rating_mva: float) -> Iterator[Finding]:
    """A finding for each register that the site file names, and last one for the whole."""
    name = f"converter at bus {bus}"
    with contextlib.closing(PatientRegisters(HOST.modbus(link))) as registers:
        try:
            for key, is_plausible, detail in Inspection(link, registers, rating_mva).registers():
                yield Finding(f"{name}: {key}", is_plausible, detail)
            ok, detail = _as_the_edge_would(ModbusConverter(link, registers, limits.size_mw, CLOCK), link, limits)
        except ConverterError as error:
            ok, detail = False, str(error)
    yield Finding(name, ok, f"{link.port}: {detail}")


def _as_the_edge_would(plant: ModbusConverter, link: ModbusLink, limits: Limits) -> tuple[bool, str]:
    status, holding = plant.discover(), plant.map.look()
    if problem := status.fault or next(iter(status.warnings), None) or plant.shortfall(limits):
        return False, problem
    if holding.count_mw > _COARSE_SHARE * limits.size_mw:
        return False, f"one count of its setpoint is {holding.count_mw:g} MW, which is too coarse; is it in kW?"
    words = f"{plant.map.describe()}, " + (
        f"{status.charge.share:.0%} charged" if status.charge else "no state of charge"
    )
    left_mw, base_mw = plant.map.left_change_mw(holding.settings), plant.dispatch.mw
    if abs(left_mw) > _NOTABLE_SHARE * limits.size_mw and not holding.is_armed:
        if link.is_absolute:
            return False, f"{words}; it is set to {base_mw + left_mw:g} MW, and base_mw is {base_mw:g}"
        return False, f"{words}; it is set to a change of {left_mw:g} MW"
    if room := plant.room():
        inject_mw, absorb_mw = (min(own_mw, limits.size_mw) for own_mw in room)
        words += f", room to inject {inject_mw:.4g} MW and absorb {absorb_mw:.4g}"
    return True, words
