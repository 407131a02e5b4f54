"""What an engineer has without a learned policy: no controller at all, and droop with a dead band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ffc_grid.arrays import STEP_S, TICK_STEPS, Floats
from ffc_grid.case import Case
from ffc_grid.plants.closed_loop import View


class DroopOnly:
    period_steps = TICK_STEPS

    def __init__(self, case: Case) -> None:
        self._converters = len(case.converter)

    def decide(self, view: View) -> Floats:
        return np.zeros((len(view.pmu_hz), self._converters))


@dataclass(frozen=True)
class DeadbandSetting:
    deadband_hz: float
    # How far past the dead band every converter reaches its full size.
    full_at_hz: float
    # The share of the gap to the wanted setpoint that one tick closes.
    smoothing: float


class DeadbandDroop:
    """On the PMUs' median, averaged over the tick, within the case's size and rate limits."""

    period_steps = TICK_STEPS

    def __init__(self, case: Case, settings: Sequence[DeadbandSetting]) -> None:
        self._case = case
        self._limit_mw = np.array([converter.limit_mw for converter in case.converter])
        self._deadband, self._full_at, self._smoothing = np.array([list(vars(s).values()) for s in settings]).T
        self._share = np.zeros(len(settings))

    def decide(self, view: View) -> Floats:
        deviation = -np.median(view.pmu_hz, axis=2).mean(axis=1)
        wanted = np.sign(deviation) * np.clip((np.abs(deviation) - self._deadband) / self._full_at, 0, 1)
        change, control = self._smoothing * (wanted - self._share), self._case.control
        most = np.where(change * self._share < 0, control.release_per_s, control.rise_per_s) * TICK_STEPS * STEP_S
        self._share = self._share + np.clip(change, -most, most)
        return np.outer(self._share, self._limit_mw)
