"""A swing between areas, which the site's converters drive as slow batteries would."""

import math
from collections import deque

_STEP_S, _DELAY_S, _LAG_S = 0.02, 0.3, 0.15
_MW_S_PER_HZ, _DAMPING, _KICK_HZ = 1440, 0.03, 0.3
_GONE_HZ = 0.02


class Swing:
    """It ends when it has died out. From the last event on, it may take 10 s longer than one of ±2 Hz left alone."""

    def __init__(self, site, hz):
        self._site, self._rad_s, self.period_s = site, 2 * math.pi * hz, 1 / hz
        self._start_s = self._excited_s = site.scheduler.now_s
        self._trace_hz = [0.0]
        self._on_the_way_mw = deque([self._told_mw()] * round(_DELAY_S / _STEP_S))
        self._power_mw = self._on_the_way_mw[0]
        self._turns = self._power_mw / _MW_S_PER_HZ / self._rad_s**2
        site.grid.swing = self
        site.scheduler.after(_STEP_S, self._step)

    def deviation_hz(self, time_s):
        at = round((time_s - self._start_s) / _STEP_S)
        return -self._trace_hz[min(at, len(self._trace_hz) - 1)] if at > 0 else 0.0

    def _told_mw(self):
        return sum(meter.change_mw for meter in self._site.meters)

    def _step(self):
        site, now_s, rad_s, hz = self._site, self._site.scheduler.now_s, self._rad_s, self._trace_hz[-1]
        self._on_the_way_mw.append(self._told_mw())
        self._power_mw += (self._on_the_way_mw.popleft() - self._power_mw) * -math.expm1(-_STEP_S / _LAG_S)
        hz += _STEP_S * (self._power_mw / _MW_S_PER_HZ - 2 * _DAMPING * rad_s * hz - rad_s**2 * self._turns)
        hz -= _KICK_HZ / 5 * (len(self._trace_hz) <= 5)
        self._turns += _STEP_S * hz
        self._trace_hz.append(hz)
        if abs(site.grid.scripted_hz(now_s)) > 0.1 or site.troubles["lie"] or site.grid.split:
            self._excited_s = now_s
        if now_s - self._excited_s > 10 + math.log(2 / _GONE_HZ) / (_DAMPING * rad_s):
            site.violated("swing", f"a swing of {1 / self.period_s:.2f} Hz has been made to last")
        size_hz = math.hypot(hz, rad_s * self._turns - self._power_mw / _MW_S_PER_HZ / rad_s)
        if size_hz < _GONE_HZ:
            site.grid.swing = None
        else:
            site.scheduler.after(_STEP_S, self._step)
