"""A station that repeats one reading loses its vote, until the reading moves.

That is judged only where it could mislead: outside the arming band, or far from the other stations.
A coarse station, which counts in steps such as 10 mHz, stands still in good health, and gets longer.
"""

import math
from collections.abc import Sequence

from ffc_edge.control.spec import TICK_S, Spec, Tuning
from ffc_edge.control.vote import Vote

# Independent stations that all stand still are likelier to be right than a lone one.
_AGREEING_PATIENCE = 3
# A station is coarse if the smallest step that it has made from tick to tick lies in this range.
_COARSE_HZ = 0.004, 0.025
# Where standing still misleads nobody yet, it is reported after this many times the patience.
_REPORTING_PATIENCE = 10


class FrozenWatch:
    def __init__(self, spec: Spec, tuning: Tuning) -> None:
        self._spec, self._disagree_hz = spec, tuning.disagree_hz
        self._patience_ticks = round(tuning.frozen_s / TICK_S)
        self._coarse_ticks = round(tuning.frozen_coarse_s / TICK_S)
        self.steps_hz: Sequence[float | None] = [None] * len(spec.pmu_buses)  # the smallest so far
        self.readings_hz: Sequence[float] = [math.nan] * len(spec.pmu_buses)  # at the last tick
        self.still_ticks = [0] * len(spec.pmu_buses)
        self.stuck_hz: Sequence[float | None] = [None] * len(spec.pmu_buses)

    def without_frozen(self, readings_hz: Sequence[float]) -> list[float]:
        return [math.nan if reading == stuck else reading for reading, stuck in zip(readings_hz, self.stuck_hz)]

    def watch(self, readings_hz: Sequence[float], vote: Vote) -> None:
        """Once a tick."""
        self.still_ticks = [
            ticks + 1 if reading == before else 0
            for ticks, reading, before in zip(self.still_ticks, readings_hz, self.readings_hz)
        ]
        self.steps_hz = list(map(_smaller_step, self.steps_hz, readings_hz, self.readings_hz))
        self.readings_hz = readings_hz
        self.stuck_hz = [
            reading if reading in self.stuck_hz or self._has_frozen(station, vote) else None
            for station, reading in enumerate(readings_hz)
        ]

    def looks_frozen(self, station: int) -> bool:
        """For people. It includes a station that stands still near nominal, and keeps its vote."""
        patience_ticks = max(self._patience_ticks, self._grace_ticks(station))
        return self.stuck_hz[station] is not None or self.still_ticks[station] >= _REPORTING_PATIENCE * patience_ticks

    def _grace_ticks(self, station: int) -> int:
        step_hz = self.steps_hz[station]
        return self._coarse_ticks if step_hz is not None and _COARSE_HZ[0] <= step_hz <= _COARSE_HZ[1] else 0

    def _has_frozen(self, station: int, vote: Vote) -> bool:
        still_ticks = self.still_ticks[station]
        if still_ticks < self._patience_ticks:
            return False
        deviation_hz = self._spec.nominal_hz - self.readings_hz[station]
        if abs(deviation_hz - vote.deviation_hz) > self._disagree_hz:
            return True
        has_waited = vote.voters == 1 or still_ticks >= self._patience_ticks * _AGREEING_PATIENCE
        return has_waited and still_ticks >= self._grace_ticks(station) and abs(deviation_hz) > self._spec.arm_hz


def _smaller_step(step_hz: float | None, reading_hz: float, before_hz: float) -> float | None:
    new_hz = abs(reading_hz - before_hz)
    return new_hz if 0 < new_hz < (step_hz or math.inf) else step_hz
