"""The stations' readings into one deviation: nominal minus measured, so lost generation is positive.

It is the median of the plausible readings; of two, it is the one nearer to nominal.
One liar can therefore never move it outside what the honest stations read.
"""

from collections.abc import Sequence
from typing import NamedTuple

# 47 to 53 Hz: beyond it generators have tripped, and a reading is a dead bus or a broken PMU.
PLAUSIBLE_SHARE = 0.06


class Vote(NamedTuple):
    deviation_hz: float
    spread_hz: float
    voters: int


def plausible(readings_hz: Sequence[float], nominal_hz: float) -> list[float]:
    low_hz, high_hz = nominal_hz * (1 - PLAUSIBLE_SHARE), nominal_hz * (1 + PLAUSIBLE_SHARE)
    return [reading for reading in readings_hz if low_hz <= reading <= high_hz]


def take_vote(readings_hz: Sequence[float], nominal_hz: float) -> Vote | None:
    votes = sorted(plausible(readings_hz, nominal_hz))
    count = len(votes)
    if count == 0:
        return None
    lower_hz, upper_hz = votes[(count - 1) // 2], votes[count // 2]
    if count == 2:
        deviation_hz = min(nominal_hz - lower_hz, nominal_hz - upper_hz, key=abs)
    else:
        deviation_hz = nominal_hz - (lower_hz + upper_hz) / 2
    return Vote(deviation_hz, votes[-1] - votes[0], count)
