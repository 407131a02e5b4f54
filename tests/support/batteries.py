"""Two made-up vendors' plants, as unlike as can be. They share no code with the edge's register maps."""

import math
import random
import struct
import threading
from collections import deque

BASE_MW = 200.0


class Battery:
    """What it is asked for passes a dead time, a ramp limit and a lag."""

    def __init__(self, dead_time_s=0.0, lag_s=0.005, ramp_mw_s=math.inf, gain=1.0, noise_mw=0.0):
        self.dead_time_s, self.lag_s, self.ramp_mw_s, self.gain = dead_time_s, lag_s, ramp_mw_s, gain
        self.noise_mw, self._rng = noise_mw, random.Random(0)
        self._asked = deque()
        self._target_mw = self._ramped_mw = self._change_mw = 0.0
        self._at_s = None

    def ask(self, change_mw, at_s):
        self._asked.append((at_s + self.dead_time_s, change_mw))

    def change_mw(self, now_s):
        self._at_s = now_s if self._at_s is None else self._at_s
        while self._at_s < now_s:
            while self._asked and self._asked[0][0] <= self._at_s:
                self._target_mw = self.gain * self._asked.popleft()[1]
            is_still = abs(self._target_mw - self._change_mw) < 1e-9
            end_s = min(now_s, self._asked[0][0] if self._asked else now_s, now_s if is_still else self._at_s + 0.002)
            step_s, self._at_s = end_s - self._at_s, end_s
            most_mw = self.ramp_mw_s * step_s
            self._ramped_mw += max(-most_mw, min(most_mw, self._target_mw - self._ramped_mw))
            self._change_mw += (self._ramped_mw - self._change_mw) * -math.expm1(-step_s / self.lag_s)
        return self._change_mw

    def metered_mw(self, now_s):
        return self.change_mw(now_s) + self._rng.gauss(0, self.noise_mw)


def words(code, value, low_first=False):
    data = struct.pack(">" + code, value if code == "f" else round(value))
    own = list(struct.unpack(f">{len(data) // 2}H", data))
    return own[::-1] if low_first else own


def number(code, own):
    return struct.unpack(">" + code, struct.pack(f">{len(own)}H", *own))[0]


def placed(address, own):
    return dict(enumerate(own, address))


class Vendor:
    """`asked` lists each new power that it was told, as (seconds, MW beyond its schedule)."""

    def __init__(self, **battery):
        self.battery, self.schedule_mw, self.percent = Battery(**battery), BASE_MW, 50.0
        self.asked, self.asked_mw, self.writes, self.lock = [], 0.0, 0, threading.RLock()
        self.lapses_s = math.inf
        self.has_dead_man = True

    def _ask(self, change_mw, at_s):
        if change_mw != self.asked_mw:
            self.asked_mw = change_mw
            self.asked.append((at_s, change_mw))
            self.battery.ask(change_mw, at_s)

    def ask_anew(self, now_s):
        """Its schedule has moved."""
        self._ask(self.wanted_mw(), now_s)

    def look(self, now_s):
        with self.lock:
            if now_s > self.lapses_s and self.has_dead_man:
                lapsed_s, self.lapses_s = self.lapses_s, math.inf
                self.lapse()
                self._ask(0.0, lapsed_s)
            return self.asked_mw

    def read(self, function, address, count, now_s):
        """None for an address that it does not have."""
        with self.lock:
            self.look(now_s)
            table = self.table(function, self.schedule_mw + self.battery.metered_mw(now_s))
            wanted = range(address, address + count)
            return [table[at] for at in wanted] if set(wanted) <= set(table) else None

    def write(self, function, address, values, now_s):
        with self.lock:
            self.look(now_s)
            if function != self.WRITES or not set(range(address, address + len(values))) <= set(self.holding):
                return False
            self.writes += 1
            self.take(placed(address, values), now_s)
            self._ask(self.wanted_mw(), now_s)
            return True


