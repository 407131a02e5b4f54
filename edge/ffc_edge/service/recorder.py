"""The flight recorder: the controller's journal, kept on disk round every activation and excursion.

The control loop only appends to a queue. A thread writes JSON lines and syncs them five times a second,
so a kill costs at most the last 0.2 s, and a slow or full disk costs the control loop nothing.
"""

import logging
from collections import deque
from collections.abc import Sequence

from ffc_base.errors import cause_of
from ffc_edge.control import snapshot
from ffc_edge.control import state as bits
from ffc_edge.control.controller import Controller
from ffc_edge.control.journal import Decision, Sample, Silence
from ffc_edge.control.snapshot_format import Snapshot
from ffc_edge.control.spec import TICK_S
from ffc_edge.control.state import Tick
from ffc_edge.control.vote import plausible
from ffc_edge.model.site import Recording
from ffc_edge.service.host import HOST, Host
from ffc_edge.service.record_folder import RecordFile, RecordFolder
from ffc_edge.service.record_format import FORMAT, Header, Line, Power, encode_line
from ffc_edge.service.uptime import Period

log = logging.getLogger("ffc")
BEFORE_TICKS = 100
# A station that stays outside the band must not crowd the real events off the disk.
_EXCURSION_TICKS = 600
_SNAPSHOT_TICKS = 10
_FLUSH_S = 0.2
_RETRY_S = 5.0
_MAX_QUEUED, _MOST_PERIODS = 100_000, 1000


class Recorder:
    def __init__(self, settings: Recording, site_name: str, shadow: bool, host: Host = HOST) -> None:
        self.records = self.errors = 0
        self._site_name, self._shadow, self._clock = site_name, shadow, host.clock
        self._folder, self._after_ticks = RecordFolder(settings, host.disk), round(settings.after_s / TICK_S)
        # A header in the queue ends the open record, and heads those that follow.
        self._queue: deque[Line] = deque()
        self._attached: list[Line] = []
        self._ticks = 0
        self._periods: deque[Period] = deque(maxlen=_MOST_PERIODS)
        # The rest belongs to the thread. A second of entries each, starting with its snapshot:
        self._seconds: deque[list[Line]] = deque(maxlen=BEFORE_TICKS // _SNAPSHOT_TICKS + 2)
        self._head: Header | None = None
        self._readings_hz: Sequence[float] = ()
        self._outside_ticks = self._left_ticks = self._protected_ticks = 0
        self._file: RecordFile | None = None
        self._unwritten: list[Line] = []
        self._ticks_left = 0
        self._retry_at = 0.0
        self._closing = host.clock.event()
        self._thread = host.clock.start("recorder", self._run)

    def attach(self, controller: Controller, model_id: str, limit_hz: float | None = None) -> None:
        """At start, and whenever the model changes."""
        about = controller.spec, controller.tuning, controller.headroom, limit_hz
        self._attached = [Header(FORMAT, self._site_name, self._shadow, model_id, *about)]
        self._queue.extend(self._attached)
        self._resume(controller)

    def _resume(self, controller: Controller) -> None:
        controller.journal = self._queue.append
        self._queue.append(snapshot.take(controller))

    def after_tick(self, controller: Controller, readings: Sequence[Power] = ()) -> None:
        if controller.journal is not None:
            self._queue.extend(readings)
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

    def note(self, period: Period) -> None:
        self._periods.append(period)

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
        while self._periods:
            try:
                self._folder.note(self._periods.popleft())
            except OSError as error:
                log.error("recorder: %s: %s; control goes on", self._folder.path, cause_of(error))
                self.errors += 1

    def _take(self, line: Line) -> None:
        if isinstance(line, Header):
            self._end_record()
            self._seconds.clear()
            self._head = line
        elif isinstance(line, Snapshot):
            self._flush()
            if self._file and self._file.size > self._folder.part_bytes:
                self._end_record()
                self._seconds.clear()
            self._seconds.append([line])
        elif self._head:
            self._seconds[-1].append(line)
            if self._file:
                self._unwritten.append(line)
            if isinstance(line, Sample):
                self._readings_hz = line.frequencies_hz
            elif isinstance(line, Decision | Silence):
                self._follow(self._head, line.tick)

    def _follow(self, header: Header, tick: Tick) -> None:
        nominal_hz, arm_hz = header.controller.nominal_hz, header.controller.arm_hz
        is_outside = any([abs(nominal_hz - own) > arm_hz for own in plausible(self._readings_hz, nominal_hz)])
        self._readings_hz, self._outside_ticks = (), self._outside_ticks + 1 if is_outside else 0
        # With one station long outside, the vote can still leave the band.
        has_left = not tick.state & bits.BLIND and abs(nominal_hz - tick.frequency_hz) > arm_hz
        self._left_ticks = self._left_ticks + 1 if has_left else 0
        is_new = 0 < self._outside_ticks <= _EXCURSION_TICKS or 0 < self._left_ticks <= _EXCURSION_TICKS
        self._protected_ticks = self._protected_ticks + 1 if tick.state & bits.PROTECTING else 0
        is_new |= 0 < self._protected_ticks <= _EXCURSION_TICKS
        self._ticks_left = self._after_ticks if tick.state & bits.ACTIVE or is_new else max(0, self._ticks_left - 1)
        if not self._ticks_left:
            self._end_record()
        elif self._file is None and self._clock.now_s() >= self._retry_at:
            self._begin_record(header, tick)

    def _begin_record(self, header: Header, tick: Tick) -> None:
        try:
            self._file = self._folder.new_file(tick.time_us)
        except OSError as error:
            self._fail(error)
            return
        entries = (entry for second in self._seconds for entry in second[1:])
        self._unwritten = [header, self._seconds[0][0], *entries]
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
