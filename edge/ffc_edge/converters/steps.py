"""The guard's limits once more, this time against what the converter holds. No I/O."""

import math

from ffc_edge.control.limits import Limits, affordable_mw, limit_direction, limit_headroom, limit_size
from ffc_edge.control.spec import TICK_S


def within_size(change_mw: float, limits: Limits) -> float:
    return math.copysign(limit_headroom(limit_size(abs(change_mw), limits), change_mw > 0, limits), change_mw)


def next_write_mw(
    held_mw: float,
    wanted_mw: float,
    step_s: float,
    left_mw_s: float,
    limits: Limits,
    withdrawn_to_mw: float | None = None,
) -> float:
    """Towards `wanted_mw`, and through zero if that is the other way. Size stands above rate, and rate above energy."""
    sign, ticks = math.copysign(1, held_mw or wanted_mw), step_s / TICK_S
    size_mw = min(limit_direction(sign * wanted_mw), affordable_mw(left_mw_s, limits))
    size_mw = min(size_mw, abs(held_mw) + limits.rise_mw * ticks)
    least_mw = abs(held_mw) - limits.fall_mw * ticks
    if withdrawn_to_mw is not None:
        least_mw = min(least_mw, max(sign * withdrawn_to_mw, abs(held_mw) - limits.rise_mw * ticks))
    size_mw = max(size_mw, least_mw)
    return within_size(sign * size_mw, limits) + 0.0
