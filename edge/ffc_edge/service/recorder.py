"""The flight recorder: the controller's journal, kept on disk round every activation.

The control loop only appends to a queue. A thread writes JSON lines and syncs them five times a second,
so a kill costs at most the last 0.2 s, and a slow or full disk costs the control loop nothing.
"""

import logging
from collections import deque

from ffc_base.errors import cause_of
from ffc_edge.control import snapshot
from ffc_edge.control import state as bits
from ffc_edge.control.controller import Controller
from ffc_edge.control.journal import Decision, Silence
from ffc_edge.control.snapshot import Snapshot
from ffc_edge.control.state import Tick
from ffc_edge.model.site import Recording
from ffc_edge.service.host import HOST, Host
from ffc_edge.service.record_folder import RecordFile, RecordFolder
from ffc_edge.service.record_format import FORMAT, Header, Line, encode_line

log = logging.getLogger("ffc")
BEFORE_TICKS, AFTER_TICKS = 100, 50
_SNAPSHOT_TICKS = 10
_FLUSH_S = 0.2
_RETRY_S = 5.0
_MAX_QUEUED = 100_000


class Recorder:
    def __init__(self, settings: Recording, site_name: str, shadow: bool, host: Host = HOST) -> None:
        self.records = self.errors = 0
        self._site_name, self._shadow, self._clock = site_name, shadow, host.clock
        self._folder = RecordFolder(settings, host.disk)
        # A header in the queue ends the open record, and heads those that follow.
        self._queue: deque[Line] = deque()
        self._attached: list[Line] = []
        self._ticks = 0
        # The rest belongs to the thread. A second of entries each, starting with its snapshot:
        self._seconds: deque[list[Line]] = deque(maxlen=BEFORE_TICKS // _SNAPSHOT_TICKS + 2)
        self._head: list[Line] = []
        self._file: RecordFile | None = None
        self._unwritten: list[Line] = []
        self._ticks_left = 0
        self._retry_at = 0.0
        self._closing = host.clock.event()
        self._thread = host.clock.start("recorder", self._run)

    def attach(self, controller: Controller, model_id: str) -> None:
        """At start, and whenever the model changes."""
        about = controller.spec, controller.tuning, controller.headroom
        self._attached = [Header(FORMAT, self._site_name, self._shadow, model_id, *about)]
        self._queue.extend(self._attached)
        self._resume(controller)

    def _resume(self, controller: Controller) -> None:
        controller.journal = self._queue.append
        self._queue.append(snapshot.take(controller))

    def after_tick(self, controller: Controller) -> None:
        self._ticks += 1
        if self._ticks % _SNAPSHOT_TICKS:
            return
        if len(self._queue) < _MAX_QUEUED:
            self._resume(controller)
        elif controller.journal is not None:
            # The disk hangs. Memory stays bounded, and the record ends here rather than hide a hole.
            controller.journal = None
            self._queue.extend(self._attached)
            self.errors += 1

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2)

    def _run(self) -> None:
        while not self._closing.wait(_FLUSH_S):
            self._drain()
        self._drain()
        self._end_record()

    def _drain(self) -> None:
        for _ in range(len(self._queue)):
            self._take(self._queue.popleft())
        self._flush()

    def _take(self, line: Line) -> None:
        if isinstance(line, Header):
            self._end_record()
            self._seconds.clear()
            self._head = [line]
        elif isinstance(line, Snapshot):
            self._flush()
            if self._file and self._file.size > self._folder.part_bytes:
                self._end_record()
                self._seconds.clear()
            self._seconds.append([line])
        else:
            self._seconds[-1].append(line)
            if self._file:
                self._unwritten.append(line)
            if isinstance(line, Decision | Silence):
                self._follow(line.tick)

    def _follow(self, tick: Tick) -> None:
        self._ticks_left = AFTER_TICKS if tick.state & bits.ACTIVE else max(0, self._ticks_left - 1)
        if not self._ticks_left:
            self._end_record()
        elif self._file is None and self._clock.now_s() >= self._retry_at:
            self._begin_record(tick)

    def _begin_record(self, tick: Tick) -> None:
        try:
            self._file = self._folder.new_file(tick.time_us)
        except OSError as error:
            self._fail(error)
            return
        entries = (entry for second in self._seconds for entry in second[1:])
        self._unwritten = [*self._head, self._seconds[0][0], *entries]
        self.records += 1

    def _flush(self) -> None:
        lines, self._unwritten = self._unwritten, []
        if self._file and lines:
            try:
                self._file.append("".join(map(encode_line, lines)).encode())
            except OSError as error:
                self._fail(error)

    def _end_record(self) -> None:
        self._flush()
        file, self._file = self._file, None
        if file:
            try:
                file.close()
            except OSError:
                self.errors += 1

    def _fail(self, error: OSError) -> None:
        log.error("recorder: %s: %s; control goes on", self._folder.path, cause_of(error))
        self.errors += 1
        self._retry_at = self._clock.now_s() + _RETRY_S
        self._end_record()
