"""A suite is tests, and a test is a contingency or an injection, with its link faults and its limits."""

from dataclasses import astuple, dataclass
from typing import Annotated, Literal

from ffc_base.schema import Fraction, Positive, Range
from ffc_edge.model.bundle import sha256
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency
from ffc_grid.standard import from_each_start, standard_contingencies
from ffc_grid.trips import load_losses, unit_trips
from ffc_hil.rig.pmu_fault import PmuFault
from ffc_hil.run.disturbances import NONE, Disturbances
from ffc_hil.run.injection import Injection

Seconds = Annotated[float, Range(0, 300)]


@dataclass(frozen=True)
class CablePull:
    at_s: Seconds
    for_s: Positive
    line: Literal["pmu", "setpoints"] = "pmu"


@dataclass(frozen=True)
class LinkFaults:
    """Delay and jitter are added on the PMU line. Loss and bit errors strike both lines, and Modbus."""

    delay_s: Annotated[float, Range(0, 0.25)] = 0.0
    jitter_s: Annotated[float, Range(0, 0.1)] = 0.0
    loss: Fraction = 0.0
    bit_error_rate: Annotated[float, Range(0, 0.1)] = 0.0
    pmu: tuple[PmuFault, ...] = ()
    cable: tuple[CablePull, ...] = ()
    # Shares of the Modbus replies alone.
    lost_replies: Fraction = 0.0
    busy_replies: Fraction = 0.0
    # Shares of the PMU frames that come again, or only, after the next one, as datagrams can.
    repeated: Fraction = 0.0
    reordered: Fraction = 0.0


@dataclass(frozen=True)
class Test:
    __test__ = False  # not for pytest to collect

    contingency: Contingency
    faults: LinkFaults = LinkFaults()
    max_effort_mw_s: float | None = None
    must_return_to_zero: bool = False
    # In place of the plant, and then the contingency has no events.
    injection: Injection | None = None
    disturbances: Disturbances = NONE

    def definition(self) -> str:
        """A digest of what is played, so that only like is compared with like. Baselines store it."""
        contingency, faults = self.contingency, self.faults
        numbers = [contingency.duration_s, contingency.delay_s, contingency.noise_hz, contingency.inertia]
        numbers += [contingency.moment_s, faults.delay_s, faults.jitter_s, faults.loss, faults.bit_error_rate]
        if faults.lost_replies or faults.busy_replies:
            numbers += [faults.lost_replies, faults.busy_replies]
        if faults.repeated or faults.reordered:
            numbers += [-1, faults.repeated, faults.reordered]
        parts = [(e.bus, e.size_mw, e.at_s, e.over_s, e.trip, e.to_bus) for e in contingency.events]
        pmu = [(fault.bus, fault.kind, fault.at_s, fault.for_s, fault.offset_hz) for fault in faults.pmu]
        cable = [(pull.at_s, pull.for_s, pull.line) for pull in faults.cable]
        others: list[object] = [astuple(self.injection)] if self.injection else []
        others += [astuple(self.disturbances)] if self.disturbances != NONE else []
        others += filter(None, [contingency.operating_point, *(event.id for event in contingency.events)])
        background = contingency.start_hz, contingency.wander_mw, contingency.recorded
        return digest_of((list(map(float, numbers)), parts, pmu, cable, *others, *background * any(background)))


@dataclass(frozen=True)
class Suite:
    name: str
    tests: tuple[Test, ...]
    max_effort_ratio: float | None = None
    # One independent draw, of which a held rate means something.
    is_random: bool = False

    def digest(self) -> str:
        """Of all that is played and judged. Its own name is no part of that."""
        tests = [(t.definition(), t.contingency.seed, t.max_effort_mw_s, t.must_return_to_zero) for t in self.tests]
        return digest_of((tests, self.max_effort_ratio))


def trips(case: Case) -> Suite:
    return Suite("trips", tuple(map(Test, from_each_start(case, unit_trips(case)))))


def standard(case: Case) -> Suite:
    rules = case.suite
    if rules.kind == "trips":
        return Suite("standard", tuple(map(Test, from_each_start(case, unit_trips(case) + load_losses(case)))))
    tests = [
        Test(
            step,
            max_effort_mw_s=rules.small_effort_mw_s if abs(step.events[0].size_mw) <= rules.small_up_to_mw else None,
        )
        for step in standard_contingencies(case)
    ]
    return Suite("standard", tuple(tests), rules.max_effort_ratio)


def digest_of(content: object) -> str:
    return sha256(repr(content).encode())[:12]
