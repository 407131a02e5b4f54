"""One simulated site, put together."""

import hashlib
import logging
from collections import Counter, deque

from ffc_edge.tools.record import parse_record
from simulated_site.converters import SetpointLine, SunspecConverter
from simulated_site.disk import Card
from simulated_site.engineer import Engineer
from simulated_site.host import FOLDER, Computer
from simulated_site.inspector import Inspector
from simulated_site.lines import PmuLine
from simulated_site.meter import Meter
from simulated_site.scheduler import Scheduler
from simulated_site.vendors import VendorConverter


class Violation(Exception):
    def __init__(self, invariant, words):
        super().__init__(words)
        self.invariant = invariant


class Site(logging.Handler):
    """A context manager, inside which the service's log goes into the story."""

    def __init__(self, rng, layout, grid, story_lines=60):
        super().__init__()
        self.rng, self.layout, self.grid, self.scheduler = rng, layout, grid, Scheduler()
        self.story, self._digest = deque(maxlen=story_lines), hashlib.sha256()
        # How many faults now excuse the edge, by what they strike.
        self.troubles, self.expects_crashes = Counter(), False
        self.pmus = [PmuLine(self, f"pmu{n}", buses, layout.rate, layout.bunch) for n, buses in enumerate(layout.lines)]
        self.meters = [Meter(self, bus, layout) for bus in (1, 2)]
        self.converters = {
            f"modbus{meter.bus}": SunspecConverter(self, meter)
            if kind == "sunspec"
            else VendorConverter(self, meter, kind)
            for meter, kind in zip(self.meters, layout.maps)
            if layout.modbus
        }
        self.setpoint_line = None if layout.modbus else SetpointLine(self, self.meters)
        self.outputs = list(self.converters.values()) or [self.setpoint_line]
        self.cables = {cable.name: cable for cable in (*self.pmus, self.setpoint_line) if cable}
        card = Card()
        card.folders.add(FOLDER)
        card.put(FOLDER / "site.toml", layout.site_file().encode())
        self.computer, self.engineer = Computer(self, card), Engineer(self)
        self.inspector = Inspector(self)

    def __enter__(self):
        log = logging.getLogger("ffc")
        self._log_settings = log.handlers, log.level, log.propagate
        log.handlers, log.propagate = [self], False
        log.setLevel(logging.INFO)
        self.engineer.flash("x")
        self.scheduler.after(0.2, self.computer.start_service)
        return self

    def __exit__(self, *_):
        self.computer.switch_off()
        log = logging.getLogger("ffc")
        log.handlers, level, log.propagate = self._log_settings
        log.setLevel(level)

    def emit(self, record):
        self.note(f"log: {record.getMessage()}")

    def note(self, words):
        if self.scheduler.failure is None:
            self.story.append(f"{self.scheduler.now_s:10.3f} s  {words}")
            self._digest.update(self.story[-1].encode())

    def recorded_ticks(self):
        files = sorted(item for item in self.computer.card.files.items() if item[0].suffix == ".ffcrec")
        return [tick for path, content in files for tick in parse_record(bytes(content.data), path.name).ticks]

    @property
    def digest(self):
        return self._digest.hexdigest()[:16]

    def violated(self, invariant, words, cause=None):
        self.note(f"BROKEN, {invariant}: {words}")
        violation = Violation(invariant, "\n".join(self.story))
        violation.__cause__ = cause
        self.scheduler.fail(violation)

    def trouble(self, seconds, *keys, undo=None):
        """For this long, what the keys name is not the edge's fault."""

        def count(change):
            self.inspector.note_troubles()
            for key in keys:
                self.troubles[key] += change
            self.inspector.note_troubles()

        count(1)
        self.scheduler.after(seconds, count, -1)
        if undo:
            self.scheduler.after(seconds, undo)
