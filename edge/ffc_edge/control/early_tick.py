"""Ticks that come early, for a grid on which waiting for the next tick would cost load.

- An idle controller decides at the first frame that arms it. That decision takes the place of the next regular tick.
- While the activation lasts, every tick comes as much earlier, so they stay 100 ms apart and the rates hold.
- The frame of a regular tick is never an early one. So each regular tick has exactly one answer, and has it no later.
"""

from collections.abc import Callable

from ffc_edge.control.spec import SLACK_US, TICK_US
from ffc_edge.control.timeline import Instant


def _tick_number(stamp_us: int) -> int:
    return (stamp_us + SLACK_US) // TICK_US


class EarlyTicks:
    def __init__(self) -> None:
        self.lead_us = 0
        self.answered: int | None = None  # the number of the regular tick that has had its answer already

    def is_tick(self, instant: Instant, starts_an_event: Callable[[], bool]) -> bool:
        number = _tick_number(instant.stamp_us)
        if instant.is_tick:
            answered, self.answered = self.answered, None
            return answered != number
        if self.answered is not None:
            return False
        if not self.lead_us and starts_an_event():
            self.lead_us = (number + 1) * TICK_US - instant.stamp_us
        if _tick_number(instant.stamp_us + self.lead_us) == number:
            return False
        self.answered = number + 1
        return True
