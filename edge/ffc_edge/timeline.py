"""Which time stamps to believe.

A stamp a little after the last is normal, and a repeated one is dropped. Any other starts a rival
timeline, which takes over once three frames in a row agree on it, so one wild stamp costs one frame.
"""

from ffc_edge.spec import TICK_US

MAX_GAP_US = 400_000
_FRAMES_TO_CONFIRM = 3


class Timeline:
    def __init__(self) -> None:
        self.last_us = -1
        self.rival_us = self.rival_frames = self.dropped = 0
        # At start and after silence, there is no timeline to defend against a later stamp.
        self.open = True

    def accepts_jump(self, time_us: int, leap: bool) -> bool:
        """Judge a stamp that does not simply follow the last one."""
        gap_us = time_us - self.last_us
        if gap_us:
            follows = 0 < time_us - self.rival_us <= TICK_US
            self.rival_us, self.rival_frames = time_us, self.rival_frames + 1 if follows else 1
            is_leap_second = leap and abs(abs(gap_us) - 1_000_000) <= TICK_US
            if (self.open and gap_us > 0) or is_leap_second or self.rival_frames >= _FRAMES_TO_CONFIRM:
                return True
        self.dropped += 1
        return False
