"""The paper's MPC: least effort over a short horizon, with slack on both limits, solved by HiGHS.

As in the paper it is told the whole state and the disturbance. To give it its best, it also allows for
the delay, and checks frequency within its steps, so that it sees the converters jump and ring.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from ffc_grid.arrays import STEP_S, Floats, steps
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency
from ffc_grid.plants.closed_loop import View
from ffc_grid.plants.linear import linear_model

# Per share of a limit exceeded, against 1 for one step of one converter's full size.
_SLACK_COST = 1e3
# Within its first steps it looks every 20 ms.
_RINGING_STEPS, _FINE_HORIZON = 2, 3


@dataclass(frozen=True)
class MpcSetting:
    period_s: float = 0.25
    horizon: int = 3
    # How far inside the frequency limit it aims, as a share of it.
    margin: float = 0.0


class Mpc:
    def __init__(self, case: Case, setting: MpcSetting, batch: Sequence[Contingency]) -> None:
        self.period_steps = steps(setting.period_s)
        model, limits, converters = linear_model(case), case.limits, len(case.converter)
        self._limit_mw = np.array([converter.limit_mw for converter in case.converter])
        self._setpoints = np.zeros((len(batch), converters))

        # Everything below is a matrix on [state, disturbance, present setpoints, planned setpoints].
        widths = [len(model.a), len(case.buses), *[converters] * (setting.horizon + 1)]
        state: Floats
        state, disturbance, held, *planned = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])

        def advance(state: Floats, setpoints: Floats, count: int) -> Floats:
            for _ in range(count):
                state = model.a @ state + model.b @ setpoints + model.e @ disturbance
            return state

        state = advance(state, held, steps(case.control.delay_s))
        frequency, rocof = [], []
        for number, setpoints in enumerate(share * self._limit_mw[:, None] for share in planned):
            start = model.frequency_c @ state + model.frequency_d @ setpoints
            frequency.append(start[:converters])
            stride = _RINGING_STEPS if number < _FINE_HORIZON else self.period_steps
            for done in range(0, self.period_steps, stride):
                state = advance(state, setpoints, min(stride, self.period_steps - done))
                frequency.append(model.frequency_c @ state + model.frequency_d @ setpoints)
            rocof.append((frequency[-1] - start)[converters:] / (self.period_steps * STEP_S))
        frequency_rows = np.concatenate(frequency) / (limits.frequency_hz * (1 - setting.margin))
        rows = np.concatenate([frequency_rows, np.concatenate(rocof) / (limits.rocof_hz_s or np.inf)])
        known = sum(widths[:3])
        self._free, influence = rows[:, :known], rows[:, known:]
        slack = -np.eye(2)[(np.arange(len(rows)) >= len(frequency_rows)).astype(int)]
        self._matrix = np.block([[influence, -influence, slack], [-influence, influence, slack]])
        cost = np.tile(self._limit_mw / self._limit_mw.max(), 2 * setting.horizon)
        self._cost = np.append(cost, [_SLACK_COST] * 2)
        self._bounds = [(0, 1)] * len(cost) + [(0, None)] * 2

    def decide(self, view: View) -> Floats:
        free = np.hstack([view.state, view.disturbance_mw, self._setpoints]) @ self._free.T
        self._setpoints = np.zeros_like(self._setpoints)
        # Where doing nothing keeps every limit, nothing is the optimum.
        for n in np.flatnonzero(np.abs(free).max(axis=1) > 1):
            result = linprog(self._cost, self._matrix, np.append(1 - free[n], 1 + free[n]), bounds=self._bounds)
            if result.success:
                up, down = result.x[:-2].reshape(2, -1, len(self._limit_mw))[:, 0]
                self._setpoints[n] = (up - down) * self._limit_mw
        return self._setpoints
