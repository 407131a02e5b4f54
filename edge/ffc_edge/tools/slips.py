"""What each register in the site file holds, and which slip in copying a vendor's list would explain an odd value."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ffc_base.schema import Invalid
from ffc_edge.converters.interface import Refused
from ffc_edge.converters.modbus.registers import Registers
from ffc_edge.model.modbus_link import ModbusLink, VendorLink
from ffc_edge.model.points import MW_IN, Gauge, Point, PowerGauge, Setpoint

_UNIT_NAMES = {"w": "W", "kw": "kW", "mw": "MW"}
# Of the rating: how far two powers that should agree may differ, the most that any can be, and the least available.
_AGREE_SHARE, _MOST_SHARE, _LEAST_AVAILABLE_SHARE = 0.05, 1.25, 0.002
# Vendors' lists often number holding registers from 40001, and input registers from 30001.
_FIRST_NUMBERS = (40001, 30001)


class Seen(NamedTuple):
    words: list[int]
    raw: float
    value: float


class Expected(NamedTuple):
    fits: Callable[[float], bool]
    otherwise: str


def _unit_of(name: str, point: Point) -> str:
    return " MW" if isinstance(point, PowerGauge | Setpoint) else {"charge": " %", "watchdog": " s"}.get(name, "")


def _slips(point: Point) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each with the keys that would mend it. The likeliest come first."""
    if isinstance(point, PowerGauge | Setpoint):
        yield f"the wrong sign: sign = {-point.sign}", {"sign": -point.sign}
        for unit in MW_IN.keys() - {point.unit}:
            yield f'{_UNIT_NAMES[unit]} for {_UNIT_NAMES[point.unit]}: unit = "{_UNIT_NAMES[unit]}"', {"unit": unit}
    if len(point.addresses) > 1:
        order = "little" if point.word_order == "big" else "big"
        yield f'swapped words: word_order = "{order}"', {"word_order": order}
    for address in (point.address - 1, point.address + 1):
        yield f"an address off by one: address = {address}", {"address": address}
    for first in _FIRST_NUMBERS:
        if 0 <= (address := point.address - first) < 9999:
            yield f"a number that counts from {first}: address = {address}", {"address": address}
    if isinstance(point, Gauge):
        yield f"the other table: function = {7 - point.function}", {"function": 7 - point.function}
    if point.type.startswith("uint"):
        yield f'a signed number: type = "{point.type[1:]}"', {"type": point.type[1:]}
    if isinstance(point, Gauge | Setpoint):
        for factor in (0.1, 10, 0.01, 100):
            yield f"the scale: scale = {point.scale * factor:g}", {"scale": point.scale * factor}


class Inspection:
    def __init__(self, link: ModbusLink, registers: Registers, rating_mva: float) -> None:
        self._link, self._registers, self._rating_mw = link, registers, rating_mva

    def _read(self, point: Point) -> Seen | None:
        function = point.function if isinstance(point, Gauge) else 3
        try:
            words = self._registers.read(point.address, len(point.addresses), function)
        except Refused:
            return None
        raw = point.raw_in(words)
        return Seen(words, raw, raw * getattr(point, "per_count", getattr(point, "scale", 1)) + 0.0)

    def registers(self) -> Iterator[tuple[str, bool, str]]:
        """Each one's key, whether it is plausible, and what it holds."""
        points: dict[str, Point] = {**self._link.gauges}
        points |= self._link.controls() if isinstance(self._link, VendorLink) else ()
        seen = {name: self._read(point) for name, point in points.items()}
        values = {name: own.value for name, own in seen.items() if own}
        for name, point in points.items():
            expected, own = self._expected(name, values), seen[name]
            if own is None and (name == "heartbeat" or not getattr(point, "kept", True)):
                yield name, True, f"register {point.address} cannot be read, and need not be"
                continue
            detail = f"register {point.address} cannot be read"
            if own:
                words, unit = " ".join(f"{word:04X}" for word in own.words), _unit_of(name, point)
                detail = f"register {point.address} holds {words}, raw {own.raw:.10g}: {own.value:.6g}{unit}"
            if own and expected.fits(own.value):
                yield name, True, detail
            else:
                detail += f", {expected.otherwise}" if own else ""
                yield name, False, detail + self._likely_slips(name, point, expected)

    def _expected(self, name: str, values: dict[str, float]) -> Expected:
        link, most_mw = self._link, _MOST_SHARE * self._rating_mw
        base_mw = values.get("base", link.base_mw)
        if name == "charge":
            return Expected(lambda percent: 0 <= percent <= 100, "which is no state of charge")
        if name == "ready" and (ready := link.ready):
            return Expected(lambda value: value in ready.values, "which is none of its values")
        if name.startswith("available"):
            least_mw = _LEAST_AVAILABLE_SHARE * self._rating_mw
            return Expected(lambda mw: not mw or least_mw <= abs(mw) <= most_mw, "which does not suit its rating")
        other, other_mw = ("measured", values.get("measured")) if name == "base" else ("the base", base_mw)
        if name in ("measured", "base") and other_mw is not None and abs(other_mw) <= most_mw:
            agree_mw = _AGREE_SHARE * self._rating_mw
            return Expected(lambda mw: abs(mw - other_mw) <= agree_mw, f"but {other} is {other_mw:.6g} MW")
        if name in ("measured", "base", "setpoint"):
            return Expected(lambda mw: abs(mw) <= most_mw, "which is beyond its rating")
        return Expected(math.isfinite, "which is not a number")

    def _likely_slips(self, name: str, point: Point, expected: Expected) -> str:
        found = []
        for words, keys in _slips(point):
            try:
                other = replace(point, **keys)
            except Invalid:
                continue
            if other.address >= 0 and (seen := self._read(other)) and expected.fits(seen.value):
                found.append(f"{words} gives {seen.value:.6g}{_unit_of(name, point)}")
        return ". Likely " + "; or ".join(found[:3]) if found else ""
