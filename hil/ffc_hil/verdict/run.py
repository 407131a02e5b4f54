"""A finished run: its result, and the traces that a report draws."""

from dataclasses import dataclass

from ffc_base.fence_terms import Fence
from ffc_grid.case import Case
from ffc_hil.run.observed import Observed
from ffc_hil.verdict.judge import Prepared
from ffc_hil.verdict.result import Result


@dataclass(frozen=True)
class Run:
    result: Result
    case: Case
    prepared: list[Prepared]
    # Shorter than `prepared` if the device died.
    observed: list[Observed]
    fence: Fence | None = None
