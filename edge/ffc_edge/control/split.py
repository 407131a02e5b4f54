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
        has_parted = vote.spread_hz > self._disagree_hz
        if not (has_parted or self.barred):
            return False
        # How far each station calls for this direction. A negative call opposes it, and NaN is no reading.
        nominal_hz, voted_hz = self._spec.nominal_hz, direction * vote.deviation_hz
        calls_hz = [direction * (nominal_hz - hz) if plausible([hz], nominal_hz) else math.nan for hz in readings_hz]
        ranked_hz = sorted(call_hz for call_hz in calls_hz if not math.isnan(call_hz))
        stand_in_hz = ranked_hz[1] if len(ranked_hz) > 1 else math.nan
        barred = []
        for converter, station in enumerate(self._own_stations):
            own_hz = stand_in_hz if station is None else calls_hz[station]
            if converter in self.barred:
                is_barred = self._stays_out(own_hz, voted_hz, has_parted)
            else:
                is_barred = has_parted and self._opposes(stand_in_hz if math.isnan(own_hz) else own_hz, voted_hz)
            barred += [converter] * is_barred
        self.barred = barred
        return has_parted and self._opposes(stand_in_hz, voted_hz)

    def disregard_frozen(self, stuck_hz: Sequence[float | None]) -> None:
        """A station that has frozen, unlike one that is lost, may never have seen a split."""
        for converter, station in enumerate(self._own_stations):
            if converter in self.barred and station is not None and stuck_hz[station] is not None:
                self.barred.remove(converter)

    def _opposes(self, call_hz: float, voted_hz: float) -> bool:
        """Where half the stations part from the rest, the vote lies midway. So half the distance is enough."""
        return voted_hz - call_hz > self._disagree_hz / 2 and call_hz < -QUIET_SHARE * self._spec.arm_hz

    def _stays_out(self, call_hz: float, voted_hz: float, has_parted: bool) -> bool:
        """Only its own station can let a converter in again, or else the end of the event.

        While the stations are apart, that takes an event on its own island. Otherwise it would hunt, as its own
        power takes that island to the other side of nominal. Stations also seem together when the far ones are
        lost, and what is asked for may then still follow their last readings.
        """
        arm_hz = self._spec.arm_hz
        if math.isnan(call_hz):
            return abs(voted_hz) > arm_hz
        return call_hz < (arm_hz if has_parted else -QUIET_SHARE * arm_hz)
