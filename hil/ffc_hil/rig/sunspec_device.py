"""A SunSpec converter's registers: models 1, 704 and 713, with a working revert timer. No I/O and no clock."""

import struct
from collections.abc import Sequence

from ffc_edge.converters.modbus import sunspec
from ffc_edge.converters.modbus.sunspec_status import STORAGE, signed

_COMMON_LENGTH, _CONTROLS_LENGTH, _STORAGE_LENGTH = 66, 65, 7
_CONTROLS = 2 + 2 + _COMMON_LENGTH
_STORAGE = _CONTROLS + 2 + _CONTROLS_LENGTH
_STATE_OF_CHARGE = _STORAGE + 4


def _registers(capacity_mwh: float, scale: int, more_models: Sequence[int]) -> list[int]:
    maker = struct.unpack(">16H", b"ffc-toolchain bench".ljust(32, b"\0"))
    controls = [sunspec.CONTROLS, _CONTROLS_LENGTH, *[0] * _CONTROLS_LENGTH]
    controls[sunspec.WSET_SF] = scale & 0xFFFF
    energy_scale = max(0, len(str(round(capacity_mwh * 1e6))) - 4)
    rating = round(capacity_mwh * 10 ** (6 - energy_scale))
    return [
        *sunspec.MARKER,
        *(1, _COMMON_LENGTH, *maker, *[0] * (_COMMON_LENGTH - len(maker))),
        *controls,
        # Half charged, in hundredths of a percent.
        *(STORAGE, _STORAGE_LENGTH, rating, rating // 2, 5000, 10000, 0, energy_scale, -2 & 0xFFFF),
        *more_models,
        *(sunspec.END_MODEL, 0),
    ]


def _int32(words: list[int]) -> int:
    return signed(words[0]) * 0x10000 + words[1]


class SunspecDevice:
    def __init__(
        self, base_mw: float, capacity_mwh: float, scale: int = 2, address: int = 40000, more_models: Sequence[int] = ()
    ) -> None:
        """`more_models` are registers that follow those of model 713."""
        self._more_models = more_models
        self.base_mw, self.scale, self.address, self._capacity_mwh = base_mw, scale, address, capacity_mwh
        self.state_of_charge, self.writes = 0.5, 0
        self.restart()

    def restart(self) -> None:
        self.registers, self._written_s = _registers(self._capacity_mwh, self.scale, self._more_models), 0.0

    def rescale(self, scale: int) -> None:
        """A new WSet_SF. What it holds keeps its value in watts."""
        for offset in (sunspec.WSET, sunspec.WSET_RVRT):
            counts = round(self._point(offset) * 10.0 ** (self.scale - scale))
            self.registers[_CONTROLS + offset : _CONTROLS + offset + 2] = counts >> 16 & 0xFFFF, counts & 0xFFFF
        self.scale, self.registers[_CONTROLS + sunspec.WSET_SF] = scale, scale & 0xFFFF

    @property
    def mw_per_count(self) -> float:
        return 10.0**self.scale / 1e6

    @property
    def is_controlled(self) -> bool:
        return self.registers[_CONTROLS + sunspec.WSET_ENA] == sunspec.ENABLED

    def read(self, address: int, count: int, now_s: float) -> list[int] | None:
        """None for an address that it does not have."""
        self._revert_if_due(now_s)
        self.registers[_STATE_OF_CHARGE] = round(self.state_of_charge * 10000)
        offset = address - self.address
        return self.registers[offset : offset + count] if 0 <= offset <= len(self.registers) - count else None

    def write(self, address: int, values: list[int], now_s: float) -> None:
        if self.read(address, len(values), now_s) is not None:
            offset = address - self.address
            self.registers[offset : offset + len(values)] = values
            self.writes += 1
            if self.is_setpoint_in(address, len(values)):
                self._written_s = now_s

    def is_setpoint_in(self, address: int, count: int) -> bool:
        return address <= self.address + _CONTROLS + sunspec.WSET < address + count

    def change_mw(self, now_s: float) -> float:
        """What it is asked for beyond its base dispatch."""
        lapsed = self._has_lapsed(now_s)
        enable, setpoint = (sunspec.WSET_ENA_RVRT, sunspec.WSET_RVRT) if lapsed else (sunspec.WSET_ENA, sunspec.WSET)
        is_enabled = self.registers[_CONTROLS + enable] == sunspec.ENABLED
        is_in_watts = self.registers[_CONTROLS + sunspec.WSET_MOD] == sunspec.WATTS
        return self._beyond_base_mw(self._point(setpoint)) if is_enabled and is_in_watts else 0.0

    def change_if_written_mw(self, address: int, values: list[int]) -> float:
        """Zero for a write that leaves the setpoint alone."""
        at = self.address + _CONTROLS + sunspec.WSET - address
        return self._beyond_base_mw(_int32(values[at:])) if 0 <= at < len(values) - 1 else 0.0

    def _beyond_base_mw(self, counts: int) -> float:
        return (counts - round(self.base_mw / self.mw_per_count)) * self.mw_per_count

    def _point(self, offset: int) -> int:
        return _int32(self.registers[_CONTROLS + offset : _CONTROLS + offset + 2])

    def _has_lapsed(self, now_s: float) -> bool:
        return 0 < self._point(sunspec.WSET_RVRT_TMS) < now_s - self._written_s

    def _revert_if_due(self, now_s: float) -> None:
        if self._has_lapsed(now_s):
            own = self.registers
            own[_CONTROLS + sunspec.WSET_ENA] = own[_CONTROLS + sunspec.WSET_ENA_RVRT]
            for word in (0, 1):
                own[_CONTROLS + sunspec.WSET + word] = own[_CONTROLS + sunspec.WSET_RVRT + word]
