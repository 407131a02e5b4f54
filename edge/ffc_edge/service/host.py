"""All that the service touches outside itself: clock, disk, lines, Modbus and the process.

The simulated site runs the same service on a host of its own.
"""

import gc
import select
import signal
import sys
from collections.abc import Callable

from ffc_base.clock import CLOCK
from ffc_base.disk import DISK
from ffc_edge.converters.modbus.registers import Registers
from ffc_edge.model.modbus_link import ModbusLink
from ffc_edge.service import systemd
from ffc_edge.service.connection import Connection, connect


class Host:
    clock = CLOCK
    disk = DISK

    def connect(self, port: str, baud: int) -> Connection:
        return connect(port, baud)

    def wait(self, descriptors: list[int], timeout_s: float) -> list[int]:
        """Those that can be read, as soon as there are any."""
        return select.select(descriptors, [], [], timeout_s)[0]

    def modbus(self, link: ModbusLink) -> Registers:
        from ffc_edge.converters.modbus.client import ModbusClient  # needs pymodbus
        from ffc_edge.converters.modbus.shared_line import SharedUnit

        return SharedUnit(link) if link.shared else ModbusClient(link)

    def on_stop(self, asked: Callable[[], None]) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: asked())

    def favour_the_loop(self) -> None:
        """A helper thread must hand the interpreter back within a fraction of a millisecond."""
        sys.setswitchinterval(0.0005)
        gc.freeze()

    def notify(self, message: str) -> None:
        systemd.notify(message)


HOST = Host()
