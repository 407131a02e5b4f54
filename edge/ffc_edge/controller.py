"""The controller: samples in, setpoints out, with no I/O and no clock of its own.

The actor has a say only while the data is good and `is_armed` holds.
Otherwise setpoints are released. Without good data they are held briefly, then released.
Every input can go to a journal; fed back in order from a snapshot, it gives the same ticks bit for bit.
"""

from collections import deque
from collections.abc import Callable, Sequence
from operator import neg
from typing import Any

from ffc_edge import state as bits
from ffc_edge.guard import Guard
from ffc_edge.observer import SLACK_US, Observer
from ffc_edge.spec import (
    GRID_US,
    LOOKAHEAD,
    PAST_SETPOINTS,
    QUIET_SHARE,
    SPAN,
    SPAN_S,
    TICK_S,
    TICK_US,
    TREND,
    Headroom,
    Spec,
    Tuning,
)
from ffc_edge.state import Tick
from ffc_edge.timeline import MAX_GAP_US, Timeline

Actor = Callable[[list[float]], Sequence[float]]
Entry = tuple[Any, ...]

_STALE_US = 60_000
# TFLite's kernels saturate at 3e38 and never reach infinity. NaN fails the same comparison.
_ABSURD_MW = 1e12
_CALM_TICKS = 20
_CALM_SHARE = 0.1
_new_tick = tuple.__new__


def is_armed(history: Sequence[float], arm_hz: float) -> bool:
    """Outside the band or about to be, both now and 60 ms ago: a phase jump's spike is shorter than that."""
    for age in (0, SPAN):
        point = history[age]
        if point <= QUIET_SHARE * arm_hz or (
            point <= arm_hz and point + LOOKAHEAD * (point - history[age + TREND]) <= arm_hz
        ):
            return False
    return True


