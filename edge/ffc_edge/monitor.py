"""What a running edge tells people: log lines when something changes, and metrics."""

import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ffc_edge import state as bits
from ffc_edge.state import Tick

if TYPE_CHECKING:
    from ffc_edge.metrics import Family
    from ffc_edge.runtime import Runtime

log = logging.getLogger("ffc")
_TROUBLE = bits.SILENT | bits.BAD_DATA | bits.DEGRADED | bits.LIMITED | bits.ACTOR_FAULT | bits.LOSSY


class Monitor:
    def __init__(self, runtime: "Runtime") -> None:
        self._runtime = runtime
        self._tick: Tick | None = None
        self._ticks = self._activations = 0
        self._busy_s = self._longest_s = self._peak_mw = 0.0
        self._said: dict[str, str] = {}
        self._states = 0

    def count(self, tick: Tick, busy_s: float) -> None:
        self._tick, self._ticks, self._states = tick, self._ticks + 1, self._states | tick.state
        self._busy_s, self._longest_s = self._busy_s + busy_s, max(self._longest_s, busy_s)
        total_mw = sum(tick.setpoints_mw)
        if total_mw and not self._peak_mw:
            self._activations += 1
            shadow = " (shadow: not commanded)" if self._runtime.site.shadow else ""
            log.info("activation at %.3f Hz, PMU time %.2f%s", tick.frequency_hz, tick.time_us / 1e6, shadow)
        elif self._peak_mw and not tick.state & bits.ACTIVE:
            log.info("activation over; it peaked at %.4g MW", self._peak_mw)
        self._peak_mw = max(self._peak_mw, total_mw, key=abs) if tick.state & bits.ACTIVE else 0.0

    def _say(self, subject: str, condition: str, is_trouble: bool) -> None:
        if self._said.get(subject) != condition:
            self._said[subject] = condition
            log.log(logging.WARNING if is_trouble else logging.INFO, "%s: %s", subject, condition)

    def log_changes(self) -> None:
        """Called once a second, which keeps a flapping fault from flooding the journal."""
        runtime = self._runtime
        for port in runtime.ports:
            if port.is_open or port.error:
                self._say(port.name, "open" if port.is_open else f"{port.error}; retrying", not port.is_open)
        for port, line in zip(runtime.pmu_ports, runtime.engine.lines):
            if line.layout:
                problems = line.layout.problems or ["no station of the bundle is on it"] * (not line.layout.is_useful)
                self._say(f"{port.name} stream", "; ".join(problems) or "understood", bool(problems))
        if self._tick is None:
            return
        trouble, self._states = self._states & _TROUBLE, self._tick.state
        self._say("controller", bits.describe(trouble) if trouble else "healthy", bool(trouble))
        if not trouble & bits.SILENT:
            controller = runtime.engine.controller
            for bus, verdict in zip(controller.spec.pmu_buses, controller.observer.verdicts()):
                self._say(f"PMU at bus {bus}", verdict, verdict != "ok")

    def families(self) -> Iterator["Family"]:
        runtime, tick = self._runtime, self._tick
        controller, recorder = runtime.engine.controller, runtime.recorder
        buses, lines = controller.spec.converter_buses, list(zip(runtime.pmu_ports, runtime.engine.lines))
        about: dict[str, object] = {"site": runtime.site.name, "model_id": runtime.model_id}
        yield "info", "The site and the model in use.", [(about, 1)]
        for name, description, value in (
            ("shadow", "1 if nothing is commanded.", runtime.site.shadow),
            ("ticks_total", "Ticks answered.", self._ticks),
            ("skipped_ticks_total", "Ticks passed over in a backlog.", controller.skipped_ticks),
            (
                "dropped_samples_total",
                "Samples with a repeated or wild time stamp.",
                controller.timeline.dropped,
            ),
            ("activations_total", "Times the setpoints left zero.", self._activations),
            ("tick_seconds_total", "Time from bytes in to setpoints out.", self._busy_s),
            ("longest_tick_seconds", "The longest such time since start.", self._longest_s),
            ("records_total", "Flight records begun.", recorder.records if recorder else 0),
            ("recorder_errors_total", "Failed writes of the recorder.", recorder.errors if recorder else 0),
        ):
            yield name, description, [({}, value)]
        yield "port_open", "1 if the port is open.", [({"port": p.name}, p.is_open) for p in runtime.ports]
        yield (
            "unsent_frames_total",
            "Frames dropped at a blocked port.",
            [({"port": p.name}, p.dropped_frames) for p in runtime.ports],
        )
        yield (
            "frames_total",
            "Data frames understood.",
            [({"port": p.name}, line.frames) for p, line in lines],
        )
        skipped: list[tuple[dict[str, object], float]] = [
            ({"port": p.name}, line.reader.framer.skipped_bytes) for p, line in lines
        ]
        yield "skipped_bytes_total", "Bytes outside any good frame.", skipped
        spent = zip(buses, controller.guard.channels)
        yield (
            "spent_mwh",
            "Net energy against the budget.",
            [({"bus": b}, c.spent_mw_s / 3600) for b, c in spent],
        )
        links = list(runtime.links.values())
        yield "converter_online", "1 if it answers on Modbus.", [({"bus": k.bus}, k.online) for k in links]
        yield (
            "converter_errors_total",
            "Failed Modbus exchanges.",
            [({"bus": k.bus}, k.errors) for k in links],
        )
        yield "state_of_charge", "From 0 to 1.", [({"bus": k.bus}, c.share) for k in links if (c := k.charge)]
        if tick:
            verdicts = zip(controller.spec.pmu_buses, controller.observer.verdicts())
            heard = not tick.state & bits.SILENT
            yield (
                "pmu_ok",
                "1 if the station is trusted.",
                [({"bus": b}, heard and v == "ok") for b, v in verdicts],
            )
            yield "frequency_hz", "The consensus frequency.", [({}, tick.frequency_hz)]
            yield (
                "setpoint_mw",
                "The setpoint change.",
                [({"bus": b}, mw) for b, mw in zip(buses, tick.setpoints_mw)],
            )
            yield (
                "state",
                "The state word.",
                [({"flag": n}, tick.state >> bit & 1) for bit, n in enumerate(bits.NAMES)],
            )
