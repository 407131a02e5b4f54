"""Whether a converter can be counted on, and if not, why. No I/O."""

import math

from ffc_edge.converters.pace import Pace

FAILURES_TO_OFFLINE = 4
# A converter that is unfit, or that does not keep its dead-man, is tried again after this long.
RETRY_S = 1.0


class Health:
    def __init__(self, pace: Pace, revert_s: float) -> None:
        self._pace, self._revert_s = pace, revert_s
        self.fault: str | None = None  # in the converter's own status
        self.error: str | None = None  # of the last exchange that failed
        self.heard_s = -math.inf  # its last answer of any kind
        self.obeyed_s: float | None = None  # its last acknowledged write, or else first contact
        self._unarmed_until_s = -math.inf

    def note_unarmed(self, words: str, now_s: float) -> None:
        self.error, self.obeyed_s, self._unarmed_until_s = words, -math.inf, now_s + RETRY_S

    def is_unarmed(self, now_s: float) -> bool:
        return now_s < self._unarmed_until_s

    def may_follow(self, now_s: float) -> bool:
        return not self.fault and not self.is_unarmed(now_s)

    def is_away(self, now_s: float) -> bool:
        """For so long that its dead-man has taken it to zero."""
        return now_s - self.heard_s > self._revert_s

    def is_usable(self, now_s: float) -> bool:
        """False once a setpoint would have lapsed, or the converter cannot follow one."""
        return self.obeyed_s is not None and now_s - self.obeyed_s <= self._revert_s and self.may_follow(now_s)

    def trouble(self, now_s: float) -> str | None:
        if self.is_usable(now_s) and self._pace.failures < FAILURES_TO_OFFLINE:
            return None
        return self.fault or self.error or "it has taken no setpoint lately"
