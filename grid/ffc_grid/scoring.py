"""The one definition of "held" and of effort."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from ffc_grid.arrays import STEP_S, Floats, steps
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Trace:
    """A run at 10 ms steps: each unit's deviation from nominal, and the setpoints that had landed."""

    frequency_hz: Floats
    setpoints_mw: Floats


@dataclass(frozen=True)
class Score:
    held: bool
    peak_hz: float
    rocof_hz_s: float
    effort_mw_s: float


def rocof_hz_s(case: Case, frequency_hz: Floats) -> Floats:
    """The change over the case's window, along the first axis. The grid was steady before."""
    window = steps(case.limits.rocof_window_s)
    change: Floats = frequency_hz - frequency_hz[0]
    change[window:] = frequency_hz[window:] - frequency_hz[:-window]
    return change / (window * STEP_S)


def score(case: Case, contingency: Contingency, trace: Trace) -> Score:
    limits, onset, end = case.limits, contingency.onset, contingency.length
    machines = trace.frequency_hz[:end, len(case.converter) :]
    peak = float(np.abs(trace.frequency_hz[onset:end]).max())
    rocof = float(np.abs(rocof_hz_s(case, machines)[onset + steps(limits.rocof_from_s) :]).max())
    return Score(
        held=peak <= limits.frequency_hz and rocof <= (limits.rocof_hz_s or np.inf),
        peak_hz=peak,
        rocof_hz_s=rocof,
        effort_mw_s=float(np.abs(trace.setpoints_mw[onset : end - 1]).sum() * STEP_S),
    )


def effort_ratio(efforts_mw_s: list[float], optima_mw_s: list[float | None]) -> float | None:
    """Total effort over total optimum, where an optimum exists and needs any effort at all."""
    pairs = [(effort, best) for effort, best in zip(efforts_mw_s, optima_mw_s) if best is not None]
    total = sum(best for _, best in pairs)
    return sum(effort for effort, _ in pairs) / total if total > 0 else None


@dataclass(frozen=True)
class HeldRate:
    count: int
    held: int
    failed: int
    beyond: int
    confidence: float
    # Clopper and Pearson's exact one-sided bound, among those that are not beyond the converters.
    lower_bound: float

    @staticmethod
    def of(held: int, failed: int, beyond: int) -> "HeldRate":
        bound = float(betaincinv(held, failed + 1, 1 - _CONFIDENCE)) if held else 0.0
        return HeldRate(held + failed + beyond, held, failed, beyond, _CONFIDENCE, bound)

    @property
    def words(self) -> str:
        return (
            f"Held {self.held} of {self.held + self.failed} random contingencies that the converters can hold: "
            f"a rate of at least {int(self.lower_bound * 1e4) / 100:.2f} % with {self.confidence:.0%} confidence."
        )
