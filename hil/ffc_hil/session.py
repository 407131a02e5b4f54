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
from ffc_hil.rig import DeviceFailure, Reply, Rig
from ffc_hil.suite import Test

ALLOWANCE_S = 0.04
ANSWER_TIMEOUT_S = 2.0
_STEP_US = round(STEP_S * 1e6)
# The device's default for noticing silence, less a margin.
_SILENCE_S = 0.25
_REST_TICKS, _MAX_REST_S, _START_TIMEOUT_S = 8, 90.0, 10.0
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


def _stamps(rig: Rig, after_us: int, until_us: int) -> list[int]:
    """The instants of frames in (after, until]."""
    rate = rig.case.pmu.frames_per_s
    return [(n * 10**6 + rate // 2) // rate for n in range(after_us * rate // 10**6 + 1, until_us * rate // 10**6 + 1)]


def wait_for_rest(rig: Rig, first: bool) -> None:
    """Stream a quiet grid until the device has answered zero for a while.

    It ends on an instant that is both a frame and a tick, so every test starts in the same phase.
    """
    quiet, calm_ticks, rng = [0.0] * len(rig.case.pmu.buses), 0, np.random.default_rng(0)
    patience_s = _START_TIMEOUT_S * (6 if rig.bench.device == "arm" else 1) if first else ANSWER_TIMEOUT_S
    heard_at = started = time.perf_counter()
    start_us, answering = rig.time_us, not first
    while calm_ticks < _REST_TICKS or not rig.has_converters or rig.time_us * rig.case.pmu.frames_per_s % 10**6:
        rig.require_alive()
        if time.perf_counter() - heard_at > patience_s:
            raise DeviceFailure(f"no answer to a PMU frame within {patience_s:g} s")
        if rig.time_us - start_us > _MAX_REST_S * 1e6:
            reason = (
                "it is not at rest, or still misses frames"
                if calm_ticks < _REST_TICKS
                else "it has not taken the converters"
            )
            raise DeviceFailure(f"after {_MAX_REST_S:g} s of a quiet grid {reason}")
        if not answering and (rig.time_us - start_us) % 1_000_000 == 0:
            rig.introduce()
        if calm_ticks == 1:
            rig.ask_for_model()
        replies: list[Reply] = []
        tick_us = rig.next_tick_us()
        hurry = rig.bench.in_lockstep and answering and rig.has_converters
        stamps = _stamps(rig, rig.time_us, tick_us)
        for stamp in stamps:
            while not hurry and (wait_s := started + (stamp - start_us) / 1e6 - time.perf_counter()) > 0:
                replies += rig.exchange(wait_s)
            if rig.emulator.streaming:
                rig.pmu.send(rig.emulator.frame(stamp, (quiet + rng.normal(0, 1e-4, len(quiet))).tolist()))
        rig.time_us = tick_us
        deadline = time.perf_counter() + (ANSWER_TIMEOUT_S / 4 if hurry else 0)
        # At 25 frames/s every other tick falls between two frames, and is answered with the next.
        while not any(r.time_us == tick_us for r in replies) and tick_us in stamps:
            replies += rig.exchange(deadline - time.perf_counter())
            if time.perf_counter() > deadline:
                break
        for reply in replies:
            if not reply.state & bits.SILENT and reply.time_us > start_us:
                heard_at, answering = time.perf_counter(), True
                calm_ticks = 0 if any(reply.setpoints_mw) or reply.state & bits.LOSSY else calm_ticks + 1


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
        self._started = self._heard_at = time.perf_counter()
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
            if self._awaited and time.perf_counter() - self._heard_at > ANSWER_TIMEOUT_S:
                rig.require_alive()
                raise DeviceFailure(f"no answer for {ANSWER_TIMEOUT_S:g} s")
        rig.time_us = self._start_us + self._step * _STEP_US
        recent = self._step - 3 * TICK_STEPS
        seen.unanswered = sum(step < recent for step, _ in self._awaited.values())
        if (lag_s := max(seen.lags_s, default=0.0)) > rig.bench.max_lag_s:
            seen.invalid = f"the bench fell {lag_s * 1e3:.0f} ms behind real time"
        return seen

    def _measure(self) -> None:
        now_us, now = self._start_us + self._step * _STEP_US, self._plant.measure()
        before, self._before = self._before, now
        for stamp in _stamps(self._rig, now_us - _STEP_US, now_us) if self._step else ():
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
        deadline = time.perf_counter() + ANSWER_TIMEOUT_S
        while self._awaited and (wait_s := deadline - time.perf_counter()) > 0:
            self._poll(min(wait_s, 0.1))
        # The device notices a pulled cable by its own clock, so for that time the bench follows it.
        if self._step - self._ticked_step > TICK_STEPS and self._link.is_pulled("pmu", self._event_s(self._step)):
            self._wait_until(self._heard_at + (self._step - self._ticked_step) * STEP_S)

    def _take(self, reply: Reply) -> None:
        seen, late_s = self._seen, 0.0
        if reply.state & bits.SILENT:
            sent_step = self._step
        elif reply.time_us in self._awaited:
            sent_step, sent_s = self._awaited.pop(reply.time_us)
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
