"""Planes that lie under the least setpoint that the fence allows, as a function of what it reads.

They hold for every network, and need no binaries. Without them the relaxation of the fence's own switches
loosens with every tick, and proves nothing after two seconds.
"""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from ffc_base.fence_terms import Fence
from ffc_edge.control.curves import SPIKE_HZ, share_at
from ffc_train.proof.programme import SLACK, Range

# So that a region is never too thin to have a hull.
_PADDING_HZ = 1e-4
_HAIR_HZ = 1e-9


class Region(NamedTuple):
    """Where the fence's two readings can be at one tick."""

    level_hz: Range
    ahead_hz: Range
    lead_hz: Range  # ahead minus level

    def times(self, sign: int) -> "Region":
        return Region(*(own.times(sign) for own in self))


@dataclass(frozen=True)
class LeastShare:
    """What a setpoint must rise towards, at one tick and seen in one direction. Below zero is the other way."""

    fence: Fence
    # How far below the level the floor may read.
    spike_hz: float
    # Up to this level, a setpoint may still stand the other way, and the floor must wait.
    waits_up_to_hz: float
    # What every converter's energy still pays for.
    affordable: float
    other_block_may_run: bool
    # How far a ceiling that closes slowly may still be open the other way.
    other_opening: float = 0.0

    @property
    def cuts_block_hz(self) -> float:
        """From this level on, a block the other way has surely been cut. Its reading allows for no spike."""
        return self.fence.block.trigger_hz + self.spike_hz + SPIKE_HZ if self.fence.block else -math.inf

    def at(self, level_hz: float, ahead_hz: float) -> float:
        """It jumps only upwards with the level. At a jump this is the lower value."""
        fence, lasting_hz = self.fence, level_hz - self.spike_hz - _HAIR_HZ
        if floor := share_at(fence.floor, lasting_hz):
            if level_hz - _HAIR_HZ > self.waits_up_to_hz:
                return min(floor, self.affordable)
            return (
                min(0.0, floor - max(share_at(fence.ceiling, -ahead_hz), self.other_opening))
                if fence.closes_per_s
                else 0.0
            )
        block = fence.block if self.other_block_may_run else None
        owed = block.share if block and level_hz - _HAIR_HZ < self.cuts_block_hz else 0.0
        return -max(share_at(fence.ceiling, -ahead_hz), share_at(fence.floor, -level_hz), owed, self.other_opening)

    def corners(self, region: Region) -> list[tuple[float, float]]:
        """Of the pieces of the region on which it is concave. No point of a piece is below all of its corners."""
        fence, padded = self.fence, [Range(low - _PADDING_HZ, high + _PADDING_HZ) for low, high in region]
        levels = [*padded[0], self.waits_up_to_hz, *(-point.hz for point in fence.floor)]
        levels += [point.hz + self.spike_hz for point in fence.floor]
        levels += [self.cuts_block_hz]
        lines = [(1, 0, level) for level in levels if math.isfinite(level)]
        lines += [(0, 1, ahead) for ahead in (*padded[1], *(-point.hz for point in fence.ceiling))]
        lines += [(-1, 1, lead) for lead in padded[2]]
        found = []
        for (a, b, c), (d, e, f) in combinations(lines, 2):
            if determinant := a * e - b * d:
                level, ahead = (c * e - b * f) / determinant, (a * f - c * d) / determinant
                if all(
                    low - SLACK <= x <= high + SLACK for x, (low, high) in zip((level, ahead, ahead - level), padded)
                ):
                    found.append((level, ahead))
        return found


class Plane(NamedTuple):
    per_level_hz: float
    per_ahead_hz: float
    offset: float


def planes_under(least: LeastShare, region: Region) -> tuple[list[Plane], float]:
    """The sloping faces of its lower hull over the region, and its lowest value there."""
    corners = np.array(least.corners(region))
    shares = np.array([least.at(*corner) for corner in corners])
    apex = [*corners.mean(axis=0), 10.0]  # gives a level function a hull too
    faces = ConvexHull(np.vstack([np.column_stack([corners, shares]), apex]), qhull_options="QJ").equations
    faces = faces[faces[:, 2] < -1e-3]
    slopes = np.unique((-faces[:, :2] / faces[:, 2:3]).round(3), axis=0)
    # The hull only suggests the slopes. Each offset is taken anew, so that the plane holds whatever they are.
    planes = [Plane(slope[0], slope[1], (shares - corners @ slope).min() - SLACK) for slope in slopes if slope.any()]
    return planes, float(shares.min())
