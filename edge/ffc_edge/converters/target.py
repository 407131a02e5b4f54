"""The controller's newest setpoint for one converter, as far as the driver may act on it. No I/O."""

import math

from ffc_edge.control.spec import TICK_S

# A control loop that has said nothing for this long may be hung, so its setpoint is no longer kept up.
_LASTS_S = 0.5


class Target:
    def __init__(self) -> None:
        self.change_mw: float | None = None
        self.withdrawn_to_mw: float | None = None
        # The controller does not know what the converter holds, so its setpoints count for nothing until it is told.
        self.is_misinformed = False
        self.is_unwritten = False  # a tick has come since the last write
        self.next_step_s = -math.inf  # from then on the driver may catch up by a step, though no tick has come
        self._given_s = -math.inf

    def give(self, change_mw: float, is_withdrawn: bool, held_mw: float, now_s: float) -> None:
        # A converter that has missed part of a withdrawal catches up at that rate, unless the setpoint comes back.
        if is_withdrawn:
            self.withdrawn_to_mw = change_mw
        elif held_mw * (held_mw - change_mw) <= 0:
            self.withdrawn_to_mw = None
        if not self.is_misinformed:
            self.change_mw, self._given_s, self.is_unwritten = change_mw, now_s, True

    def discard(self) -> None:
        self.change_mw, self.is_misinformed = None, True

    def is_recent(self, now_s: float) -> bool:
        return now_s - self._given_s < _LASTS_S

    def note_write(self, sent_s: float) -> None:
        """After a tick's own write, the next tick gets time to come before the driver steps by itself."""
        self.next_step_s = sent_s + (2 * TICK_S if self.is_unwritten else TICK_S)
        self.is_unwritten = False
