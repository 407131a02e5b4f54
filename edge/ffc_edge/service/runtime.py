"""The control loop: wait for bytes, answer each tick, and do the chores in between. It never waits for a helper."""

import logging

from ffc_base.errors import InputError
from ffc_edge.control import state as bits
from ffc_edge.control.budget import NOTHING, UNLIMITED
from ffc_edge.control.spec import TICK_S
from ffc_edge.control.state import Tick
from ffc_edge.service.families import families
from ffc_edge.service.host import Host
from ffc_edge.service.monitor import Monitor
from ffc_edge.service.parts import Parts
from ffc_edge.slots.watcher import SlotWatcher

log = logging.getLogger("ffc")
_CHORES_S = 0.02
_REPORT_S = 1.0


class Runtime:
    def __init__(self, parts: Parts, host: Host, slots: SlotWatcher | None = None) -> None:
        self._parts, self._host, self._slots = parts, host, slots
        self._monitor = Monitor(parts)
        self._reported = [UNLIMITED] * len(parts.engine.controller.spec.converters)
        self._stop_asked = self._is_stopping = self._is_finished = False

    def run(self) -> None:
        """Until it is asked to stop, and then until the setpoints are back at zero."""
        host, parts = self._host, self._parts
        host.on_stop(self._ask_to_stop)
        self._serve_metrics()
        host.favour_the_loop()
        log.info("ready: model %s%s", parts.engine.model_id, ", in shadow mode" if parts.site.shadow else "")
        host.notify("READY=1")
        try:
            self._loop()
        finally:
            host.notify("STOPPING=1")
            parts.close()
            if self._slots:
                self._slots.close()
        log.info("stopped, with the setpoints at zero")

    def _ask_to_stop(self) -> None:
        self._stop_asked = True

    def _serve_metrics(self) -> None:
        if self._parts.site.metrics:
            from ffc_edge.service import metrics  # http.server is 9 MB that most benches do not need

            try:
                metrics.serve(self._parts.site.metrics, lambda: families(self._parts, self._monitor))
            except InputError as error:
                log.error("%s; control goes on", error)

    def _loop(self) -> None:
        clock, engine, lines = self._host.clock, self._parts.engine, self._parts.lines
        silence_s = self._parts.site.silence_s
        ticked_at = chores_at = report_at = clock.now_s()
        silent_at = ticked_at + silence_s
        while not self._is_finished:
            chunks = lines.wait(min(silent_at, chores_at) - clock.now_s())
            now = clock.now_s()
            if self._stop_asked and not self._is_stopping:
                self._is_stopping = True
                engine.controller.stop()
            # Only a tick ends silence: a line full of garbage or of repeated stamps is as good as dead.
            if tick := engine.feed(chunks):
                silent_at = now + silence_s
            elif now >= silent_at:
                tick = engine.controller.silence(now - ticked_at, clock.wall_us())
                silent_at = max(silent_at + TICK_S, now + TICK_S / 2)
            if tick:
                self._send(tick, now)
                self._after(tick)
                ticked_at = now
            if now >= chores_at:
                chores_at = now + (_CHORES_S if lines.are_open else _CHORES_S / 4)
                lines.tend(now)
            if now >= report_at:
                report_at = now + _REPORT_S
                self._monitor.log_changes()
                self._host.notify("WATCHDOG=1")

    def _send(self, tick: Tick, arrived_at: float) -> None:
        self._parts.lines.send(tick)
        for index, link in self._parts.links.items():
            link.command(tick.setpoints_mw[index])
        self._monitor.count(tick, self._host.clock.now_s() - arrived_at)

    def _after(self, tick: Tick) -> None:
        parts, controller = self._parts, self._parts.engine.controller
        self._is_finished = bool(tick.state & bits.STOPPING) and not any(tick.setpoints_mw)
        self._report_storage()
        if parts.recorder:
            parts.recorder.after_tick(controller)
        if self._slots and (model := self._slots.after_tick(tick, controller.is_calm)):
            parts.adopt(model.bundle, model.actor)

    def _report_storage(self) -> None:
        parts = self._parts
        on_the_line = NOTHING if parts.lines.output_is_lost and not parts.site.shadow else UNLIMITED
        for index, before in enumerate(self._reported):
            storage = parts.links[index].storage() if index in parts.links else on_the_line
            if storage != before:
                self._reported[index] = storage
                parts.engine.controller.report_storage(index, storage)
