"""Time and threads, as the edge uses them. The simulated site puts its own in their place."""

import threading
import time
from collections.abc import Callable
from typing import Protocol


class Event(Protocol):
    def set(self) -> None: ...
    def clear(self) -> None: ...
    def is_set(self) -> bool: ...
    def wait(self, timeout: float | None = None) -> bool: ...


class Task(Protocol):
    def is_alive(self) -> bool: ...
    def join(self, timeout: float | None = None) -> None: ...


class Clock:
    def now_s(self) -> float:
        """Never goes back, and has no meaning beyond this run."""
        return time.monotonic()

    def wall_us(self) -> int:
        return time.time_ns() // 1000

    def now_text(self) -> str:
        return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(self.wall_us() // 1_000_000))

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def event(self) -> Event:
        return threading.Event()

    def start(self, name: str, work: Callable[[], None]) -> Task:
        thread = threading.Thread(target=work, daemon=True, name=name)
        thread.start()
        return thread


CLOCK = Clock()
