"""The floor and the ceiling between which the network chooses.

- Below the floor a setpoint rises, and above the ceiling it is withdrawn, both at the rise rate.
- Where the two cross, the floor stands.
- While the floor's curve calls for the other direction, nothing may stand in this one.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ffc_base.fence_terms import Fence
from ffc_edge.control.block import BlockTimer
from ffc_edge.control.curves import ahead_hz, lasting_hz, share_at
from ffc_edge.control.guard import Direction
from ffc_edge.control.limits import Limits, limit_fall, limit_rise


class Band(NamedTuple):
    """As shares of each converter's size."""

    floor: float
    ceiling: float


class Request(NamedTuple):
    change_mw: float
    is_lifted: bool = False
    is_withdrawn: bool = False


class FenceKeeper:
    def __init__(self, fence: Fence, release_per_s: float) -> None:
        self._fence, block = fence, fence.block
        self.timers = {
            direction: BlockTimer(block, release_per_s)
            for direction in Direction
            if block and block.direction in ("both", direction.name.lower())
        }

    def run_down(self, elapsed_s: float) -> None:
        """On every tick, with or without data."""
        for timer in self.timers.values():
            timer.run_down(elapsed_s)

    def band(self, deviations_hz: Sequence[float], direction: Direction, has_quorum: bool) -> Band:
        """Once on each tick that has good data. Deviations are nominal minus measured."""
        below_hz, above_hz = lasting_hz(deviations_hz)
        lasting = {1: below_hz, -1: above_hz}  # by direction
        for way, timer in self.timers.items():
            timer.watch(lasting[way], lasting[-way], has_quorum)
        if share_at(self._fence.floor, lasting[-direction]):
            return Band(0.0, 0.0)
        block = self.timers[direction].share if direction in self.timers else 0.0
        floor = max(share_at(self._fence.floor, lasting[direction]), block)
        ceiling = share_at(self._fence.ceiling, direction * ahead_hz(deviations_hz, self._fence.ahead_s))
        return Band(floor, max(ceiling, floor))


def keep_within(band: Band, size_mw: float, change_mw: float, limits: Limits) -> Request:
    """What is asked of the guard in place of `change_mw`."""
    change_mw = limit_rise(limit_fall(change_mw, limits), limits)
    least_mw = min(band.floor * limits.size_mw - size_mw, limits.rise_mw)
    most_mw = max(band.ceiling * limits.size_mw - size_mw, -limits.rise_mw)
    # At either end of the range, zero and the size are the guard's limits and not the fence's doing.
    if band.ceiling < 1 and change_mw > most_mw:
        return Request(most_mw, is_withdrawn=True)
    if band.floor > 0 and change_mw < least_mw:
        return Request(least_mw, is_lifted=True)
    return Request(change_mw)
