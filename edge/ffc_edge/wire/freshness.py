"""Whether a line's frames are of the present. No I/O.

The host's clock may show any date, so only its pace is trusted. A frame's **lead** is its stamp less the time
at which it came. On a live line that is steady. Frames whose lead has fallen by half a second are old, and
are withheld until one of three things happens:

- the line catches up;
- its stamps have jumped or paused, and then keep real time again: a clock was set, or a bench has resumed;
- it sends one tick and waits for the answer, as a bench in lockstep does, and a proven PMU never.

A line that has not kept real time has no usual lead. There, frames are old only if their stamps go back.
"""

from collections import deque
from dataclasses import dataclass, field

from ffc_edge.control.journal import Sample
from ffc_edge.control.spec import MAX_GAP_US, TICK_US

_SECOND_US = 1_000_000
OLD_US = 500_000
_JITTER_US = 100_000
# A line is live after a steady spell this long, proven after the next, and its lead is taken anew after the last.
_LIVE_US, _PROVEN_US, _DRIFT_US = 1 * _SECOND_US, 10 * _SECOND_US, 30 * _SECOND_US
_SETTLES_US, _SETTLED_WITHIN_US = 500_000, 200_000
_PAUSE_US, _WAITS_US = 300_000, 120_000
# First frames that the host's date puts this far back may be a backfill. Further back, a clock is wrong.
_SUSPECT_AGES_US = 2 * _SECOND_US, 86_400 * _SECOND_US
_FRAMES_TO_CONFIRM = 3


@dataclass
class _Doubt:
    since_us: int
    first_stamp_us: int
    lead_us: int
    follows_a_break: bool
    withheld: deque[Sample] = field(default_factory=lambda: deque(maxlen=64))


class Freshness:
    def __init__(self) -> None:
        self.old_frames = 0
        self._lead_us: int | None = None
        self._newest_us = self._last_stamp_us = self._heard_us = 0
        self._steady_lead_us = self._steady_since_us = self._longest_steady_us = 0
        self._frames_ahead = 0
        self._doubt: _Doubt | None = None

    @property
    def is_withholding(self) -> bool:
        return self._doubt is not None

    def admit(self, samples: list[Sample], now_us: int, wall_us: int) -> list[Sample]:
        """`samples` are one read's. Call it with none too, while it is withholding."""
        if not samples:
            if self._doubt is None or not self._waits(self._doubt, now_us):
                return []
            self._longest_steady_us = 0
            return self._believe(self._doubt, now_us)
        newest = samples[-1]
        if self._lead_us is None:
            self._begin(newest, now_us, wall_us)
        elif any(sample.leap and abs(self._newest_us - sample.time_us - _SECOND_US) <= TICK_US for sample in samples):
            self._take_as_usual(newest, now_us)
        present = self._present(samples, now_us)
        self.old_frames += len(samples) - len(present)
        if present and present[-1] is newest:
            self._doubt = None
            self._follow(newest, len(samples), now_us)
        elif not present:
            present = self._withhold(samples, now_us)
        self._last_stamp_us, self._heard_us = newest.time_us, now_us
        return present

    def _begin(self, first: Sample, now_us: int, wall_us: int) -> None:
        self._take_as_usual(first, now_us)
        if _SUSPECT_AGES_US[0] < wall_us - first.time_us < _SUSPECT_AGES_US[1]:
            self._lead_us, self._longest_steady_us = wall_us - _SUSPECT_AGES_US[0] + OLD_US - now_us, _LIVE_US

    def _take_as_usual(self, sample: Sample, now_us: int) -> None:
        self._lead_us = self._steady_lead_us = sample.time_us - now_us
        self._newest_us, self._steady_since_us, self._frames_ahead = sample.time_us, now_us, 0

    def _present(self, samples: list[Sample], now_us: int) -> list[Sample]:
        """A backlog that leads up to the present counts too, since only its newest tick is answered."""
        is_live = self._lead_us is not None and self._longest_steady_us >= _LIVE_US
        oldest_us = now_us + (self._lead_us or 0) - OLD_US if is_live else self._newest_us - MAX_GAP_US
        if len(samples) == 1:
            return samples if samples[0].time_us >= oldest_us else []
        kept: list[Sample] = []
        for sample in reversed(samples):
            if sample.time_us >= oldest_us or (kept and 0 < kept[-1].time_us - sample.time_us <= MAX_GAP_US):
                kept.append(sample)
        return kept[::-1]

    def _follow(self, newest: Sample, count: int, now_us: int) -> None:
        lead_us, usual_us = newest.time_us - now_us, self._lead_us or 0
        if lead_us > usual_us + _JITTER_US:
            has_jumped = newest.time_us - self._newest_us > count * MAX_GAP_US
            self._frames_ahead += 1
            # One wild stamp must not make all that follows look old.
            if has_jumped and self._frames_ahead < _FRAMES_TO_CONFIRM:
                return
            if not has_jumped:  # faster than real time
                self._longest_steady_us = 0
            self._take_as_usual(newest, now_us)
            return
        self._newest_us, self._frames_ahead = newest.time_us, 0
        steady_us = now_us - self._steady_since_us
        if abs(lead_us - self._steady_lead_us) > _JITTER_US:
            self._steady_lead_us, self._steady_since_us = lead_us, now_us
            return
        if steady_us >= _DRIFT_US or self._longest_steady_us < _LIVE_US <= steady_us:
            self._lead_us = lead_us
        if steady_us >= _DRIFT_US:
            self._steady_lead_us, self._steady_since_us = lead_us, now_us
        self._longest_steady_us = max(self._longest_steady_us, steady_us)

    def _withhold(self, samples: list[Sample], now_us: int) -> list[Sample]:
        doubt, lead_us = self._doubt, samples[-1].time_us - now_us
        is_break = not 0 < samples[0].time_us - self._last_stamp_us <= MAX_GAP_US or now_us - self._heard_us > _PAUSE_US
        if doubt is None or is_break or abs(lead_us - doubt.lead_us) > _SETTLED_WITHIN_US:
            # A line that only falls further and further behind is never believed.
            is_catching_up = doubt is not None and doubt.follows_a_break and lead_us > doubt.lead_us
            first_us = doubt.first_stamp_us if doubt and not is_break else samples[0].time_us
            doubt = self._doubt = _Doubt(now_us, first_us, lead_us, is_break or is_catching_up)
        doubt.withheld += samples
        return self._believe(doubt, now_us) if doubt.follows_a_break and now_us - doubt.since_us >= _SETTLES_US else []

    def _waits(self, doubt: _Doubt, now_us: int) -> bool:
        is_one_tick = doubt.withheld[-1].time_us - doubt.first_stamp_us <= TICK_US
        return is_one_tick and now_us - self._heard_us >= _WAITS_US and self._longest_steady_us < _PROVEN_US

    def _believe(self, doubt: _Doubt, now_us: int) -> list[Sample]:
        self._doubt = None
        self._take_as_usual(doubt.withheld[-1], now_us)
        return list(doubt.withheld)
