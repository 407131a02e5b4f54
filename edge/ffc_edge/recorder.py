"""The flight recorder: the controller's journal, kept on disk round every activation.

The control loop only appends to a queue. A thread writes JSON lines and syncs them five times a second,
so a kill costs at most the last 0.2 s, and a slow or full disk costs the control loop nothing.
"""

import json
import logging
import os
import threading
import time
from collections import deque
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ffc_base.errors import cause_of
from ffc_base.files import sync_folder
from ffc_edge import snapshot
from ffc_edge import state as bits
from ffc_edge.controller import Controller, Entry
from ffc_edge.site import Recording
from ffc_edge.state import Tick

log = logging.getLogger("ffc")
SUFFIX = ".ffcrec"
BEFORE_TICKS, AFTER_TICKS = 100, 50
_SNAPSHOT_TICKS = 10
_FLUSH_S = 0.2
_MAX_QUEUED = 100_000
_MAX_PART_BYTES = 8_000_000


class Recorder:
    def __init__(self, settings: Recording, site_name: str, shadow: bool) -> None:
        self.records = self.errors = 0
        self._folder, self._max_bytes = Path(settings.folder), int(settings.max_mb * 1e6)
        self._part_bytes = min(_MAX_PART_BYTES, self._max_bytes // 4)
        self._about = {"format": 1, "site": site_name, "shadow": shadow}
        self._queue: deque[Entry] = deque()
        self._ticks = 0
        # A second of entries each, starting with its snapshot.
        self._seconds: deque[list[Entry]] = deque(maxlen=BEFORE_TICKS // _SNAPSHOT_TICKS + 2)
        self._header: dict[str, Any] = {}
        self._file: int | None = None
        self._unwritten: list[Entry] = []
        self._size = self._ticks_left = 0
        self._retry_at = 0.0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True, name="recorder")
        self._thread.start()

    def attach(self, controller: Controller, model_id: str) -> None:
        """At start, and whenever the model changes."""
        header: dict[str, Any] = {
            "model_id": model_id,
            "controller": asdict(controller.spec),
            "faults": asdict(controller.tuning),
        }
        header["headroom"] = [asdict(room) for room in controller.headroom]
        self._queue.append(("model", self._about | header))
        self._resume(controller)

    def _resume(self, controller: Controller) -> None:
        controller.journal = self._queue
        self._queue.append(("snapshot", snapshot.take(controller)))

    def after_tick(self, controller: Controller) -> None:
        self._ticks += 1
        if self._ticks % _SNAPSHOT_TICKS:
            return
        if len(self._queue) < _MAX_QUEUED:
            self._resume(controller)
        elif controller.journal is not None:
            # The disk hangs. Memory stays bounded, and the record ends here rather than hide a hole.
            controller.journal = None
            self._queue.append(("model", self._header))
            self.errors += 1

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2)

    def _run(self) -> None:
        while not self._closing.wait(_FLUSH_S):
            self.drain()
        self.drain()
        self._end_record()

    def drain(self) -> None:
        for count in range(len(self._queue)):
            self._take(self._queue.popleft())
            if count % 5000 == 4999:
                self._flush()
        self._flush()

    def _take(self, entry: Entry) -> None:
        if entry[0] == "model":
            self._end_record()
            self._seconds.clear()
            self._header = entry[1]
            return
        if entry[0] == "snapshot":
            self._seconds.append([])
            self._flush()
            if self._size > self._part_bytes:
                self._end_record()
                self._seconds = deque([[]], self._seconds.maxlen)
        self._seconds[-1].append(entry)
        if self._file is not None and entry[0] != "snapshot":
            self._unwritten.append(entry)
        if not isinstance(tick := entry[-1], Tick):
            return
        self._ticks_left = AFTER_TICKS if tick.state & bits.ACTIVE else max(0, self._ticks_left - 1)
        if not self._ticks_left:
            self._end_record()
        elif self._file is None and time.monotonic() >= self._retry_at:
            self._begin_record(tick)

    def _begin_record(self, tick: Tick) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            # Numbered, because a PMU's clock cannot be trusted to put records in order.
            existing = sorted(path for path in self._folder.glob("*" + SUFFIX) if path.name[:8].isdecimal())
            number = int(existing[-1].name[:8]) + 1 if existing else 1
            total = sum(path.stat().st_size for path in existing)
            while existing and total > self._max_bytes - 1.25 * self._part_bytes:
                total -= existing[0].stat().st_size
                existing.pop(0).unlink()
            stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(tick.time_us // 1_000_000))
            path = self._folder / f"{number:08d}-{stamp}{SUFFIX}"
            self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
            self._path, self._size = path, 0
            sync_folder(self._folder)
        except OSError as error:
            self._fail(error)
            return
        first, *rest = (entry for second in self._seconds for entry in second)
        self._unwritten = [("header", self._header), first, *(e for e in rest if e[0] != "snapshot")]
        self.records += 1

    def _flush(self) -> None:
        entries, self._unwritten = self._unwritten, []
        if self._file is None or not entries:
            return
        data = "".join(json.dumps(entry, separators=(",", ":")) + "\n" for entry in entries).encode()
        try:
            while data:
                written = os.write(self._file, data)
                data, self._size = data[written:], self._size + written
            os.fsync(self._file)
        except OSError as error:
            self._fail(error)

    def _end_record(self) -> None:
        self._flush()
        descriptor, self._file, empty, self._size = self._file, None, not self._size, 0
        if descriptor is not None:
            try:
                os.close(descriptor)
                if empty:
                    self._path.unlink()
            except OSError:
                self.errors += 1

    def _fail(self, error: OSError) -> None:
        log.error("recorder: %s: %s; control goes on", self._folder, cause_of(error))
        self.errors += 1
        self._retry_at = time.monotonic() + 5
        self._end_record()
