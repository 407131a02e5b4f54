"""The grid's true frequency. It wanders within 60 mHz, and has events. Only a swing in it answers the converters."""

import math
from typing import NamedTuple


class Excursion(NamedTuple):
    start_s: float
    depth_hz: float  # positive is generation lost
    fall_s: float
    stay_s: float
    return_s: float = 4.0

    @property
    def end_s(self):
        return self.start_s + self.fall_s + self.stay_s + self.return_s


class ScriptedGrid:
    is_uniform = True
    swing = None

    def __init__(self, excursions):
        self._coming, self._present = sorted(excursions, reverse=True), []

    def is_setting_out(self, time_s, change_mw):
        """An event has begun and is still growing, and this change is against it."""
        return any(0 < time_s - own.start_s < own.fall_s and own.depth_hz * change_mw > 0 for own in self._present)

    def deviation_hz(self, time_s):
        """Nominal minus true. It can be asked for up to a minute of the past."""
        return self.scripted_hz(time_s) + (self.swing.deviation_hz(time_s) if self.swing else 0.0)

    def scripted_hz(self, time_s):
        if self._coming and self._coming[-1].start_s <= time_s:
            self._present = [own for own in self._present if own.end_s > time_s - 60] + [self._coming.pop()]
        deviation_hz = 0.06 * math.sin(time_s / 9)
        for start_s, depth_hz, fall_s, stay_s, return_s in self._present:
            since_s = time_s - start_s
            if 0 < since_s < fall_s + stay_s + return_s:
                deviation_hz += depth_hz * min(since_s / fall_s, 1, (fall_s + stay_s + return_s - since_s) / return_s)
        return deviation_hz
