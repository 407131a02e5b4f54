"""How far a converter that has refused a setpoint is asked to go, for a while. No I/O."""

import math

_LASTS_S = 1.0
# After a refusal, half that rise is tried, down to this share of a tick's rise.
_LEAST_RISE_SHARE = 0.1
_INTERNAL_ERRORS_TO_A_REFUSAL = 3


class Refusals:
    def __init__(self) -> None:
        self._most_mw, self._until_s = 0.0, -math.inf
        self.internal_errors = 0  # of writes in a row

    def count_internal_error(self) -> bool:
        """Returns whether it counts as a refusal by now."""
        self.internal_errors += 1
        return self.internal_errors >= _INTERNAL_ERRORS_TO_A_REFUSAL

    def note(self, refused_mw: float, held_mw: float, tick_rise_mw: float, now_s: float) -> None:
        rise_mw = (abs(refused_mw) - abs(held_mw)) / 2
        self._most_mw = abs(held_mw) + (rise_mw if rise_mw > _LEAST_RISE_SHARE * tick_rise_mw else 0.0)
        self._until_s = now_s + _LASTS_S

    def are_binding(self, now_s: float) -> bool:
        return now_s < self._until_s

    def limit(self, change_mw: float, now_s: float) -> float:
        return math.copysign(min(abs(change_mw), self._most_mw), change_mw) if self.are_binding(now_s) else change_mw
