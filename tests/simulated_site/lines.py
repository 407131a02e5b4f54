"""The cables of the simulated site, and the PMUs at the far end."""

import errno
import math
import struct

from ffc_edge.wire.c37.config import encode_config
from ffc_edge.wire.c37.frames import Command, Framer, command_of, seal
from support.control import START_US
from support.lines import config_of

_MOST_WAITING_BYTES = 1 << 16
_COMMAND_S = 0.002


class Connection:
    """The edge's end of a cable."""

    def __init__(self, cable, host, descriptor):
        self._cable, self._host, self.descriptor = cable, host, descriptor
        self.waiting, self.is_cut = b"", False
        host.clock.held.append(self)

    def deliver(self, data):
        if len(self.waiting) < _MOST_WAITING_BYTES:
            self.waiting += data
        self._host.make_readable(self.descriptor)

    def read(self):
        if self.is_cut:
            raise OSError(errno.EIO, "Input/output error")
        data, self.waiting = self.waiting, b""
        self._host.readable.discard(self.descriptor)
        return data

    def write(self, data):
        self._host.clock.require_alive()
        if self.is_cut:
            raise OSError(errno.EIO, "Input/output error")
        if self._cable.is_blocked:
            raise BlockingIOError
        self._cable.receive(data)
        return len(data)

    def discard_output(self):
        return True

    def close(self):
        self._host.readable.discard(self.descriptor)
        self._host.clock.held.remove(self)
        if self._cable.connection is self:
            self._cable.connection = None


class Cable:
    def __init__(self, name):
        self.name, self.connection = name, None
        self.is_plugged, self.is_blocked = True, False

    def connect(self, host, descriptor):
        if not self.is_plugged:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory")
        self.connection = Connection(self, host, descriptor)
        return self.connection

    def send(self, data):
        if self.connection:
            self.connection.deliver(data)

    def plug(self, is_plugged):
        self.is_plugged = is_plugged
        if self.connection and not is_plugged:
            self.connection.is_cut = True
            self.connection.deliver(b"")
            self.connection = None


class PmuLine(Cable):
    """A PMU or a concentrator. It stays silent until it is told "on"."""

    def __init__(self, site, name, buses, rate, bunch):
        super().__init__(name)
        self._site, self._scheduler, self.buses = site, site.scheduler, buses
        self.config = config_of(buses, rate)
        self._head = struct.pack(">BBHH", 0xAA, 1, self.config.frame_size, 1)
        self._pack = struct.Struct(">6sII" + "Hf4x" * len(buses)).pack
        self._noise_hz = [site.rng.gauss(0, 0.001) for _ in range(997)]
        self._period_us, self._bunch = 10**6 // rate, bunch
        self._next_us, self._is_on, self._inbox = 0, False, b""
        # What faults can change.
        self.latency_us, self.clock_error_us, self.loss = 10_000, 0, 0.0
        self.readings = {}  # by bus: a function of the true frequency
        self.short_circuit = 0, 0, 0.0  # from when, until when, and what it adds to every reading
        self.is_mute = self.is_jammed = self.takes_one_command = False
        self._scheduler.at(self.latency_us, self._send_due)

    def frame(self, time_us, frequency_hz=None):
        grid, stamp_us, fields = self._site.grid, START_US + time_us + self.clock_error_us, []
        if frequency_hz is None and grid.is_uniform:
            frequency_hz = 50 - grid.deviation_hz(time_us / 1e6)
        from_us, until_us, offset_hz = self.short_circuit
        for bus in self.buses:
            reading_hz = frequency_hz or 50 - grid.deviation_hz(time_us / 1e6, bus)
            reading_hz += offset_hz * (from_us < time_us <= until_us)
            reading_hz += self._noise_hz[(time_us // 1000 + 101 * bus) % 997]
            fields += 0, self.readings[bus](reading_hz) if bus in self.readings else reading_hz
        return seal(self._pack(self._head, stamp_us // 10**6, stamp_us % 10**6, *fields))

    def _send_due(self):
        now_us, data = self._scheduler.now_us, b""
        while self._next_us + self.latency_us <= now_us and not self.is_jammed:
            if self._is_on and not self.is_mute and not (self.loss and self._site.rng.random() < self.loss):
                data += self.frame(self._next_us)
            self._next_us += self._period_us
        if data:
            self.send(data)
        # A bunch ends with the frame of a tick.
        step_us = self._period_us * self._bunch
        self._scheduler.at(
            (math.floor((now_us - self.latency_us) / step_us) + 1) * step_us + self.latency_us, self._send_due
        )

    def receive(self, data):
        if not self._inbox:
            self._scheduler.after(_COMMAND_S, self._obey)
        self._inbox += data

    def _obey(self):
        commands, self._inbox = list(map(command_of, Framer().feed(self._inbox))), b""
        for command in commands[:1] if self.takes_one_command else commands:
            if command in (Command.OFF, Command.ON):
                self._is_on = command == Command.ON
            elif command == Command.SEND_CFG2 and not self.is_mute:
                self.send(encode_config(self.config, START_US + self._scheduler.now_us))
