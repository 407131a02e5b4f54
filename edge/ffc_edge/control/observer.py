"""What the controller knows of the grid at a tick, and how far that can be trusted."""

from collections.abc import Sequence
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from ffc_edge.control import state as bits
from ffc_edge.control.frozen import FrozenWatch
from ffc_edge.control.history import History
from ffc_edge.control.spec import Spec, Tuning
from ffc_edge.control.timeline import Instant
from ffc_edge.control.vote import Vote, plausible, take_vote

_STALE_US = 60_000


class Quality(Enum):
    GOOD = auto()
    WARMING_UP = auto()
    STALE = auto()


class Health(StrEnum):
    OK = "ok"
    ABSENT = "absent"
    IMPLAUSIBLE = "implausible"
    FROZEN = "frozen"
    DISAGREES = "disagrees"


class View(NamedTuple):
    instant: Instant
    quality: Quality
    voters: int
    deviations_hz: list[float]  # newest first
    station_inputs: list[float] | None  # only for an actor that sees each station
    flags: int


class Observer:
    def __init__(self, spec: Spec, tuning: Tuning) -> None:
        self._spec, self._disagree_hz = spec, tuning.disagree_hz
        self.vote = Vote(deviation_hz=0.0, spread_hz=0.0, voters=0)  # the last that had a voter
        self.history = History(spec)
        self.frozen = FrozenWatch(spec, tuning)

    def add(self, instant: Instant, readings_hz: Sequence[float]) -> None:
        moving_hz = self.frozen.without_frozen(readings_hz)
        if vote := take_vote(moving_hz, self._spec.nominal_hz):
            self.history.add(instant.own_us, vote.deviation_hz, vote.deviation_hz - self.vote.deviation_hz, moving_hz)
            self.vote = vote
        if instant.is_tick:
            self.frozen.watch(readings_hz, self.vote)

    def view(self, instant: Instant) -> View:
        quality = self._quality(instant.own_us)
        stations = self.history.station_inputs() if self._spec.observation == "stations" else None
        flags = self._flags(instant.own_us, quality)
        return View(instant, quality, self.vote.voters, list(self.history.deviations_hz), stations, flags)

    def _quality(self, own_us: int) -> Quality:
        if own_us - self.history.voted_us > _STALE_US:
            return Quality.STALE
        return Quality.WARMING_UP if own_us < self.history.warm_from_us else Quality.GOOD

    def _flags(self, own_us: int, quality: Quality) -> int:
        flags = bits.LOSSY if own_us < self.history.lossy_until_us else 0
        if quality is Quality.STALE:
            return flags | bits.BAD_DATA
        is_degraded = self.vote.voters < len(self._spec.pmu_buses) or self.vote.spread_hz > self._disagree_hz
        return flags | bits.DEGRADED if quality is Quality.GOOD and is_degraded else flags

    def health(self) -> list[Health]:
        """For people: each station at the last tick."""
        return [self._health_of(*pair) for pair in enumerate(self.frozen.readings_hz)]

    def _health_of(self, station: int, reading_hz: float) -> Health:
        nominal_hz = self._spec.nominal_hz
        if not plausible([reading_hz], nominal_hz):
            return Health.IMPLAUSIBLE if abs(reading_hz) > 0 else Health.ABSENT
        if self.frozen.looks_frozen(station):
            return Health.FROZEN
        is_apart = abs(nominal_hz - reading_hz - self.vote.deviation_hz) > self._disagree_hz
        return Health.DISAGREES if is_apart else Health.OK
