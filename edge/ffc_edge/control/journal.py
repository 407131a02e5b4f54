"""Everything that goes into a controller, and each tick that comes out.

Fed back in order from a snapshot, a journal gives the same ticks bit for bit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ffc_edge.control.budget import Storage
from ffc_edge.control.limits import Room
from ffc_edge.control.state import Tick

# It stands in a sample for a frequency that was measured while the station's voltage was low.
LOW_VOLTAGE = -math.inf


class Sample(NamedTuple):
    """One instant's frequency for each PMU of the bundle, NaN where there is none."""

    time_us: int
    frequencies_hz: Sequence[float]
    leap: bool = False  # a leap second is near


@dataclass(frozen=True)
class Decision:
    tick: Tick


@dataclass(frozen=True)
class Silence:
    elapsed_s: float
    wall_us: int
    tick: Tick


@dataclass(frozen=True)
class StorageReport:
    converter: int
    storage: Storage


@dataclass(frozen=True)
class RoomReport:
    converter: int
    room: Room


@dataclass(frozen=True)
class HeldReport:
    converter: int
    setpoint_mw: float


@dataclass(frozen=True)
class SpentReport:
    converter: int
    spent_mw_s: float


@dataclass(frozen=True)
class LossReport:
    pass


@dataclass(frozen=True)
class Stop:
    pass


Entry = Sample | Decision | Silence | StorageReport | RoomReport | HeldReport | SpentReport | LossReport | Stop
