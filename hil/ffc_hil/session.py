"""One test against the device: step the plant, send its PMU frames, and apply the replies.

A reply lands the test's `delay_s` after the frame that it answers went out. That delay stands for the
PMU, the network and the converter, and includes an allowance for the device. In real time, whatever the
measured round trip takes beyond the allowance is added, so a fast device gives the same run either way.
"""

import math
import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from ffc_edge import state as bits
from ffc_edge.spec import TICK_US
from ffc_grid.arrays import STEP_S, TICK_STEPS, Floats, steps
from ffc_grid.plant import Plant
from ffc_grid.scoring import Trace
from ffc_hil.link import Link
from ffc_hil.rig import ANSWER_TIMEOUT_S, DeviceFailure, Reply, Rig
from ffc_hil.suite import Test

ALLOWANCE_S = 0.04
_STEP_US = round(STEP_S * 1e6)
# The device's default for noticing silence, less a margin.
_SILENCE_S = 0.25
_MODBUS_WAIT_S = 1.0


@dataclass
class Observed:
    trace: Trace
    round_trips_s: list[float] = field(default_factory=list)
    lags_s: list[float] = field(default_factory=list)
    unanswered: int = 0
    breaches: list[str] = field(default_factory=list)
    # Why this run says nothing about the device, if it does not.
    invalid: str | None = None


class Session:
    def __init__(self, rig: Rig, test: Test, plant: Plant) -> None:
        self._rig, self._plant, self._contingency = rig, plant, test.contingency
        case, length = rig.case, test.contingency.length
        self._link, self._lockstep = Link(test.faults, test.contingency.seed), rig.bench.in_lockstep
        self._noise = np.random.default_rng(test.contingency.seed).normal(
            0, test.contingency.noise_hz, (length + 1, len(case.pmu.buses))
        )
        self._seen = Observed(Trace(np.zeros((length, len(case.units))), np.zeros((length, len(case.converter)))))
        self._limits_mw = [converter.limit_mw * (1 + 1e-6) for converter in case.converter]
        self._start_us, self._step = rig.time_us, 0
        self._delay_steps = steps(test.contingency.delay_s)
        self._in_flight: deque[tuple[int, int, bytes, bool]] = deque()  # due step, stamp, bytes, intact
        self._awaited: dict[int, tuple[int, float]] = {}  # by stamp: the step and the time it went out
        self._last_tick = rig.time_us // TICK_US
        self._ticked_step = 0
        self._commanded = np.zeros(len(case.converter))
        self._started = self._heard_at = self._polled_at = time.perf_counter()
        self._before: tuple[Floats, ...] = plant.measure()

    def _event_s(self, step: float) -> float:
        return (step - self._contingency.onset) * STEP_S

    def run(self) -> Observed:
        rig, seen = self._rig, self._seen
        for step in range(self._contingency.length):
            self._step = step
            self._measure()
            if not self._lockstep:
                self._wait_until(self._started + self._step * STEP_S)
            self._deliver()
            if self._lockstep:
                self._keep_in_step()
            seen.trace.frequency_hz[self._step] = self._plant.step(seen.trace.setpoints_mw[self._step])
            if seen.lags_s and seen.lags_s[-1] > rig.bench.max_lag_s:
                seen.invalid = f"the bench fell {seen.lags_s[-1] * 1e3:.0f} ms behind real time"
            if seen.invalid:
                break
            if self._awaited and self._polled_at - self._heard_at > ANSWER_TIMEOUT_S:
                rig.require_alive()
                raise DeviceFailure(f"no answer for {ANSWER_TIMEOUT_S:g} s")
        rig.time_us = self._start_us + self._step * _STEP_US
        return seen

    def _measure(self) -> None:
        now_us, now = self._start_us + self._step * _STEP_US, self._plant.measure()
        before, self._before = self._before, now
        for stamp in self._rig.emulator.stamps(now_us - _STEP_US, now_us) if self._step else ():
            share = (now_us - stamp) / _STEP_US
            deviations = now[0] + share * (before[0] - now[0]) + self._noise[self._step]
            event_s = self._event_s(self._step)
            voltages = list(zip(now[1].tolist(), now[2].tolist()))
            frame = self._rig.emulator.frame(stamp, deviations.tolist(), voltages, self._link.pmu_faults(event_s))
            carried, delay_s = self._link.carry(frame, event_s)
            self._in_flight.append((self._step + steps(delay_s), stamp, carried, carried == frame))

    def _deliver(self) -> None:
        while self._in_flight and self._in_flight[0][0] <= self._step:
            _, stamp, data, intact = self._in_flight.popleft()
            if not data or not self._rig.emulator.streaming:
                continue
            if intact and stamp // TICK_US > self._last_tick:
                if not self._awaited:
                    self._check_for_pause()
                    self._heard_at = time.perf_counter()
                self._last_tick, self._ticked_step = stamp // TICK_US, self._step
                self._awaited[stamp] = self._step, time.perf_counter()
            self._rig.pmu.send(data)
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
        if self._rig.servers and not self._lockstep:
            since_tick = self._ticked_step + self._delay_steps
            self._land_from_modbus(max(since_tick, self._step + self._delay_steps - steps(ALLOWANCE_S), self._step))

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
        if self._step - self._ticked_step > TICK_STEPS and self._link.is_pulled("pmu", self._event_s(self._step)):
            self._wait_until(self._heard_at + (self._step - self._ticked_step) * STEP_S)

    def _take(self, reply: Reply) -> None:
        seen, late_s = self._seen, 0.0
        if reply.state & bits.SILENT:
            sent_step = self._step
        elif reply.time_us in self._awaited:
            sent_step, sent_s = self._awaited.pop(reply.time_us)
            passed_over = [stamp for stamp in self._awaited if stamp < reply.time_us]
            seen.unanswered += len([self._awaited.pop(stamp) for stamp in passed_over])
            self._heard_at = time.perf_counter()
            seen.round_trips_s.append(reply.arrived_s - sent_s)
            if not self._lockstep:
                late_s = max(0.0, seen.round_trips_s[-1] - min(ALLOWANCE_S, self._contingency.delay_s))
        else:
            return
        if not all(abs(mw) <= limit for mw, limit in zip(reply.setpoints_mw, self._limits_mw)):
            seen.breaches = [f"it sent setpoints of {reply.setpoints_mw} MW, which no converter here can follow"]
            return
        landing = max(self._step, sent_step + self._delay_steps + math.ceil(late_s / STEP_S))
        if not self._rig.servers:
            if self._link.delivers_reply(sent_step // TICK_STEPS, reply.size, self._event_s(sent_step)):
                seen.trace.setpoints_mw[landing:] = reply.setpoints_mw
        elif self._lockstep:
            self._await_modbus(reply)
            self._land_from_modbus(landing)

    def _await_modbus(self, reply: Reply) -> None:
        pairs, deadline = (
            list(zip(self._rig.servers, reply.setpoints_mw)),
            time.perf_counter() + _MODBUS_WAIT_S,
        )
        while any(abs(server.change_mw - mw) > server.mw_per_count + 1e-6 * abs(mw) for server, mw in pairs):
            if time.perf_counter() > deadline:
                raise DeviceFailure(f"a setpoint did not reach its SunSpec converter within {_MODBUS_WAIT_S:g} s")
            time.sleep(0.0002)

    def _land_from_modbus(self, landing: int) -> None:
        commanded = np.array([server.change_mw for server in self._rig.servers])
        if (commanded != self._commanded).any():
            self._seen.trace.setpoints_mw[landing:] = self._commanded = commanded
