"""A flight record read back, and played through a controller again."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ffc_base import schema
from ffc_base.errors import InputError
from ffc_base.files import MIB, read_bytes
from ffc_edge import snapshot
from ffc_edge.controller import Actor, Controller
from ffc_edge.spec import Headroom, Spec, Tuning
from ffc_edge.state import Tick

MAGIC = b'["header",'
_MAX_RECORD_BYTES = 64 * MIB
# For each kind of entry, the types of what follows its name.
_SHAPES: dict[str, tuple[type, ...]] = {
    "snapshot": (dict,),
    "sample": (int, list, bool),
    "decide": (list,),
    "silence": (float, int, list),
    "storage": (int, float, float),
    "stop": (),
}


@dataclass(frozen=True)
class Header:
    format: int
    site: str
    shadow: bool
    model_id: str
    controller: Spec
    faults: Tuning
    headroom: tuple[Headroom, ...]


@dataclass(frozen=True)
class Record:
    source: str
    header: Header
    entries: list[list[Any]]

    @property
    def ticks(self) -> list[Tick]:
        return [Tick(*entry[-1]) for entry in self.entries if entry[0] in ("decide", "silence")]


def _check(entry: Any, spec: Spec) -> None:
    if not all(isinstance(value, kind) for value, kind in zip(entry[1:], _SHAPES[entry[0]], strict=True)):
        raise ValueError
    numbers, stamp, expected = [], 0, 0
    if entry[0] == "sample":
        numbers, stamp, expected = entry[2], entry[1], len(spec.pmu_buses)
    elif entry[0] in ("decide", "silence"):
        tick = Tick(*entry[-1])
        numbers = [tick.frequency_hz, tick.rocof_hz_s, tick.state & 0xFFFF, *tick.setpoints_mw]
        stamp, expected = tick.time_us, 3 + len(spec.converters)
    if len(numbers) != expected or not 0 <= stamp < 2**53 or not all(isinstance(n, int | float) for n in numbers):
        raise ValueError


def read_record(path: Path) -> Record:
    """A last line that a kill or a full disk cut short is left out."""
    lines = read_bytes(path, _MAX_RECORD_BYTES).split(b"\n")[:-1]
    if not lines or not lines[0].startswith(MAGIC):
        raise InputError(f"{path}: not a flight record")
    place = f"{path}: line 1"
    header = schema.load(Header, schema.parse_json(lines[0].rstrip()[len(MAGIC) : -1], place), place)
    entries = []
    for number, line in enumerate(lines[1:], 2):
        try:
            entries.append(json.loads(line))
            _check(entries[-1], header.controller)
        except (ValueError, TypeError, LookupError, RecursionError):
            raise InputError(f"{path}: line {number}: damaged") from None
    record = Record(str(path), header, entries)
    if not record.ticks:
        raise InputError(f"{path}: ends before its first tick")
    return record


def replay_record(record: Record, spec: Spec, actor: Actor) -> list[Tick]:
    header = record.header
    if not spec.is_wired_like(header.controller):
        raise InputError(f"{record.source}: was recorded with other PMUs or converters than this bundle has")
    controller, ticks = Controller(spec, actor, header.faults, header.headroom), []
    for number, (kind, *values) in enumerate(record.entries, 2):
        try:
            if kind == "snapshot":
                snapshot.restore(controller, values[0])
            elif kind == "sample":
                controller.observe(*values)
            elif kind == "storage":
                controller.report_storage(*values)
            elif kind == "stop":
                controller.stop()
            elif tick := controller.decide() if kind == "decide" else controller.silence(*values[:2]):
                ticks.append(tick)
        except (ValueError, TypeError, LookupError, ArithmeticError):
            raise InputError(f"{record.source}: line {number}: damaged, or its snapshot is") from None
    return ticks
