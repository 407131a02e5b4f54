"""When a device's setpoints reach the plant.

A reply lands the test's `delay_s` after the frame that it answers went out. That delay stands for the
PMU, the network and the converter, and includes an allowance for the device. In real time, whatever the
measured round trip takes beyond the allowance is added, so a fast device gives the same run either way.
"""

import math
import time

from ffc_grid.arrays import STEP_S, TICK_STEPS, steps
from ffc_grid.contingency import Contingency
from ffc_hil.rig.device import DeviceFailure
from ffc_hil.rig.replies import Reply
from ffc_hil.rig.rig import Rig
from ffc_hil.run.link import Link
from ffc_hil.run.observed import Observed

ALLOWANCE_S = 0.04
_MODBUS_WAIT_S = 1.0


class Landing:
    def __init__(self, rig: Rig, contingency: Contingency, link: Link, seen: Observed) -> None:
        self._converters, self._lockstep = rig.converters, rig.bench.in_lockstep
        self._contingency, self._link, self._seen = contingency, link, seen
        self._delay_steps = steps(contingency.delay_s)
        self._limits_mw = [converter.limit_mw * (1 + 1e-6) for converter in rig.case.converter]
        self._in_registers_mw = [0.0] * len(self._limits_mw)

    def take_reply(self, reply: Reply, step: int, sent_step: int, round_trip_s: float) -> None:
        if not all(abs(mw) <= limit for mw, limit in zip(reply.setpoints_mw, self._limits_mw)):
            self._seen.breaches = [f"it sent setpoints of {reply.setpoints_mw} MW, which no converter here can follow"]
            return
        late_s = 0.0 if self._lockstep else max(0.0, round_trip_s - min(ALLOWANCE_S, self._contingency.delay_s))
        landing = max(step, sent_step + self._delay_steps + math.ceil(late_s / STEP_S))
        if self._converters is None:
            event_s = (sent_step - self._contingency.onset) * STEP_S
            if self._link.delivers_reply(sent_step // TICK_STEPS, reply.size, event_s):
                self._seen.trace.setpoints_mw[landing:] = reply.setpoints_mw
        elif self._lockstep:
            deadline = time.perf_counter() + _MODBUS_WAIT_S
            while not self._converters.hold(reply.setpoints_mw):
                if time.perf_counter() > deadline:
                    raise DeviceFailure(f"a setpoint did not reach its SunSpec converter within {_MODBUS_WAIT_S:g} s")
                time.sleep(0.0002)
            self._land_registers(self._converters.changes_mw, landing)

    def follow_registers(self, step: int, ticked_step: int) -> None:
        """In real time, the plant follows whatever the converters hold."""
        if self._converters and not self._lockstep:
            landing = max(ticked_step + self._delay_steps, step + self._delay_steps - steps(ALLOWANCE_S), step)
            self._land_registers(self._converters.changes_mw, landing)

    def _land_registers(self, changes_mw: list[float], landing: int) -> None:
        if changes_mw != self._in_registers_mw:
            self._seen.trace.setpoints_mw[landing:] = self._in_registers_mw = changes_mw
