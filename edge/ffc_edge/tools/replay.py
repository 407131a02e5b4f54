"""Records, captures and frequency CSVs through the controller, in open loop."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from ffc_base.errors import InputError, cause_of
from ffc_base.files import MIB, read_text
from ffc_edge.control import state as bits
from ffc_edge.control.controller import Controller
from ffc_edge.control.journal import Sample
from ffc_edge.control.spec import GRID_US, TICK_S, TICK_US
from ffc_edge.control.state import Tick
from ffc_edge.model.bundle import Bundle
from ffc_edge.model.inference import load_actor
from ffc_edge.model.site import Site
from ffc_edge.service.record_format import MAGIC
from ffc_edge.tools.capture import read_capture
from ffc_edge.tools.frequency_csv import Series, parse_series
from ffc_edge.tools.record import read_record, replay_record
from ffc_edge.tools.timestamps import DateOrder
from ffc_edge.wire.c37.data import STAT_ERROR, decode_data
from ffc_edge.wire.c37.frames import Framer
from ffc_edge.wire.c37.reader import Reader
from ffc_edge.wire.pmu_line import MIN_FRAMES_PER_S, Layout, PmuLine

MAX_CSV_BYTES = 64 * MIB
MAX_TICKS = 2 * 86400 * 10
# After this much of a gap any setpoint has long been released.
_LONGEST_SILENCE_US = 30_000_000
OPEN_LOOP = "Open loop: the recorded frequency does not respond to these setpoints."


@dataclass
class Replay:
    source: str
    kind: str
    converter_buses: tuple[int, ...]
    ticks: list[Tick] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    identical: bool | None = None  # only for a record that this very model made

    def summary(self) -> dict[str, Any]:
        totals = [sum(tick.setpoints_mw) for tick in self.ticks]
        seen = [tick.frequency_hz for tick in self.ticks if not tick.state & bits.BLIND]
        spells = groupby(self.ticks, lambda tick: tick.state & bits.ACTIVE)
        return {
            **{"source": self.source, "kind": self.kind, "open_loop": True, "ticks": len(self.ticks)},
            **{"lowest_hz": min(seen, default=None), "highest_hz": max(seen, default=None)},
            "ticks_without_data": len(self.ticks) - len(seen),
            "activations": sum(any(any(tick.setpoints_mw) for tick in spell) for _, spell in spells),
            "first_activation_s": next((t.time_us / 1e6 for t, mw in zip(self.ticks, totals) if mw), None),
            "peak_mw": max(totals, key=abs, default=0.0),
            "floor_ticks": sum(bool(tick.state & bits.FLOOR) for tick in self.ticks),
            "ceiling_ticks": sum(bool(tick.state & bits.CEILING) for tick in self.ticks),
            "effort_mw_s": sum(map(abs, totals)) * TICK_S,
            **{"identical_to_record": self.identical, "notes": [OPEN_LOOP, *self.notes]},
        }


def replay(path: Path, bundle: Bundle, site: Site, column: str | None = None, order: DateOrder | None = None) -> Replay:
    spec, actor = bundle.spec, load_actor(bundle)
    try:
        with path.open("rb") as file:
            head = file.read(1 << 17)
    except OSError as error:
        raise InputError(f"{path}: {cause_of(error)}") from None
    if head.startswith(MAGIC):
        record = read_record(path)
        result = Replay(str(path), "record", spec.converter_buses, replay_record(record, spec, actor))
        if record.header.model_id == bundle.model_id:
            result.identical = result.ticks == record.ticks
        else:
            result.notes.append("Another model made this record; these are the setpoints that this one would give.")
        return result
    is_capture = bool(Framer().feed(head)) or head[:1] == b"\xaa" or path.suffix.lower() in (".bin", ".pcap", ".pcapng")
    result = Replay(str(path), "capture" if is_capture else "csv", spec.converter_buses)
    if is_capture:
        samples = _capture_samples(path, bundle, site, column, result.notes)
    else:
        series = parse_series(read_text(path, MAX_CSV_BYTES, names_matter=False), str(path), column, order)
        samples = _series_samples(series, str(path), bundle, result.notes)
        # Rounded values repeat, and one column standing in for every PMU cannot be outvoted.
        site = replace(site, faults=replace(site.faults, frozen_s=60))
    _play(Controller(spec, actor, site.faults, site.headroom_for(spec)), samples, site, result)
    if not result.ticks:
        raise InputError(f"{path}: too short to reach one 100 ms tick")
    return result


def _play(controller: Controller, samples: Iterator[Sample], site: Site, result: Replay) -> None:
    last_us, silence_us = None, round(site.silence_s * 1e6)
    for sample in samples:
        # A file has no host clock, so a gap in its stamps stands for silence.
        gap_us = min(sample.time_us - last_us, _LONGEST_SILENCE_US) if last_us is not None and result.ticks else 0
        for waited_us in range(silence_us, gap_us, TICK_US):
            result.ticks.append(controller.silence(site.silence_s if waited_us == silence_us else TICK_S))
        last_us = sample.time_us
        controller.observe(sample)
        if tick := controller.decide():
            result.ticks.append(tick)
        if len(result.ticks) > MAX_TICKS:
            raise InputError(f"{result.source}: longer than the limit of 48 hours; split it")


def _other_grid(source: str | Path, nominal_hz: int) -> InputError:
    return InputError(f"{source}: is of a {110 - nominal_hz} Hz grid, and the bundle is for {nominal_hz} Hz")


def _series_samples(series: Series, source: str, bundle: Bundle, notes: list[str]) -> Iterator[Sample]:
    spec, times_s = bundle.spec, series.times_s
    step_s = statistics.median(later - earlier for earlier, later in pairwise(times_s))
    if step_s * len(times_s) > MAX_TICKS * TICK_S:
        raise InputError(f"{source}: longer than the limit of 48 hours; split it")
    near = [
        sum(abs(f - nominal) < 3 for f in series.frequencies_hz) for nominal in (spec.nominal_hz, 110 - spec.nominal_hz)
    ]
    if near[1] > near[0]:
        raise _other_grid(source, spec.nominal_hz)
    notes.append(f"Column {series.column!r} feeds every PMU input, interpolated from one row in {step_s:g} s.")
    stamps = [round((time_s - min(0, times_s[0])) * 1e6) for time_s in times_s]
    for (start_us, start_hz), (end_us, end_hz) in pairwise(zip(stamps, series.frequencies_hz)):
        if end_us - start_us <= max(2.5 * step_s, TICK_S) * 1e6:
            slope = (end_hz - start_hz) / max(end_us - start_us, 1)
            # No line is drawn to a value that is none: it would pass through a false event.
            if not max(abs(start_hz - spec.nominal_hz), abs(end_hz - spec.nominal_hz)) < 0.1 * spec.nominal_hz:
                slope = math.nan
            for time_us in range(-(-start_us // GRID_US) * GRID_US, end_us, GRID_US):
                yield Sample(time_us, [start_hz + slope * (time_us - start_us)] * len(spec.pmu_buses))


def _capture_samples(path: Path, bundle: Bundle, site: Site, chosen: str | None, notes: list[str]) -> Iterator[Sample]:
    spec = bundle.spec
    wanted = site.stations_for(spec)
    line, known, position = PmuLine(wanted, spec.nominal_hz, site.require_sync, any_rate=True), None, None
    for config, frame in read_capture(path, Reader()):
        if config != known:
            known, position = config, None
            if all(station.nominal_hz != spec.nominal_hz for station in config.stations):
                raise _other_grid(path, spec.nominal_hz)
            if config.frames_per_s < MIN_FRAMES_PER_S:
                notes.append(f"A live edge would not act on this stream: it needs {MIN_FRAMES_PER_S} frames/s.")
            matched = sum(at is not None for at in Layout(config, wanted, spec.nominal_hz).positions)
            if chosen or matched < min(2, len(wanted)):
                names = [(str(s.idcode), s.name.lower()) for s in config.stations]
                position = next((n for n, pair in enumerate(names) if not chosen or chosen.lower() in pair), None)
                if position is None:
                    raise InputError(
                        f"{path}: no station {chosen!r} among: {', '.join(s.name for s in config.stations)}"
                    )
                notes.append(f"Station {config.stations[position].name!r} feeds every PMU input.")
        if position is None:
            yield from line.samples([(config, frame)])
        else:
            time_us, readings = decode_data(config, frame)
            frequency = math.nan if readings[position].stat & STAT_ERROR else readings[position].frequency_hz
            yield Sample(time_us, [frequency] * len(wanted))
