"""SunSpec's registers: discovery, model 704 (DER AC controls), and the state of charge."""

from dataclasses import dataclass

from ffc_edge.model.site import SunspecLink
from ffc_edge.service.registers import ConverterError, Refused, Registers

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]  # "SunS"
END_MODEL, CONTROLS, STORAGE, BATTERY = 0xFFFF, 704, 713, 802
# Offsets from a model's ID register.
WSET_ENA, WSET_MOD, WSET, WSET_RVRT, WSET_ENA_RVRT, WSET_RVRT_TMS, WSET_SF = 22, 23, 24, 26, 30, 31, 55
ENABLED = WATTS = 1
NO_SCALE, NO_VALUE = 0x8000, 0xFFFF
# Offsets of the energy rating, its scale factor, the state of charge and its scale factor.
_STORAGE_POINTS = {STORAGE: (2, 7, 4, 8), BATTERY: (3, 53, 11, 56)}
_MAX_MODELS = 64


@dataclass(frozen=True)
class Charge:
    share: float
    capacity_mwh: float | None


def signed(register: int) -> int:
    return register - 0x10000 if register & 0x8000 else register


class SunspecConverter:
    """One converter's Modbus connection. Every call blocks, so it belongs on a thread of its own."""

    def __init__(self, link: SunspecLink, registers: Registers) -> None:
        self.link, self._registers = link, registers
        self.models: dict[int, int] = {}
        self.watts_per_count = 1.0

    def close(self) -> None:
        self._registers.close()

    def _write(self, offset: int, values: list[int]) -> None:
        self._registers.write(self.models[CONTROLS] + offset, values)

    def _find_base(self) -> int:
        for base in BASES:
            try:
                if self._registers.read(base, 2) == MARKER:
                    return base
            except Refused:
                continue
        raise ConverterError('no "SunS" marker at register 40000, 0 or 50000')

    def discover(self) -> None:
        """Only reads."""
        self._registers.connect()
        address, self.models = self._find_base() + 2, {}
        for _ in range(_MAX_MODELS):
            try:
                model, length = self._registers.read(address, 2)
            except Refused:  # some devices have no end marker
                break
            if model in (END_MODEL, 0):
                break
            self.models.setdefault(model, address)
            address += 2 + length
        if CONTROLS not in self.models:
            raise ConverterError(f"it has no model {CONTROLS}, only {sorted(self.models)}")
        (scale,) = self._registers.read(self.models[CONTROLS] + WSET_SF, 1)
        if abs(signed(scale)) > 10:
            raise ConverterError("it does not implement WSet_SF, so it takes no setpoint in watts")
        self.watts_per_count = 10.0 ** signed(scale)

    def registers_for(self, power_mw: float) -> list[int]:
        counts = round(power_mw * 1e6 / self.watts_per_count)
        if abs(counts) >= 2**31:
            raise ConverterError(f"{power_mw:g} MW does not fit WSet at {self.watts_per_count:g} W a count")
        return [counts >> 16 & 0xFFFF, counts & 0xFFFF]

    def set_revert(self) -> None:
        """The dead-man switch. It is set before any setpoint, so that none can ever stick."""
        self._write(WSET_RVRT, self.registers_for(self.link.base_mw))
        self._write(WSET_ENA_RVRT, [ENABLED, 0, self.link.revert_s])
        self.check_revert()

    def check_revert(self) -> None:
        if self._registers.read(self.models[CONTROLS] + WSET_RVRT_TMS, 2) != [0, self.link.revert_s]:
            raise ConverterError("it has not kept WSetRvrtTms, so it has no dead-man switch")

    def command(self, change_mw: float) -> None:
        self._write(WSET_ENA, [ENABLED, WATTS, *self.registers_for(self.link.base_mw + change_mw)])

    def charge(self) -> Charge | None:
        model = next((model for model in _STORAGE_POINTS if model in self.models), None)
        if model is None:
            return None
        block = self._registers.read(self.models[model], max(_STORAGE_POINTS[model]) + 1)
        rating, rating_scale, percent, percent_scale = (block[offset] for offset in _STORAGE_POINTS[model])
        if percent == NO_VALUE or abs(signed(percent_scale)) > 10:
            return None
        rated = rating not in (0, NO_VALUE) and abs(signed(rating_scale)) <= 10
        capacity_mwh = rating * 10.0 ** signed(rating_scale) / 1e6 if rated else None
        return Charge(percent * 10.0 ** signed(percent_scale) / 100, self.link.capacity_mwh or capacity_mwh)
