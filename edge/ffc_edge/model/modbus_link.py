"""How the site file reaches one converter over Modbus: by SunSpec, or by its vendor's own registers."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Annotated, Literal

from ffc_base.schema import Fraction, Invalid, Positive, Range
from ffc_edge.model.points import Control, EnableStep, Gauge, Heartbeat, PowerGauge, Ready, Setpoint, Watchdog
from ffc_edge.model.ports import tcp_address

Baud = Annotated[int, Range(300, 4_000_000)]
GAUGES = ("measured", "base", "available_inject", "available_absorb", "charge", "ready")
_MOST_STEPS = 16
UNBOUNDED_MW = -1e12, 1e12


@dataclass(frozen=True)
class ModbusLink:
    port: str
    base_mw: float | None = None
    unit: Annotated[int, Range(0, 255)] = 1
    baud: Baud = 115200
    parity: Literal["none", "even", "odd"] = "none"
    timeout_s: Annotated[float, Range(0.05, 10)] = 1.0
    revert_s: Annotated[float, Range(1, 60)] = 3
    capacity_mwh: Positive | None = None
    min_soc: Fraction = 0.05
    max_soc: Fraction = 0.95
    stop_bits: Literal[1, 2] = 1
    rtu_over_tcp: bool = False
    shared: bool = False
    min_mw: float | None = None
    max_mw: float | None = None
    follow_s: Annotated[float, Range(0.2, 60)] = 1.5
    measured: PowerGauge | None = None
    base: PowerGauge | None = None
    available_inject: PowerGauge | None = None
    available_absorb: PowerGauge | None = None
    charge: Gauge | None = None
    ready: Ready | None = None

    def __post_init__(self) -> None:
        if "://" not in self.port and not 1 <= self.unit <= 247:
            raise Invalid("unit", "must be from 1 to 247 on a serial line")
        if self.min_soc >= self.max_soc:
            raise Invalid("min_soc", "must be below max_soc")
        if self.timeout_s >= self.revert_s:
            raise Invalid("timeout_s", "must be below revert_s, or one slow answer lets the setpoint lapse")
        self._check_base()
        self._check_range()

    def _check_base(self) -> None:
        if self.base and self.base_mw is not None:
            raise Invalid("base", "takes the place of base_mw; give one of them")
        bounds = self.min_mw, self.max_mw, self.available_inject, self.available_absorb
        if not self.has_base and (self.is_absolute or any(bound is not None for bound in bounds)):
            raise Invalid("base_mw", "is missing; or give base, the register of the plant's own schedule")
        if self.base and self.measured and self.base.function == self.measured.function:
            require_apart("base", self.base.addresses, "measured", self.measured.addresses)

    def _check_range(self) -> None:
        if self.base and (self.min_mw is None or self.max_mw is None):
            raise Invalid("base", "needs min_mw and max_mw, the plant's range, for the headroom to follow it")
        if self.min_mw is not None and self.max_mw is not None and self.min_mw >= self.max_mw:
            raise Invalid("min_mw", "must be below max_mw; it is negative if the plant can charge")
        if self.base_mw is not None and not self.range_mw[0] <= self.base_mw <= self.range_mw[1]:
            raise Invalid("base_mw", "must be from min_mw to max_mw")

    @property
    def is_absolute(self) -> bool:
        """Whether the setpoint includes the base."""
        return True

    @property
    def line(self) -> str:
        """The same for every way of writing one port."""
        return str(tcp_address(self.port) or self.port)

    @property
    def has_base(self) -> bool:
        return self.base is not None or self.base_mw is not None

    @property
    def has_dead_man(self) -> bool:
        return True

    @property
    def range_mw(self) -> tuple[float, float]:
        least_mw, most_mw = UNBOUNDED_MW
        return least_mw if self.min_mw is None else self.min_mw, most_mw if self.max_mw is None else self.max_mw

    @property
    def gauges(self) -> dict[str, Gauge]:
        return {name: gauge for name in GAUGES if (gauge := getattr(self, name))}


@dataclass(frozen=True)
class SunspecLink(ModbusLink):
    revert_s: Annotated[int, Range(1, 60)] = 3


@dataclass(frozen=True, kw_only=True)
class VendorLink(ModbusLink):
    setpoint: Setpoint
    enable: tuple[EnableStep, ...] = ()
    # At a clean stop, to undo steps that are not `kept`.
    disable: tuple[EnableStep, ...] = ()
    watchdog: Watchdog | None = None
    heartbeat: Heartbeat | None = None
    # The plant lets go by itself once the setpoint has not been written for `revert_s`.
    setpoint_expires: bool = False
    accept_no_dead_man: bool = False
    enable_first: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.has_dead_man and not self.accept_no_dead_man:
            raise Invalid(
                "",
                "has no dead-man, so the plant would hold its last setpoint for ever if the edge died. Give watchdog, "
                "heartbeat or setpoint_expires = true; or accept that with accept_no_dead_man = true",
            )
        for name, steps in (("enable", self.enable), ("disable", self.disable)):
            if len(steps) > _MOST_STEPS:
                raise Invalid(name, f"has {len(steps)} steps; up to {_MOST_STEPS} are supported")
            if sum(step.wait_s for step in steps) > self.revert_s / 2:
                raise Invalid(name, "may wait for half of revert_s in all, or the dead-man would run out meanwhile")
            for step in steps:
                require_apart(name, step.addresses, "setpoint", self.setpoint.addresses)
        if self.watchdog:
            self.watchdog.require_room_for(self.revert_s / self.watchdog.scale, "watchdog")
        self._check_overlaps()

    def _check_overlaps(self) -> None:
        for (name, one), (other_name, other) in combinations(self.controls(), 2):
            is_one_register = name.startswith("enable") and other_name.startswith("enable")
            if not (is_one_register and one.addresses == other.addresses):
                require_apart(other_name, other.addresses, name, one.addresses)
        for name, gauge in self.gauges.items():
            if gauge.function == 3:
                require_apart(name, gauge.addresses, "setpoint", self.setpoint.addresses)

    def controls(self) -> Iterator[tuple[str, Control]]:
        for name in ("setpoint", "watchdog", "heartbeat"):
            if control := getattr(self, name):
                yield name, control
        yield from ((f"enable[{number}]", step) for number, step in enumerate(self.enable, 1))

    @property
    def is_absolute(self) -> bool:
        return self.setpoint.kind == "absolute"

    @property
    def has_dead_man(self) -> bool:
        return bool(self.watchdog or self.heartbeat or self.setpoint_expires)


def require_apart(name: str, addresses: range, other_name: str, others: range) -> None:
    if shared := set(addresses) & set(others):
        feedback = ", so our own change would feed back into it" * (name == "base")
        raise Invalid(name, f"shares register {min(shared)} with {other_name}{feedback}")
