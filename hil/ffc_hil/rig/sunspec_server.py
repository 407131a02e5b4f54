"""A SunSpec converter played by a pymodbus server."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, Literal, NamedTuple

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ModbusPDU
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from ffc_base.errors import InputError
from ffc_edge.model.ports import tcp_address
from ffc_hil.rig.sunspec_device import SunspecDevice

Mishap = Literal["lost request", "lost reply", "busy"]


class Write(NamedTuple):
    before_mw: float
    after_mw: float
    since_s: float  # the write before it


class SunspecServer:
    """`port` is tcp://HOST:PORT, a serial device, or None for a free port on loopback."""

    def __init__(
        self,
        base_mw: float,
        capacity_mwh: float,
        port: str | None = None,
        baud: int = 115200,
        scale: int = 2,
        address: int = 40000,
        more_models: Sequence[int] = (),
    ) -> None:
        self.device, self.port = SunspecDevice(base_mw, capacity_mwh, scale, address, more_models), port or ""
        self.answer_delay_s = 0.0
        # Asked once for each request.
        self.draw_mishap: Callable[[], Mishap | None] = lambda: None
        self.setpoint_writes: deque[Write] = deque(maxlen=10_000)
        self._mishap: Mishap | None = None
        self.written_s = 0.0
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True, name="sunspec").start()
        try:
            self._server = self._call(self._start(port, baud))
        except (RuntimeError, OSError):
            self._loop.call_soon_threadsafe(self._loop.stop)
            raise InputError(f"{port}: cannot play a SunSpec converter there") from None

    def _call(self, work: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(10)

    async def _start(self, port: str | None, baud: int) -> ModbusTcpServer | ModbusSerialServer:
        block = SimData(self.device.address, values=list(self.device.registers), datatype=DataType.REGISTERS)
        device = SimDevice(1, [block], action=self._on_access)
        address = tcp_address(port) if port else ("127.0.0.1", 0)
        server = (
            ModbusTcpServer(device, address=address, trace_pdu=self._on_pdu, trace_packet=self._on_packet)
            if address
            else ModbusSerialServer(
                device, port=self.port, baudrate=baud, trace_pdu=self._on_pdu, trace_packet=self._on_packet
            )
        )
        await server.serve_forever(background=True)
        if not port:
            listener: Any = server.transport
            self.port = f"tcp://127.0.0.1:{listener.sockets[0].getsockname()[1]}"
        return server

    def _on_pdu(self, sending: bool, pdu: ModbusPDU) -> ModbusPDU:
        if not sending:
            self._mishap = self.draw_mishap()
        return pdu

    def _on_packet(self, sending: bool, packet: bytes) -> bytes:
        return b"" if sending and self._mishap in ("lost request", "lost reply") else packet

    async def _on_access(
        self, function: int, start: int, address: int, count: int, registers: list[int], values: Any
    ) -> ExcCodes | None:
        if self._mishap in ("lost request", "busy"):
            return ExcCodes.DEVICE_BUSY
        if self.answer_delay_s:
            await asyncio.sleep(self.answer_delay_s)
        device, now_s = self.device, time.monotonic()
        if values:
            before_mw = device.change_mw(now_s)
            device.write(address, list(values), now_s)
            if device.is_setpoint_in(address, len(values)):
                self.setpoint_writes.append(Write(before_mw, device.change_mw(now_s), now_s - self.written_s))
                self.written_s = now_s
        first, size = device.address - start, len(device.registers)
        registers[first : first + size] = device.read(device.address, size, now_s) or []
        return None

    @property
    def change_mw(self) -> float:
        return self.device.change_mw(time.monotonic())

    def close(self) -> None:
        if self._loop.is_running():
            self._call(self._stop())
            self._loop.call_soon_threadsafe(self._loop.stop)

    async def _stop(self) -> None:
        await self._server.shutdown()
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
