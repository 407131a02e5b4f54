"""Where an episode's first tick falls, and what the edge has seen by then."""

from typing import NamedTuple

import numpy as np

from ffc_edge.control.observer import Observer
from ffc_edge.control.spec import GRID_US, SPAN, TICK_US, Spec, Tuning
from ffc_edge.control.timeline import Instant
from ffc_edge.control.vote import take_vote
from ffc_grid.arrays import FRAME_STEPS, STEP_US, Floats, steps
from ffc_grid.case import Case
from ffc_train.learning.events import LATEST_START_S

# An episode keeps this much of the frequency from before its first tick, which is the longest window for RoCoF.
PAST_STEPS = 50
_FIRST_STAMP_US = 100 * TICK_US


class Start(NamedTuple):
    """Deviations are nominal minus measured, as the edge has them, with the newest first."""

    step: int  # counted from the event's onset
    votes_hz: Floats
    stations_hz: Floats  # (point, PMU)
    # Readings that the protections have left out count as lost frames, of which the actor is told for so many ticks.
    lossy_ticks: int = 0
    # At a rate such as 60 frames a second, the tick's frame comes a little after the history's newest point.
    late_steps: int = 0


def first_tick(case: Case, spec: Spec, readings_hz: Floats, is_lost: Floats, onset: int, moment_steps: int) -> Start:
    """`readings_hz` are (step, PMU), with no control. The event comes `moment_steps` after a regular tick."""
    readings_hz = np.where(
        is_lost, np.nan, case.nominal_hz + readings_hz[: onset + steps(LATEST_START_S) + 1].astype(float)
    )
    if spec.ticks_early:
        return _early_tick(case, spec, readings_hz[onset - moment_steps - TICK_US // STEP_US :], moment_steps)
    vote = take_vote(readings_hz[0].tolist(), case.nominal_hz)
    assert vote is not None
    stations_hz = np.nan_to_num(case.nominal_hz - readings_hz[: SPAN + 1], nan=vote.deviation_hz)
    return Start(-moment_steps, np.full(spec.history_points, vote.deviation_hz), stations_hz)


def _early_tick(case: Case, spec: Spec, readings_hz: Floats, moment_steps: int) -> Start:
    """The edge's own observer reads the first frames, since a trip's phase jump can set off its protections.

    The readings begin one tick before the regular tick that the event follows.
    """
    observer = Observer(spec, Tuning())
    times_us = np.arange(0, (len(readings_hz) - 1) * STEP_US, 1e6 / case.pmu.frames_per_s).round().astype(int)
    before, share = np.divmod(times_us, STEP_US)
    frames_hz = readings_hz[before] + (readings_hz[before + 1] - readings_hz[before]) * share[:, None] / STEP_US
    for time_us, frame_hz in zip((times_us + _FIRST_STAMP_US).tolist(), frames_hz.tolist()):
        observer.add(Instant(time_us, time_us, is_tick=False), frame_hz)
        if observer.sees_an_event(time_us):
            break
    history, onset_us = observer.history, _FIRST_STAMP_US + TICK_US + moment_steps * STEP_US
    newest_us = history.next_point_us - GRID_US
    lossy_ticks = (history.lossy_until_us - newest_us) // TICK_US
    step, late_steps = (newest_us - onset_us) // STEP_US, min(-((newest_us - history.voted_us) // STEP_US), FRAME_STEPS)
    return Start(step, np.array(history.deviations_hz), np.array(history.stations_hz), lossy_ticks, max(late_steps, 0))
