"""The controller's answer to one tick, and the bits of its state word."""

from typing import NamedTuple

ACTIVE = 1 << 0
HOLDING = 1 << 1
RELEASING = 1 << 2
SILENT = 1 << 3
BAD_DATA = 1 << 4
DEGRADED = 1 << 5
LIMITED = 1 << 6
SHADOW = 1 << 7
STOPPING = 1 << 8
ACTOR_FAULT = 1 << 9
UNSYNCHRONISED = 1 << 10
LOSSY = 1 << 11
FLOOR = 1 << 12
CEILING = 1 << 13
SHORT_CIRCUIT = 1 << 14
SWING = 1 << 15
SPLIT = 1 << 16
PROTECTING = SHORT_CIRCUIT | SWING | SPLIT
# With either of these, a tick's frequency is only the last that was known.
BLIND = SILENT | BAD_DATA

NAMES = (
    *("active", "holding", "releasing", "silent", "bad_data", "degraded"),
    *("limited", "shadow", "stopping", "actor_fault", "unsynchronised", "lossy"),
    *("floor", "ceiling", "short_circuit", "swing", "split"),
)


class Tick(NamedTuple):
    time_us: int
    frequency_hz: float
    rocof_hz_s: float
    setpoints_mw: list[float]
    state: int


def describe(state: int) -> str:
    return "+".join(name for bit, name in enumerate(NAMES) if state >> bit & 1) or "idle"
