"""A spec's observation, guard and fence, as the compiled code takes them."""

from functools import lru_cache

import numpy as np

from ffc_base.fence_terms import Curve
from ffc_edge.control.block import RESET_SHARE, BlockTimer
from ffc_edge.control.curves import END_POINTS, LEVEL_POINTS, SPIKE_HZ, ahead_hz, level_hz
from ffc_edge.control.spec import HISTORY, QUIET_SHARE, SPAN, SPAN_S, TICK_S, TICK_US, TREND, Spec
from ffc_grid.arrays import Floats
from ffc_train.learning.layout import Curves, Guard, Sight


@lru_cache(maxsize=16)
def law_of(spec: Spec) -> tuple[Sight, Guard, Curves]:
    limit_mw = np.array([converter.limit_mw for converter in spec.converters], np.float32)
    rise_mw, fall_mw = (limit_mw * np.float32(rate * TICK_S) for rate in (spec.rise_per_s, -spec.release_per_s))
    return (
        Sight(spec.observation == "stations", spec.history_points, spec.past_ticks, SPAN, SPAN_S),
        Guard(limit_mw, rise_mw, fall_mw, TREND, spec.lookahead, QUIET_SHARE * spec.arm_hz, float(spec.arm_hz)),
        _curves(spec),
    )


def _points(curve: Curve) -> Floats:
    return np.array([(point.hz, point.share) for point in curve], float).reshape(-1, 2)


def _readings(ahead_s: float) -> Floats:
    units = np.eye(HISTORY)[::-1]
    ends = (units[:, first : first + END_POINTS].mean(1) for first in (0, LEVEL_POINTS - END_POINTS))
    return np.array([[level_hz(u) for u in units], [ahead_hz(u, ahead_s) for u in units], *ends], np.float32)


def _curves(spec: Spec) -> Curves:
    fence, block = spec.fence, spec.fence.block if spec.fence else None
    trigger_hz = float(block.trigger_hz if block else 0)
    return Curves(
        is_there=fence is not None,
        readings=_readings(fence.ahead_s if fence else 0.0),
        floor=_points(fence.floor if fence else ()),
        ceiling=_points(fence.ceiling if fence else ()),
        spike_hz=SPIKE_HZ,
        trigger_hz=trigger_hz,
        reset_hz=RESET_SHARE * trigger_hz,
        block_share=float(block.share if block else 0),
        block_us=BlockTimer(block, spec.release_per_s).whole_us if block else 0,
        is_owed_both_ways=block is not None and block.direction == "both",
        tick_us=TICK_US,
        release_per_s=float(spec.release_per_s),
    )
