"""The thin shell round the engine: ports, the host's clock, signals and the helper threads."""

import gc
import logging
import select
import signal
import sys
import time
from typing import TYPE_CHECKING

from ffc_base.errors import InputError
from ffc_edge import systemd
from ffc_edge.bundle import Bundle
from ffc_edge.c37.frames import Command, Framer, command_of
from ffc_edge.controller import Actor
from ffc_edge.engine import Engine
from ffc_edge.guard import UNLIMITED_MW_S
from ffc_edge.handshake import Handshake
from ffc_edge.monitor import Monitor
from ffc_edge.ports import Port
from ffc_edge.recorder import Recorder
from ffc_edge.site import Site
from ffc_edge.spec import TICK_S
from ffc_edge.state import Tick

if TYPE_CHECKING:
    from ffc_edge.converter_link import ConverterLink
    from ffc_edge.slot_watcher import SlotWatcher

log = logging.getLogger("ffc")
_CHORES_S = 0.02
_POLL_S = 0.002
# With no way out for this long, the actor would only wind up; its setpoints are ramped out.
_OUTPUT_LOST_TICKS = 10


def require_lines(site: Site, bundle: Bundle) -> None:
    if not site.pmu:
        raise InputError("no PMU line: give --pmu PORT, or a [[pmu]] table in the site file")
    unreached = [converter.bus for converter in site.converters_for(bundle.spec) if not converter.sunspec]
    if unreached and not site.setpoints and not site.shadow:
        raise InputError(
            f"no way to command the converters at buses {unreached}: give --setpoints PORT, "
            "or [setpoints] or [converter.sunspec] in the site file, or --shadow"
        )


def _wall_us() -> int:
    return time.time_ns() // 1000


