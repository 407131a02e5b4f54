"""Real runs with the plainest bad networks. They prove nothing: they spare the solver work, and can refute it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ffc_edge.control.spec import Spec
from ffc_grid.arrays import STEP_S, TICK_STEPS, Floats, steps
from ffc_grid.case import Case
from ffc_grid.contingency import LEAD_S, step_at
from ffc_grid.plants.closed_loop import simulate
from ffc_grid.standard import spread
from ffc_train.policy import through_guard
from ffc_train.proof.loop import Instant
from ffc_train.proof.result import Claim

_BUSES = 3
_HUGE_MW = 1e9


class Trials(NamedTuple):
    peak_hz: float
    # The furthest at the end of a tick, with its instant and its step as the programme has them.
    reached_hz: float
    instant: Instant
    step: Floats


def try_networks(case: Case, spec: Spec, claim: Claim) -> Trials:
    places = [(late, bus) for late in range(TICK_STEPS) for bus in spread(case.suite_buses, _BUSES)]
    conditions = {"inertia": claim.inertia, "delay_s": claim.delay_s, "duration_s": claim.window_s, "noise_hz": 0}
    conditions["start_hz"] = -claim.start_within_hz
    runs = [step_at(case, bus, claim.largest_mw, moment_s=late * STEP_S, **conditions) for late, bus in places]
    peak_hz, found = 0.0, []
    for asked_mw in (-_HUGE_MW, _HUGE_MW):
        outputs_mw = [asked_mw] * len(case.converter)
        for place, trace in zip(places, simulate(case, runs, through_guard(spec, partial(_always, outputs_mw)))):
            deviations_hz = -trace.frequency_hz[steps(LEAD_S) :, len(case.converter) :]
            peak_hz, at_ticks_hz = (
                max(peak_hz, float(np.abs(deviations_hz).max())),
                deviations_hz[TICK_STEPS::TICK_STEPS],
            )
            found.append((float(at_ticks_hz.max()), divmod(int(at_ticks_hz.argmax()), len(case.machine)), place))
    reached_hz, (tick, machine), (late, bus) = max(found)
    step = np.zeros((TICK_STEPS, len(case.suite_buses)))
    step[late, case.suite_buses.index(bus)] = 1
    return Trials(peak_hz, reached_hz, Instant(tick, machine, 1), step.ravel())


def _always(outputs_mw: list[float], _: list[float]) -> list[float]:
    return outputs_mw
