"""A converter's holding registers, however they are reached. Every call may block."""

from typing import Protocol


class ConverterError(Exception):
    pass


class Refused(ConverterError):
    """The device answered, with a Modbus exception."""


class Registers(Protocol):
    def connect(self) -> None: ...
    def read(self, address: int, count: int) -> list[int]: ...
    def write(self, address: int, values: list[int]) -> None: ...
    def close(self) -> None: ...
