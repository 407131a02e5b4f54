"""The edge's vote, arming and fence, for a whole batch at once. No gradient passes through any of them.

Deviations are nominal minus measured, with the newest first. A test holds this equal to the edge's own controller.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffc_base.fence_terms import Block, Curve, Fence
from ffc_edge.control.block import RESET_SHARE, BlockTimer
from ffc_edge.control.curves import END_POINTS, LEVEL_POINTS, SPIKE_HZ, ahead_hz, level_hz
from ffc_edge.control.spec import HISTORY, QUIET_SHARE, SPAN, TICK_S, TICK_US, TREND, Spec
from ffc_grid.arrays import Flags, Floats


class Voters:
    def __init__(self, is_lost: Flags) -> None:
        """`is_lost` is (episode, PMU)."""
        count = (~is_lost).sum(axis=1)[:, None, None]
        self._last_hz, self._are_two = np.where(is_lost[:, None], np.inf, 0).astype(np.float32), count == 2
        self._ranks = np.where(self._are_two, 0, (count - np.array([1, 0])) // 2)

    def deciding(self, deviations_hz: Floats) -> NDArray[np.int64]:
        """(episode, frame, 2): the vote is the mean of these stations. Of two, it is the one nearer to nominal."""
        order = (np.where(self._are_two, np.abs(deviations_hz), deviations_hz) + self._last_hz).argsort(axis=2)
        return np.take_along_axis(order, self._ranks, axis=2)


def are_armed(spec: Spec, mirrored_hz: Floats) -> Flags:
    points_hz, earlier_hz = mirrored_hz[:, [0, SPAN]], mirrored_hz[:, [TREND, SPAN + TREND]]
    foreseen_hz = points_hz + spec.lookahead * np.maximum(points_hz - earlier_hz, 0)
    return np.asarray(((points_hz > QUIET_SHARE * spec.arm_hz) & (foreseen_hz > spec.arm_hz)).all(axis=1))


class Readings(NamedTuple):
    level_hz: Floats
    ahead_hz: Floats
    newest_hz: Floats
    oldest_hz: Floats

    def lasting_hz(self, spike_hz: float) -> Floats:
        low_hz, high_hz = np.maximum(self.newest_hz, self.oldest_hz), np.minimum(self.newest_hz, self.oldest_hz)
        return np.minimum(
            np.maximum(self.level_hz, np.minimum(low_hz - spike_hz, 0)), np.maximum(high_hz + spike_hz, 0)
        )


def _share_at(curve: Curve, deviations_hz: Floats) -> Floats:
    return np.asarray(np.interp(deviations_hz, [point.hz for point in curve], [point.share for point in curve]))


class _Blocks:
    def __init__(self, block: Block, release_per_s: float, count: int) -> None:
        self._block, self._release_per_s = block, release_per_s
        self._left_us, self._direction = np.zeros(count, int), np.ones(count)
        self._is_cut, self._is_ready = np.zeros(count, bool), np.ones(count, bool)

    def share(self, deviations_hz: Floats, called: Floats, directions: Floats) -> Floats:
        block, self._left_us = self._block, np.maximum(self._left_us - TICK_US, 0)
        self._is_cut |= (-self._direction * deviations_hz >= block.trigger_hz) | (called == -self._direction)
        self._is_ready |= (self._left_us == 0) & (np.abs(deviations_hz) < RESET_SHARE * block.trigger_hz)
        owed_hz = {"both": np.abs(deviations_hz), "inject": deviations_hz, "absorb": -deviations_hz}[block.direction]
        starts = self._is_ready & (owed_hz >= block.trigger_hz)
        self._left_us[starts] = BlockTimer(block, self._release_per_s).whole_us
        self._direction[starts], self._is_cut[starts], self._is_ready[starts] = np.sign(deviations_hz[starts]), 0, 0
        stands = ~self._is_cut & (self._direction == directions)
        return np.asarray(np.minimum(block.share, self._left_us / 1e6 * self._release_per_s) * stands)


class Fences:
    def __init__(self, fence: Fence, release_per_s: float, count: int) -> None:
        self._fence, units = fence, np.eye(HISTORY)
        ends = (units[:, first : first + END_POINTS].mean(axis=1) for first in (0, LEVEL_POINTS - END_POINTS))
        means = [(level_hz(own), ahead_hz(own, fence.ahead_s)) for own in units.tolist()]
        self._weights = np.array([*zip(*means), *ends])
        self._blocks = _Blocks(fence.block, release_per_s, count) if fence.block else None
        self._openings = np.zeros((2, count))  # to inject, and to absorb

    def read(self, deviations_hz: Floats) -> Readings:
        return Readings(*self._weights @ deviations_hz[:, :HISTORY].T)

    def band(self, readings: Readings, directions: Floats) -> tuple[Floats, Floats]:
        """Once a tick: the floor and the ceiling, as shares."""
        fence, lasting_hz, ways = self._fence, readings.lasting_hz(SPIKE_HZ), np.array([[1], [-1]])
        floor = owed = _share_at(fence.floor, np.abs(lasting_hz))
        called = np.sign(lasting_hz) * (floor > 0)
        if self._blocks:
            floor = np.maximum(floor, self._blocks.share(readings.lasting_hz(0.0), called, directions))
        left_open = self._openings - fence.closes_per_s * TICK_S if fence.closes_per_s else 0
        self._openings = np.maximum(_share_at(fence.ceiling, ways * readings.ahead_hz), left_open)
        ceiling, is_opposed = np.where(directions > 0, *self._openings), called == -directions
        opposed = np.maximum(ceiling - owed, 0) if fence.closes_per_s else 0
        return floor * ~is_opposed, np.where(is_opposed, opposed, np.maximum(ceiling, floor))
