"""When the grid splits, the vote may be of another island than a converter's own. That converter must not push.

A converter's own station is the PMU at its bus. Where it has none that votes, the station that is second furthest
on the opposing side stands in, since one alone may be lying.
"""

import math
from collections.abc import Sequence

from ffc_edge.control.guard import Direction
from ffc_edge.control.spec import QUIET_SHARE, Spec, Tuning
from ffc_edge.control.vote import Vote, plausible


class SplitWatch:
    def __init__(self, spec: Spec, tuning: Tuning) -> None:
        self._spec, self._disagree_hz = spec, tuning.disagree_hz
        self._own_stations = [spec.pmu_buses.index(b) if b in spec.pmu_buses else None for b in spec.converter_buses]
        self.barred: list[int] = []  # the converters that must stay at zero

    def watch(self, readings_hz: Sequence[float], vote: Vote, direction: Direction) -> bool:
        """Once on each tick that has good data. Returns whether two stations or more oppose the vote."""
        if vote.spread_hz <= self._disagree_hz:
            self.barred = []
            return False
        nominal_hz = self._spec.nominal_hz
        # How far each station calls for this direction. A negative call opposes it.
        calls_hz = {hz: direction * (nominal_hz - hz) for hz in plausible(readings_hz, nominal_hz)}
        ranked_hz = sorted(calls_hz[hz] for hz in readings_hz if hz in calls_hz)
        if len(ranked_hz) <= 1:  # the vote is of an earlier frame
            return False
        voted_hz, stand_in_hz = direction * vote.deviation_hz, ranked_hz[1]
        own_readings_hz = [math.nan if station is None else readings_hz[station] for station in self._own_stations]
        self.barred = [
            converter
            for converter, reading_hz in enumerate(own_readings_hz)
            if self._opposes(calls_hz.get(reading_hz, stand_in_hz), voted_hz, converter in self.barred)
        ]
        return self._opposes(stand_in_hz, voted_hz, did_before=False)

    def _opposes(self, call_hz: float, voted_hz: float, did_before: bool) -> bool:
        """Where half the stations part from the rest, the vote lies midway. So half the distance is enough.

        A converter that has been barred is let in again only if its own island has an event. Otherwise it would
        hunt, as its own power takes that island to the other side of nominal. Nor does it help if the vote jumps
        to its island, since what is asked for still follows the readings from before that.
        """
        if did_before:
            return call_hz < self._spec.arm_hz
        return voted_hz - call_hz > self._disagree_hz / 2 and call_hz < -QUIET_SHARE * self._spec.arm_hz
