"""The limits that hold whatever the network says.

- A setpoint starts at zero and keeps one direction until all are back at zero.
- It rises and falls no faster than the bundle's rates, and stays within size and headroom.
- It is ramped out before its energy is gone, as long as ticks come at most 0.5 s apart.
"""

from collections.abc import Sequence
from math import sqrt

from ffc_edge.spec import TICK_S, Headroom, Spec

LONGEST_TICK_S = 0.5
UNLIMITED_MW_S = 1e18


class Channel:
    """One converter. Energy is net: positive is what has been injected and not yet taken back."""

    def __init__(self, spec: Spec, index: int, headroom: Headroom) -> None:
        converter = spec.converters[index]
        self.inject_mw = min(converter.limit_mw, headroom.inject_mw)
        self.absorb_mw = min(converter.limit_mw, headroom.absorb_mw)
        self.budget_mw_s = min(converter.energy_mwh, headroom.energy_mwh) * 3600
        self.rise_mw = converter.limit_mw * spec.rise_per_s * TICK_S
        self.release_mw_s = converter.limit_mw * spec.release_per_s
        self.fall_mw = self.release_mw_s * TICK_S
        self.spent_mw_s = 0.0
        self.most_mw_s, self.least_mw_s = self.budget_mw_s, -self.budget_mw_s

    def report_storage(self, inject_mw_s: float, absorb_mw_s: float) -> None:
        self.most_mw_s = min(self.budget_mw_s, self.spent_mw_s + inject_mw_s)
        self.least_mw_s = max(-self.budget_mw_s, self.spent_mw_s - absorb_mw_s)

    def refill(self, share: float) -> None:
        """Move towards a full budget, leaving what a converter has reported as it is."""
        step = self.budget_mw_s * share
        refund = max(-step, min(step, self.spent_mw_s))
        self.spent_mw_s -= refund
        if self.most_mw_s < self.budget_mw_s:
            self.most_mw_s -= refund
        if self.least_mw_s > -self.budget_mw_s:
            self.least_mw_s -= refund

    def affordable_mw(self, left_mw_s: float) -> float:
        """The most that can be held for one longest tick and then ramped out on `left_mw_s`."""
        rate = self.release_mw_s
        size = rate * (sqrt(LONGEST_TICK_S**2 + 2 * max(left_mw_s, 0) / rate) - LONGEST_TICK_S)
        # Without this the tail would only approach zero.
        return size if size > self.fall_mw / 10 else 0.0


class Guard:
    def __init__(self, spec: Spec, headroom: Sequence[Headroom], refill_s: float) -> None:
        self.channels = [Channel(spec, index, room) for index, room in enumerate(headroom)]
        self.hold = [0.0] * len(self.channels)
        self.release = [-channel.fall_mw for channel in self.channels]
        self.direction = 1.0
        self.sizes_mw = self.hold
        self.limited = False
        self._refill_s = refill_s

    def step(self, changes_mw: Sequence[float], elapsed_s: float) -> list[float]:
        """Book the time since the last tick, apply `changes_mw` within limits, and return the new sizes."""
        direction, resting, sizes = self.direction, not any(self.sizes_mw), []
        self.limited = False
        for channel, size, change in zip(self.channels, self.sizes_mw, changes_mw):
            if not resting:
                channel.spent_mw_s += direction * size * elapsed_s
            elif channel.spent_mw_s and changes_mw is self.release:  # not while the event lasts
                channel.refill(elapsed_s / self._refill_s)
            if change > channel.rise_mw:
                change = channel.rise_mw
            elif not change >= -channel.fall_mw:  # NaN lands here too
                change = -channel.fall_mw
            wanted = size + change
            if wanted <= 0:
                sizes.append(0.0)
                continue
            if direction > 0:
                room, left = channel.inject_mw, channel.most_mw_s - channel.spent_mw_s
            else:
                room, left = channel.absorb_mw, channel.spent_mw_s - channel.least_mw_s
            # The second term is the cost of the shortest tail that `affordable_mw` does not cut off.
            if left < wanted * (LONGEST_TICK_S + wanted / channel.release_mw_s / 2) + channel.fall_mw:
                fastest = size - channel.release_mw_s * min(max(elapsed_s, TICK_S), LONGEST_TICK_S)
                room = min(room, max(channel.affordable_mw(left), fastest))
            if wanted > room:
                wanted, self.limited = room, True
            sizes.append(wanted)
        self.sizes_mw = sizes
        return sizes
