"""The fence's floor and ceiling for a batch of episodes: the twin of `ffc_edge.control.fence`, in one direction."""

import numpy as np

from ffc_base.fence_terms import Curve, Fence
from ffc_edge.control.block import RESET_SHARE, BlockTimer
from ffc_edge.control.curves import END_POINTS, LEVEL_POINTS, SPIKE_HZ, ahead_hz, level_hz
from ffc_edge.control.spec import HISTORY, TICK_US
from ffc_grid.arrays import Floats


def _shares(curve: Curve, deviations_hz: Floats) -> Floats:
    return np.interp(deviations_hz, [point.hz for point in curve], [point.share for point in curve])


class Bands:
    def __init__(self, fence: Fence, release_per_s: float, count: int) -> None:
        self._fence, self._release_per_s = fence, release_per_s
        self._readings = np.array(
            [
                [
                    *(level_hz(unit), ahead_hz(unit, fence.ahead_s)),
                    *(np.mean(unit[:END_POINTS]), np.mean(unit[LEVEL_POINTS - END_POINTS : LEVEL_POINTS])),
                ]
                for unit in np.eye(HISTORY).tolist()
            ]
        )
        self._left_us, self._is_ready = np.zeros(count), np.ones(count, bool)

    def step(self, history_hz: Floats) -> tuple[Floats, Floats]:
        """Each episode's floor and ceiling, as shares."""
        fence, (level, ahead, newest, oldest) = self._fence, (history_hz @ self._readings).T
        this_way_hz = np.minimum(level, np.minimum(newest, oldest) + SPIKE_HZ)
        other_way_hz = np.minimum(-level, SPIKE_HZ - np.maximum(newest, oldest))
        floor = np.maximum(_shares(fence.floor, this_way_hz), self._block_shares(this_way_hz, other_way_hz))
        may_stand = _shares(fence.floor, other_way_hz) == 0
        return floor * may_stand, np.maximum(_shares(fence.ceiling, ahead), floor) * may_stand

    def _block_shares(self, this_way_hz: Floats, other_way_hz: Floats) -> Floats | float:
        """A block that is owed only one way is left out: the network must do without it the other way."""
        block = self._fence.block
        if block is None or block.direction != "both":
            return 0.0
        left_us = np.maximum(self._left_us - TICK_US, 0) * (other_way_hz < block.trigger_hz)
        self._is_ready |= (left_us == 0) & (this_way_hz < RESET_SHARE * block.trigger_hz)
        starts = self._is_ready & (this_way_hz >= block.trigger_hz)
        self._left_us = np.where(starts, BlockTimer(block, self._release_per_s).whole_us, left_us)
        self._is_ready &= ~starts
        return np.minimum(block.share, self._left_us / 1e6 * self._release_per_s)
