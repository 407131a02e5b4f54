"""What a replay keeps of its ticks: totals, each event, and an overview of fixed size to plot."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ffc_edge.control import state as bits
from ffc_edge.control.controller import Controller
from ffc_edge.control.guard import Direction
from ffc_edge.control.limits import affordable_mw
from ffc_edge.control.spec import TICK_S, TICK_US, Spec
from ffc_edge.control.state import Tick
from ffc_edge.recordings.rows import Block

_BUCKETS, _BATCH = 8192, 4096


class Overview:
    """The least and the most of each value in each bucket of time. The buckets widen as the replay goes on."""

    def __init__(self, converters: int) -> None:
        self.start_us: int | None = None
        self.width_us = TICK_US
        # The frequency, then each setpoint.
        self.least, self.most = np.full((2, _BUCKETS, 1 + converters), np.nan)
        self.states = np.zeros(_BUCKETS, int)

    def add(self, times_us: Block, values: Block, states: Block) -> None:
        self.start_us = int(times_us[0]) if self.start_us is None else self.start_us
        elapsed_us = np.maximum(times_us - self.start_us + TICK_US // 2, 0)
        while elapsed_us.max() >= _BUCKETS * self.width_us:
            self.width_us *= 2
            for kept, join, none in ((self.least, np.fmin, np.nan), (self.most, np.fmax, np.nan)):
                kept[: _BUCKETS // 2], kept[_BUCKETS // 2 :] = join(kept[::2], kept[1::2]), none
            self.states = np.pad(self.states[::2] | self.states[1::2], (0, _BUCKETS // 2))
        buckets = elapsed_us // self.width_us
        starts = np.flatnonzero(np.diff(buckets, prepend=-1))
        np.fmin.at(self.least, buckets[starts], np.fmin.reduceat(values, starts))
        np.fmax.at(self.most, buckets[starts], np.fmax.reduceat(values, starts))
        np.bitwise_or.at(self.states, buckets[starts], np.bitwise_or.reduceat(states, starts))


@dataclass
class Event:
    start_s: float
    duration_s: float = 0.0
    furthest_hz: float | None = None
    furthest_s: float | None = None
    peak_mw: float = 0.0
    effort_mw_s: float = 0.0
    # When a lack of energy first held a converter back, and the frequency then.
    energy_ran_out_s: float | None = None
    energy_ran_out_hz: float | None = None


def _lacks_energy(controller: Controller) -> bool:
    injecting = controller.guard.direction is Direction.INJECT
    return any(
        channel.size_mw >= affordable_mw(channel.budget.left_mw_s(injecting), channel.limits)
        for channel in controller.guard.channels
    )


class Tally:
    def __init__(self, spec: Spec, keeps_ticks: bool) -> None:
        self._spec = spec
        self.kept: list[Tick] | None = [] if keeps_ticks else None
        self.ticks = self.played_ticks = 0
        self.events: list[Event] = []
        self._overview, self._batch = Overview(len(spec.converters)), list[Tick]()
        self._event: Event | None = None
        self._blind = self._floor = self._ceiling = 0
        self._lowest_hz, self._highest_hz = math.inf, -math.inf
        self._first_activation_s: float | None = None

    def add(self, tick: Tick, controller: Controller) -> None:
        self.ticks, self.played_ticks = self.ticks + 1, self.played_ticks + 1
        self._batch.append(tick)
        if self.kept is not None:
            self.kept.append(tick)
        if len(self._batch) >= _BATCH:
            self._count_batch()
        if tick.state & bits.ACTIVE:
            self._event = self._event or Event(tick.time_us / 1e6)
            self._follow(self._event, tick, controller)
        else:
            self._event = None

    def add_idle(self, times_us: Block, hz: Block) -> None:
        """Ticks that were not played, since nothing could start in them. NaN is no usable data."""
        self._count_batch()
        self.ticks += len(times_us)
        values = np.zeros((len(hz), 1 + len(self._spec.converters)))
        values[:, 0] = hz
        self._count(times_us, values, np.where(np.isnan(hz), bits.BAD_DATA, 0))

    def _follow(self, event: Event, tick: Tick, controller: Controller) -> None:
        time_s, total_mw, nominal_hz = tick.time_us / 1e6, sum(tick.setpoints_mw), self._spec.nominal_hz
        hz = None if tick.state & bits.BLIND else tick.frequency_hz
        event.duration_s = round(event.duration_s + TICK_S, 1)
        event.peak_mw = max(event.peak_mw, total_mw, key=abs)
        event.effort_mw_s += abs(total_mw) * TICK_S
        if hz and (event.furthest_hz is None or abs(hz - nominal_hz) > abs(event.furthest_hz - nominal_hz)):
            event.furthest_hz, event.furthest_s = hz, time_s
        if event.energy_ran_out_s is None and tick.state & bits.LIMITED and _lacks_energy(controller):
            event.energy_ran_out_s, event.energy_ran_out_hz = time_s, hz
        if total_mw and self._first_activation_s is None:
            self._first_activation_s = time_s
        if (total_mw or event.energy_ran_out_s is not None) and (not self.events or self.events[-1] is not event):
            self.events.append(event)

    def _count_batch(self) -> None:
        if ticks := self._batch:
            self._batch = []
            values = [
                (math.nan if tick.state & bits.BLIND else tick.frequency_hz, *tick.setpoints_mw) for tick in ticks
            ]
            self._count(np.array([t.time_us for t in ticks]), np.array(values), np.array([t.state for t in ticks]))

    def _count(self, times_us: Block, values: Block, states: Block) -> None:
        self._blind += int(np.count_nonzero(states & bits.BLIND))
        self._floor += int(np.count_nonzero(states & bits.FLOOR))
        self._ceiling += int(np.count_nonzero(states & bits.CEILING))
        self._lowest_hz = float(np.fmin.reduce(values[:, 0], initial=self._lowest_hz))
        self._highest_hz = float(np.fmax.reduce(values[:, 0], initial=self._highest_hz))
        self._overview.add(times_us, values, states)

    def overview(self) -> Overview:
        self._count_batch()
        return self._overview

    def summary(self) -> dict[str, Any]:
        self._count_batch()
        has_seen = self._blind < self.ticks
        return {
            "ticks": self.ticks,
            "lowest_hz": self._lowest_hz if has_seen else None,
            "highest_hz": self._highest_hz if has_seen else None,
            "ticks_without_data": self._blind,
            "activations": sum(bool(event.peak_mw) for event in self.events),
            "first_activation_s": self._first_activation_s,
            "peak_mw": max((event.peak_mw for event in self.events), key=abs, default=0.0),
            **{"floor_ticks": self._floor, "ceiling_ticks": self._ceiling},
            "effort_mw_s": sum((event.effort_mw_s for event in self.events), 0.0),
            "events": [asdict(event) for event in self.events],
        }
