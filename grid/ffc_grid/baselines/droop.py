"""No controller at all. Governors and the converters' own droop still act."""

import numpy as np

from ffc_grid.arrays import TICK_STEPS, Floats
from ffc_grid.case import Case
from ffc_grid.plants.closed_loop import View


class DroopOnly:
    period_steps = TICK_STEPS

    def __init__(self, case: Case) -> None:
        self._converters = len(case.converter)

    def decide(self, view: View) -> Floats:
        return np.zeros((len(view.pmu_hz), self._converters))
