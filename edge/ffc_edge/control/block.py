"""A contracted block: a fixed share for a fixed time and then a ramp out at the release rate, once for each event."""

from ffc_base.fence_terms import Block

# It can start again once it is over, and the deviation is back within this share of the trigger.
RESET_SHARE = 0.5


class BlockTimer:
    """For one direction."""

    def __init__(self, block: Block, release_per_s: float) -> None:
        self._block, self._release_per_s = block, release_per_s
        self.whole_us = round((block.for_s + block.share / release_per_s) * 1e6)
        self.left_us = 0
        self.is_ready = True

    @property
    def share(self) -> float:
        return min(self._block.share, self.left_us / 1e6 * self._release_per_s)

    def run_down(self, elapsed_s: float) -> None:
        self.left_us = max(0, self.left_us - round(elapsed_s * 1e6))

    def watch(self, this_way_hz: float, other_way_hz: float, may_start: bool) -> None:
        trigger_hz = self._block.trigger_hz
        if other_way_hz >= trigger_hz:  # to go on would feed an event
            self.left_us = 0
        if self.left_us:
            return
        if this_way_hz < RESET_SHARE * trigger_hz:
            self.is_ready = True
        if this_way_hz >= trigger_hz and self.is_ready and may_start:
            self.left_us, self.is_ready = self.whole_us, False
