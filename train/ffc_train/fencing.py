"""The fence of a case: what the case declares, and for the rest the default curves. docs/fence.md gives the rules."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from ffc_base.fence_terms import Curve, Fence, Point
from ffc_edge.control.curves import ahead_hz, level_hz
from ffc_edge.control.spec import HISTORY
from ffc_grid.arrays import TICK_STEPS, steps
from ffc_grid.case import Case
from ffc_grid.plants.fence_loop import hunting_slope
from ffc_grid.standard import standard_sizes_mw
from ffc_train.swings import ripple_hz

GAIN_MARGIN, DELAY_MARGIN_S = 1.5, 0.03
# The floor starts at the frequency limit, and is at full size no sooner than at this multiple of it.
_FLOOR_FULL = 1.4
# The ceiling starts at this share of the arming band, and is at full size no sooner than at the limit.
_CEILING_START = 0.6
# The longest is taken with which the ceiling, at the limit, still has room for this share of the largest step.
_AHEAD_S, _ROOM = (0.3, 0.2, 0.1, 0.0), 0.7
# And with which machines that swing move its reading by at most this share of the limit. Looking ahead magnifies
# a swing, and the ceiling would withdraw the power in each trough.
_RIPPLE = 0.08
_FURTHEST_HZ = 3.0
_DELAYS = 11

Reading = Callable[[Sequence[float]], float]


def _delay_steps_to_be_stable_for(case: Case) -> tuple[int, int]:
    """A fast case that declares no range is trained down to 20 ms, but its fence need not pay for that."""
    if case.ranges.delay_s or not case.is_fast:
        return case.delay_steps_range
    own, margin = steps(case.control.delay_s), steps(DELAY_MARGIN_S)
    return max(1, own - margin), min(TICK_STEPS, own + margin)


def _stable_slope(case: Case, reading: Reading, with_corners: bool = True) -> float:
    weights, own = tuple(reading(unit) for unit in np.eye(HISTORY).tolist()), steps(case.control.delay_s)
    if not with_corners:
        return hunting_slope(case, 1.0, own, weights)
    shortest, longest = _delay_steps_to_be_stable_for(case)
    delays = {round(delay) for delay in np.linspace(shortest, longest, _DELAYS).tolist()}
    return min(hunting_slope(case, inertia, delay, weights) for inertia in case.ranges.inertia for delay in delays)


def _line(start_hz: float, full_hz: float, stable_slope: float) -> Curve:
    """In whole millihertz, and never steeper for that."""
    start_hz, slope = round(max(start_hz, 0.01), 3), stable_slope / GAIN_MARGIN
    end_hz = float(np.ceil(round(max(full_hz, start_hz + 1 / slope) * 1e3, 6))) / 1e3
    share = min(1.0, (_FURTHEST_HZ - start_hz) / (end_hz - start_hz))
    return Point(start_hz, 0.0), Point(min(end_hz, _FURTHEST_HZ), share)


def _ceiling(case: Case, ahead_s: float) -> Curve:
    slope = _stable_slope(case, partial(ahead_hz, ahead_s=ahead_s))
    return _line(_CEILING_START * case.arm_hz, case.limits.frequency_hz, slope)


def _ahead_s(case: Case) -> float:
    needed = min(1.0, _ROOM * standard_sizes_mw(case)[-1] / sum(converter.limit_mw for converter in case.converter))
    for ahead_s in _AHEAD_S:
        if ripple_hz(case, ahead_s) > _RIPPLE * case.limits.frequency_hz:
            continue
        start, end = _ceiling(case, ahead_s)
        if end.share * (case.limits.frequency_hz - start.hz) >= needed * (end.hz - start.hz) - 1e-3:
            return ahead_s
    return _AHEAD_S[-1]


@lru_cache(maxsize=16)
def fence_for(case: Case) -> Fence:
    declared, limit_hz = case.fence, case.limits.frequency_hz
    ahead_s = _ahead_s(case) if declared.ahead_s is None else declared.ahead_s
    return Fence(
        floor=declared.floor or _line(limit_hz, _FLOOR_FULL * limit_hz, _stable_slope(case, level_hz)),
        ceiling=declared.ceiling or _ceiling(case, ahead_s),
        ahead_s=ahead_s,
        block=declared.block,
    )


def too_steep(case: Case, with_corners: bool) -> Iterator[str]:
    """Each declared curve on which the setpoints would hunt: under the case's own conditions, or near them."""
    for name, curve in (("floor", case.fence.floor), ("ceiling", case.fence.ceiling)):
        if curve is None:
            continue
        reading = level_hz if name == "floor" else partial(ahead_hz, ahead_s=fence_for(case).ahead_s)
        steepest, number = max(((b.share - a.share) / (b.hz - a.hz), n) for n, (a, b) in enumerate(pairwise(curve), 2))
        stable, conditions = _stable_slope(case, reading, False), "at the case's own inertia and delay"
        if with_corners and steepest <= stable:
            stable = _stable_slope(case, reading)
            (least, most), (shortest, longest) = case.ranges.inertia, _delay_steps_to_be_stable_for(case)
            conditions = f"with inertia × {least:g} to {most:g}, and {shortest * 10} to {longest * 10} ms of delay"
        if steepest > stable:
            yield (
                f"fence.{name}[{number}]: rises by {steepest:.3g} of the size per Hz, "
                f"and the setpoints would hunt above {stable:.3g} {conditions}"
            )


def ceiling_advice(case: Case) -> str:
    """What to change where the ceiling is too low."""
    if case.fence.ceiling:
        return "Raise it, or declare a block under [fence]."
    least, longest = min(case.ranges.inertia), _delay_steps_to_be_stable_for(case)[1]
    return (
        f"A steeper one would hunt with inertia × {least:g} and {longest * 10} ms of delay. "
        "Narrow [ranges], or declare a block under [fence]."
    )
