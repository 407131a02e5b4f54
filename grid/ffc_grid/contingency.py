"""What happens to the grid in one run, and under which conditions."""

import zlib
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np

from ffc_base.schema import Bus, Invalid, Range
from ffc_grid.arrays import STEP_S, Floats, steps
from ffc_grid.case import Case
from ffc_grid.equipment import Units, identifiers, label, labels

# Quiet time before the first event, so that a controller's history is full.
LEAD_S = 0.5

Trip = Literal["machine", "infeed", "load", "line", "converter"]


@dataclass(frozen=True)
class Event:
    """A positive `size_mw` is generation lost. With `over_s` it comes as a ramp."""

    bus: Bus
    size_mw: Annotated[float, Range(-1e6, 1e6)] = 0.0
    at_s: Annotated[float, Range(0, 300)] = 0.0
    over_s: Annotated[float, Range(0, 300)] = 0.0
    trip: Trip | None = None
    to_bus: Bus | None = None
    # Which of the machines or infeeds at that bus.
    id: str = ""

    def __post_init__(self) -> None:
        if (self.trip == "line") != (self.to_bus is not None):
            raise Invalid("to_bus", 'goes with trip = "line", and only with it')
        if self.trip and (self.size_mw or self.over_s):
            raise Invalid("trip", "takes no size_mw or over_s; add a second event")
        if self.id and self.trip not in ("machine", "infeed"):
            raise Invalid("id", 'goes with trip = "machine" or "infeed"')

    def place_among(self, units: Units) -> int:
        return list(zip((unit.bus for unit in units), identifiers(units))).index((self.bus, self.id))

    def words(self, case: Case) -> str:
        match self.trip:
            case None:
                return f"{self.size_mw:+g} MW at bus {self.bus}" + f" over {self.over_s:g} s" * bool(self.over_s)
            case "line":
                return f"line {self.bus}-{self.to_bus} trips"
            case "load":
                return f"the load at bus {self.bus} trips"
            case "converter":
                return f"{label(self.trip, self.bus)} trips"
        units = case.machine if self.trip == "machine" else case.infeeds
        return f"{labels(self.trip, units)[self.place_among(units)]} trips"


@dataclass(frozen=True)
class Contingency:
    name: str
    events: tuple[Event, ...]
    duration_s: float
    delay_s: float
    noise_hz: float
    inertia: float = 1.0
    moment_s: float = 0.0
    seed: int = 0
    # The grid is steady this far from nominal before anything happens.
    start_hz: float = 0.0
    wander_mw: float = 0.0
    # Pairs of event time and deviation, which the frequency would follow with no event and no control.
    recorded: tuple[tuple[float, float], ...] = ()
    # With none, the case's own.
    operating_point: str = ""

    @property
    def has_background(self) -> bool:
        return bool(self.wander_mw or self.recorded)

    @property
    def sign(self) -> int:
        """Of the first event."""
        return -1 if self.events[0].size_mw < 0 else 1

    @property
    def onset(self) -> int:
        """The step at which event time starts."""
        return steps(LEAD_S + self.moment_s)

    @property
    def length(self) -> int:
        return self.onset + steps(self.duration_s) + 1

    @property
    def is_linear(self) -> bool:
        return not any(event.trip for event in self.events)

    @property
    def plain_step(self) -> Event | None:
        is_plain = len(self.events) == 1 and not (self.events[0].trip or self.events[0].over_s)
        return self.events[0] if is_plain else None

    def profile_mw(self, event: Event, length: int) -> Floats:
        """One event's disturbance during each step."""
        elapsed = np.arange(length) - self.onset - steps(event.at_s) + 1
        return np.asarray(event.size_mw * np.clip(elapsed * STEP_S / max(event.over_s, STEP_S), 0, 1))

    def events_mw(self, case: Case) -> Floats:
        disturbance = np.zeros((self.length, len(case.buses)))
        for event in self.events:
            disturbance[:, case.index[event.bus]] += self.profile_mw(event, self.length)
        return disturbance


def step_at(case: Case, bus: int, size_mw: float, **changes: Any) -> Contingency:
    """A single step on a grid at rest, under the case's own conditions, with any of them changed by keyword."""
    nominal = Contingency(
        name=f"{size_mw:+g} MW at bus {bus}",
        events=(Event(bus, size_mw),),
        duration_s=case.limits.window_s,
        delay_s=case.control.delay_s,
        noise_hz=case.pmu.noise_hz,
        moment_s=case.suite.moment_s,
        seed=bus * 1_000_003 + round(size_mw * 100) % 1_000_003,
    )
    return replace(nominal, **changes)


def named_at(case: Case, words: str) -> str:
    """A contingency's name, with its operating point where the case has several."""
    return f"{case.point}: {words}" if len(case.operating_point) > 1 else words


def contingency_of(case: Case, event: Event) -> Contingency:
    """Any one event at the case's operating point, on a grid at rest."""
    name = named_at(case, event.words(case))
    own = {"name": name, "events": (event,), "seed": zlib.crc32(name.encode()), "operating_point": case.point}
    return step_at(case, event.bus, 0.0, **own)
