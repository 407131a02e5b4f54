"""Notices a swing that the converters keep going, and then hides it from the actor and the fence.

An answer that comes a quarter of a period late feeds a swing instead of damping it. So while the controller stands
down, it is shown the middle of the swing in place of the frequency. That middle stays still as long as the
frequency keeps between the swing's peaks, and is dragged along where it goes beyond them. A real loss does go
beyond them, and is answered with a power that does not swing.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ffc_edge.control.spec import GRID_US

# A peak counts once the frequency has come back from it by this much. A smaller swing arms nothing near nominal.
_TURN_HZ = 0.1
# Half a period of swings from 0.15 to 2.5 Hz.
SHORTEST_HALF_US, LONGEST_HALF_US = 200_000, 3_300_000
# Two whole periods are judged. With a damping of 3 %, a swing that is left alone keeps 83 % of its size in each.
_PEAKS, _UNDAMPED_SHARE = 5, 0.9
_LEAST_PUSHES = 2


class Peak(NamedTuple):
    deviation_hz: float
    own_us: int
    was_pushed: bool  # a setpoint rose on the way to it


class SwingWatch:
    def __init__(self, points: int) -> None:
        self.peaks: deque[Peak] = deque(maxlen=_PEAKS)
        # The deviation is on its way up (1) or down (-1), and this is the furthest that it has got.
        self.way, self.furthest_hz, self.furthest_us = 1, 0.0, 0
        self.is_pushed = False
        self.next_point_us = 0
        # Newest first, on the history's grid. Empty unless the controller stands down.
        self.middles_hz: deque[float] = deque(maxlen=points)

    def watch(self, deviations_hz: Sequence[float], next_point_us: int) -> None:
        """Once a tick, with the history."""
        new_points = min((next_point_us - self.next_point_us) // GRID_US, len(deviations_hz))
        self.next_point_us = next_point_us
        for age in reversed(range(new_points)):
            deviation_hz, own_us = deviations_hz[age], next_point_us - (age + 1) * GRID_US
            onward_hz = self.way * (deviation_hz - self.furthest_hz)
            if onward_hz < -_TURN_HZ:
                self._turn(len(deviations_hz))
            if not -_TURN_HZ <= onward_hz <= 0:
                self.furthest_hz, self.furthest_us = deviation_hz, own_us
            if self.middles_hz:
                self._move_middle(deviation_hz, own_us)

    def _turn(self, points: int) -> None:
        self.peaks.append(Peak(self.furthest_hz, self.furthest_us, self.is_pushed))
        self.way, self.is_pushed = -self.way, False
        if not self.middles_hz and self._is_kept_going():
            *_, first, second, third = (peak.deviation_hz for peak in self.peaks)
            self.middles_hz.extend([(first + 2 * second + third) / 4] * points)

    def _sizes_hz(self) -> list[float]:
        """From each peak to the next."""
        return [abs(later.deviation_hz - earlier.deviation_hz) for earlier, later in pairwise(self.peaks)]

    def _is_kept_going(self) -> bool:
        if len(self.peaks) < _PEAKS:
            return False
        sizes_hz, halves_us = self._sizes_hz(), [later.own_us - own.own_us for own, later in pairwise(self.peaks)]
        return (
            all([SHORTEST_HALF_US <= half_us <= LONGEST_HALF_US for half_us in halves_us])
            and all([later_hz >= _UNDAMPED_SHARE * size_hz for size_hz, later_hz in zip(sizes_hz, sizes_hz[2:])])
            and sum([peak.was_pushed for peak in self.peaks]) >= _LEAST_PUSHES
        )

    def _move_middle(self, deviation_hz: float, own_us: int) -> None:
        newest, period_us = self.peaks[-1], self.peaks[-1].own_us - self.peaks[-3].own_us
        if own_us - newest.own_us > 1.5 * period_us:
            self.middles_hz.clear()
            return
        # A real event lengthens the swing one way only, so the smaller of the last two is the swing's own.
        reach_hz = min(self._sizes_hz()[-2:]) / 2
        self.middles_hz.appendleft(min(max(self.middles_hz[0], deviation_hz - reach_hz), deviation_hz + reach_hz))
