"""A grid as its TOML case file describes it. docs/cases.md explains every key."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from ffc_base import schema
from ffc_base.errors import InputError
from ffc_base.fence_terms import Block, Curve, Lookahead, require_curve
from ffc_base.files import MIB, read_text
from ffc_base.schema import Idcode, Invalid, NonNegative, Positive, Range

BUILT_IN = Path(__file__).parent / "cases"
MAX_CASE_BYTES = 2 * MIB
MAX_BUSES = 500
MAX_UNITS = 100
MAX_PMUS = MAX_CONVERTERS = 32


@dataclass(frozen=True)
class Limits:
    frequency_hz: Annotated[float, Range(0.05, 2.5)] = 0.5
    rocof_hz_s: Positive | None = None
    rocof_window_s: Annotated[float, Range(0.01, 0.5)] = 0.06
    rocof_from_s: Annotated[float, Range(0, 1)] = 0.2
    window_s: Annotated[float, Range(2, 60)] = 10.0
    first_setpoint_s: Annotated[float, Range(0.01, 1)] = 0.18
    ufls_delay_s: NonNegative = 0.1


@dataclass(frozen=True)
class Pmus:
    buses: tuple[Idcode, ...]
    frames_per_s: Annotated[int, Range(25, 120)] = 50
    noise_hz: Annotated[float, Range(0, 0.02)] = 0.001


@dataclass(frozen=True)
class Control:
    delay_s: Annotated[float, Range(0.01, 0.1)] = 0.08
    arm_hz: Positive | None = None
    rise_per_s: Annotated[float, Range(0.05, 10)] = 1.5
    release_per_s: Annotated[float, Range(0.01, 10)] = 0.2

    def __post_init__(self) -> None:
        if self.release_per_s > self.rise_per_s:
            raise Invalid("release_per_s", "must not exceed rise_per_s")


@dataclass(frozen=True)
class DeclaredFence:
    """What is left out follows from the rest of the case."""

    floor: Curve | None = None
    ceiling: Curve | None = None
    ahead_s: Lookahead | None = None
    block: Block | None = None

    def __post_init__(self) -> None:
        for place, curve in (("floor", self.floor), ("ceiling", self.ceiling)):
            if curve is not None:
                require_curve(curve, place)


@dataclass(frozen=True)
class StandardSuite:
    sizes_mw: tuple[Positive, ...] = ()
    buses: tuple[Idcode, ...] = ()
    moment_s: Annotated[float, Range(0, 0.09)] = 0.0
    max_effort_ratio: Positive | None = None
    small_up_to_mw: NonNegative = 0.0
    small_effort_mw_s: NonNegative = 0.0


@dataclass(frozen=True)
class Branch:
    from_bus: Idcode
    to_bus: Idcode
    x_pu: Positive
    r_pu: NonNegative = 0.0
    b_pu: NonNegative = 0.0
    tap: Annotated[float, Range(0.5, 1.5)] = 1.0

    def __post_init__(self) -> None:
        if self.from_bus == self.to_bus:
            raise Invalid("to_bus", f"joins bus {self.to_bus} to itself")


@dataclass(frozen=True)
class Load:
    bus: Idcode
    p_mw: float = 0.0
    q_mvar: float = 0.0


@dataclass(frozen=True)
class Shunt:
    bus: Idcode
    q_mvar: float = 0.0
    p_mw: NonNegative = 0.0


@dataclass(frozen=True)
class Converter:
    """Per-unit values are on the converter's own rating."""

    bus: Idcode
    rating_mva: Positive
    limit_mw: Positive
    energy_mwh: Positive
    dispatch_mw: float = 0.0
    voltage_pu: Annotated[float, Range(0.8, 1.2)] = 1.0
    r_pu: NonNegative = 0.01
    x_pu: NonNegative = 0.2
    droop: Positive = 0.05
    q_droop: NonNegative = 0.05
    filter_rad_s: Positive = 31.4
    form: Literal["droop", "vsm"] = "droop"
    vsm_inertia_s: Positive = 0.5
    current_limit_pu: Positive = 1.2
    filter_r_pu: NonNegative = 0.003
    filter_x_pu: Positive = 0.08
    filter_c_pu: Positive = 0.074
    voltage_kp: Positive = 0.59
    voltage_ki: Positive = 736.0
    current_kp: Positive = 1.27
    current_ki: Positive = 14.3
    current_feedforward: NonNegative = 0.8
    damping_gain: NonNegative = 0.2
    damping_rad_s: Positive = 50.0
    dc_link_s: Positive = 0.05
    dc_kp: Positive = 10.0
    dc_ki: Positive = 200.0


