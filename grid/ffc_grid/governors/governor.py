"""What every governor's module states, and the keys that several governors share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Annotated, Generic, Literal, TypeVar

from ffc_base.schema import NonNegative, Positive, Range
from ffc_grid.diagram import POWER, Diagram, Limits, Seconds, Signal
from ffc_grid.translation import Translation

Lag = Annotated[float, Range(0.005, 100)]
Gain = Annotated[float, Range(0, 1e5)]
WIDEST_DEAD_BAND_HZ = 1.0
DeadBand = Annotated[float, Range(0, WIDEST_DEAD_BAND_HZ)]

# The plants apply the dead band and the reserve themselves, so every governor that acts has these.
DEAD_BAND_AND_RESERVE = ("dead_band_hz", "dead_band_above_hz", "reserve_up_mw", "reserve_down_mw")
RATE_LIMITS = ("open_rate_pu_s", "close_rate_pu_s")
_GOVERNOR_LAG_S = 10.0


@dataclass(frozen=True, kw_only=True)
class SharedKeys:
    droop: NonNegative = 0.05
    governor_s: Positive | None = None
    dead_band_hz: DeadBand | None = None
    dead_band_above_hz: DeadBand | None = None
    reserve_up_mw: NonNegative | None = None
    reserve_down_mw: NonNegative | None = None
    open_rate_pu_s: Positive | None = None
    close_rate_pu_s: Positive | None = None
    droop_feedback: Literal["valve", "power", "demand"] = "valve"
    transducer_s: Seconds = 0.0
    engine_delay_s: Annotated[float, Range(0, 10)] = 0.0

    @property
    def valve_s(self) -> float:
        return self.governor_s or _GOVERNOR_LAG_S

    @property
    def valve_rates(self) -> Limits:
        return -(self.close_rate_pu_s or math.inf), self.open_rate_pu_s or math.inf

    @property
    def dead_bands_hz(self) -> tuple[float, float]:
        """Below nominal, and above it."""
        below_hz = self.dead_band_hz or 0.0
        return below_hz, below_hz if self.dead_band_above_hz is None else self.dead_band_above_hz

    def droop_signal(self, diagram: Diagram, valve: Signal) -> Signal:
        """What an integrating governor takes from its speed error, so that it shares load with the others."""
        return self.droop * (diagram.lag(POWER, self.transducer_s) if self.droop_feedback == "power" else valve)


@dataclass(frozen=True)
class Start:
    """Where a turbine stands when a run begins, per unit on its machine's rating."""

    power: float
    travel: Limits  # how far its valve can close, as a negative number, and open


K = TypeVar("K", bound=SharedKeys)


@dataclass(frozen=True)
class Governor(Generic[K]):
    name: str
    # A dataclass of its own keys, each with a default. They become keys of [[machine]].
    keys: type[K]
    # Draws it, and returns the valve and the mechanical power. The valve is a state, and the power must follow from
    # states alone.
    draw: Callable[[K, Diagram, Start], tuple[Signal, Signal]]
    needs: tuple[str, ...] = ()
    shares: tuple[str, ...] = ("governor_s", *DEAD_BAND_AND_RESERVE)
    records: Mapping[str, Translation] = field(default_factory=dict)
    # The fall in speed for each per unit of power once it has settled. At 0 it is isochronous.
    lasting_droop: Callable[[K], float] = lambda keys: keys.droop
    can_be_isochronous: bool = False
    # Raises `Invalid` for keys that do not go together.
    check: Callable[[K], None] = lambda keys: None

    @cached_property
    def takes(self) -> set[str]:
        own = {key.name for key in fields(self.keys)} - {key.name for key in fields(SharedKeys)}
        return {"droop", *own, *self.shares}
