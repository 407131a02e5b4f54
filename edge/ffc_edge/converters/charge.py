"""A state of charge that can be believed. No I/O."""

from ffc_edge.control.budget import UNLIMITED, UNLIMITED_MW_S, Storage
from ffc_edge.converters.interface import Charge

# No battery moves further between two readings, even as it corrects its own estimate.
_CREDIBLE_STEP = 0.1
_INSISTS_S = 4.5


class ChargeWatch:
    """A jump, or a reading that vanishes, is believed only once it has stood for some seconds."""

    def __init__(self, first: Charge | None) -> None:
        self.charge = first
        self._doubted_since_s: float | None = None

    def take(self, charge: Charge | None, now_s: float) -> None:
        if self.charge and (charge is None or abs(charge.share - self.charge.share) > _CREDIBLE_STEP):
            if self._doubted_since_s is None:
                self._doubted_since_s = now_s
            if now_s - self._doubted_since_s < _INSISTS_S:
                return
        self.charge, self._doubted_since_s = charge, None


def storage_of(charge: Charge | None, min_soc: float, max_soc: float) -> Storage:
    if charge is None:
        return UNLIMITED
    capacity_mw_s = charge.capacity_mwh * 3600 if charge.capacity_mwh else UNLIMITED_MW_S
    return Storage(max(0.0, charge.share - min_soc) * capacity_mw_s, max(0.0, max_soc - charge.share) * capacity_mw_s)
