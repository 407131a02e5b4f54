"""Holding registers over Modbus TCP or RTU. Needs pymodbus."""

import logging
import struct
import time
from collections.abc import Callable

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from ffc_edge.model.ports import tcp_address
from ffc_edge.model.site import SunspecLink
from ffc_edge.service.converters.registers import Busy, ConverterError, NoSuchRegister, Refused

# pymodbus logs every failed attempt; our callers log changes.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
_READ, _WRITE, _EXCEPTION_BIT = 3, 16, 0x80
_ILLEGAL_ADDRESS, _BUSY = 2, 6
# "Acknowledge" and a gateway's "no response" leave it open whether a write was applied.
_UNDECIDED = (5, 10, 11)


class ModbusClient:
    def __init__(self, link: SunspecLink) -> None:
        self._link, self.timeout_s = link, link.timeout_s
        self._client: ModbusTcpClient | ModbusSerialClient
        if address := tcp_address(link.port):
            self._client = ModbusTcpClient(address[0], port=address[1], timeout=link.timeout_s, retries=0)
        else:
            parity = link.parity[0].upper()
            self._client = ModbusSerialClient(
                link.port, baudrate=link.baud, parity=parity, timeout=link.timeout_s, retries=0
            )

    def read(self, address: int, count: int) -> list[int]:
        reply = self._exchange(
            _READ, address, lambda: self._client.read_holding_registers(address, count=count, device_id=self._link.unit)
        )
        self._require(len(reply.registers) == count)
        return list(reply.registers)

    def write(self, address: int, values: list[int]) -> None:
        reply = self._exchange(
            _WRITE, address, lambda: self._client.write_registers(address, values, device_id=self._link.unit)
        )
        self._require((reply.address, reply.count) == (address, len(values)))

    def _exchange(self, function: int, address: int, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        self._wait_at_most(self._link.timeout_s)
        if not self._client.connect():
            raise ConverterError("cannot connect")
        self._wait_at_most(self.timeout_s)
        try:
            reply = request()
        except ModbusIOException:
            # The connection stays, so that a device which serves requests in turn cannot let the next overtake.
            raise ConverterError("no answer") from None
        except (ModbusException, OSError, ValueError, struct.error):
            self.close()
            raise ConverterError("the connection broke") from None
        self._require(reply.function_code & ~_EXCEPTION_BIT == function)
        if reply.isError():
            code, verb = reply.exception_code, "read" if function == _READ else "write"
            kind = {_ILLEGAL_ADDRESS: NoSuchRegister, _BUSY: Busy}.get(code, Refused)
            words = f"it will not {verb} register {address} (Modbus exception {code})"
            raise ConverterError(words) if code in _UNDECIDED else kind(words)
        return reply

    def _wait_at_most(self, seconds: float) -> None:
        for owner in (self._client, self._client.transaction):
            owner.comm_params.timeout_connect = seconds

    def _require(self, is_ours: bool) -> None:
        if not is_ours:
            # RTU replies are not numbered. Let ours go by, or it would be taken for the answer to the next request.
            time.sleep(self.timeout_s)
            raise ConverterError("the answer belongs to another request")

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]
