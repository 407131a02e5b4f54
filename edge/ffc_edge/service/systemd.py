"""Logging that journald understands, and the service manager's watchdog. Neither can block the loop."""

import atexit
import contextlib
import logging
import os
import queue
import socket
import threading

_PRIORITIES = {logging.INFO: 6, logging.WARNING: 4}


class _QueuedLines(logging.Handler):
    """One line an event on standard error, dropped rather than waited for."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | None] = queue.Queue(1000)
        self._to_journal = "JOURNAL_STREAM" in os.environ
        if not self._to_journal:
            self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        self._thread = threading.Thread(target=self._write, daemon=True, name="log")
        self._thread.start()
        atexit.register(self._finish)

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"<{_PRIORITIES.get(record.levelno, 3)}>" if self._to_journal else ""
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(prefix + " ".join(self.format(record).splitlines()) + "\n")

    def _write(self) -> None:
        while line := self._lines.get():
            with contextlib.suppress(OSError):
                os.write(2, line.encode(errors="replace"))

    def _finish(self) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(None)
        self._thread.join(0.5)


def start_logging() -> None:
    log = logging.getLogger("ffc")
    log.addHandler(_QueuedLines())
    log.setLevel(logging.INFO)


def notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.sendto(message.encode(), socket.MSG_DONTWAIT, "\0" + address[1:] if address[0] == "@" else address)
