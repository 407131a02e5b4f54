"""When a converter's setpoint and its status are next to be read, if no write calls for it sooner. No I/O."""

import math

from ffc_edge.converters.pace import Pace

_READ_EVERY_S, _STATUS_EVERY_S, _READ_BACK_S = 1.0, 0.5, 0.15
# A slow converter gets this many answers' time between two readings, and between two of its status.
_ANSWERS_TO_A_READING, _ANSWERS_TO_A_STATUS = 3, 8
_READINGS_IN_A_DEAD_MAN = 3


class Polling:
    def __init__(self, pace: Pace, revert_s: float) -> None:
        self._pace, self._read_every_s = pace, min(_READ_EVERY_S, revert_s / _READINGS_IN_A_DEAD_MAN)
        self.status_every_s = _STATUS_EVERY_S
        self.read_s = self.status_s = -math.inf  # the last of each
        self.unread_write_s: float | None = None

    @property
    def next_read_s(self) -> float:
        if self.unread_write_s is not None and self._pace.is_quick:
            return self.unread_write_s + _READ_BACK_S
        return self.read_s + max(self._read_every_s, _ANSWERS_TO_A_READING * self._pace.typical_s)

    @property
    def next_status_s(self) -> float:
        return self.status_s + max(self.status_every_s, _ANSWERS_TO_A_STATUS * self._pace.typical_s)
