"""A converter's registers, however they are reached. Every call may block for `timeout_s`."""

from typing import Protocol

from ffc_edge.converters.interface import Refused


class NoSuchRegister(Refused):
    pass


class Registers(Protocol):
    timeout_s: float

    def read(self, address: int, count: int, function: int = 3) -> list[int]: ...
    def write(self, address: int, values: list[int], function: int = 16) -> None: ...
    def close(self) -> None: ...