class Controller:
    def __init__(
        self, spec: Spec, actor: Actor, tuning: Tuning | None = None, headroom: Sequence[Headroom] = ()
    ) -> None:
        self.spec, self.actor, self.tuning = spec, actor, tuning or Tuning()
        self.headroom = tuple(headroom) or (Headroom(),) * len(spec.converters)
        self.timeline = Timeline()
        self.observer = Observer(spec, self.tuning)
        self.guard = Guard(spec, self.headroom, self.tuning.refill_s)
        self.journal: deque[Entry] | None = None
        self.stopping = False
        self.past_mw = [0.0] * (PAST_SETPOINTS * len(spec.converters))
        # Stamps plus `offset_us` make a time that never jumps.
        self.offset_us = 0
        self.next_tick_us = self.answered_us = self.stamp_us = 0
        self.blind_s = 0.0
        self.idle_ticks = self.skipped_ticks = 0
        self._quorum = min(2, len(spec.pmu_buses))
        self._due: tuple[int, int, list[float], list[float] | None, int, int] | None = None

    def observe(self, time_us: int, frequencies_hz: Sequence[float], leap: bool = False) -> None:
        """Take one sample: a frequency for each PMU of the bundle, NaN where there is none."""
        if self.journal is not None:
            self.journal.append(("sample", time_us, frequencies_hz, leap))
        timeline, observer = self.timeline, self.observer
        if not 0 < time_us - timeline.last_us <= MAX_GAP_US:
            if not timeline.accepts_jump(time_us, leap):
                return
            self._rebase(time_us)
        timeline.last_us, timeline.rival_frames, timeline.open = time_us, 0, False
        own_us = time_us + self.offset_us
        observer.add(own_us, frequencies_hz)
        if time_us >= self.next_tick_us:
            self.next_tick_us = ((time_us + SLACK_US) // TICK_US + 1) * TICK_US - SLACK_US
            observer.watch_for_frozen(frequencies_hz)
            if self._due:
                self.skipped_ticks += 1
            voters, state = observer.voters, 0
            if own_us - observer.time_us > _STALE_US:
                voters, state = 0, bits.BAD_DATA
            elif own_us < observer.warm_from_us:
                voters = 0
            elif voters < len(frequencies_hz) or observer.spread_hz > self.tuning.disagree_hz:
                state = bits.DEGRADED
            if own_us < observer.lossy_until_us:
                state |= bits.LOSSY
            stations = observer.station_inputs() if self.spec.observation == "stations" else None
            self._due = time_us, own_us, list(observer.history), stations, voters, state

    def _rebase(self, time_us: int) -> None:
        timeline = self.timeline
        # After silence the gap is real, and the history is stale. Otherwise only the clock has moved.
        gap_us = 2 * MAX_GAP_US if timeline.open else timeline.rival_frames * GRID_US
        shift_us = timeline.last_us + gap_us - time_us
        self.offset_us += (shift_us + GRID_US // 2) // GRID_US * GRID_US
        # The new timeline's ticks count from its first frame. After silence, the old one's go on.
        if timeline.last_us < 0 or not timeline.open or time_us < timeline.last_us:
            first_us = time_us - SLACK_US - (timeline.rival_frames - 1) * GRID_US
            self.next_tick_us = -(-first_us // TICK_US) * TICK_US - SLACK_US

    def decide(self) -> Tick | None:
        """Answer the newest tick that the samples so far have brought, if there is one."""
        if self._due is None:
            return None
        time_us, own_us, history, stations, voters, state = self._due
        self._due = None
        elapsed_s = (own_us - self.answered_us) / 1e6 if self.answered_us else TICK_S
        self.answered_us = own_us
        guard = self.guard
        newest, earlier = history[0], history[SPAN]
        changes: Sequence[float] | None = None
        if voters:
            resting = not any(guard.sizes_mw)
            if resting:
                guard.direction = 1.0 if newest > 0 else -1.0
            if guard.direction < 0:
                history, stations = list(map(neg, history)), stations and list(map(neg, stations))
            try:
                changes = self.actor(stations or [*history, *self.past_mw, 1.0 if state & bits.LOSSY else 0.0])
                if not abs(sum(changes)) < _ABSURD_MW or len(changes) != len(guard.hold):
                    raise ValueError("unusable output")
            except Exception:  # whatever the interpreter throws, the converters still need their ramp
                changes, state = None, state | bits.ACTOR_FAULT
            else:
                if is_armed(history, self.spec.arm_hz) and (voters >= self._quorum or not resting):
                    state |= bits.ACTIVE
                else:
                    changes = guard.release
        tick = self._answer(time_us, newest, (earlier - newest) / SPAN_S, changes, elapsed_s, state)
        if self.journal is not None:
            self.journal.append(("decide", tick))
        return tick

    def silence(self, elapsed_s: float, wall_us: int = 0) -> Tick:
        """A tick on the host's clock, `elapsed_s` after the last. `wall_us` stamps it if no PMU ever has."""
        self.timeline.open, self.answered_us = True, 0
        time_us = self.stamp_us + round(elapsed_s * 1e6) if self.stamp_us else wall_us
        tick = self._answer(time_us, self.observer.history[0], 0.0, None, elapsed_s, bits.SILENT)
        if self.journal is not None:
            self.journal.append(("silence", elapsed_s, wall_us, tick))
        return tick

    def _answer(
        self,
        time_us: int,
        deviation_hz: float,
        rocof_hz_s: float,
        changes: Sequence[float] | None,
        elapsed_s: float,
        state: int,
    ) -> Tick:
        guard = self.guard
        if changes is None:
            self.blind_s += elapsed_s
            changes = guard.hold if self.blind_s <= self.tuning.hold_s + 1e-9 else guard.release
        else:
            self.blind_s = 0.0
        if self.stopping:
            changes, state = guard.release, state | bits.STOPPING
        setpoints = sizes = guard.step(changes, elapsed_s)
        self.past_mw = sizes + self.past_mw[: -len(sizes)]
        if any(sizes):
            state |= bits.ACTIVE
            if changes is guard.release:
                state |= bits.RELEASING
            elif changes is guard.hold:
                state |= bits.HOLDING
            if guard.direction < 0:
                setpoints = [0.0 - size for size in sizes]
        if guard.limited:
            state |= bits.LIMITED
        self.idle_ticks = 0 if state & bits.ACTIVE else self.idle_ticks + 1
        self.stamp_us = time_us
        return _new_tick(Tick, (time_us, self.spec.nominal_hz - deviation_hz, rocof_hz_s, setpoints, state))

    def stop(self) -> None:
        """From now on, release."""
        if self.journal is not None:
            self.journal.append(("stop",))
        self.stopping = True

    def report_storage(self, index: int, inject_mw_s: float, absorb_mw_s: float) -> None:
        """What a converter can still deliver each way. Zero ramps out one that cannot be reached."""
        if self.journal is not None:
            self.journal.append(("storage", index, inject_mw_s, absorb_mw_s))
        self.guard.channels[index].report_storage(inject_mw_s, absorb_mw_s)

    @property
    def calm(self) -> bool:
        """No activation is under way, just over, or about to begin."""
        history = self.observer.history
        steady = self.timeline.open or max(history) - min(history) < _CALM_SHARE * self.spec.arm_hz
        return self.idle_ticks >= _CALM_TICKS and steady
