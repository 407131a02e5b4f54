"""The tables of a case that say how its grid is controlled, trained on and judged. docs/cases.md explains every key."""

from dataclasses import dataclass
from typing import Annotated, Literal

from ffc_base import schema
from ffc_base.fence_terms import Block, ClosingRate, Curve, Lookahead, require_curve
from ffc_base.schema import Bus, Invalid, NonNegative, Positive, Range

MAX_STARTS = 9

Offset = Annotated[float, Range(-2.5, 2.5)]
Delay = Annotated[float, Range(0.01, 1)]


@dataclass(frozen=True)
class Limits:
    frequency_hz: Annotated[float, Range(0.05, 2.5)] = 0.5
    rocof_hz_s: Positive | None = None
    rocof_window_s: Annotated[float, Range(0.01, 0.5)] = 0.06
    rocof_from_s: Annotated[float, Range(0, 1)] = 0.2
    window_s: Annotated[float, Range(2, 60)] = 10.0
    first_setpoint_s: Annotated[float, Range(0.01, 1.1)] | None = None
    ufls_delay_s: NonNegative = 0.1
    judged_at: Literal["rotors", "relays"] = "rotors"
    above_hz: Positive | None = None
    relay_window_s: Annotated[float, Range(0.02, 1)] = 0.1

    def __post_init__(self) -> None:
        if self.above_hz and self.judged_at != "relays":
            raise Invalid("above_hz", 'goes with judged_at = "relays"; at the rotors, frequency_hz holds both ways')


@dataclass(frozen=True)
class Pmus:
    buses: tuple[Bus, ...]
    frames_per_s: Annotated[int, Range(25, 120)] = 50
    noise_hz: Annotated[float, Range(0, 0.02)] = 0.001


@dataclass(frozen=True)
class Control:
    delay_s: Delay = 0.08
    arm_hz: Positive | None = None
    rise_per_s: Annotated[float, Range(0.05, 10)] = 1.5
    release_per_s: Annotated[float, Range(0.01, 10)] = 0.2

    def __post_init__(self) -> None:
        if self.release_per_s > self.rise_per_s:
            raise Invalid("release_per_s", "must not exceed rise_per_s")


@dataclass(frozen=True)
class Ranges:
    """What training draws from, and where the envelope and the proof have their corners."""

    delay_s: tuple[Annotated[float, Range(0.01, 1.2)], ...] | None = None
    inertia: tuple[Annotated[float, Range(0.1, 10)], ...] = (0.7, 1.3)
    start_within_hz: NonNegative = 0.0

    def __post_init__(self) -> None:
        for place, ends in (("delay_s", self.delay_s), ("inertia", self.inertia)):
            if ends is not None and (len(ends) != 2 or ends[0] > ends[1]):
                raise Invalid(place, "must be [least, most]")
        if not self.inertia[0] <= 1 <= self.inertia[1]:
            raise Invalid("inertia", "must include 1: its ends are factors on each machine's inertia_s")


@dataclass(frozen=True)
class Wander:
    load_mw: NonNegative = 0.0
    correlation_s: Annotated[float, Range(0.1, 3600)] = 30.0


@dataclass(frozen=True)
class DeclaredFence:
    """What is left out follows from the rest of the case."""

    floor: Curve | None = None
    ceiling: Curve | None = None
    ahead_s: Lookahead | None = None
    block: Block | None = None
    closes_per_s: ClosingRate | None = None

    def __post_init__(self) -> None:
        for place, curve in (("floor", self.floor), ("ceiling", self.ceiling)):
            if curve is not None:
                require_curve(curve, place)


@dataclass(frozen=True)
class StandardSuite:
    sizes_mw: tuple[Positive, ...] = ()
    buses: tuple[Bus, ...] = ()
    moment_s: Annotated[float, Range(0, 0.09)] = 0.0
    max_effort_ratio: Positive | None = None
    small_up_to_mw: NonNegative = 0.0
    small_effort_mw_s: NonNegative = 0.0
    starts_hz: tuple[Offset, ...] = (0.0,)
    kind: Literal["steps", "trips"] = "steps"

    def __post_init__(self) -> None:
        if not 1 <= len(self.starts_hz) <= MAX_STARTS:
            raise Invalid("starts_hz", f"has {len(self.starts_hz)} entries; from 1 to {MAX_STARTS} are supported")
        schema.require_unique(self.starts_hz, "starts_hz")
