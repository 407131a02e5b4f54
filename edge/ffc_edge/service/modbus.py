"""Holding registers over Modbus TCP or RTU. Needs pymodbus."""

import logging
import struct

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from ffc_edge.model.site import SunspecLink
from ffc_edge.service.connection import tcp_address
from ffc_edge.service.registers import ConverterError, Refused

# pymodbus logs every failed attempt; our callers log changes.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
_FAILURES = (ModbusException, OSError, ValueError, struct.error)


class ModbusClient:
    def __init__(self, link: SunspecLink) -> None:
        self._unit = link.unit
        self._client: ModbusTcpClient | ModbusSerialClient
        if address := tcp_address(link.port):
            self._client = ModbusTcpClient(address[0], port=address[1], timeout=link.timeout_s, retries=0)
        else:
            parity = link.parity[0].upper()
            self._client = ModbusSerialClient(
                link.port, baudrate=link.baud, parity=parity, timeout=link.timeout_s, retries=0
            )

    def connect(self) -> None:
        if not self._client.connect():
            raise ConverterError("cannot connect")

    def read(self, address: int, count: int) -> list[int]:
        try:
            reply = self._client.read_holding_registers(address, count=count, device_id=self._unit)
        except _FAILURES:
            raise ConverterError("no answer") from None
        if reply.isError():
            raise Refused(f"it refuses to read register {address}")
        if len(reply.registers) != count:
            raise ConverterError("the answer belongs to another request")
        return list(reply.registers)

    def write(self, address: int, values: list[int]) -> None:
        try:
            reply = self._client.write_registers(address, values, device_id=self._unit)
        except _FAILURES:
            raise ConverterError("no answer") from None
        if reply.isError():
            raise Refused(f"it refuses to write register {address}")
        if (reply.address, reply.count) != (address, len(values)):
            raise ConverterError("the answer belongs to another request")

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]
