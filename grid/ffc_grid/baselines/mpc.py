"""The paper's MPC: least effort over a short horizon, with slack on both limits, solved by HiGHS.

As in the paper it is told the whole state and the disturbance. To give it its best, it also allows for
the delay, and checks frequency within its steps, so that it sees the converters jump and ring.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from ffc_grid.arrays import Floats, steps
from ffc_grid.baselines.prediction import Prediction
from ffc_grid.case import Case
from ffc_grid.contingency import Contingency
from ffc_grid.plants.closed_loop import View

# Per share of a limit exceeded, against 1 for one step of one converter's full size.
_SLACK_COST = 1e3


@dataclass(frozen=True)
class MpcSetting:
    period_s: float = 0.25
    horizon: int = 3
    # How far inside the frequency limit it aims, as a share of it.
    margin: float = 0.0


class Mpc:
    def __init__(self, case: Case, setting: MpcSetting, batch: Sequence[Contingency]) -> None:
        self.period_steps = steps(setting.period_s)
        ahead = Prediction(case, self.period_steps, setting.horizon, setting.margin)
        self._limit_mw, self._free = ahead.limit_mw, ahead.known
        self._decided = deque([np.zeros((len(batch), len(case.converter)))] * ahead.depth, ahead.depth)
        slack = -np.eye(2)[ahead.groups // setting.horizon]
        self._matrix = np.block([[ahead.planned, -ahead.planned, slack], [-ahead.planned, ahead.planned, slack]])
        cost = np.tile(self._limit_mw / self._limit_mw.max(), 2 * setting.horizon)
        self._cost = np.append(cost, [_SLACK_COST] * 2)
        self._bounds = [(0, 1)] * len(cost) + [(0, None)] * 2

    def decide(self, view: View) -> Floats:
        assert view.truth
        free, setpoints = np.hstack([*view.truth, *self._decided]) @ self._free.T, np.zeros_like(self._decided[0])
        # Where doing nothing keeps every limit, nothing is the optimum.
        for n in np.flatnonzero(np.abs(free).max(axis=1) > 1):
            result = linprog(self._cost, self._matrix, np.append(1 - free[n], 1 + free[n]), bounds=self._bounds)
            if result.success:
                up, down = result.x[:-2].reshape(2, -1, len(self._limit_mw))[:, 0]
                setpoints[n] = (up - down) * self._limit_mw
        self._decided.append(setpoints)
        return setpoints
