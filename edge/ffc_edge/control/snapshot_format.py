"""The keys of a snapshot. They are a stored format, written down in docs/records.md."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class RivalClock:
    stamp_us: int
    frames: int


@dataclass(frozen=True)
class ClockState:
    stamp_us: int
    offset_us: int
    next_tick_us: int | None
    broken: bool
    rival: RivalClock | None
    tick_stamp_us: int | None
    tick_own_us: int | None
    # From format 3 of a record on.
    lead_us: int = 0
    answered_tick: int | None = None


@dataclass(frozen=True)
class VoteState:
    own_us: int
    gap_us: int | None
    deviation_hz: float
    spread_hz: float
    voters: int


@dataclass(frozen=True)
class HistoryState:
    deviations_hz: tuple[float, ...]
    next_point_us: int
    warm_from_us: int
    lossy_until_us: int


@dataclass(frozen=True)
class StationState:
    reading_hz: float | None
    still_ticks: int
    frozen_at_hz: float | None
    step_hz: float | None
    deviations_hz: tuple[float, ...]
    last_hz: float | None = None


@dataclass(frozen=True)
class ConverterState:
    size_mw: float
    past_sizes_mw: tuple[float, ...]
    spent_mw_s: float
    most_mw_s: float
    least_mw_s: float
    room_mw: tuple[float, ...] = ()


@dataclass(frozen=True)
class BlockState:
    direction: Literal["inject", "absorb"]
    left_us: int
    cut: bool
    ready: bool


@dataclass(frozen=True)
class DoubtState:
    station: int
    sure_hz: float | None
    sure_us: int
    followed_hz: float | None
    followed_us: int
    struck_until_us: int | None
    steps_on_the_line: int


@dataclass(frozen=True)
class ShortCircuitState:
    own_us: int
    seen: bool
    doubts: tuple[DoubtState, ...]


@dataclass(frozen=True)
class PeakState:
    deviation_hz: float
    own_us: int
    pushed: bool


@dataclass(frozen=True)
class SwingState:
    rising: bool
    furthest: PeakState
    peaks: tuple[PeakState, ...]
    next_point_us: int
    middles_hz: tuple[float, ...]


@dataclass(frozen=True)
class Snapshot:
    mode: Literal["idle", "armed", "waiting", "stopped", "supporting", "holding", "releasing", "stopping"]
    direction: Literal["inject", "absorb"]
    blind_s: float
    clock: ClockState
    vote: VoteState
    history: HistoryState
    stations: tuple[StationState, ...]
    converters: tuple[ConverterState, ...]
    block: BlockState | None = None
    # From format 3 of a record on.
    short_circuit: ShortCircuitState | None = None
    swing: SwingState | None = None
    barred: tuple[int, ...] = ()
    inject_opening: float = 0.0
    absorb_opening: float = 0.0
