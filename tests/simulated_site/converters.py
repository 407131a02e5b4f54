"""The converters of the simulated site: SunSpec devices behind a Modbus link, or readers of the setpoint line."""

from ffc_edge.converters.interface import Busy, ConverterError, InternalError, Refused
from ffc_edge.converters.modbus.registers import NoSuchRegister
from ffc_edge.converters.modbus.sunspec import CONTROLS, WSET, WSET_SF
from ffc_edge.wire.c37.data import decode_data
from ffc_edge.wire.c37.reader import Reader
from ffc_hil.rig.sunspec_device import SunspecDevice
from simulated_site.lines import Cable
from simulated_site.meter import LINE_DEAD_MAN_S

BASE_MW, CAPACITY_MWH = 200, 100
_ONE_WAY_S, _LATE_S, _MISSCALED_S = 0.002, 0.8, 0.3
# A converter that is at rest or slow is read this often.
_LOOK_S = 1.0
_OVERTAKEN_S = 0.45
REVERT_S, EXCHANGE_S = 3.0, 2 * _ONE_WAY_S


class ModbusConverter:
    has_schedule, exchanges_in_a_write = False, 1

    def __init__(self, site, meter):
        self._site, self.meter = site, meter
        # What faults can change. Each mishap strikes one request.
        self.mishaps, self.mishap_rates = [], {}
        self.is_reachable, self.extra_s, self.most_mw = True, 0.0, None
        self.broken_register = None  # it gives an exception
        # Requests are served in turn, so a late answer holds up the next.
        self.free_at_s = 0.0

    def draw_mishap(self):
        if self.mishaps:
            return self.mishaps.pop(0)
        return next((name for name, rate in self.mishap_rates.items() if self._site.rng.random() < rate), None)


class SunspecConverter(ModbusConverter):
    gauges = ()

    def __init__(self, site, meter):
        super().__init__(site, meter)
        self.device = SunspecDevice(BASE_MW, CAPACITY_MWH)
        self._scale_read, self._misscaled_s = self.device.scale, None

    def look(self):
        """Let the meter see what the converter has done by itself."""
        now_s = self._site.scheduler.now_s
        if self._misscaled_s is None:
            self.meter.let_go(self.device.change_mw(now_s))
        elif self.meter.was_out_of_reach or self._site.troubles["converter", self.meter.bus]:
            self._misscaled_s = now_s
        elif now_s - self._misscaled_s > _MISSCALED_S + self.meter.mishap_s + self._look_s(now_s):
            self._site.violated("size", f"the converter at bus {self.meter.bus} is left with a wrongly scaled value")

    def _look_s(self, now_s):
        """A converter that is not quick is read only now and then."""
        return _LOOK_S + 2 * self.meter.slow_s if now_s < self.meter.slow_until_s else 0.0

    def rescale(self, scale, keeps_counts=False):
        """If it keeps its counts, what it holds is wrong until the edge has noticed."""
        self.look()
        before = list(self.device.registers)
        self.device.rescale(scale)
        if keeps_counts and self.device.is_controlled:
            setpoints = slice(70 + WSET, 70 + WSET + 4)
            self.device.registers[setpoints] = before[setpoints]
            self._misscaled_s = self._misscaled_s or self._site.scheduler.now_s + _LOOK_S * (not self.meter.change_mw)

    def restart(self):
        self._site.trouble(0.3, ("converter", self.meter.bus))
        self.device.restart()
        self._misscaled_s = None
        self.look()

    def read(self, address, count):
        values = self.device.read(address, count, self._site.scheduler.now_s)
        if values is None:
            raise NoSuchRegister("illegal address")
        if values[0] == CONTROLS and count > WSET_SF:
            self._scale_read = self.device.scale
        return values

    def write(self, address, values):
        now_s = self._site.scheduler.now_s
        self.look()
        if self.most_mw is not None and abs(self.device.change_if_written_mw(address, values)) > self.most_mw:
            raise Refused("illegal value")
        self.device.write(address, values, now_s)
        if not self.device.is_setpoint_in(address, len(values)):
            self.look()
        elif self._scale_read != self.device.scale:
            # The scale changed after the edge last read it, which nothing can guard against. It must be mended at once.
            self._misscaled_s = self._misscaled_s or now_s
        else:
            was_misscaled, self._misscaled_s = self._misscaled_s is not None, None
            self.meter.tell(self.device.change_mw(now_s), is_judged=not was_misscaled)
            if self.meter.change_mw:
                self._site.scheduler.after(REVERT_S + 1e-4, self.look)


class ModbusLink:
    """The edge's `Registers` for one converter."""

    def __init__(self, converter, process, timeout_s):
        self._converter, self._process, self.timeout_s = converter, process, timeout_s

    def read(self, address, count, function=3):
        return self._exchange(self._converter.read, address, count)

    def write(self, address, values, function=16):
        self._exchange(self._converter.write, address, values)

    def close(self):
        pass

    def _exchange(self, act, *request):
        converter, sleep, scheduler = self._converter, self._process.sleep, self._process.scheduler
        mishap, end_s = converter.draw_mishap(), scheduler.now_s + self.timeout_s
        if mishap:
            converter.meter.suffer(_LATE_S + 0.3 if mishap == "late reply" else 0.3)
        sleep(_ONE_WAY_S)
        if mishap == "lost request" or not converter.is_reachable or converter.free_at_s > end_s:
            sleep(end_s - scheduler.now_s)
            raise ConverterError("no answer")
        if converter.free_at_s > scheduler.now_s:
            sleep(converter.free_at_s - scheduler.now_s)
        if mishap == "overtaken" and act == converter.write:
            # A device that serves requests side by side applies this one late, and others meanwhile.
            if self.timeout_s < _OVERTAKEN_S:
                scheduler.after(_OVERTAKEN_S, act, *request)
                sleep(self.timeout_s)
                raise ConverterError("no answer")
            sleep(_OVERTAKEN_S)
        if mishap == "busy":
            raise Busy("busy")
        if mishap == "exception 4" or request[0] == converter.broken_register:
            raise InternalError("exception 4")
        answer = act(*request)
        if mishap == "reset":
            raise ConverterError("the connection broke")
        converter.free_at_s = scheduler.now_s + _ONE_WAY_S + converter.extra_s + _LATE_S * (mishap == "late reply")
        if mishap == "lost reply" or converter.free_at_s > end_s:
            sleep(end_s - scheduler.now_s)
            raise ConverterError("no answer")
        sleep(converter.free_at_s - scheduler.now_s)
        return answer


class SetpointLine(Cable):
    def __init__(self, site, meters):
        super().__init__("setpoints")
        self._scheduler, self._meters, self._reader, self._heard_s = site.scheduler, meters, Reader(), 0.0
        self.state = 0

    def receive(self, data):
        for config, frame in self._reader.feed(data):
            self.look()
            self._heard_s = self._scheduler.now_s
            (reading,) = decode_data(config, frame)[1]
            self.state = reading.digitals[0]
            for meter, change_mw in zip(self._meters, reading.analogs):
                meter.tell(change_mw, state=self.state)
            if any(reading.analogs):
                self._scheduler.after(LINE_DEAD_MAN_S + 1e-4, self.look)

    def look(self):
        for meter in self._meters:
            meter.let_go(0.0 if self._scheduler.now_s - self._heard_s > LINE_DEAD_MAN_S else meter.change_mw)
