"""The energy that a converter has really been asked for, by the host's clock. No I/O.

A converter that restarts unseen delivers less than is booked. That is safe in the direction that it was going,
but would be false credit in the other. So beside the booked energy there is a worst case for each direction.
"""

import math
from typing import NamedTuple

from ffc_edge.control.budget import Budget


class Doubt(NamedTuple):
    """How much more than is booked may have been spent each way."""

    inject_mw_s: float = 0.0
    absorb_mw_s: float = 0.0

    def with_undelivered(self, booked_mw_s: float) -> "Doubt":
        return Doubt(self.inject_mw_s + max(0.0, -booked_mw_s), self.absorb_mw_s + max(0.0, booked_mw_s))


NO_DOUBT = Doubt()


class Ledger:
    def __init__(
        self, whole_mw_s: float, refill_s: float, spent_mw_s: float, now_s: float, doubt: Doubt = NO_DOUBT
    ) -> None:
        self._budgets = self._booked, self._most, self._least = [Budget(whole_mw_s) for _ in range(3)]
        self._booked.spent_mw_s, self._refill_s = spent_mw_s, refill_s
        self._set_doubt(doubt)
        self._change_mw, self._until_s, self._booked_s = 0.0, math.inf, now_s
        self._unconfirmed_mw_s = 0.0

    @property
    def whole_mw_s(self) -> float:
        return self._booked.whole_mw_s

    def resize(self, whole_mw_s: float) -> None:
        for budget in self._budgets:
            budget.whole_mw_s = whole_mw_s

    def hold(self, change_mw: float, now_s: float, until_s: float = math.inf) -> None:
        """`until_s` is when the converter's dead-man would end it."""
        self._book(now_s)
        self._change_mw, self._until_s = change_mw, until_s

    def settle(self, now_s: float, was_delivered: bool) -> None:
        """A reading has shown whether what was booked since the last one was surely delivered."""
        self._book(now_s)
        if not was_delivered:
            self._set_doubt(self.doubt())
        self._unconfirmed_mw_s = 0.0

    def doubt(self) -> Doubt:
        """If no reading came."""
        booked_mw_s = self._booked.spent_mw_s
        known = Doubt(max(0.0, self._most.spent_mw_s - booked_mw_s), max(0.0, booked_mw_s - self._least.spent_mw_s))
        return known.with_undelivered(self._unconfirmed_mw_s)

    def spent_mw_s(self, now_s: float) -> float:
        self._book(now_s)
        return self._booked.spent_mw_s

    def left_mw_s(self, injecting: bool, now_s: float) -> float:
        self._book(now_s)
        return self.whole_mw_s - (self._most.spent_mw_s if injecting else -self._least.spent_mw_s)

    def _set_doubt(self, doubt: Doubt) -> None:
        self._most.spent_mw_s = self._booked.spent_mw_s + doubt.inject_mw_s
        self._least.spent_mw_s = self._booked.spent_mw_s - doubt.absorb_mw_s

    def _book(self, now_s: float) -> None:
        if self._change_mw and self._booked_s < self._until_s:
            energy_mw_s = self._change_mw * (min(now_s, self._until_s) - self._booked_s)
            self._unconfirmed_mw_s += energy_mw_s
            for budget in self._budgets:
                budget.spent_mw_s += energy_mw_s
        elif self._most.spent_mw_s or self._least.spent_mw_s:
            for budget in self._budgets:
                budget.refill((now_s - self._booked_s) / self._refill_s)
        self._booked_s = now_s
