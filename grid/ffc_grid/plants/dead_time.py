"""Each converter's own dead time, from a setpoint's landing until it starts to act."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ffc_grid.arrays import Floats
from ffc_grid.case import Case


class DeadTime:
    def __init__(self, case: Case) -> None:
        self._steps = case.dead_steps
        self._landed_mw = deque([np.zeros(len(self._steps))] * (max(self._steps) + 1), max(self._steps) + 1)

    def step(self, landed_mw: Floats) -> Floats:
        if not any(self._steps):
            return landed_mw
        self._landed_mw.appendleft(np.array(landed_mw, float))
        return np.array([self._landed_mw[age][converter] for converter, age in enumerate(self._steps)])


def after_dead_time(case: Case, landed: Floats) -> Floats:
    """For a whole run. Time is the first axis, and the converter the last."""
    acting = np.zeros_like(landed)
    for converter, late in enumerate(case.dead_steps):
        acting[late:, ..., converter] = landed[: max(len(landed) - late, 0), ..., converter]
    return acting


def acting_at(case: Case, step: int, delay_steps: int, period_steps: int, decided: Sequence[Floats]) -> Floats:
    """Each converter's row of the decision that acts `step` steps after the newest, which is the last."""
    ages = (max(0, -((step - delay_steps - late) // period_steps)) for late in case.dead_steps)
    return np.array([decided[-1 - age][converter] for converter, age in enumerate(ages)])


def decisions_under_way(case: Case, delay_steps: int, period_steps: int) -> int:
    """How many earlier decisions can still act when one is made."""
    return -(-(delay_steps + max(case.dead_steps)) // period_steps)
