"""A solution of the programme, played through the device's own controller on the linear plant."""

from dataclasses import replace

import numpy as np

from ffc_edge.control.spec import HISTORY, Spec
from ffc_grid.arrays import FRAME_STEPS, STEP_S, TICK_STEPS, Floats, steps
from ffc_grid.case import Case
from ffc_grid.contingency import LEAD_S, Contingency
from ffc_grid.plants.closed_loop import View, simulate
from ffc_grid.scoring import Trace
from ffc_train.policy import PolicyControl
from ffc_train.proof.result import Run

# The programme lets a tick be armed on the very threshold, and the controller only beyond it.
_NUDGE = 1 + 1e-4


class _Scripted:
    period_steps = TICK_STEPS

    def __init__(self, spec: Spec, run: Run) -> None:
        self._run, self._tick = run, 0
        self._control = PolicyControl(spec, self._outputs_mw, 1)

    def _outputs_mw(self, _: list[float]) -> tuple[float, ...]:
        outputs_mw = self._run.outputs_mw
        return outputs_mw[min(max(self._tick, 0), len(outputs_mw) - 1)]

    def decide(self, view: View) -> Floats:
        self._tick = (view.frame_steps[-1] - steps(LEAD_S)) // TICK_STEPS
        frames = (np.array(view.frame_steps) - steps(LEAD_S)) // FRAME_STEPS + HISTORY
        errors_hz = np.array([0, *self._run.errors_hz, 0]).take(frames, mode="clip")
        votes_hz = (view.pmu_hz.mean(axis=2) - errors_hz) * _NUDGE
        return self._control.decide(replace(view, pmu_hz=np.broadcast_to(votes_hz[:, :, None], view.pmu_hz.shape)))


def replay(case: Case, spec: Spec, inertia: float, delay_steps: int, run: Run) -> Trace:
    """From the first tick until the last setpoint of the run has landed."""
    duration_s = (len(run.outputs_mw) * TICK_STEPS + delay_steps) * STEP_S
    contingency = Contingency(
        "worst", run.events, duration_s, delay_steps * STEP_S, 0.0, inertia, start_hz=run.start_hz
    )
    (trace,) = simulate(case, [contingency], lambda _: _Scripted(spec, run))
    return Trace(trace.frequency_hz[contingency.onset :], trace.setpoints_mw[contingency.onset :])
