"""The made-up vendors' plants as converters of the simulated site, with an operator and a schedule."""

from ffc_edge.converters.interface import Refused
from ffc_edge.converters.modbus.registers import NoSuchRegister
from simulated_site.converters import REVERT_S, ModbusConverter
from support.batteries import Alder, Birch, number, words

KINDS = {"alder": Alder, "birch": Birch}
# A tick's rise, and what one write may move the base by.
_RISE_MW, _BASE_STEP_MW = 90, 12


class VendorConverter(ModbusConverter):
    def __init__(self, site, meter, kind):
        super().__init__(site, meter)
        self.vendor, self.device, meter.rounding_mw = KINDS[kind](), self, 0.11
        self.has_schedule, self.exchanges_in_a_write = kind == "alder", 1 + ("heartbeat" in self.vendor.MAP)
        # Until the edge has caught up with a new schedule, nobody can say which part of a setpoint is its change.
        self._is_off_schedule = self.is_with_its_operator = False
        self._operator_wrote_s = None

    @property
    def state_of_charge(self):
        return self.vendor.percent / 100

    @state_of_charge.setter
    def state_of_charge(self, share):
        self.vendor.percent = 100 * share

    @property
    def gauges(self):
        return [10, 20, 30, 40, 50] if self.has_schedule else [500, 510]

    def look(self):
        asked_mw = self.vendor.look(self._site.scheduler.now_s)
        if self._is_off_schedule and not self.is_with_its_operator and abs(asked_mw) < 0.01:
            self._is_off_schedule = False
        if self._is_off_schedule:
            self.meter.forgive(self.meter.budget_mw_s)
            self._site.trouble(0.3, ("converter", self.meter.bus))
        self.meter.let_go(0.0 if self._is_off_schedule else asked_mw)

    def restart(self):
        self._site.trouble(0.3, ("converter", self.meter.bus))
        fresh, vendor = type(self.vendor)(), self.vendor
        vendor.holding, vendor.is_enabled = fresh.holding, False
        vendor.write(vendor.WRITES, next(iter(fresh.holding)), [next(iter(fresh.holding.values()))], self._now_s)
        self.look()

    def move_schedule(self, schedule_mw):
        self.look()
        self._is_off_schedule, self.vendor.schedule_mw = True, schedule_mw
        self.vendor.ask_anew(self._now_s)
        self.look()

    def hand_to_the_operator(self, is_handed):
        self.is_with_its_operator, self.vendor.state, self._operator_wrote_s = is_handed, 9 if is_handed else 3, None

    def operate(self, power_mw):
        if self.is_with_its_operator and self.vendor.is_remote:
            self.look()
            self._is_off_schedule, self._operator_wrote_s = True, self._now_s
            self.vendor.write(16, 110, words("i", 1e3 * power_mw), self._now_s)
            self.look()

    @property
    def _now_s(self):
        return self._site.scheduler.now_s

    def read(self, address, count):
        values = self.vendor.read(4 if address < 100 else 3, address, count, self._now_s)
        if values is None:
            raise NoSuchRegister("illegal address")
        return values

    def write(self, address, values):
        self.look()
        vendor, before_mw = self.vendor, self.vendor.asked_mw
        if self.most_mw is not None and address in (110, 700) and abs(self._change_mw(values)) > self.most_mw:
            raise Refused("illegal value")
        vendor.write(vendor.WRITES, address, values, self._now_s)
        if self._is_off_schedule:
            self._check_step(vendor.asked_mw - before_mw)
        elif address in (110, 700) or vendor.asked_mw != before_mw:
            self.meter.tell(vendor.asked_mw)
        self._site.scheduler.after(REVERT_S + 1e-4, self.look)

    def _change_mw(self, values):
        return number("i", values) / 1e3 - self.vendor.schedule_mw if self.has_schedule else number("h", values) / 10

    def _check_step(self, step_mw):
        site, meter = self._site, self.meter
        # A write may be on its way, and a converter that is not quick is read only now and then.
        is_slow = self._now_s < meter.slow_until_s
        # Its dead-man is about to make the same step, when an edge that was killed at rest starts anew.
        is_back_on_schedule = meter.was_killed_at_rest_s > self._now_s - REVERT_S and abs(self.vendor.asked_mw) < 0.1
        if self._operator_wrote_s is not None:
            if self._now_s - self._operator_wrote_s > 0.01 and not is_slow and not meter.mishap_s:
                site.violated("step", f"the converter at bus {meter.bus} is written over its operator")
            self._operator_wrote_s = None
        elif not is_slow and not self.is_with_its_operator and not is_back_on_schedule:
            most_mw = _BASE_STEP_MW + (_RISE_MW if site.inspector.is_disturbed else _BASE_STEP_MW)
            if abs(step_mw) > most_mw + 0.1:
                site.violated("step", f"the converter at bus {meter.bus} is stepped by {step_mw:+.0f} MW")
