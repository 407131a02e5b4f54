"""One Modbus converter as the site file describes it: its register map, its gauges and its base.

A register that the device will not read costs only what it tells: its last value stands, and the rest goes on.
"""

import contextlib
import math
from collections import deque
from collections.abc import Iterator

from ffc_base.clock import Clock
from ffc_edge.control.limits import Limits, Room, narrowed
from ffc_edge.converters.interface import Busy, Charge, ConverterError, Holding, Refused, Settings, Status
from ffc_edge.converters.modbus.dispatch import Dispatch
from ffc_edge.converters.modbus.fitness import shortfall
from ffc_edge.converters.modbus.register_map import RegisterMap
from ffc_edge.converters.modbus.registers import Registers
from ffc_edge.converters.modbus.sunspec import SunspecMap
from ffc_edge.converters.modbus.vendor import VendorMap
from ffc_edge.model.modbus_link import UNBOUNDED_MW, ModbusLink, VendorLink
from ffc_edge.model.points import Gauge

_RANGE_SLACK = 0.01
# Beside the site file's gauges: what the register map itself says of the device.
_OWN_STATUS = "status"


def read_gauge(registers: Registers, gauge: Gauge) -> float:
    return gauge.raw_in(registers.read(gauge.address, len(gauge.addresses), gauge.function)) * gauge.per_count


