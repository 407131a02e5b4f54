"""A run against a baseline: what got worse by more than a tolerance."""

from dataclasses import astuple, dataclass, fields, make_dataclass, replace

import numpy as np

from ffc_base.errors import InputError
from ffc_base.figures import told_apart
from ffc_grid.scoring import SAME_SHED_MW
from ffc_hil.run.suite import digest_of
from ffc_hil.verdict.result import Outcome, Result

_RANK = {"pass": 0, "beyond": 1, "fail": 2}
WHOLE_RUN = "(whole run)"
_FIELDS_OF_FORMAT_2 = [field.name for field in fields(Outcome)][:17]
_Format2 = make_dataclass("Outcome", _FIELDS_OF_FORMAT_2)


@dataclass(frozen=True)
class Tolerances:
    peak_hz: float = 0.01
    rocof_hz_s: float = 0.05
    effort_share: float = 0.1
    round_trip_s: float = 0.02
    # None: setpoints may differ freely, as they will between two bundles.
    setpoint_mw: float | None = None

    def __str__(self) -> str:
        setpoints = "" if self.setpoint_mw is None else f", any setpoint ±{self.setpoint_mw:g} MW"
        return (
            f"no more load shed, peak +{self.peak_hz * 1e3:g} mHz, RoCoF +{self.rocof_hz_s:g} Hz/s, "
            f"effort +{self.effort_share * 100:g} %, round trip +{self.round_trip_s * 1e3:g} ms{setpoints}"
        )


@dataclass(frozen=True)
class Regression:
    test: str
    what: str
    baseline: str
    now: str


@dataclass(frozen=True)
class Comparison:
    tolerances: Tolerances
    regressions: list[Regression]
    largest_setpoint_difference_mw: float


def require_comparable(baseline: Result, case: str, plant: str, source: str) -> None:
    if baseline.count("invalid"):
        raise InputError(f"{source}: holds tests that the bench could not judge, so it is no baseline")
    if (baseline.case, baseline.plant) != (case, plant):
        raise InputError(f"{source}: is of {baseline.case} on the {baseline.plant} plant, not {case} on the {plant}")


def _setpoint_difference_mw(old: Outcome, new: Outcome) -> float:
    try:
        return float(np.abs(np.subtract(old.setpoints_mw, new.setpoints_mw)).max())
    except ValueError:  # one of the two never ran
        return 0.0


def compare(baseline: Result, result: Result, tolerances: Tolerances, source: str = "the baseline") -> Comparison:
    require_comparable(baseline, result.case, result.plant, source)
    found: list[Regression] = []

    def check(test: str, what: str, old: float | None, new: float | None, slack: float) -> None:
        if old is not None and new is not None and new > old + slack:
            found.append(Regression(test, what, *told_apart(old, new)))

    now = {(outcome.name, outcome.definition): outcome for outcome in result.outcomes}
    # So that a small event's few MW·s do not count as a large share.
    floor_mw_s = 0.1 * max((outcome.effort_mw_s or 0 for outcome in baseline.outcomes), default=0)
    efforts, largest_mw = np.zeros(2), 0.0
    for old in baseline.outcomes:
        new = now.get((old.name, old.definition))
        if new is None:
            found.append(Regression(old.name, "test", "run", "missing or changed"))
        elif new.status != "invalid":
            if _RANK[new.status] > _RANK[old.status]:
                found.append(Regression(old.name, "status", old.status, new.status))
            check(old.name, "load shed (MW)", old.shed_mw, new.shed_mw, SAME_SHED_MW)
            check(old.name, "peak (Hz)", old.peak_hz, new.peak_hz, tolerances.peak_hz)
            check(old.name, "RoCoF (Hz/s)", old.rocof_hz_s, new.rocof_hz_s, tolerances.rocof_hz_s)
            slack_mw_s = tolerances.effort_share * max(old.effort_mw_s or 0, floor_mw_s) + 1e-6
            check(old.name, "effort (MW·s)", old.effort_mw_s, new.effort_mw_s, slack_mw_s)
            efforts += old.effort_mw_s or 0, new.effort_mw_s or 0
            difference_mw = _setpoint_difference_mw(old, new)
            largest_mw = max(largest_mw, difference_mw)
            if tolerances.setpoint_mw is not None:
                check(old.name, "setpoint difference (MW)", 0.0, difference_mw, tolerances.setpoint_mw)
    check(WHOLE_RUN, "effort (MW·s)", efforts[0], efforts[1], tolerances.effort_share * efforts[0] + 1e-6)
    # Times under emulation say nothing about a device.
    if baseline.round_trip and result.round_trip and "arm" not in (baseline.device, result.device):
        for name in ("p50", "p99"):
            old_ms, new_ms = (getattr(run.round_trip, f"{name}_s") * 1e3 for run in (baseline, result))
            check(WHOLE_RUN, f"round trip {name} (ms)", old_ms, new_ms, tolerances.round_trip_s * 1e3)
    return Comparison(tolerances, found, largest_mw)


def _digest(baseline: Result, tolerances: Tolerances) -> str:
    """Of the fields that format 2 has, so that a trial which is attached to a stored bundle is still known again."""
    outcomes = tuple(_Format2(*astuple(outcome)[: len(_FIELDS_OF_FORMAT_2)]) for outcome in baseline.outcomes)
    return digest_of((outcomes, baseline.round_trip, tolerances))


def held_against(result: Result, baseline: Result, comparison: Comparison) -> Result:
    """The result with the comparison in its verdict, so that exit code, files and evidence all say the same."""
    result = replace(result, baseline_digest=_digest(baseline, comparison.tolerances))
    if not comparison.regressions or result.verdict == "invalid":
        return result
    first = comparison.regressions[0]
    reason = f"{len(comparison.regressions)} figures are worse than the baseline's, first {first.test}: {first.what}"
    return replace(result, verdict="fail", reasons=(*result.reasons, reason))