class Runtime:
    def __init__(self, bundle: Bundle, actor: Actor, site: Site, slots: "SlotWatcher | None" = None) -> None:
        require_lines(site, bundle)
        self.site, self.model_id, self._slots = site, bundle.model_id, slots
        self.engine = Engine(bundle.spec, actor, site)
        self.pmu_ports = [Port(line.port, line.baud) for line in site.pmu]
        self.output = Port(site.setpoints.port, site.setpoints.baud) if site.setpoints else None
        self.ports = [*self.pmu_ports, self.output] if self.output else self.pmu_ports
        self._handshakes = [Handshake(line, own.idcode) for line, own in zip(self.engine.lines, site.pmu)]
        self._bytes_read = [0] * len(site.pmu)
        self._openings = dict.fromkeys(self.ports, 0)
        self._requests = Framer()
        self._monitor = Monitor(self)
        self.links: dict[int, ConverterLink] = {}
        for index, converter in enumerate(site.converters_for(bundle.spec)):
            if converter.sunspec:
                from ffc_edge import converter_link  # needs pymodbus

                self.links[index] = converter_link.ConverterLink(converter.bus, converter.sunspec, site.shadow)
        self._reported = [(UNLIMITED_MW_S, UNLIMITED_MW_S)] * len(bundle.spec.converters)
        self.recorder = Recorder(site.recorder, site.name, site.shadow) if site.recorder else None
        if self.recorder:
            self.recorder.attach(self.engine.controller, self.model_id)
        self._unsent_ticks = 0
        self._stop_asked = self._finished = False

    def run(self) -> None:
        """Until SIGTERM or SIGINT, and then until the setpoints are back at zero."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "_stop_asked", True))
        if self.site.metrics:
            from ffc_edge import metrics  # http.server is 9 MB that most benches do not need

            try:
                metrics.serve(self.site.metrics, self._monitor.families)
            except InputError as error:
                log.error("%s; control goes on", error)
        # A helper thread must hand the interpreter back within a fraction of a millisecond.
        sys.setswitchinterval(0.0005)
        gc.freeze()
        log.info("ready: model %s%s", self.model_id, ", in shadow mode" if self.site.shadow else "")
        systemd.notify("READY=1")
        try:
            self._loop()
        finally:
            systemd.notify("STOPPING=1")
            for part in (*self.links.values(), self.recorder, self._slots, *self.ports):
                if part:
                    part.close()
        log.info("stopped, with the setpoints at zero")

    def _loop(self) -> None:
        ticked_at = chores_at = report_at = time.monotonic()
        silent_at = ticked_at + self.site.silence_s
        while not self._finished:
            chunks = self._wait(min(silent_at, chores_at) - time.monotonic())
            now = time.monotonic()
            if self._stop_asked and not self.engine.controller.stopping:
                self.engine.controller.stop()
            # Only a tick ends silence: a line full of garbage or of repeated stamps is as good as dead.
            if tick := self.engine.feed(chunks):
                silent_at = now + self.site.silence_s
            elif now >= silent_at:
                tick = self.engine.controller.silence(now - ticked_at, _wall_us())
                silent_at = max(silent_at + TICK_S, now + TICK_S / 2)
            if tick:
                self._send(tick, now)
                ticked_at = now
            if now >= chores_at:
                chores_at = now + (_CHORES_S if all(port.is_open for port in self.ports) else _CHORES_S / 4)
                self._tend_ports(now)
            if now >= report_at:
                report_at = now + 1
                self._monitor.log_changes()
                systemd.notify("WATCHDOG=1")

    def _wait(self, timeout_s: float) -> list[bytes]:
        descriptors = [port.descriptor for port in self.ports if port.descriptor is not None]
        if any(port.is_open and port.descriptor is None for port in self.pmu_ports):
            timeout_s = min(timeout_s, _POLL_S)
        ready = select.select(descriptors, [], [], max(timeout_s, 0))[0]
        chunks = [port.read() if port.descriptor is None or port.descriptor in ready else b"" for port in self.ports]
        if self.output and (requests := chunks.pop()):
            for frame in self._requests.feed(requests):
                self._answer(command_of(frame))
        self._bytes_read = [count + len(chunk) for count, chunk in zip(self._bytes_read, chunks)]
        return chunks

    def _answer(self, command: int | None) -> None:
        """The setpoint line obeys no "off": converters must not lose their setpoints to a stray command."""
        if self.output and (frame := self.engine.encoder.answer(command, self.model_id, _wall_us())):
            self.output.write(frame)

    def _send(self, tick: Tick, arrived_at: float) -> None:
        if self.output:
            self._unsent_ticks = 0 if self.output.write(self.engine.encode(tick)) else self._unsent_ticks + 1
            if self._unsent_ticks % _OUTPUT_LOST_TICKS == _OUTPUT_LOST_TICKS - 1:
                self.output.discard_output()
        for index, link in self.links.items():
            link.command(tick.setpoints_mw[index])
        self._monitor.count(tick, time.monotonic() - arrived_at)

        controller = self.engine.controller
        self._finished = controller.stopping and not any(tick.setpoints_mw)
        self._report_storage()
        if self.recorder:
            self.recorder.after_tick(controller)
        if self._slots and (model := self._slots.after_tick(tick, controller.calm)):
            self.engine.adopt(model.bundle.spec, model.actor)
            self.model_id = model.model_id
            if self.recorder:
                self.recorder.attach(self.engine.controller, self.model_id)

    def _report_storage(self) -> None:
        line_mw_s = 0.0 if self._unsent_ticks >= _OUTPUT_LOST_TICKS and not self.site.shadow else UNLIMITED_MW_S
        for index, before in enumerate(self._reported):
            storage = self.links[index].storage_mw_s() if index in self.links else (line_mw_s, line_mw_s)
            if storage != before:
                self._reported[index] = storage
                self.engine.controller.report_storage(index, *storage)

    def _tend_ports(self, now: float) -> None:
        for port in self.ports:
            port.maintain()
        fresh = [port for port in self.ports if port.openings != self._openings[port]]
        self._openings = {port: port.openings for port in self.ports}
        if self.output in fresh:
            self._answer(Command.SEND_CFG2)
        for port, handshake, count in zip(self.pmu_ports, self._handshakes, self._bytes_read):
            if port in fresh:
                handshake.restart()
            if port.is_open and (commands := handshake.commands(now, _wall_us(), count)):
                port.write(commands)