@dataclass(frozen=True)
class Machine:
    """Per-unit values are on the machine's own rating. `xd1` is x'd and `xd2` is x''d = x''q."""

    bus: Idcode
    rating_mva: Positive
    inertia_s: Positive
    dispatch_mw: float | None = None
    voltage_pu: Annotated[float, Range(0.8, 1.2)] = 1.0
    damping_pu: NonNegative = 1.0
    droop: Positive = 0.05
    governor_s: Positive = 10.0
    damper_pu: NonNegative = 20.0
    ra: NonNegative = 0.0025
    xl: NonNegative = 0.2
    xd: Positive = 1.8
    xq: Positive = 1.7
    xd1: NonNegative = 0.3
    xq1: Positive = 0.55
    xd2: Positive = 0.25
    td1_s: Positive = 8.0
    tq1_s: Positive = 0.4
    td2_s: Positive = 0.03
    tq2_s: Positive = 0.05
    exciter_ratio: Positive = 0.1
    exciter_tb_s: Positive = 10.0
    exciter_gain: Positive = 100.0
    exciter_te_s: Positive = 0.05
    exciter_min_pu: float = -5.0
    exciter_max_pu: float = 6.0


@dataclass(frozen=True)
class Case:
    name: str
    nominal_hz: Literal[50, 60]
    base_mva: Positive
    pmu: Pmus
    branch: tuple[Branch, ...]
    converter: tuple[Converter, ...]
    machine: tuple[Machine, ...]
    load: tuple[Load, ...] = ()
    shunt: tuple[Shunt, ...] = ()
    load_restore_s: Annotated[float, Range(0.005, 1)] = 0.02
    limits: Limits = Limits()
    control: Control = Control()
    suite: StandardSuite = StandardSuite()
    format: int = 1
    fence: DeclaredFence = DeclaredFence()

    def __post_init__(self) -> None:
        for place, count, most in (
            ("branch", len(self.buses), MAX_BUSES),
            ("converter", len(self.converter), MAX_CONVERTERS),
            ("machine", len(self.machine), MAX_UNITS),
            ("pmu.buses", len(self.pmu.buses), MAX_PMUS),
        ):
            if not 1 <= count <= most:
                what = "buses" if place == "branch" else "entries"
                raise Invalid(place, f"has {count} {what}; from 1 to {most} are supported")
        self._check_buses()
        schema.require_unique(self.pmu.buses, "pmu.buses")
        schema.require_unique((f"bus {unit.bus}" for unit in self.converter), "converter")
        if self.arm_hz >= self.limits.frequency_hz:
            raise Invalid("control.arm_hz", "must be below limits.frequency_hz")
        if island := cut_off(self.buses, self.branch):
            raise Invalid("branch", f"buses {island} form an island: no branch joins them to the rest")

    def _check_buses(self) -> None:
        for table in ("converter", "machine", "load", "shunt"):
            for number, item in enumerate(getattr(self, table), 1):
                self.require_bus(item.bus, f"{table}[{number}].bus")
        for place, buses in (("pmu.buses", self.pmu.buses), ("suite.buses", self.suite.buses)):
            for bus in buses:
                self.require_bus(bus, place)

    def require_bus(self, bus: int, place: str) -> None:
        if bus not in self.index:
            raise Invalid(place, f"unknown bus {bus}: no branch of {self.name} ends there")

    @cached_property
    def buses(self) -> tuple[int, ...]:
        return tuple(sorted({bus for line in self.branch for bus in (line.from_bus, line.to_bus)}))

    @cached_property
    def index(self) -> dict[int, int]:
        return {bus: position for position, bus in enumerate(self.buses)}

    @property
    def units(self) -> tuple[Converter | Machine, ...]:
        """Converters, then machines: the order of every frequency trace."""
        return (*self.converter, *self.machine)

    @property
    def unit_names(self) -> list[str]:
        return [f"{type(unit).__name__.lower()} {unit.bus}" for unit in self.units]

    @property
    def arm_hz(self) -> float:
        return self.control.arm_hz or self.limits.frequency_hz / 2

    @property
    def suite_buses(self) -> tuple[int, ...]:
        return self.suite.buses or self.buses


def cut_off(buses: tuple[int, ...], branches: tuple[Branch, ...]) -> list[int]:
    """The buses outside the largest connected part."""
    part = {bus: {bus} for bus in buses}
    for line in branches:
        if part[line.from_bus] is not part[line.to_bus]:
            joined = part[line.from_bus] | part[line.to_bus]
            part.update(dict.fromkeys(joined, joined))
    return sorted(set(buses) - max(part.values(), key=len))


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def read_case_text(name_or_path: str | Path) -> str:
    if str(name_or_path).lower() in built_in_names():
        return (BUILT_IN / f"{str(name_or_path).lower()}.toml").read_text("utf-8")
    if not Path(name_or_path).exists():
        raise InputError(f"{name_or_path}: no such file, nor a built-in case ({', '.join(built_in_names())})")
    return read_text(Path(name_or_path), MAX_CASE_BYTES)


def parse_case(text: str, source: str) -> Case:
    return schema.load(Case, schema.parse_toml(text, source), source)


def load_case(name_or_path: str | Path) -> Case:
    return parse_case(read_case_text(name_or_path), str(name_or_path))
