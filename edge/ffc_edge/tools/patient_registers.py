"""For tools, which would rather wait than give up at one lost reply."""

from collections.abc import Callable
from typing import TypeVar

from ffc_base.clock import CLOCK, Clock
from ffc_edge.converters.interface import ConverterError, may_pass
from ffc_edge.converters.modbus.registers import Registers

T = TypeVar("T")
_ATTEMPTS, _PAUSE_S = 4, 0.02


class PatientRegisters:
    def __init__(self, registers: Registers, clock: Clock = CLOCK) -> None:
        self._registers, self.timeout_s, self._clock = registers, registers.timeout_s, clock

    def _patiently(self, exchange: Callable[[], T]) -> T:
        for _ in range(_ATTEMPTS - 1):
            try:
                return exchange()
            except ConverterError as error:
                if not may_pass(error):
                    raise
                self._clock.sleep(_PAUSE_S)
        return exchange()

    def read(self, address: int, count: int, function: int = 3) -> list[int]:
        return self._patiently(lambda: self._registers.read(address, count, function))

    def write(self, address: int, values: list[int], function: int = 16) -> None:
        self._patiently(lambda: self._registers.write(address, values, function))

    def close(self) -> None:
        self._registers.close()
