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

    def deviation_hz(self, time_s):
        since_s, left_s = time_s - self.start_s, self.end_s - time_s
        return self.depth_hz * max(0, min(since_s / self.fall_s, 1, left_s / self.return_s))


class Split(NamedTuple):
    """The buses of an island go one way and the others the other way, on top of whatever else happens."""

    island: tuple
    on_the_island: Excursion
    elsewhere: Excursion

    def deviation_hz(self, time_s, bus):
        return (self.on_the_island if bus in self.island else self.elsewhere).deviation_hz(time_s)


class ScriptedGrid:
    swing = split = None

    @property
    def is_uniform(self):
        return self.split is None

    def __init__(self, excursions):
        self._coming, self._present = sorted(excursions, reverse=True), []

    def is_setting_out(self, time_s, change_mw):
        """An event has begun and is still growing, and this change is against it."""
        return any(0 < time_s - own.start_s < own.fall_s and own.depth_hz * change_mw > 0 for own in self._present)

    def deviation_hz(self, time_s, bus=None):
        """Nominal minus true. It can be asked for up to a minute of the past. With no bus, a split is left out."""
        deviation_hz = self.scripted_hz(time_s) + (self.swing.deviation_hz(time_s) if self.swing else 0.0)
        return deviation_hz + self.split.deviation_hz(time_s, bus) if self.split and bus else deviation_hz

    def scripted_hz(self, time_s):
        if self._coming and self._coming[-1].start_s <= time_s:
            self._present = [own for own in self._present if own.end_s > time_s - 60] + [self._coming.pop()]
        deviation_hz = 0.06 * math.sin(time_s / 9)
        for excursion in self._present:
            deviation_hz += excursion.deviation_hz(time_s)
        return deviation_hz
