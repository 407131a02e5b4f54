"""The case's stages of load shedding, for several runs at once. What is shed stays off."""

import numpy as np

from ffc_grid.arrays import Floats, steps
from ffc_grid.case import Case
from ffc_grid.plants.background import consumption_mw


class Shedding:
    def __init__(self, case: Case, runs: int = 1) -> None:
        stages, self.loads_mw = case.shedding, consumption_mw(case)
        self._below_hz = np.array([stage.below_hz - case.nominal_hz for stage in stages])[:, None, None]
        self._delays = np.array([steps(stage.delay_s) for stage in stages])[:, None, None]
        self._waits = self._delays - np.array([steps(stage.breaker_s) for stage in stages])[:, None, None]
        self._stage_shares = np.array([[[stage.share * stage.covers(bus) for bus in case.buses]] for stage in stages])
        self._steps_below = np.zeros((len(stages), runs, len(case.buses)), int)
        self._has_tripped = np.zeros(self._steps_below.shape, bool)
        self.shares = np.zeros((runs, len(case.buses)))

    @property
    def shed_mw(self) -> Floats:
        """By run and bus."""
        return self.shares * self.loads_mw

    def observe(self, deviations_hz: Floats) -> bool:
        """One step's frequencies, by run and bus. Says whether more was shed."""
        if not len(self._delays):
            return False
        # Once a relay has waited its time, its breaker opens whatever the frequency does.
        is_counting = (deviations_hz < self._below_hz) | (self._steps_below > self._waits)
        self._steps_below = (self._steps_below + 1) * is_counting
        trips = (self._steps_below > self._delays) & ~self._has_tripped
        if trips.any():
            self._has_tripped |= trips
            self.shares = (self._stage_shares * self._has_tripped).sum(axis=0)
        return bool(trips.any())
