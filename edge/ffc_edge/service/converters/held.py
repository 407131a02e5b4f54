"""What one converter is known to hold. Only an acknowledged write or a reading changes that. No I/O."""

import math

from ffc_edge.service.converters.ledger import Ledger
from ffc_edge.service.converters.register_map import Holding

# How far from its nominal end a converter's dead-man may run out.
_TIMER_SLACK_S = 0.1


class Held:
    def __init__(self, ledger: Ledger, revert_s: float) -> None:
        self.ledger, self._revert_s = ledger, revert_s
        self.change_mw = 0.0
        self.reading: Holding | None = None  # the last
        self.written_s = -math.inf  # when the last write that was applied went out
        self.is_rescaled = False  # since then
        self._unanswered: tuple[float, float] | None = None  # a write's value, and when it went out

    def acknowledge(self, change_mw: float, sent_s: float, now_s: float) -> None:
        self.change_mw, self.written_s = change_mw, sent_s
        self.is_rescaled, self._unanswered = False, None
        self.ledger.hold(change_mw, now_s, sent_s + self._revert_s)

    def doubt(self, change_mw: float, sent_s: float, now_s: float) -> None:
        """A write got no answer. Until a reading settles it, the larger of the two is booked."""
        self._unanswered = change_mw, sent_s
        self.ledger.hold(max(self.change_mw, change_mw, key=abs), now_s, sent_s + self._revert_s)

    def read(self, reading: Holding, now_s: float) -> bool:
        """Returns whether it holds something that no write of ours explains."""
        before, self.reading = self.reading, reading
        unanswered, self._unanswered = self._unanswered, None
        if before and reading.count_mw != before.count_mw and now_s < self.written_s + self._revert_s:
            self.is_rescaled = True
        if self.is_rescaled and reading.change_mw:
            # Its old counts may mean anything now. The next write goes on from what was meant.
            return False
        if self._is(self.change_mw, reading):
            return False
        if unanswered and self._is(unanswered[0], reading):
            self.acknowledge(*unanswered, now_s)
            return False
        self.change_mw, self.is_rescaled = reading.change_mw, False
        self.ledger.hold(reading.change_mw, now_s, now_s + self._revert_s)
        return True

    @staticmethod
    def _is(change_mw: float, reading: Holding) -> bool:
        return abs(reading.change_mw - change_mw) <= 0.51 * reading.count_mw

    def may_lapse(self, from_s: float, until_s: float) -> bool:
        """Whether its dead-man could take it to zero within that time."""
        lapse_s = self.written_s + self._revert_s
        return bool(self.change_mw) and from_s - _TIMER_SLACK_S < lapse_s < until_s + _TIMER_SLACK_S