class Alder(Vendor):
    """An absolute setpoint in kW, a mode and a switch, and a watchdog that opens the switch. Gauges are inputs."""

    WRITES = 16
    MAP = """
base = { address = 10, function = 4, type = "int32", unit = "kW" }
min_mw = -850
max_mw = 850
setpoint = { address = 110, type = "int32", unit = "kW", kind = "absolute" }
enable = [{ address = 100, value = 2 }, { address = 101, value = 1 }]
watchdog = { address = 102, scale = 0.1 }
measured = { address = 20, function = 4, type = "float32", unit = "MW" }
available_inject = { address = 30, function = 4, type = "uint16", unit = "MW", scale = 0.1 }
charge = { address = 40, function = 4, scale = 0.1 }
ready = { address = 50, function = 4, values = [3, 4] }
"""

    def __init__(self, **battery):
        super().__init__(**battery)
        self.holding = {100: 1, 101: 0, 102: 600, 110: 0, 111: 0}
        self.available_mw, self.state, self.shows_power_as_schedule = 850.0, 3, False

    @property
    def is_remote(self):
        return (self.holding[100], self.holding[101]) == (2, 1)

    @property
    def setpoint_mw(self):
        return number("i", [self.holding[110], self.holding[111]]) / 1e3

    def table(self, function, power_mw):
        if function == 3:
            return self.holding
        schedule_mw = power_mw if self.shows_power_as_schedule else self.schedule_mw
        gauges = {30: round(10 * self.available_mw), 40: round(10 * self.percent), 50: self.state}
        return gauges | placed(10, words("i", 1e3 * schedule_mw)) | placed(20, words("f", power_mw))

    def take(self, written, now_s):
        self.holding |= written
        if 110 in written or 101 in written:
            self.lapses_s = now_s + self.holding[102] / 10 if self.is_remote else math.inf

    def wanted_mw(self):
        return self.setpoint_mw - self.schedule_mw if self.is_remote else 0.0

    def lapse(self):
        self.holding[101] = 0


class Birch(Vendor):
    """A change in tenths of a MW, positive when charging, written one word at a time. Its enable is a command.

    When the heartbeat stops it ignores the setpoint, keeps it, and takes it up again with the next beat.
    """

    WRITES = 6
    MAP = """
base_mw = 200
setpoint = { address = 700, function = 6, type = "int16", unit = "MW", scale = 0.1, sign = -1, kind = "change" }
enable = [{ address = 720, function = 6, value = 77, kept = false }]
disable = [{ address = 720, function = 6, value = 13 }]
heartbeat = { address = 710, function = 6, value = 255 }
measured = { address = 500, type = "int32", word_order = "little", unit = "W", sign = -1 }
charge = { address = 510 }
"""

    def __init__(self, patience_s=3.0, **battery):
        super().__init__(**battery)
        self.holding, self.patience_s = {700: 0, 710: 0, 720: 0}, patience_s
        self.is_enabled = self.is_alive = False

    def table(self, function, power_mw):
        gauges = {510: round(self.percent)} | placed(500, words("i", -1e6 * power_mw, low_first=True))
        return self.holding | gauges | {499: 0, 502: 0} if function == 3 else {}

    def take(self, written, now_s):
        self.is_enabled = {77: True, 13: False}.get(written.pop(720, 0), self.is_enabled)
        if written.get(710, self.holding[710]) != self.holding[710]:
            self.is_alive, self.lapses_s = True, now_s + self.patience_s
        self.holding |= written

    def wanted_mw(self):
        return -number("h", [self.holding[700]]) / 10 + 0.0 if self.is_enabled and self.is_alive else 0.0

    def lapse(self):
        self.is_alive = False


def table_for(vendor, port, bus=1, more="", is_commissioned=True):
    """Its part of a site file."""
    response = f"[[response]]\nbus = {bus}\ndelay_s = 0.08\n" * is_commissioned
    return (
        response
        + f'[[converter]]\nbus = {bus}\nrating_mva = 850\n[converter.modbus]\nport = "{port}"\n{more}{vendor.MAP}'
    )


class LockedAlder(Alder):
    """It takes no setpoint and no watchdog until it is enabled."""

    def write(self, function, address, values, now_s):
        self.look(now_s)
        return (address < 102 or self.is_remote) and super().write(function, address, values, now_s)


class LateEcho(Alder):
    """The register that is said to be its schedule is really its power, late or filtered."""

    def __init__(self, late_s=0.0, filter_s=0.005):
        super().__init__()
        self._shown = Battery(dead_time_s=late_s, lag_s=filter_s)
        self._shown_mw = 0.0

    def _ask(self, change_mw, at_s):
        self._shown.ask(change_mw, at_s)
        super()._ask(change_mw, at_s)

    def look(self, now_s):
        self._shown_mw = self._shown.change_mw(now_s)
        return super().look(now_s)

    def table(self, function, power_mw):
        shown = placed(10, words("i", 1e3 * (self.schedule_mw + self._shown_mw)))
        return super().table(function, power_mw) | (shown if function == 4 else {})
