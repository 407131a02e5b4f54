"""SunSpec over Modbus: discovery, and the registers of model 704 (DER AC controls). Needs pymodbus."""

import logging
import struct
from dataclasses import dataclass

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from ffc_edge.ports import tcp_address
from ffc_edge.site import SunspecLink

# pymodbus logs every failed attempt; our callers log changes.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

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


class SunspecError(Exception):
    pass


class Refused(SunspecError):
    """The device answered, with a Modbus exception."""


@dataclass(frozen=True)
class Charge:
    share: float
    capacity_mwh: float | None


def signed(register: int) -> int:
    return register - 0x10000 if register & 0x8000 else register


class SunspecConverter:
    """One converter's Modbus connection. Every call blocks, so it belongs on a thread of its own."""

    def __init__(self, link: SunspecLink) -> None:
        self.link = link
        self.models: dict[int, int] = {}
        self.watts_per_count = 1.0
        self._client: ModbusTcpClient | ModbusSerialClient
        if address := tcp_address(link.port):
            self._client = ModbusTcpClient(address[0], port=address[1], timeout=link.timeout_s, retries=0)
        else:
            self._client = ModbusSerialClient(
                link.port,
                baudrate=link.baud,
                parity=link.parity[0].upper(),
                timeout=link.timeout_s,
                retries=0,
            )

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _read(self, address: int, count: int) -> list[int]:
        try:
            reply = self._client.read_holding_registers(address, count=count, device_id=self.link.unit)
        except (ModbusException, OSError, ValueError, struct.error):
            raise SunspecError("no answer") from None
        if reply.isError():
            raise Refused(f"it refuses to read register {address}")
        if len(reply.registers) != count:
            raise SunspecError("the answer belongs to another request")
        return list(reply.registers)

    def _write(self, offset: int, values: list[int]) -> None:
        address = self.models[CONTROLS] + offset
        try:
            reply = self._client.write_registers(address, values, device_id=self.link.unit)
        except (ModbusException, OSError, ValueError, struct.error):
            raise SunspecError("no answer") from None
        if reply.isError():
            raise Refused(f"it refuses to write register {address}")
        if (reply.address, reply.count) != (address, len(values)):
            raise SunspecError("the answer belongs to another request")

    def _find_base(self) -> int:
        for base in BASES:
            try:
                if self._read(base, 2) == MARKER:
                    return base
            except Refused:
                continue
        raise SunspecError('no "SunS" marker at register 40000, 0 or 50000')

    def discover(self) -> None:
        """Only reads."""
        if not self._client.connect():
            raise SunspecError("cannot connect")
        address, self.models = self._find_base() + 2, {}
        for _ in range(_MAX_MODELS):
            try:
                model, length = self._read(address, 2)
            except Refused:  # some devices have no end marker
                break
            if model in (END_MODEL, 0):
                break
            self.models.setdefault(model, address)
            address += 2 + length
        if CONTROLS not in self.models:
            raise SunspecError(f"it has no model {CONTROLS}, only {sorted(self.models)}")
        (scale,) = self._read(self.models[CONTROLS] + WSET_SF, 1)
        if abs(signed(scale)) > 10:
            raise SunspecError("it does not implement WSet_SF, so it takes no setpoint in watts")
        self.watts_per_count = 10.0 ** signed(scale)

    def registers_for(self, power_mw: float) -> list[int]:
        counts = round(power_mw * 1e6 / self.watts_per_count)
        if abs(counts) >= 2**31:
            raise SunspecError(f"{power_mw:g} MW does not fit WSet at {self.watts_per_count:g} W a count")
        return [counts >> 16 & 0xFFFF, counts & 0xFFFF]

    def set_revert(self) -> None:
        """The dead-man switch. It is set before any setpoint, so that none can ever stick."""
        self._write(WSET_RVRT, self.registers_for(self.link.base_mw))
        self._write(WSET_ENA_RVRT, [ENABLED, 0, self.link.revert_s])
        self.check_revert()

    def check_revert(self) -> None:
        if self._read(self.models[CONTROLS] + WSET_RVRT_TMS, 2) != [0, self.link.revert_s]:
            raise SunspecError("it has not kept WSetRvrtTms, so it has no dead-man switch")

    def command(self, change_mw: float) -> None:
        self._write(WSET_ENA, [ENABLED, WATTS, *self.registers_for(self.link.base_mw + change_mw)])

    def charge(self) -> Charge | None:
        model = next((model for model in _STORAGE_POINTS if model in self.models), None)
        if model is None:
            return None
        block = self._read(self.models[model], max(_STORAGE_POINTS[model]) + 1)
        rating, rating_scale, percent, percent_scale = (block[offset] for offset in _STORAGE_POINTS[model])
        if percent == NO_VALUE or abs(signed(percent_scale)) > 10:
            return None
        rated = rating not in (0, NO_VALUE) and abs(signed(rating_scale)) <= 10
        capacity_mwh = rating * 10.0 ** signed(rating_scale) / 1e6 if rated else None
        return Charge(percent * 10.0 ** signed(percent_scale) / 100, self.link.capacity_mwh or capacity_mwh)
