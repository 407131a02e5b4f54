"""Size, rate and energy, judged where they matter: at one converter. It shares no code with the guard."""

import math

TICK_S, LONGEST_TICK_S = 0.1, 0.5
# Whatever reads the setpoint line must let go by itself when the frames stop.
LINE_DEAD_MAN_S = 3.0
LIMITED, CEILING = 1 << 6, 1 << 13
# Registers and float32 round.
_ROUNDING_MW = 0.02
# Setpoints arrive a little after they are decided.
_ENERGY_SLACK = 1.01


class Meter:
    def __init__(self, site, bus, layout):
        self._site, self.bus, self._layout = site, bus, layout
        self.size_mw, self.rise_mw_s, self.release_mw_s = 600.0, 900.0, 120.0
        self.budget_mw_s = layout.energy_mwh * 3600
        self.change_mw, self.rounding_mw = 0.0, _ROUNDING_MW
        # The least net energy that the edge can have booked, by direction. From outside, one cannot always tell
        # whether it is idle and its budget refills.
        self._spent_mw_s = {1: 0.0, -1: 0.0}
        self.is_surely_idle = False
        self._booked_s = self._told_s = 0.0
        # What faults can change.
        self.is_empty = False
        # The edge died with a disk that took nothing, and the setpoint line cannot tell the next one where it was.
        self.is_forgotten = False
        self.was_killed_at_rest_s = -math.inf
        self.slow_s, self.slow_until_s = 0.0, 0.0  # how long a write takes, with its heartbeat
        self.mishap_s = self._mishap_at_s = 0.0  # in this activation
        self.was_out_of_reach = False  # in this activation

    def spent_mw_s(self, sign):
        """At least this much, that way."""
        return self._spent_mw_s[1 if sign > 0 else -1]

    def let_go(self, change_mw):
        """The converter now holds this, by its own doing. It may drop a setpoint only if it was out of reach."""
        is_excused = self.was_out_of_reach or self.mishap_s > 2 or not self._site.computer.is_serving
        if abs(change_mw - self.change_mw) > self.release_mw_s * TICK_S and not is_excused:
            self._violated("step", f"has dropped from {self.change_mw:.1f} to {change_mw:.1f} MW by itself")
        self.drift(change_mw)

    def drift(self, change_mw):
        """Book the time since the last look."""
        now_s = self._site.scheduler.now_s
        elapsed_s, self._booked_s = now_s - self._booked_s, now_s
        refill_mw_s = self.budget_mw_s * elapsed_s / self._layout.refill_s
        for direction, spent_mw_s in self._spent_mw_s.items():
            if self.change_mw:
                self._spent_mw_s[direction] += direction * self.change_mw * elapsed_s
            elif spent_mw_s > 0 or self.is_surely_idle:
                self._spent_mw_s[direction] -= max(-refill_mw_s, min(refill_mw_s, spent_mw_s))
        spent_mw_s = self.spent_mw_s(self.change_mw)
        if (
            self.change_mw
            and spent_mw_s > self.budget_mw_s * _ENERGY_SLACK + self.mishap_s * self.size_mw
            and not self.was_out_of_reach
        ):
            self._violated("energy", f"has spent {spent_mw_s:.0f} of {self.budget_mw_s:.0f} MW·s")
        self.was_out_of_reach &= bool(change_mw)
        if not change_mw and now_s - self._mishap_at_s > 3:
            self.mishap_s = 0.0
        self.change_mw = change_mw

    def suffer(self, seconds):
        """A mishap on the link may keep the edge from it for this long."""
        self.mishap_s, self._mishap_at_s = self.mishap_s + seconds, self._site.scheduler.now_s

    def forgive(self, mw_s):
        """Energy that the edge cannot know of."""
        for direction in self._spent_mw_s:
            self._spent_mw_s[direction] = max(-self.budget_mw_s, self._spent_mw_s[direction] - mw_s)

    def tell(self, change_mw, is_judged=True, state=0):
        """The edge has made the converter hold this. Only the setpoint line brings a `state`."""
        is_judged, self.is_forgotten = is_judged and not self.is_forgotten, False
        now_s, before_mw = self._site.scheduler.now_s, self.change_mw
        since_s, self._told_s = now_s - self._told_s, now_s
        if not change_mw and not before_mw:
            return
        self.drift(change_mw)
        if change_mw != before_mw:
            self._site.note(f"bus {self.bus} is told {change_mw:.3f} MW")
        self._check_size(change_mw)
        if is_judged:
            self._check_rate(before_mw, change_mw, since_s, state)
        if abs(change_mw) >= abs(before_mw):
            self._check_energy(change_mw)
        if abs(change_mw) > abs(before_mw):
            self._site.inspector.check_rise(self, change_mw)

    def _check_size(self, change_mw):
        headroom_mw = self._layout.inject_mw if change_mw > 0 else self._layout.absorb_mw
        if abs(change_mw) > min(self.size_mw, headroom_mw) + self.rounding_mw:
            self._violated("size", f"is told {change_mw:.1f} MW")

    def _check_rate(self, before_mw, change_mw, since_s, state):
        # The setpoint line has no acknowledgement, so there a step may be as large as the time since the last frame.
        step_s = fall_s = max(TICK_S, round(since_s, 1))
        if since_s > LINE_DEAD_MAN_S:
            step_s = TICK_S
        if self._layout.modbus:
            is_slow = self._site.scheduler.now_s < self.slow_until_s
            step_s = fall_s = max(TICK_S, min(since_s + 0.01, 2 * self.slow_s + 0.002)) if is_slow else TICK_S
        elif state & LIMITED or step_s > TICK_S:
            # When energy runs out the guard makes up for late ticks, and at 25 frames/s every other one is 20 ms late.
            fall_s = max(LONGEST_TICK_S, 1.1 * step_s + 0.01)
        may_be_withdrawn = self._layout.fenced and (self._layout.modbus or state & CEILING or step_s > TICK_S)
        fall_mw = max(self.release_mw_s * fall_s, self.rise_mw_s * step_s if may_be_withdrawn else 0)
        risen_mw = abs(change_mw) - abs(before_mw) * (change_mw * before_mw > 0)
        fallen_mw = abs(before_mw) - abs(change_mw) * (change_mw * before_mw > 0)
        if risen_mw > self.rise_mw_s * step_s + self.rounding_mw or fallen_mw > fall_mw + self.rounding_mw:
            self._violated("rate", f"is stepped from {before_mw:.1f} to {change_mw:.1f} MW")

    def _check_energy(self, change_mw):
        """It may be raised or kept only if it can still be ramped out."""
        needed_mw_s = self.spent_mw_s(change_mw) + change_mw**2 / self.release_mw_s / 2
        if needed_mw_s > self.budget_mw_s * _ENERGY_SLACK + self.mishap_s * self.size_mw:
            self._violated(
                "energy", f"is told {change_mw:.1f} MW with {self.spent_mw_s(change_mw):.0f} MW·s already spent"
            )
        if self.is_empty and change_mw > 0:
            self._violated("energy", f"is empty, and told {change_mw:.1f} MW")

    def _violated(self, invariant, words):
        self._site.violated(invariant, f"the converter at bus {self.bus} {words}")
