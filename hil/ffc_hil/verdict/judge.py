"""From what the bench saw to a status for each test and a verdict for the run."""

from dataclasses import dataclass, replace

import numpy as np

from ffc_grid.arrays import STEP_S, TICK_STEPS, steps
from ffc_grid.case import Case
from ffc_grid.contingency import LEAD_S
from ffc_grid.scoring import HeldRate, Score, Trace, score
from ffc_hil.run.injection import Injection
from ffc_hil.run.observed import Observed
from ffc_hil.run.suite import Suite, Test
from ffc_hil.verdict.result import Outcome, Status, Verdict

# A dip after the release may go this much of the limit further than droop alone goes by then.
_SECOND_DIP_SHARE = 0.1
_MAX_UNANSWERED_SHARE = 0.05
# Of a setpoint, for float32 on the line.
_ROUNDING_SHARE = 1e-6


@dataclass(frozen=True)
class Prepared:
    """What is known of a test before the device sees it."""

    test: Test
    droop: Trace
    optimum_mw_s: float | None
    beyond: bool
    # Whether the test starts so far from nominal that a device may be acting already.
    starts_active: bool = False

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


def _band_faults(case: Case, injection: Injection, onset: int, trace: Trace) -> list[str]:
    """For each band that is left, where that first happens."""
    faults = []
    for number, band in enumerate(injection.bands, 1):
        power_mw, (least_mw, most_mw) = band.power_mw(case, trace.setpoints_mw[band.steps(onset)]), band.edges_mw()
        slack_mw = _ROUNDING_SHARE * np.abs(power_mw)
        for step in np.flatnonzero((power_mw < least_mw - slack_mw) | (power_mw > most_mw + slack_mw))[:1]:
            side = f"least {least_mw[step]:.5g}" if power_mw[step] < least_mw[step] else f"most {most_mw[step]:.5g}"
            at_s = band.from_s + step * STEP_S
            faults.append(f"it gave {power_mw[step]:.5g} MW at {at_s:.2f} s, where band {number} asks for at {side}")
    return faults


def _device_faults(case: Case, prepared: Prepared, seen: Observed, effort_mw_s: float) -> list[str]:
    """What fails a test whatever the frequency does."""
    test, faults = prepared.test, list(seen.breaches)
    # The lead-in to a recording is not a quiet grid.
    quiet_steps = steps(LEAD_S) if test.injection else test.contingency.onset
    if seen.trace.setpoints_mw[:quiet_steps].any() and not prepared.starts_active:
        faults.append("it acted on a quiet grid, before the event")
    if test.max_effort_mw_s is not None and effort_mw_s > test.max_effort_mw_s:
        faults.append(f"it spent {effort_mw_s:.1f} MW·s; the limit is {test.max_effort_mw_s:g}")
    if seen.unanswered > _MAX_UNANSWERED_SHARE * test.contingency.length / TICK_STEPS:
        faults.append(f"it left {seen.unanswered} ticks unanswered")
    return faults + (_release_faults(case, prepared, seen.trace) if test.must_return_to_zero else [])


def _closed_loop(case: Case, prepared: Prepared, own: Score, faults: list[str]) -> Outcome:
    limits, droop, lost = case.limits, score(case, prepared.test.contingency, prepared.droop), []
    if own.peak_hz > limits.frequency_hz:
        lost.append(f"frequency went {own.peak_hz:.3f} Hz from nominal; the limit is {limits.frequency_hz:g}")
    if own.rocof_hz_s > (limits.rocof_hz_s or np.inf):
        lost.append(f"RoCoF reached {own.rocof_hz_s:.2f} Hz/s; the limit is {limits.rocof_hz_s:g}")
    if lost and prepared.beyond and not faults:
        outcome = prepared.outcome("beyond", "beyond the converters: the optimum cannot hold it either", *lost)
    else:
        outcome = prepared.outcome("fail" if lost or faults else "pass", *lost, *faults)
    return replace(
        outcome,
        held=own.held,
        peak_hz=own.peak_hz,
        rocof_hz_s=own.rocof_hz_s,
        droop_peak_hz=droop.peak_hz,
        needed_control=not droop.held,
    )


def judge(case: Case, prepared: Prepared, seen: Observed, relay_trips: dict[int, float]) -> Outcome:
    if seen.invalid:
        return prepared.outcome("invalid", seen.invalid)
    test, trace = prepared.test, seen.trace
    own = score(case, test.contingency, trace)
    faults = _device_faults(case, prepared, seen, own.effort_mw_s)
    if test.injection:
        faults = _band_faults(case, test.injection, test.contingency.onset, trace) + faults
        if faults and seen.was_limited:
            faults.append("the device said that size, headroom or energy limited it; energy carries over between tests")
        # It does not show that a grid is held, so no site takes it as evidence of that.
        outcome = replace(prepared.outcome("fail" if faults else "pass", *faults), needed_control=False, open_loop=True)
    else:
        outcome = _closed_loop(case, prepared, own, faults)
    return replace(
        outcome,
        effort_mw_s=own.effort_mw_s,
        relay_trips_s={str(bus): at_s for bus, at_s in relay_trips.items()},
        setpoints_mw=tuple(map(tuple, trace.setpoints_mw[::TICK_STEPS].T.round(4).tolist())),
        floor_ticks=len(seen.floor_steps),
        ceiling_ticks=len(seen.ceiling_steps),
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


def held_rate(outcomes: list[Outcome]) -> HeldRate:
    """A test that failed, for any reason, or could not be judged counts as lost."""
    held, beyond = (sum(outcome.status == status for outcome in outcomes) for status in ("pass", "beyond"))
    return HeldRate.of(held, len(outcomes) - held - beyond, beyond)
