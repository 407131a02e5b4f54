"""The converters of the simulated site: SunSpec devices behind a Modbus link, or readers of the setpoint line."""

from ffc_edge.service.registers import ConverterError, Refused
from ffc_edge.wire.c37.data import decode_data
from ffc_edge.wire.c37.reader import Reader
from ffc_hil.rig.sunspec_device import SunspecDevice
from simulated_site.lines import Cable

BASE_MW, CAPACITY_MWH = 200, 100
_ONE_WAY_S = 0.002
# Whatever reads the setpoint line must let go by itself when the frames stop.
_LINE_DEAD_MAN_S = 3.0


class SunspecConverter:
    def __init__(self, site, meter):
        self._site, self.meter = site, meter
        self.device = SunspecDevice(BASE_MW, CAPACITY_MWH)
        # What faults can change. Each mishap strikes one request.
        self.mishaps, self.mishap_rates = [], {}
        self.is_reachable, self.extra_s, self.most_mw = True, 0.0, None

    def look(self):
        """Let the meter see what the converter has done by itself."""
        self.meter.drift(self.device.change_mw(self._site.scheduler.now_s))

    def draw_mishap(self):
        if self.mishaps:
            return self.mishaps.pop(0)
        return next((name for name, rate in self.mishap_rates.items() if self._site.rng.random() < rate), None)

    def read(self, address, count):
        values = self.device.read(address, count, self._site.scheduler.now_s)
        if values is None:
            raise Refused("illegal address")
        return values

    def write(self, address, values):
        now_s = self._site.scheduler.now_s
        self.look()
        if self.most_mw is not None and abs(self.device.change_if_written_mw(address, values)) > self.most_mw:
            raise Refused("illegal value")
        self.device.write(address, values, now_s)
        self.meter.tell(self.device.change_mw(now_s))


class ModbusLink:
    """The edge's `Registers` for one converter."""

    def __init__(self, converter, process, timeout_s):
        self._converter, self._process, self._timeout_s = converter, process, timeout_s

    def connect(self):
        self._process.sleep(2 * _ONE_WAY_S if self._converter.is_reachable else self._timeout_s)
        if not self._converter.is_reachable:
            raise ConverterError("cannot connect")

    def read(self, address, count):
        return self._exchange(self._converter.read, address, count)

    def write(self, address, values):
        self._exchange(self._converter.write, address, values)

    def close(self):
        pass

    def _exchange(self, act, *request):
        converter, sleep = self._converter, self._process.sleep
        mishap = converter.draw_mishap() if converter.is_reachable else "lost request"
        sleep(_ONE_WAY_S)
        if mishap == "busy":
            raise Refused("busy")
        answer = None if mishap == "lost request" else act(*request)
        if mishap == "reset":
            raise ConverterError("no answer")
        taken_s = _ONE_WAY_S + converter.extra_s + 0.8 * (mishap == "late reply")
        if mishap in ("lost request", "lost reply") or taken_s > self._timeout_s:
            sleep(self._timeout_s)
            raise ConverterError("no answer")
        sleep(taken_s)
        return answer


class SetpointLine(Cable):
    def __init__(self, site, meters):
        super().__init__("setpoints")
        self._scheduler, self._meters, self._reader, self._heard_s = site.scheduler, meters, Reader(), 0.0

    def receive(self, data):
        for config, frame in self._reader.feed(data):
            self.look()
            self._heard_s = self._scheduler.now_s
            for meter, change_mw in zip(self._meters, decode_data(config, frame)[1][0].analogs):
                meter.tell(change_mw)

    def look(self):
        for meter in self._meters:
            meter.drift(0.0 if self._scheduler.now_s - self._heard_s > _LINE_DEAD_MAN_S else meter.change_mw)
