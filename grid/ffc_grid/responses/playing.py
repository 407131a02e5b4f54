"""Many controllers at once on measured responses. It is far quicker than the plant, and serves to screen tunings."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from ffc_grid.arrays import FRAME_STEPS, Floats, steps
from ffc_grid.case import Case
from ffc_grid.plants.closed_loop import Control, View
from ffc_grid.responses.response import Response
from ffc_grid.scoring import Score, effort_of, rocof_hz_s
from ffc_grid.thresholds import thresholds


def _setpoints_mw(response: Response, control: Control, count: int) -> Floats:
    """(controller, step from the onset, converter)."""
    contingency, pmus = response.contingency, response.pmus
    onset, length, delay = contingency.onset, contingency.length, steps(contingency.delay_s)
    noise_hz = np.random.default_rng(contingency.seed).normal(0, contingency.noise_hz, (length, pmus))
    free_hz = np.pad(response.free_hz[:, :pmus], ((onset, 0), (0, 0)), constant_values=contingency.start_hz) + noise_hz
    decisions, converters = np.arange(0, length, control.period_steps), response.hz_per_mw.shape[1]
    changes_mw = np.zeros((count, len(decisions), converters))
    last_mw: Floats = np.zeros((count, converters))
    per_mw = response.hz_per_mw[:, :, :pmus]
    for number, step in enumerate(decisions):
        frames = np.arange(step - control.period_steps + 1, step + 1)
        frames = frames[(frames >= 0) & (frames % FRAME_STEPS == 0)]
        # A PMU shows nothing of a setpoint in the step that it lands in.
        ages = np.clip(frames - decisions[:number, None] - delay, 0, len(per_mw) - 1)
        added_hz = np.tensordot(changes_mw[:, :number], per_mw[ages], ((1, 2), (0, 2)))
        decided_mw = control.decide(View(frames.tolist(), free_hz[frames] + added_hz))
        changes_mw[:, number], last_mw = decided_mw - last_mw, decided_mw
    landed = np.searchsorted(decisions + delay, np.arange(onset, length), "right")
    return np.asarray(np.pad(changes_mw.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))[:, landed])


def screened_score(case: Case, response: Response, setpoints_mw: Floats) -> Score:
    limits, first, judged_hz = case.limits, thresholds(case)[0], response.under(setpoints_mw)[:, response.pmus :]
    waited_hz = maximum_filter1d(judged_hz, first.wait_steps + 1, axis=0, mode="nearest")
    changing_hz = judged_hz if case.is_judged_at_relays else judged_hz[:, len(case.converter) :]
    rocof = float(np.abs(rocof_hz_s(case, changing_hz)[steps(limits.rocof_from_s) :]).max(initial=0.0))
    held = (
        -waited_hz.min() <= first.hz
        and judged_hz.max() <= case.upper_limit_hz
        and rocof <= (limits.rocof_hz_s or np.inf)
    )
    return Score(bool(held), float(np.abs(judged_hz).max()), rocof, effort_of(setpoints_mw))


def screened_scores(case: Case, response: Response, control: Control, count: int) -> Sequence[Score]:
    """The `count` controllers in `control` all meet this one event. A stage that would shed load loses it."""
    return [screened_score(case, response, own_mw) for own_mw in _setpoints_mw(response, control, count)]
