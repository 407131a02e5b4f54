"""Station frequencies into one trusted deviation, and its recent history on the 20 ms grid.

The consensus is the median of the plausible stations; of two, it is the one nearer to nominal.
One liar can therefore never move it outside what the honest stations read.
Deviations are nominal minus measured, so lost generation is positive.
"""

from collections import deque
from collections.abc import Sequence

from ffc_edge.spec import GRID_US, HISTORY, SPAN, SPAN_S, TICK_S, Spec, Tuning
from ffc_edge.timeline import MAX_GAP_US

# 47 to 53 Hz: beyond it generators have tripped, and a reading is a dead bus or a broken PMU.
PLAUSIBLE_SHARE = 0.06
# Stamps miss round numbers by a hair under some time bases.
SLACK_US = 500
# Independent stations that all stand still are likelier to be right than a lone one.
_AGREEING_PATIENCE = 3
_LOSS_MEMORY_US = 5_000_000


class Observer:
    def __init__(self, spec: Spec, tuning: Tuning) -> None:
        count = len(spec.pmu_buses)
        self._nominal_hz, self._arm_hz, self._tuning = float(spec.nominal_hz), spec.arm_hz, tuning
        self._low_hz = spec.nominal_hz * (1 - PLAUSIBLE_SHARE)
        self._high_hz = spec.nominal_hz * (1 + PLAUSIBLE_SHARE)
        self._per_station = spec.observation == "stations"
        self.history = deque([0.0] * HISTORY, HISTORY)  # newest first
        self.station_history = deque([[0.0] * count] * (SPAN + 1), SPAN + 1)
        self.time_us = -2 * MAX_GAP_US
        self.next_point_us = self.warm_from_us = self.lossy_until_us = 0
        self.gap_us = 10**18
        self.deviation_hz = self.spread_hz = 0.0
        self.voters = 0
        self.at_last_tick: Sequence[float] = [0.0] * count
        self.still_ticks = [0] * count
        self.frozen_at: list[float] = []  # empty, or for each station the value it is stuck at, else 0

    def add(self, time_us: int, frequencies_hz: Sequence[float]) -> None:
        """`time_us` is the controller's own unbroken time."""
        low, high = self._low_hz, self._high_hz
        if self.frozen_at:
            frequencies_hz = [0.0 if f == stuck else f for f, stuck in zip(frequencies_hz, self.frozen_at)]
        votes = [f for f in frequencies_hz if low <= f <= high]
        count = len(votes)
        if not count:
            return
        votes.sort()
        nominal = self._nominal_hz
        if count == 2:
            deviation = min(nominal - votes[0], nominal - votes[1], key=abs)
        else:
            deviation = nominal - (votes[count >> 1] + votes[(count - 1) >> 1]) * 0.5
        gap_us = time_us - self.time_us
        if 1.5 * self.gap_us < gap_us:
            self.lossy_until_us = time_us + _LOSS_MEMORY_US
        self.gap_us = gap_us
        if time_us == self.next_point_us and not self._per_station:
            self.history.appendleft(deviation)
            self.next_point_us = time_us + GRID_US
        else:
            self._resample(time_us, deviation, frequencies_hz)
        self.time_us, self.deviation_hz = time_us, deviation
        self.voters, self.spread_hz = count, votes[-1] - votes[0]

    def _resample(self, time_us: int, deviation: float, frequencies_hz: Sequence[float]) -> None:
        gap_us, change = self.gap_us, deviation - self.deviation_hz
        if gap_us > MAX_GAP_US:
            # Too long to bridge: start from a flat history, and wait until it spans 60 ms.
            self.next_point_us = ((time_us + SLACK_US) // GRID_US - HISTORY + 1) * GRID_US
            self.warm_from_us, change = time_us + SPAN * GRID_US - SLACK_US, 0.0
        while self.next_point_us <= time_us + SLACK_US:
            point = deviation - change * max(0, time_us - self.next_point_us) / gap_us
            self.history.appendleft(point)
            self.next_point_us += GRID_US
            if self._per_station:
                own = [self._nominal_hz - f - deviation for f in frequencies_hz]
                self.station_history.appendleft([point + (d if abs(d) <= 1 else 0) for d in own])

    def station_inputs(self) -> list[float]:
        """The paper's observation. The consensus stands in for a station that is lost or 1 Hz away."""
        now, before = self.station_history[0], self.station_history[SPAN]
        return now + [(new - old) / SPAN_S for new, old in zip(now, before)]

    def watch_for_frozen(self, frequencies_hz: Sequence[float]) -> None:
        """Once a tick: take the vote from a station that stands still where that matters."""
        before, self.at_last_tick = self.at_last_tick, frequencies_hz
        if not self.frozen_at and set(before).isdisjoint(frequencies_hz):
            self.still_ticks = [0] * len(before)
            return
        self.still_ticks = [n + 1 if f == old else 0 for n, f, old in zip(self.still_ticks, frequencies_hz, before)]
        patience = round(self._tuning.frozen_s / TICK_S)
        frozen_at = []
        for frequency, ticks in zip(frequencies_hz, self.still_ticks):
            deviation = self._nominal_hz - frequency
            disagrees = abs(deviation - self.deviation_hz) > self._tuning.disagree_hz
            wait = patience if disagrees or self.voters == 1 else patience * _AGREEING_PATIENCE
            is_frozen = ticks >= wait and (disagrees or abs(deviation) > self._arm_hz)
            frozen_at.append(frequency if is_frozen or frequency in self.frozen_at else 0.0)
        self.frozen_at = frozen_at if any(frozen_at) else []

    def verdicts(self) -> list[str]:
        """For people: what is wrong with each station at the last tick, or "ok"."""
        verdicts = []
        for frequency in self.at_last_tick:
            if not self._low_hz <= frequency <= self._high_hz:
                verdicts.append("implausible" if abs(frequency) > 0 else "absent")
            elif frequency in self.frozen_at:
                verdicts.append("frozen")
            else:
                apart = abs(self._nominal_hz - frequency - self.deviation_hz) > self._tuning.disagree_hz
                verdicts.append("disagrees" if apart else "ok")
        return verdicts
