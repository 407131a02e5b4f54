"""A state of charge that can be believed. No I/O."""

import math

from ffc_edge.control.budget import UNLIMITED, UNLIMITED_MW_S, Storage
from ffc_edge.converters.interface import Charge

# No battery moves further between two readings, even as it corrects its own estimate.
_CREDIBLE_STEP = 0.1
_INSISTS_S = 4.5


def _is_a_jump(before: Charge | None, after: Charge | None) -> bool:
    return abs(after.share - before.share) > _CREDIBLE_STEP if before and after else before != after


class ChargeWatch:
    """A jump, or a reading that vanishes, is believed only once it has stood for some seconds."""

    def __init__(self) -> None:
        self.charge: Charge | None = None
        self._last: Charge | None = None
        self._jumped_s = -math.inf

    def take(self, charge: Charge | None, now_s: float) -> None:
        if _is_a_jump(self._last, charge):
            self._jumped_s = now_s
        self._last = charge
        if not self.charge or not _is_a_jump(self.charge, charge) or now_s - self._jumped_s >= _INSISTS_S:
            self.charge = charge


def storage_of(charge: Charge | None, min_soc: float, max_soc: float) -> Storage:
    if charge is None:
        return UNLIMITED
    capacity_mw_s = charge.capacity_mwh * 3600 if charge.capacity_mwh else UNLIMITED_MW_S
    return Storage(max(0.0, charge.share - min_soc) * capacity_mw_s, max(0.0, max_soc - charge.share) * capacity_mw_s)
