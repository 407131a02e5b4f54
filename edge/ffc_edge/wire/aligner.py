"""Samples from several lines into one stream on the 20 ms grid, by their time stamps alone.

An instant goes out once every punctual line has reached it, or half the lines are 40 ms past it.
A line that misses one is not waited for until it has caught up, and a line whose clock is wrong is
outvoted, so no single line can hold up or drag along the others.
"""

import math
from collections import deque

from ffc_edge.control.journal import Sample
from ffc_edge.control.spec import GRID_US, MAX_GAP_US, SLACK_US

_WAIT_US = 40_000
_BEHIND_US = 150_000
_BRIDGE_US = 130_000
# A line counts as alive until the others have sent this many frames each.
_ALIVE_FRAMES = 12
# In a backlog one line's frames come all at once, ahead of the next line's.
_KEPT_FRAMES = 64


class _Source:
    def __init__(self) -> None:
        self.samples: deque[Sample] = deque(maxlen=_KEPT_FRAMES)
        self.newest_us, self.heard_at, self.steady_frames = 0, -(10**9), 0
        self.punctual = True

    def at(self, time_us: int) -> list[float] | None:
        while len(self.samples) > 1 and self.samples[1].time_us <= time_us + SLACK_US:
            self.samples.popleft()
        if not self.samples or self.samples[0].time_us > time_us + SLACK_US:
            return None
        before_us, before, _ = self.samples[0]
        if before_us >= time_us - SLACK_US:
            return list(before)
        if len(self.samples) < 2 or self.samples[1].time_us - before_us > _BRIDGE_US:
            return None
        after_us, after, _ = self.samples[1]
        share = (time_us - before_us) / (after_us - before_us)
        return [old + share * (new - old) for old, new in zip(before, after)]


class Aligner:
    def __init__(self, lines: int, stations: int) -> None:
        self._sources = [_Source() for _ in range(lines)]
        self._stations = stations
        self._next_us = self._arrivals = 0

    def add(self, line: int, sample: Sample) -> list[Sample]:
        source, time_us = self._sources[line], sample.time_us
        if time_us == source.newest_us:
            return []
        self._arrivals += 1
        follows = 0 < time_us - source.newest_us <= MAX_GAP_US
        source.steady_frames = source.steady_frames + 1 if follows else 0
        while source.samples and source.samples[-1].time_us >= time_us:
            source.samples.pop()
        source.samples.append(sample)
        source.newest_us, source.heard_at = time_us, self._arrivals
        alive = [s for s in self._sources if self._arrivals - s.heard_at < _ALIVE_FRAMES * len(self._sources)]
        in_step = [s for s in alive if -_BEHIND_US < s.newest_us - self._next_us <= MAX_GAP_US]
        if source not in in_step:
            allies = [s for s in alive if s not in in_step and abs(s.newest_us - time_us) <= MAX_GAP_US]
            if len(allies) <= len(in_step) or (self._next_us and not source.steady_frames):
                return []
            self._next_us, in_step = -(-(time_us - SLACK_US) // GRID_US) * GRID_US, allies
        if time_us >= self._next_us - _WAIT_US:
            source.punctual = True
        return self._release(in_step, sample.leap)

    def _release(self, in_step: list[_Source], leap: bool) -> list[Sample]:
        samples: list[Sample] = []
        while True:
            due_us = self._next_us - SLACK_US
            waiting = [s for s in self._sources if s.punctual and s.newest_us < due_us]
            reached = sum(s.newest_us >= due_us for s in in_step)
            far_past = sum(s.newest_us >= due_us + _WAIT_US for s in in_step)
            if 2 * (far_past if waiting else reached) < len(in_step):
                return samples
            for source in waiting:
                source.punctual = False
            merged = [math.nan] * self._stations
            for source in in_step:
                for slot, frequency in enumerate(source.at(self._next_us) or ()):
                    if not math.isnan(frequency):
                        merged[slot] = frequency
            samples.append(Sample(self._next_us, merged, leap))
            self._next_us += GRID_US
