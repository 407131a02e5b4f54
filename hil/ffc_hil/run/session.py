"""One test against the device: the plant's steps kept in time with the device's answers."""

import time
from typing import NamedTuple

import numpy as np

from ffc_edge.control import state as bits
from ffc_edge.control.spec import TICK_US
from ffc_grid.arrays import STEP_S, STEP_US, TICK_STEPS
from ffc_grid.plants.plant import Plant
from ffc_grid.scoring import Trace
from ffc_hil.rig.device import DeviceFailure
from ffc_hil.rig.replies import Reply
from ffc_hil.rig.rig import ANSWER_TIMEOUT_S, Rig
from ffc_hil.run.feed import PmuFeed
from ffc_hil.run.landing import Landing
from ffc_hil.run.link import Link
from ffc_hil.run.observed import Observed
from ffc_hil.run.suite import Test

# The device's default for noticing silence, less a margin.
_SILENCE_S = 0.25


class _Sent(NamedTuple):
    step: int
    at_s: float


class Session:
    def __init__(self, rig: Rig, test: Test, plant: Plant) -> None:
        self._rig, self._plant, self._contingency = rig, plant, test.contingency
        case, length = rig.case, test.contingency.length
        self._link, self._lockstep = Link(test.faults, test.contingency.seed), rig.bench.in_lockstep
        self._seen = Observed(Trace(np.zeros((length, len(case.units))), np.zeros((length, len(case.converter)))))
        self._feed = PmuFeed(rig.emulator, plant, test.contingency, self._link, rig.time_us)
        self._landing = Landing(rig, test.contingency, self._link, self._seen)
        self._start_us, self._step = rig.time_us, 0
        self._awaited: dict[int, _Sent] = {}  # the ticks that have no answer yet, by stamp
        self._last_tick = rig.time_us // TICK_US
        self._ticked_step = 0
        self._started = self._heard_at = self._polled_at = time.perf_counter()

    def run(self) -> Observed:
        rig, seen = self._rig, self._seen
        for step in range(self._contingency.length):
            self._step = step
            self._feed.measure(step)
            if not self._lockstep:
                self._wait_until(self._started + step * STEP_S)
            self._deliver()
            if self._lockstep:
                self._keep_in_step()
            seen.trace.frequency_hz[step] = self._plant.step(seen.trace.setpoints_mw[step])
            if seen.lags_s and seen.lags_s[-1] > rig.bench.max_lag_s:
                seen.invalid = f"the bench fell {seen.lags_s[-1] * 1e3:.0f} ms behind real time"
            if seen.invalid:
                break
            if self._awaited and self._polled_at - self._heard_at > ANSWER_TIMEOUT_S:
                rig.require_alive()
                raise DeviceFailure(f"no answer for {ANSWER_TIMEOUT_S:g} s")
        rig.time_us = self._start_us + self._step * STEP_US
        return seen

    def _deliver(self) -> None:
        for frame in self._feed.arrivals(self._step):
            if frame.is_intact and frame.stamp_us // TICK_US > self._last_tick:
                if not self._awaited:
                    self._check_for_pause()
                    self._heard_at = time.perf_counter()
                self._last_tick, self._ticked_step = frame.stamp_us // TICK_US, self._step
                self._awaited[frame.stamp_us] = _Sent(self._step, time.perf_counter())
            self._rig.pmu.send(frame.data)
            if self._lockstep and self._awaited:
                return  # the next frame waits for the answer, or the device would see a backlog

    def _check_for_pause(self) -> None:
        """Even in lockstep the device has its own clock for silence, and the bench must not set it off."""
        intended_s = (self._step - self._ticked_step) * STEP_S
        if self._lockstep and time.perf_counter() - self._heard_at > max(_SILENCE_S, intended_s + 0.05):
            self._seen.invalid = "the bench paused for so long that the device may have noticed silence"

    def _poll(self, timeout_s: float) -> None:
        # Taken first, so that a stall of the bench itself never counts as the device's silence.
        self._polled_at = time.perf_counter()
        for reply in self._rig.exchange(timeout_s):
            self._take(reply)
        self._landing.follow_registers(self._step, self._ticked_step)

    def _wait_until(self, deadline: float) -> None:
        self._poll(0)
        while (wait_s := deadline - time.perf_counter()) > 0:
            self._poll(wait_s)
        if not self._lockstep:
            self._seen.lags_s.append(time.perf_counter() - deadline)

    def _keep_in_step(self) -> None:
        while self._awaited and self._polled_at - self._heard_at <= ANSWER_TIMEOUT_S:
            self._poll(0.1)
        # The device notices a pulled cable by its own clock, so for that time the bench follows it.
        event_s = (self._step - self._contingency.onset) * STEP_S
        if self._step - self._ticked_step > TICK_STEPS and self._link.is_pulled("pmu", event_s):
            self._wait_until(self._heard_at + (self._step - self._ticked_step) * STEP_S)

    def _take(self, reply: Reply) -> None:
        if reply.state & bits.SILENT:
            self._landing.take_reply(reply, self._step, self._step, round_trip_s=0.0)
        elif sent := self._awaited.pop(reply.time_us, None):
            passed_over = [stamp for stamp in self._awaited if stamp < reply.time_us]
            self._seen.unanswered += len([self._awaited.pop(stamp) for stamp in passed_over])
            self._heard_at = time.perf_counter()
            self._seen.round_trips_s.append(reply.arrived_s - sent.at_s)
            self._landing.take_reply(reply, self._step, sent.step, reply.arrived_s - sent.at_s)
