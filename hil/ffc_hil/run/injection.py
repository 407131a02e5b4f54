"""An open-loop test: a frequency that is played whatever the converters do, and the band that their power must keep."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ffc_base.schema import Bus, Invalid, Range
from ffc_grid.arrays import STEP_S, Floats, steps
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency

LONGEST_S = 600
Moment = Annotated[float, Range(0, LONGEST_S)]
Power = Annotated[float, Range(-1e6, 1e6)]


@dataclass(frozen=True)
class Band:
    """For all converters together, or for the one at `bus`. With an `end_` value, that side runs straight to it."""

    to_s: Moment
    from_s: Moment = 0.0
    min_mw: Power | None = None
    max_mw: Power | None = None
    end_min_mw: Power | None = None
    end_max_mw: Power | None = None
    bus: Bus | None = None

    def __post_init__(self) -> None:
        if self.to_s < self.from_s:
            raise Invalid("to_s", "is before from_s")
        for side, start, end in (("min", self.min_mw, self.end_min_mw), ("max", self.max_mw, self.end_max_mw)):
            if start is None and end is not None:
                raise Invalid(f"end_{side}_mw", f"needs {side}_mw")
        if self.min_mw is None and self.max_mw is None:
            raise Invalid("", "give min_mw, max_mw or both")
        if np.greater(*self.edges_mw()).any():
            raise Invalid("min_mw", "is above max_mw; absorbing is negative")

    def steps(self, onset: int) -> slice:
        return slice(onset + steps(self.from_s), onset + steps(self.to_s) + 1)

    def edges_mw(self) -> tuple[Floats, Floats]:
        """The least and the most at each of its steps."""
        count = steps(self.to_s) - steps(self.from_s) + 1

        def edge(start: float | None, end: float | None, open_mw: float) -> Floats:
            return (
                np.full(count, open_mw) if start is None else np.linspace(start, start if end is None else end, count)
            )

        return edge(self.min_mw, self.end_min_mw, -np.inf), edge(self.max_mw, self.end_max_mw, np.inf)

    def power_mw(self, case: Case, setpoints_mw: Floats) -> Floats:
        chosen = [self.bus in (None, converter.bus) for converter in case.converter]
        return np.asarray(setpoints_mw[:, chosen].sum(axis=1))


@dataclass(frozen=True)
class Injection:
    # The frequency less nominal runs straight from each of these to the next.
    times_s: tuple[float, ...]
    offsets_hz: tuple[float, ...]
    bands: tuple[Band, ...]

    def profile_hz(self, contingency: Contingency) -> Floats:
        times_s = (np.arange(contingency.length) - contingency.onset) * STEP_S
        return np.asarray(np.interp(times_s, self.times_s, self.offsets_hz))


class InjectedGrid:
    """In place of a plant. Every PMU reads the same."""

    def __init__(self, case: Case, contingency: Contingency, injection: Injection) -> None:
        self._pmus, self._units, self._step = len(case.pmu.buses), len(case.units), 0
        self._offsets_hz = injection.profile_hz(contingency)
        self._angles = (2 * np.pi * STEP_S * self._offsets_hz.cumsum() + np.pi) % (2 * np.pi) - np.pi

    def measure(self) -> tuple[Floats, Floats, Floats]:
        each = np.ones(self._pmus)
        return each * self._offsets_hz[self._step], each, each * self._angles[self._step]

    def step(self, setpoints_mw: Floats) -> Floats:
        self._step += 1
        return np.full(self._units, self._offsets_hz[self._step - 1])

    def at_the_loads(self) -> None:
        return None