class ModbusConverter:
    def __init__(self, link: ModbusLink, registers: Registers, size_mw: float, clock: Clock) -> None:
        self._link, self._registers, self._clock = link, registers, clock
        self.dispatch = Dispatch(link, size_mw)
        self.map: RegisterMap = (
            VendorMap(link, registers, self.dispatch, clock)
            if isinstance(link, VendorLink)
            else SunspecMap(link, registers, self.dispatch, clock)
        )
        self._gauges = {name: gauge for name, gauge in link.gauges.items() if name != "measured"}
        self._values: dict[str, float] = {}
        self._own = Status()
        self._unread: dict[str, str] = {}  # why, for each that failed at its last reading
        self._turns = deque([*self._gauges, *[_OWN_STATUS] * (not isinstance(link, VendorLink))])

    def resume(self, base_mw: float | None, change_mw: float, wound_until_s: float) -> None:
        """An earlier run has left its dead-man running."""
        if isinstance(self.map, VendorMap):
            self.map.resume(wound_until_s)
        if self._link.base and base_mw is not None:
            self.dispatch.resume(base_mw, change_mw, wound_until_s, self._clock.now_s())

    def discover(self) -> Status:
        for name in self._gauges:
            # One that has never been read has no last value to go by.
            with self._if_it_can(name) if name in self._values else contextlib.nullcontext():
                self._read(name)
        self._own = self.map.discover()
        with contextlib.suppress(ConverterError):
            return self._with_power()
        return self.last_status()

    def status(self, is_whole: bool = False) -> Status:
        self._turns.rotate(-1)
        for name in self._turns if is_whole else list(self._turns)[-1:]:
            with self._if_it_can(name):
                if name == _OWN_STATUS:
                    self._own = self.map.status(is_whole)
                else:
                    self._read(name)
        return self._with_power()

    def _with_power(self) -> Status:
        power_mw = None
        with self._if_it_can("measured power"):
            power_mw = self.measure()
        return self.last_status()._replace(measured_mw=power_mw)

    @contextlib.contextmanager
    def _if_it_can(self, name: str) -> Iterator[None]:
        """Silence is not passed over, since that is news of the whole link."""
        try:
            yield
        except Refused as error:
            self._unread[name] = f"its {name} cannot be read: {error}"
        except Busy:
            pass
        else:
            self._unread.pop(name, None)

    def read(self) -> Holding:
        return self.map.look()

    def arm(self) -> None:
        self._require_ready()
        self.map.arm()

    def write(self, change_mw: float) -> None:
        if self._link.base and self.dispatch.is_on_its_own:
            self._require_ready()
        self.map.write(change_mw)

    def _require_ready(self) -> None:
        """A plant that is found disabled may have been taken away by its operator, and has followed its schedule."""
        for name in ("ready", "base"):
            if name in self._gauges:
                self._read(name)
        if fault := self._fault():
            raise Busy(fault)

    def restore(self, settings: Settings) -> None:
        self.map.restore(settings)

    def close(self) -> None:
        self._registers.close()

    def measure(self) -> float | None:
        power_mw = read_gauge(self._registers, self._link.measured) if self._link.measured else self.map.measure()
        return power_mw if power_mw is not None and math.isfinite(power_mw) else None

    def _read(self, name: str) -> None:
        self._values[name] = value = read_gauge(self._registers, self._gauges[name])
        if name == "base" and self._is_in_range(value):
            least_mw, most_mw = self._link.range_mw
            self.dispatch.take(min(max(value, least_mw), most_mw), self._clock.now_s())

    def _is_in_range(self, power_mw: float) -> bool:
        least_mw, most_mw = self._link.range_mw
        slack_mw = _RANGE_SLACK * (most_mw - least_mw)
        return least_mw - slack_mw <= power_mw <= most_mw + slack_mw

    @property
    def uncontrolled(self) -> Settings:
        return self.map.uncontrolled

    @property
    def base_mw(self) -> float:
        return self.dispatch.mw

    @property
    def is_measured(self) -> bool:
        return bool(self._link.measured or self.map.is_measured)

    @property
    def has_live_values(self) -> bool:
        return self.is_measured or bool(self._gauges)

    def describe(self) -> str:
        return self.map.describe()

    def change_in(self, settings: Settings) -> float:
        return self.map.change_in(settings)

    def shortfall(self, limits: Limits) -> str | None:
        return shortfall(self.map, self.base_mw, narrowed(limits, self._room_within(*self._link.range_mw)))

    def last_status(self) -> Status:
        charge, warnings = self._own.charge, [*self._unread.values()]
        if 0 <= (percent := self._values.get("charge", math.nan)) <= 100:
            charge = Charge(percent / 100, self._link.capacity_mwh)
        if self.dispatch.has_not_come_back:
            warnings += ["its base has not come back since an activation; check that the register is its schedule"]
        return Status(charge, self._own.fault or self._fault(), None, tuple(warnings))

    def _fault(self) -> str | None:
        values, ready = self._values, self._link.ready
        if ready and values["ready"] not in ready.values:
            return f"it is not ready (register {ready.address} reads {values['ready']:g})"
        if "base" in values and not self._is_in_range(values["base"]):
            return "its base reads outside min_mw to max_mw"
        if self.dispatch.is_echo:
            return "its base moves with our own change, so that register is not the plant's schedule"
        if self.dispatch.is_unsettled:
            return "its base may still be coming back from our own change"
        if not 0 <= values.get("charge", 0) <= 100:
            return "its state of charge reads outside 0 to 100 %"
        return next((f"its {name} is not a number" for name, value in values.items() if not math.isfinite(value)), None)

    def room(self) -> Room | None:
        """What the base leaves of the plant's range, of its rating and of what is available now, if any is known."""
        least_mw, most_mw = zip(self._link.range_mw, self.map.range_mw or UNBOUNDED_MW)
        return self._room_within(max(least_mw), min(most_mw))

    def _room_within(self, least_mw: float, most_mw: float) -> Room | None:
        values = self._values.copy()
        most_mw = min(most_mw, abs(values.get("available_inject", math.inf)))
        least_mw = max(least_mw, -abs(values.get("available_absorb", math.inf)))
        if (least_mw, most_mw) == UNBOUNDED_MW:
            return None
        bases_mw = self.dispatch.mw, self.dispatch.next_mw
        return Room(max(0.0, most_mw - max(bases_mw)), max(0.0, min(bases_mw) - least_mw))
