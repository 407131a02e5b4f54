"""A SunSpec converter played by a pymodbus server: models 1, 704 and 713, with a working revert timer."""

import asyncio
import struct
import threading
import time
from collections.abc import Coroutine
from typing import Any

from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from ffc_base.errors import InputError
from ffc_edge import sunspec
from ffc_edge.ports import tcp_address

_COMMON_LENGTH, _CONTROLS_LENGTH, _STORAGE_LENGTH = 66, 65, 7
_CONTROLS = 2 + 2 + _COMMON_LENGTH
_STORAGE = _CONTROLS + 2 + _CONTROLS_LENGTH
_STATE_OF_CHARGE = _STORAGE + 4


def _registers(capacity_mwh: float, scale: int) -> list[int]:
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
        *(sunspec.STORAGE, _STORAGE_LENGTH, rating, rating // 2, 5000, 10000, 0, energy_scale, -2 & 0xFFFF),
        *(sunspec.END_MODEL, 0),
    ]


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
    ) -> None:
        self.base_mw, self.port = base_mw, port or ""
        self.state_of_charge, self.answer_delay_s, self.writes = 0.5, 0.0, 0
        self.mw_per_count = 10.0**scale / 1e6
        self._registers, self._address = _registers(capacity_mwh, scale), address
        self._written_at = 0.0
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
        block = SimData(self._address, values=list(self._registers), datatype=DataType.REGISTERS)
        device = SimDevice(1, [block], action=self._on_access)
        address = tcp_address(port) if port else ("127.0.0.1", 0)
        server = (
            ModbusTcpServer(device, address=address)
            if address
            else ModbusSerialServer(device, port=self.port, baudrate=baud)
        )
        await server.serve_forever(background=True)
        if not port:
            listener: Any = server.transport
            self.port = f"tcp://127.0.0.1:{listener.sockets[0].getsockname()[1]}"
        return server

    async def _on_access(
        self, function: int, start: int, address: int, count: int, registers: list[int], values: Any
    ) -> None:
        if self.answer_delay_s:
            await asyncio.sleep(self.answer_delay_s)
        own, offset = self._registers, address - self._address
        if self._has_lapsed():
            own[_CONTROLS + sunspec.WSET_ENA] = own[_CONTROLS + sunspec.WSET_ENA_RVRT]
            for word in (0, 1):
                own[_CONTROLS + sunspec.WSET + word] = own[_CONTROLS + sunspec.WSET_RVRT + word]
        own[_STATE_OF_CHARGE] = round(self.state_of_charge * 10000)
        if values and 0 <= offset <= len(own) - len(values):
            own[offset : offset + len(values)] = values
            self.writes += 1
            if offset <= _CONTROLS + sunspec.WSET < offset + len(values):
                self._written_at = time.monotonic()
        first = self._address - start
        registers[first : first + len(own)] = own

    def _int32(self, offset: int) -> int:
        high, low = self._registers[_CONTROLS + offset : _CONTROLS + offset + 2]
        return sunspec.signed(high) * 0x10000 + low

    def _has_lapsed(self) -> bool:
        return 0 < self._int32(sunspec.WSET_RVRT_TMS) < time.monotonic() - self._written_at

    @property
    def change_mw(self) -> float:
        """What the converter is asked for beyond its base dispatch."""
        enable, setpoint = (
            (sunspec.WSET_ENA_RVRT, sunspec.WSET_RVRT) if self._has_lapsed() else (sunspec.WSET_ENA, sunspec.WSET)
        )
        if self._registers[_CONTROLS + enable] != sunspec.ENABLED:
            return 0.0
        return (self._int32(setpoint) - round(self.base_mw / self.mw_per_count)) * self.mw_per_count

    @property
    def is_controlled(self) -> bool:
        return self._registers[_CONTROLS + sunspec.WSET_ENA] == sunspec.ENABLED

    def close(self) -> None:
        if self._loop.is_running():
            self._call(self._stop())
            self._loop.call_soon_threadsafe(self._loop.stop)

    async def _stop(self) -> None:
        await self._server.shutdown()
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()
