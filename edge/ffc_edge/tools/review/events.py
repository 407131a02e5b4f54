"""The events in a run of flight records. A long one lies in several files, and neighbours overlap."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ffc_base.charts import Floats
from ffc_edge.control import state as bits
from ffc_edge.control.journal import Decision, Silence
from ffc_edge.control.spec import TICK_S
from ffc_edge.control.state import Tick
from ffc_edge.converters.delivery import Delivered
from ffc_edge.service.monitor import UNANSWERED_TICKS
from ffc_edge.service.record_format import Header, Power
from ffc_edge.tools.record import Record

# An event ends after so many quiet ticks, and is shown with this many before it.
_QUIET_TICKS, _BEFORE_TICKS = 50, 30
# What was delivered is known if a reading of this age or less covers this share of the event.
_READING_LASTS_TICKS, _COVERED_SHARE = 20, 0.9
_LONGEST_GAP_US, _LONGEST_OVERLAP_US = 1_000_000, 15_000_000
_FAULTS = bits.BLIND | bits.DEGRADED | bits.LIMITED | bits.ACTOR_FAULT | bits.UNSYNCHRONISED | bits.LOSSY
_FAULTS |= bits.PROTECTING


@dataclass
class _Moment:
    tick: Tick
    delivered: list[Delivered | None]
    ages: list[int]  # of those readings, in ticks
    source: str


@dataclass
class Event:
    header: Header
    source: str
    start_us: int
    times_s: Floats
    frequency_hz: Floats  # NaN where there was none
    commanded_mw: Floats  # (tick, converter)
    delivered_mw: Floats  # the same, and NaN where it was not measured
    states: list[int]
    verdicts: list[set[bool | None]]  # for each converter: on whether it followed

    def ticks_with(self, bit: int) -> int:
        return sum(bool(state & bit) for state in self.states)

    def as_table(self) -> dict[str, Any]:
        nominal_hz, known_hz = self.header.controller.nominal_hz, self.frequency_hz[np.isfinite(self.frequency_hz)]
        everything = int(np.bitwise_or.reduce(self.states))
        return {
            "start_s": self.start_us / 1e6,
            "record": self.source,
            "model_id": self.header.model_id,
            "shadow": self.header.shadow,
            "furthest_hz": max(known_hz.tolist(), key=lambda hz: abs(hz - nominal_hz), default=None),
            "limit_hz": self.header.limit_hz,
            "beyond_limit_s": self._beyond_limit_s(),
            "active_s": round(int(self.commanded_mw.any(axis=1).sum()) * TICK_S, 1),
            "unanswered": self._is_unanswered(),
            "floor_ticks": self.ticks_with(bits.FLOOR),
            "ceiling_ticks": self.ticks_with(bits.CEILING),
            "flags": [name for bit, name in enumerate(bits.NAMES) if (everything & _FAULTS) >> bit & 1],
            "converters": [self._of_converter(*own) for own in enumerate(self.header.controller.converter_buses)],
        }

    def _beyond_limit_s(self) -> float | None:
        if self.header.limit_hz is None:
            return None
        is_beyond = np.abs(self.frequency_hz - self.header.controller.nominal_hz) > self.header.limit_hz
        return round(int(is_beyond.sum()) * TICK_S, 1)

    def _is_unanswered(self) -> bool:
        """It could not act. A controller that is armed may also judge that nothing is needed."""
        spec = self.header.controller
        is_outside = np.abs(self.frequency_hz[-len(self.states) :] - spec.nominal_hz) > spec.arm_hz
        could_not = [bool(state & bits.LIMITED or not state & bits.ACTIVE) for state in self.states]
        return not self.commanded_mw.any() and int((is_outside & could_not).sum()) >= UNANSWERED_TICKS

    def _of_converter(self, index: int, bus: int) -> dict[str, Any]:
        commanded_mw, delivered_mw = self.commanded_mw[:, index], self.delivered_mw[:, index]
        # In shadow mode the meter shows only what the plant did by itself.
        is_measured = not self.header.shadow and np.isfinite(delivered_mw[-len(self.states) :]).mean() >= _COVERED_SHARE
        delivered_mw = np.nan_to_num(delivered_mw)
        return {
            "bus": bus,
            "commanded_peak_mw": max(commanded_mw.tolist(), key=abs),
            "commanded_mwh": float(commanded_mw.sum() * TICK_S / 3600),
            "delivered_peak_mw": max(delivered_mw.tolist(), key=abs) if is_measured else None,
            "delivered_mwh": float(delivered_mw.sum() * TICK_S / 3600) if is_measured else None,
            "followed": min((own for own in self.verdicts[index] if own is not None), default=None),
        }


def _moments(record: Record) -> Iterator[_Moment]:
    """A reading is recorded after the tick that found it."""
    last: _Moment | None = None
    for entry in record.entries:
        if isinstance(entry, Power) and last:
            last.delivered[entry.converter], last.ages[entry.converter] = entry.delivered, 0
        elif isinstance(entry, Decision | Silence):
            if last:
                yield last
            before = zip(last.delivered, last.ages) if last else [(None, 0)] * len(record.header.controller.converters)
            aged = [(own if age < _READING_LASTS_TICKS else None, age + 1) for own, age in before]
            last = _Moment(entry.tick, [own for own, _ in aged], [age for _, age in aged], record.source)
    if last:
        yield last


def _is_eventful(tick: Tick, header: Header) -> bool:
    spec = header.controller
    is_outside = not tick.state & bits.BLIND and abs(tick.frequency_hz - spec.nominal_hz) > spec.arm_hz
    return any(tick.setpoints_mw) or is_outside or bool(tick.state & bits.PROTECTING)


def _event(header: Header, moments: list[_Moment], first: int) -> Event:
    ticks = [moment.tick for moment in moments]
    changes_mw = [[own.change_mw if own else None for own in moment.delivered] for moment in moments]
    readings = zip(*(moment.delivered for moment in moments[first:]))
    return Event(
        header=header,
        source=moments[first].source,
        start_us=ticks[first].time_us,
        times_s=(np.arange(len(ticks)) - first) * TICK_S,
        frequency_hz=np.array([np.nan if tick.state & bits.BLIND else tick.frequency_hz for tick in ticks]),
        commanded_mw=np.array([tick.setpoints_mw for tick in ticks]),
        delivered_mw=np.array(changes_mw, float),
        states=[tick.state for tick in ticks[first:]],
        verdicts=[{own.follows for own in of_one if own} for of_one in readings],
    )


class _Cutter:
    """One unbroken run of ticks, into events."""

    def __init__(self, header: Header) -> None:
        self.header, self.last_us = header, 0
        self._moments: list[_Moment] = []
        self._first: int | None = None
        self._quiet = 0

    def add(self, moment: _Moment) -> Iterator[Event]:
        self._moments.append(moment)
        self.last_us = moment.tick.time_us
        if _is_eventful(moment.tick, self.header):
            self._first, self._quiet = len(self._moments) - 1 if self._first is None else self._first, 0
        elif self._first is None:
            del self._moments[:-_BEFORE_TICKS]
        else:
            self._quiet += 1
            if self._quiet >= _QUIET_TICKS:
                yield from self.end()

    def end(self) -> Iterator[Event]:
        if self._first is not None:
            yield _event(self.header, self._moments, self._first)
        self._moments, self._first = [], None


def events_in(records: Iterable[Record]) -> Iterator[Event]:
    """The records must come in the order in which they were written."""
    cutter: _Cutter | None = None
    for record in records:
        moments = list(_moments(record))
        gap_us = moments[0].tick.time_us - cutter.last_us if cutter else 0
        if cutter and cutter.header == record.header and -_LONGEST_OVERLAP_US <= gap_us <= _LONGEST_GAP_US:
            stamps = [moment.tick.time_us for moment in moments]
            moments = moments[stamps.index(cutter.last_us) + 1 :] if cutter.last_us in stamps else moments
        else:
            yield from cutter.end() if cutter else ()
            cutter = _Cutter(record.header)
        for moment in moments:
            yield from cutter.add(moment)
    yield from cutter.end() if cutter else ()
