"""Made-up vendors' plants behind real pymodbus servers, or in the simulated site."""

import asyncio
import contextlib
import random
import threading
import time
from dataclasses import dataclass

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from ffc_edge.converters.interface import NoAnswer
from ffc_edge.converters.modbus.registers import NoSuchRegister
from simulated_site.grid import Excursion, ScriptedGrid
from simulated_site.host import SimulatedHost
from simulated_site.layout import Layout
from simulated_site.site import Site
from support.batteries import table_for
from support.lines import NullModem


def _device(unit, vendor):
    async def on_access(function, start, address, count, registers, values):
        now_s = time.monotonic()
        if values:
            return None if vendor.write(function, address, list(values), now_s) else ExcCodes.ILLEGAL_ADDRESS
        if function == 6:  # pymodbus reads back what was written, for its echo
            return None
        found = vendor.read(function, address, count, now_s)
        if found is None:
            return ExcCodes.ILLEGAL_ADDRESS
        registers[address - start : address - start + count] = found
        return None

    return SimDevice(unit, [SimData(0, count=1000, datatype=DataType.REGISTERS)], action=on_access)


def serve(stack, *vendors, over="tcp", is_mute=lambda unit: False):
    """As units 1, 2, ... Returns the port."""
    devices, loop = [_device(unit, vendor) for unit, vendor in enumerate(vendors, 1)], asyncio.new_event_loop()
    cable = stack.enter_context(contextlib.closing(NullModem())) if over == "rtu" else None
    threading.Thread(target=loop.run_forever, daemon=True).start()
    stack.callback(loop.call_soon_threadsafe, loop.stop)

    def unless_mute(sending, packet):
        return b"" if sending and is_mute(packet[6 if over == "tcp" else 0]) else packet

    async def start():
        if cable:
            server = ModbusSerialServer(devices, port=cable.ends[0], baudrate=115200, trace_packet=unless_mute)
        else:
            framer = FramerType.SOCKET if over == "tcp" else FramerType.RTU
            server = ModbusTcpServer(devices, framer=framer, address=("127.0.0.1", 0), trace_packet=unless_mute)
        await server.serve_forever(background=True)
        return server

    server = asyncio.run_coroutine_threadsafe(start(), loop).result(20)
    stack.callback(lambda: asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(20))
    return cable.ends[1] if cable else f"tcp://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"


class SimulatedRegisters:
    """On any clock. `loss` is the share of requests that are lost, and that of replies."""

    def __init__(self, vendor, clock, loss=0.0, one_way_s=0.002):
        self._vendor, self._clock, self._one_way_s = vendor, clock, one_way_s
        self.loss, self._rng, self.timeout_s = loss, random.Random(0), 0.2

    def read(self, address, count, function=3):
        return self._exchange(lambda now_s: self._vendor.read(function, address, count, now_s))

    def write(self, address, values, function=16):
        self._exchange(lambda now_s: self._vendor.write(function, address, values, now_s))

    def close(self):
        pass

    def _exchange(self, act):
        self._cross()
        answer = act(self._clock.now_s())
        self._cross()
        if not answer:
            raise NoSuchRegister("illegal address")
        return answer

    def _cross(self):
        is_lost = self._rng.random() < self.loss
        self._clock.sleep(self.timeout_s if is_lost else self._one_way_s)
        if is_lost:
            raise NoAnswer("no answer")


class OnTheSchedulersTime:
    def __init__(self, process):
        self.now_s, self.sleep = lambda: process.scheduler.now_s, process.sleep


@dataclass(frozen=True)
class VendorLayout(Layout):
    text: str = ""

    def site_file(self):
        return self.text


def site_with(stack, monkeypatch, *vendors, grid=None, loss=0.0, top="", more="", edit=lambda text: text):
    """The real service, in virtual time, with these plants at buses 1 and 2."""

    def modbus(host, link):
        return SimulatedRegisters(vendors[int(link.port[-1]) - 1], OnTheSchedulersTime(host.clock), loss)

    monkeypatch.setattr(SimulatedHost, "modbus", modbus)
    text = f'{top}recorder.folder = "records"\n[[pmu]]\nport = "pmu0"\n'
    text += "".join(table_for(vendor, f"modbus{bus}", bus, more) for bus, vendor in enumerate(vendors, 1))
    grid = grid or ScriptedGrid([Excursion(10, 0.9, 0.5, 10)])
    site = stack.enter_context(Site(random.Random(0), VendorLayout(text=edit(text)), grid, story_lines=None))
    site.trouble(1e6, ("converter", 1), ("converter", 2))  # the site's own meters see nothing of these
    site.until = lambda time_s: site.scheduler.run(time_s - site.scheduler.now_s)
    return site
