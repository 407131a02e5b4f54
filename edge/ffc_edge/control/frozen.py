"""A station that repeats one reading loses its vote, until the reading moves.

That is judged only where it could mislead: outside the arming band, or far from the other stations.
"""

import math
from collections.abc import Sequence

from ffc_edge.control.spec import TICK_S, Spec, Tuning
from ffc_edge.control.vote import Vote

# Independent stations that all stand still are likelier to be right than a lone one.
_AGREEING_PATIENCE = 3


class FrozenWatch:
    def __init__(self, spec: Spec, tuning: Tuning) -> None:
        self._spec, self._disagree_hz = spec, tuning.disagree_hz
        self._patience_ticks = round(tuning.frozen_s / TICK_S)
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
        self.readings_hz = readings_hz
        self.stuck_hz = [
            reading if reading in self.stuck_hz or self._has_frozen(reading, ticks, vote) else None
            for reading, ticks in zip(readings_hz, self.still_ticks)
        ]

    def _has_frozen(self, reading_hz: float, still_ticks: int, vote: Vote) -> bool:
        if still_ticks < self._patience_ticks:
            return False
        deviation_hz = self._spec.nominal_hz - reading_hz
        if abs(deviation_hz - vote.deviation_hz) > self._disagree_hz:
            return True
        has_waited = vote.voters == 1 or still_ticks >= self._patience_ticks * _AGREEING_PATIENCE
        return has_waited and abs(deviation_hz) > self._spec.arm_hz
