"""The energy that a converter has really been asked for, by the host's clock. No I/O."""

import math

from ffc_edge.control.budget import Budget


class Ledger:
    def __init__(self, whole_mw_s: float, refill_s: float, spent_mw_s: float, now_s: float) -> None:
        self.budget, self._refill_s = Budget(whole_mw_s), refill_s
        self.budget.spent_mw_s = spent_mw_s
        self._change_mw, self._until_s, self._booked_s = 0.0, math.inf, now_s

    def hold(self, change_mw: float, now_s: float, until_s: float = math.inf) -> None:
        """`until_s` is when the converter's dead-man would end it."""
        self._book(now_s)
        self._change_mw, self._until_s = change_mw, until_s

    def spent_mw_s(self, now_s: float) -> float:
        self._book(now_s)
        return self.budget.spent_mw_s

    def left_mw_s(self, injecting: bool, now_s: float) -> float:
        return self.budget.whole_mw_s - self.spent_mw_s(now_s) * (1 if injecting else -1)

    def _book(self, now_s: float) -> None:
        if self._change_mw and self._booked_s < self._until_s:
            self.budget.spent_mw_s += self._change_mw * (min(now_s, self._until_s) - self._booked_s)
        elif self.budget.spent_mw_s:
            self.budget.refill((now_s - self._booked_s) / self._refill_s)
        self._booked_s = now_s
