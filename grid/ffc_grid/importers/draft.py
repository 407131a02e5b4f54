"""A grid as an importer has read it, and what became of each thing in the file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ffc_base import schema
from ffc_base.errors import InputError
from ffc_grid.case import MAX_BUSES
from ffc_grid.equipment import TIE_PU, Branch, Load, LoadModel, SheddingStage, Shunt
from ffc_grid.translation import Keys

Verdict = Literal["taken", "approximated", "guessed", "ignored", "not read"]
# For each kind of thing, what became of it and how: the names of those things.
Findings = dict[tuple[str, Verdict, str], list[str]]
GUESSED_INERTIA: Keys = {"inertia_s": 4}
GUESSED_GOVERNOR: Keys = {"droop": 0.05, "governor_s": 10}
NO_GOVERNOR: Keys = {"governor": "none"}


@dataclass
class Source:
    """A generator, or the end of a DC line. With no `machine` it gives its power whatever the frequency does."""

    bus: int
    name: str
    power: complex  # MW and Mvar
    voltage_pu: float | None  # what it holds its bus at, if it does
    rating_mva: float = 0.0
    is_reference: bool = False
    machine: Keys | None = None
    guessed: tuple[str, ...] = ()
    range_mw: tuple[float, float] | None = None  # of its governor
    is_generator: bool = True
    id: str = ""  # as the file tells it from others at its bus
    # If the file has it as an inverter: what that says of a converter in its place, as keys of [[converter]].
    inverter: Keys | None = None


@dataclass
class NamedLoad:
    """A load as a RAW file names it, by which a DYR file's relays and load models find it."""

    bus: int
    id: str
    area: float
    zone: float
    owner: float
    parts: range = range(0)  # its places in `Draft.loads`, until the draft is settled; none if it is out of service


@dataclass
class Draft:
    path: Path
    base_mva: float
    nominal_hz: int | None = None
    buses: dict[int, complex] = field(default_factory=dict)  # those in service, at the file's voltage
    is_solved: bool = False
    made_up_buses: set[int] = field(default_factory=set)
    branches: list[Branch] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    named_loads: list[NamedLoad] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    shedding: list[SheddingStage] = field(default_factory=list)
    load_model: LoadModel | None = None
    is_load_model_guessed: bool = False
    # A case's default overstates the damping of slow swings between many machines.
    damper_pu: int = 1
    findings: Findings = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 1e-6 < self.base_mva < 1e9:
            raise InputError(f"{self.path}: its base of {self.base_mva:g} MVA is impossible")

    def note(self, what: str, verdict: Verdict, how: str, which: object) -> None:
        """What is "not read" bears on the frequency, and stays a mistake of the case until its engineer sees to it."""
        self.findings.setdefault((what, verdict, how), []).append(str(which))

    def error(self, place: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {place}: {cause}")

    def bus_number(self, value: float, place: str) -> int:
        if not (1 <= value <= schema.MAX_BUS and value == int(value)):
            raise self.error(place, f"{value:g} is no bus number; they are whole, from 1 to {schema.MAX_BUS}")
        return int(value)

    def require_few_buses(self, count: int) -> None:
        if count > MAX_BUSES:
            raise InputError(f"{self.path}: has {count} buses; up to {MAX_BUSES} are supported")

    def add_branch(self, place: str, ends: tuple[int, int], impedance: complex, **others: float) -> None:
        which = f"{ends[0]}-{ends[1]}"
        if not set(ends) <= self.buses.keys():
            self.note("branch", "ignored", "out of service, with its bus", which)
            return
        if abs(impedance.imag) < TIE_PU:
            self.note("branch with no reactance", "approximated", f"x is {TIE_PU:g} pu", which)
            impedance = complex(impedance.real, TIE_PU)
        elif impedance.imag < 0:
            self.note("negative reactance", "taken", "as a series capacitor, with no resonance", which)
        keys = {"from_bus": ends[0], "to_bus": ends[1], "r_pu": impedance.real, "x_pu": impedance.imag} | others
        self.branches.append(schema.build(Branch, keys, f"{self.path}: {place}"))

    def add_load(self, bus: int, power: complex, model: LoadModel | None = None) -> None:
        if power and bus in self.buses:
            self.loads.append(Load(bus, power.real, power.imag, model))

    def add_shunt(self, bus: int, power: complex) -> None:
        """MW drawn and Mvar given, at 1 pu."""
        if power and bus in self.buses:
            self.shunts.append(Shunt(bus, power.imag, power.real))
