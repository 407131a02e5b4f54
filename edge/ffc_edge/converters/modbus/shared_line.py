"""Several units on one RS-485 line, or behind one gateway. They take turns, and a silent one cannot hog the line."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

from ffc_edge.converters.interface import Busy, ConverterError, NoAnswer
from ffc_edge.converters.modbus.client import ModbusClient
from ffc_edge.model.modbus_link import ModbusLink

T = TypeVar("T")
_LONGEST_WAIT_S = 0.25
# A setpoint that has queued for longer, beyond the time of the longest frame, is too old to send.
_LONGEST_QUEUE_S, _MOST_REGISTERS = 0.5, 125
_SILENCES_TO_REST, _REST_S = 3, 2.0


class _Line:
    def __init__(self, link: ModbusLink) -> None:
        self.client, self.turn, self.users = ModbusClient(link), threading.Lock(), 0


_lines: dict[str, _Line] = {}
_joining = threading.Lock()


class SharedUnit:
    def __init__(self, link: ModbusLink) -> None:
        self._link, self.timeout_s = link, link.timeout_s
        self._silences, self._asked_s = 0, 0.0
        with _joining:
            self._line = _lines[link.line] = _lines.get(link.line) or _Line(link)
            self._line.users += 1

    def read(self, address: int, count: int, function: int = 3) -> list[int]:
        return self._in_turn(lambda client: client.read(address, count, function))

    def write(self, address: int, values: list[int], function: int = 16) -> None:
        self._in_turn(lambda client: client.write(address, values, function))

    def _in_turn(self, exchange: Callable[[ModbusClient], T]) -> T:
        if self._silences >= _SILENCES_TO_REST and time.monotonic() - self._asked_s < _REST_S:
            raise NoAnswer("no answer")
        if not self._line.turn.acquire(timeout=_LONGEST_QUEUE_S + self._line.client.line_s(_MOST_REGISTERS)):
            raise Busy("other units keep its line busy")
        try:
            client = self._line.client
            client.unit, client.timeout_s = self._link.unit, min(self.timeout_s, _LONGEST_WAIT_S)
            answer = exchange(client)
            self._silences = 0
            return answer
        except ConverterError as error:
            self._silences = self._silences + 1 if isinstance(error, NoAnswer) else 0
            raise
        finally:
            self._asked_s = time.monotonic()
            self._line.turn.release()

    def close(self) -> None:
        with _joining:
            self._line.users -= 1
            if not self._line.users:
                del _lines[self._link.line]
                self._line.client.close()
