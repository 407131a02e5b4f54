"""How quick a converter is, and what follows: how long to wait for it, and how large its steps may be. No I/O."""

from collections import deque

from ffc_edge.control.spec import TICK_S

# Half a tick, so that a quick converter still gets its setpoint within the tick after one lost reply.
_LEAST_TIMEOUT_S = 0.05
_FIRST_TIMEOUT_S = 0.2
# One that answers within this is read before every write.
_QUICK_S = 0.025
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.005, 0.2


class Pace:
    def __init__(self, longest_timeout_s: float) -> None:
        self._longest_timeout_s = longest_timeout_s
        self._answers_s: deque[float] = deque(maxlen=5)
        self._writes_s = deque([0.0] * 3, maxlen=3)
        self.typical_s = 0.0
        self.failures = 0  # in a row
        self.reorders = False
        # Discovery is many readings, and one that fails must not cost those before it.
        self.is_discovering = False

    def answered(self, taken_s: float, was_write: bool) -> None:
        self._answers_s.append(taken_s)
        self.typical_s = sorted(self._answers_s)[len(self._answers_s) // 2]
        if was_write:
            self._writes_s.append(taken_s)

    @property
    def is_quick(self) -> bool:
        return self.typical_s <= _QUICK_S

    @property
    def timeout_s(self) -> float:
        """Short, so that a lost reply costs little. It doubles with each failure, in case the device has slowed."""
        usual_s = max(_LEAST_TIMEOUT_S, 3 * max(self._answers_s)) if self._answers_s else _FIRST_TIMEOUT_S
        return min(self._longest_timeout_s, usual_s * 2.0 ** min(self.failures, 10))

    @property
    def write_timeout_s(self) -> float:
        """Where a later write can overtake an earlier one, none is given up early."""
        return self._longest_timeout_s if self.reorders else self.timeout_s

    @property
    def pause_s(self) -> float:
        return min(_LONGEST_PAUSE_S, _FIRST_PAUSE_S * 2.0 ** min(self.failures, 10))

    def step_s(self, since_write_s: float) -> float:
        """The time whose rise or release one write may make up. One tick, unless every late write took longer."""
        quickest_s = min(self._writes_s)
        return max(TICK_S, min(since_write_s, 2 * quickest_s)) if quickest_s > TICK_S else TICK_S
