"""A flight record as CSV, and as COMTRADE (IEEE C37.111-1999, ASCII)."""

import math
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from ffc_base.errors import InputError
from ffc_base.files import write_atomic
from ffc_edge.control import state as bits
from ffc_edge.control.journal import Decision, Sample, Silence
from ffc_edge.control.snapshot_format import Snapshot
from ffc_edge.tools.record import Record

# 99999 marks missing data, and 99998 is the largest value.
_MISSING, _LARGEST = 99999, 99998
_MAX_STEP_US = 400_000


def format_stamp(time_us: int) -> str:
    return f"{time_us // 1_000_000}.{time_us % 1_000_000:06d}"


class _Row(NamedTuple):
    time_us: int
    values: list[float]  # each station's frequency, then each setpoint
    state: int


def _table(record: Record) -> tuple[list[str], list[_Row]]:
    """A row for each sample and each silent tick. Setpoints stand until the next tick."""
    spec, stations = record.header.controller, len(record.header.controller.pmu_buses)
    names = [f"frequency_bus{bus}_hz" for bus in spec.pmu_buses]
    names += [f"setpoint_bus{bus}_mw" for bus in spec.converter_buses]
    setpoints, state = [math.nan] * len(spec.converters), 0
    if isinstance(record.start, Snapshot):
        sign = 1 if record.start.direction == "inject" else -1
        setpoints = [sign * converter.size_mw + 0.0 for converter in record.start.converters]
    rows: list[_Row] = []
    since_tick = 0
    for entry in record.entries:
        if isinstance(entry, Sample):
            rows.append(_Row(entry.time_us, [*entry.frequencies_hz, *setpoints], state))
        elif isinstance(entry, Decision | Silence):
            time_us, setpoints, state = entry.tick.time_us, entry.tick.setpoints_mw, entry.tick.state
            if isinstance(entry, Silence):
                rows.append(_Row(time_us, [math.nan] * stations + setpoints, state))
            answered = next((n for n in range(since_tick, len(rows)) if rows[n].time_us == time_us), len(rows))
            rows[answered:] = [_Row(row.time_us, row.values[:stations] + setpoints, state) for row in rows[answered:]]
            since_tick = len(rows)
    return names, rows


def write_csv(record: Record, path: Path) -> None:
    names, rows = _table(record)
    lines = [",".join(["timestamp", *names, "state"])]
    for time_us, values, state in rows:
        cells = [f"{value:.6f}" if math.isfinite(value) else "" for value in values]
        lines.append(",".join([format_stamp(time_us), *cells, bits.describe(state)]))
    write_atomic(path, "\n".join(lines) + "\n")


def comtrade_data_path(path: Path) -> Path:
    if path.suffix.lower() != ".cfg":
        raise InputError(f"{path}: a COMTRADE file's name must end in .cfg")
    return path.with_suffix(".DAT" if path.suffix.isupper() else ".dat")


def write_comtrade(record: Record, path: Path) -> None:
    """Writes `path` and the .dat beside it."""
    names, rows = _table(record)
    spec = record.header.controller
    # 0.2 mHz a count reaches 20 Hz either side of nominal, which takes in a dead station's 65.536 Hz.
    scales = [(2e-4, float(spec.nominal_hz), "Hz")] * len(spec.pmu_buses)
    scales += [(converter.limit_mw / 90_000, 0.0, "MW") for converter in spec.converters]
    data, elapsed_us, trigger_us = [], 0, None
    for number, (time_us, values, state) in enumerate(rows, 1):
        # COMTRADE time only moves on, so a jump of the PMU's clock counts as one millisecond.
        step_us = time_us - rows[max(number - 2, 0)].time_us
        elapsed_us += step_us if 0 <= step_us <= _MAX_STEP_US else 1000
        if trigger_us is None and state & bits.ACTIVE:
            trigger_us = elapsed_us
        counts = [(value - offset) / scale for value, (scale, offset, _) in zip(values, scales)]
        analogs = [round(count) if abs(count) <= _LARGEST else _MISSING for count in counts]
        digitals = [state >> bit & 1 for bit in range(len(bits.NAMES))]
        data.append(",".join(map(str, [number, elapsed_us, *analogs, *digitals])))
    start = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=rows[0].time_us)
    config = [
        f"{re.sub(r'[^A-Za-z0-9 _.]', '_', record.header.site)[:64]},ffc-edge,1999",
        f"{len(names) + len(bits.NAMES)},{len(names)}A,{len(bits.NAMES)}D",
        *(
            f"{n},{name},,,{unit},{scale:.12g},{offset:g},0,-{_LARGEST},{_LARGEST},1,1,P"
            for n, (name, (scale, offset, unit)) in enumerate(zip(names, scales), 1)
        ),
        *(f"{n},{name},,,0" for n, name in enumerate(bits.NAMES, 1)),
        *(str(spec.nominal_hz), "0", f"0,{len(rows)}"),
        *(f"{start + timedelta(microseconds=us):%d/%m/%Y,%H:%M:%S.%f}" for us in (0, trigger_us or 0)),
        *("ASCII", "1"),
    ]
    write_atomic(comtrade_data_path(path), "\r\n".join(data) + "\r\n")
    write_atomic(path, "\r\n".join(config) + "\r\n")
