"""One converter's energy. It is net: positive is what has been injected and not yet taken back."""

from typing import NamedTuple


class Storage(NamedTuple):
    """What a converter can still deliver each way."""

    inject_mw_s: float
    absorb_mw_s: float


# More than any budget, and a number that JSON can hold.
UNLIMITED_MW_S = 1e18
UNLIMITED = Storage(UNLIMITED_MW_S, UNLIMITED_MW_S)
NOTHING = Storage(0.0, 0.0)


class Budget:
    def __init__(self, whole_mw_s: float) -> None:
        self.whole_mw_s = whole_mw_s
        self.spent_mw_s = 0.0
        # How far `spent_mw_s` may go: the budget, or less where the converter has reported less.
        self.most_mw_s, self.least_mw_s = whole_mw_s, -whole_mw_s

    def left_mw_s(self, injecting: bool) -> float:
        return self.most_mw_s - self.spent_mw_s if injecting else self.spent_mw_s - self.least_mw_s

    def report(self, storage: Storage) -> None:
        self.most_mw_s = min(self.whole_mw_s, self.spent_mw_s + storage.inject_mw_s)
        self.least_mw_s = max(-self.whole_mw_s, self.spent_mw_s - storage.absorb_mw_s)

    def refill(self, share: float) -> None:
        """Move towards a whole budget, leaving what a converter has reported as it is."""
        step_mw_s = self.whole_mw_s * share
        refund_mw_s = max(-step_mw_s, min(step_mw_s, self.spent_mw_s))
        self.spent_mw_s -= refund_mw_s
        if self.most_mw_s < self.whole_mw_s:
            self.most_mw_s -= refund_mw_s
        if self.least_mw_s > -self.whole_mw_s:
            self.least_mw_s -= refund_mw_s
