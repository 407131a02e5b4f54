"""From what the bench saw to a status for each test and a verdict for the run."""

from dataclasses import dataclass, replace

import numpy as np

from ffc_grid.arrays import TICK_STEPS, steps
from ffc_grid.case import Case
from ffc_grid.scoring import Trace, score
from ffc_hil.run.observed import Observed
from ffc_hil.run.suite import Suite, Test
from ffc_hil.verdict.result import Outcome, Status, Verdict

# A dip after the release may go this much of the limit further than droop alone goes by then.
_SECOND_DIP_SHARE = 0.1
_MAX_UNANSWERED_SHARE = 0.05


@dataclass(frozen=True)
class Prepared:
    """What is known of a test before the device sees it."""

    test: Test
    droop: Trace
    optimum_mw_s: float | None
    beyond: bool

    def outcome(self, status: Status, *reasons: str) -> Outcome:
        return Outcome(
            self.test.contingency.name, self.test.definition(), status, reasons, optimum_mw_s=self.optimum_mw_s
        )


def _release_faults(case: Case, prepared: Prepared, trace: Trace) -> list[str]:
    active = np.flatnonzero(trace.setpoints_mw.any(axis=1))
    if not len(active):
        return []
    if active[-1] >= len(trace.setpoints_mw) - steps(1):
        return ["the setpoints did not return to zero"]
    gaps = np.flatnonzero(np.diff(active) > steps(1))
    if len(gaps):
        return ["the setpoints returned to zero, and then a second activation was needed"]
    # Release ends while the frequency is still far out. A second dip is a later turn away from nominal.
    own, droop = (
        np.abs(t.frequency_hz[active[-1] :, len(case.converter) :].mean(axis=1)) for t in (trace, prepared.droop)
    )
    rebound, natural = (float((size - np.minimum.accumulate(size)).max()) for size in (own, droop))
    if rebound > natural + _SECOND_DIP_SHARE * case.limits.frequency_hz:
        return [f"a second dip of {rebound:.3f} Hz follows the release, where droop alone swings back {natural:.3f} Hz"]
    return []


def judge(case: Case, prepared: Prepared, seen: Observed, relay_trips: dict[int, float]) -> Outcome:
    if seen.invalid:
        return prepared.outcome("invalid", seen.invalid)
    test, limits, trace = prepared.test, case.limits, seen.trace
    own, droop = (score(case, test.contingency, one) for one in (trace, prepared.droop))
    lost, faults = [], list(seen.breaches)
    if own.peak_hz > limits.frequency_hz:
        lost.append(f"frequency went {own.peak_hz:.3f} Hz from nominal; the limit is {limits.frequency_hz:g}")
    if own.rocof_hz_s > (limits.rocof_hz_s or np.inf):
        lost.append(f"RoCoF reached {own.rocof_hz_s:.2f} Hz/s; the limit is {limits.rocof_hz_s:g}")
    if trace.setpoints_mw[: test.contingency.onset].any():
        faults.append("it acted on a quiet grid, before the event")
    if test.max_effort_mw_s is not None and own.effort_mw_s > test.max_effort_mw_s:
        faults.append(f"it spent {own.effort_mw_s:.1f} MW·s; the limit is {test.max_effort_mw_s:g}")
    if seen.unanswered > _MAX_UNANSWERED_SHARE * test.contingency.length / TICK_STEPS:
        faults.append(f"it left {seen.unanswered} ticks unanswered")
    if test.must_return_to_zero:
        faults += _release_faults(case, prepared, trace)
    if lost and prepared.beyond and not faults:
        outcome = prepared.outcome("beyond", "beyond the converters: the optimum cannot hold it either", *lost)
    else:
        outcome = prepared.outcome("fail" if lost or faults else "pass", *lost, *faults)
    return replace(
        outcome,
        held=own.held,
        peak_hz=own.peak_hz,
        rocof_hz_s=own.rocof_hz_s,
        effort_mw_s=own.effort_mw_s,
        droop_peak_hz=droop.peak_hz,
        needed_control=not droop.held,
        relay_trips_s={str(bus): at_s for bus, at_s in relay_trips.items()},
        setpoints_mw=tuple(map(tuple, trace.setpoints_mw[::TICK_STEPS].T.round(4).tolist())),
    )


def verdict(suite: Suite, outcomes: list[Outcome], ratio: float | None) -> tuple[Verdict, list[str]]:
    """A failure in a valid test stands, whatever happened to the others."""
    failed, invalid = ([o for o in outcomes if o.status == status] for status in ("fail", "invalid"))
    if failed:
        return "fail", [f"{len(failed)} failed, first {failed[0].name}: {failed[0].reasons[0]}"]
    if invalid:
        return "invalid", [f"{len(invalid)} could not be judged, first {invalid[0].name}: {invalid[0].reasons[0]}"]
    if not any(outcome.status == "pass" for outcome in outcomes):
        return "fail", ["every test is beyond the converters, so nothing was shown to hold"]
    if ratio is not None and suite.max_effort_ratio and ratio > suite.max_effort_ratio:
        return "fail", [f"the effort ratio is {ratio:.2f}; the suite's limit is {suite.max_effort_ratio:g}"]
    return "pass", []
