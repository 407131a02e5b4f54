"""A suite is tests, and a test is a contingency with its link faults and its limits."""

from dataclasses import dataclass
from typing import Annotated, Literal

from ffc_base.schema import Fraction, Positive, Range
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency
from ffc_grid.standard import standard_suite
from ffc_hil.rig.pmu_fault import PmuFault

Seconds = Annotated[float, Range(0, 300)]


@dataclass(frozen=True)
class CablePull:
    at_s: Seconds
    for_s: Positive
    line: Literal["pmu", "setpoints"] = "pmu"


@dataclass(frozen=True)
class LinkFaults:
    """Delay and jitter are added on the PMU line. Loss and bit errors strike both lines."""

    delay_s: Annotated[float, Range(0, 0.25)] = 0.0
    jitter_s: Annotated[float, Range(0, 0.1)] = 0.0
    loss: Fraction = 0.0
    bit_error_rate: Annotated[float, Range(0, 0.1)] = 0.0
    pmu: tuple[PmuFault, ...] = ()
    cable: tuple[CablePull, ...] = ()


@dataclass(frozen=True)
class Test:
    __test__ = False  # not for pytest to collect

    contingency: Contingency
    faults: LinkFaults = LinkFaults()
    max_effort_mw_s: float | None = None
    must_return_to_zero: bool = False


@dataclass(frozen=True)
class Suite:
    name: str
    tests: tuple[Test, ...]
    max_effort_ratio: float | None = None


def standard(case: Case) -> Suite:
    rules = case.suite
    tests = [
        Test(
            c,
            max_effort_mw_s=rules.small_effort_mw_s if abs(c.events[0].size_mw) <= rules.small_up_to_mw else None,
        )
        for c in standard_suite(case)
    ]
    return Suite("standard", tuple(tests), rules.max_effort_ratio)
