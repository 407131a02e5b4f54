"""Registers whose every exchange waits only as long as the converter's pace warrants."""

from ffc_base.clock import Clock
from ffc_edge.converters.interface import ConverterError, may_pass
from ffc_edge.converters.modbus.registers import Registers
from ffc_edge.converters.pace import Pace

_ATTEMPTS = 4


class PacedRegisters:
    def __init__(self, registers: Registers, pace: Pace, clock: Clock) -> None:
        self._registers, self._pace, self._clock = registers, pace, clock
        self.timeout_s = pace.timeout_s

    def read(self, address: int, count: int, function: int = 3) -> list[int]:
        for _ in range(_ATTEMPTS - 1 if self._pace.is_discovering else 0):
            try:
                return self._read(address, count, function)
            except ConverterError as error:
                if not may_pass(error):
                    raise
                self._clock.sleep(self._pace.pause_s)
                self._pace.failures += 1
        return self._read(address, count, function)

    def _read(self, address: int, count: int, function: int) -> list[int]:
        self._registers.timeout_s, sent_s = self._pace.timeout_s, self._clock.now_s()
        values = self._registers.read(address, count, function)
        if self._pace.is_discovering:
            self._pace.answered(self._clock.now_s() - sent_s, was_write=False)
            self._pace.failures = 0
        return values

    def write(self, address: int, values: list[int], function: int = 16) -> None:
        self._registers.timeout_s = self._pace.write_timeout_s
        self._registers.write(address, values, function)

    def close(self) -> None:
        self._registers.close()
