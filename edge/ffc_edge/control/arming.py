"""Whether the grid is in an event. Deviations are mirrored, so that positive means "too far"."""

from collections.abc import Sequence

from ffc_edge.control.spec import LOOKAHEAD, QUIET_SHARE, SPAN, TREND


def is_armed(deviations_hz: Sequence[float], arm_hz: float) -> bool:
    """Both now and 60 ms ago, since a phase jump's spike is shorter than that. The newest point is first."""
    now = _is_leaving(deviations_hz[0], deviations_hz[TREND], arm_hz)
    return now and _is_leaving(deviations_hz[SPAN], deviations_hz[SPAN + TREND], arm_hz)


def _is_leaving(point_hz: float, earlier_hz: float, arm_hz: float) -> bool:
    """Outside the band, or clear of nominal and on a trend that leads out of it."""
    ahead_hz = point_hz + LOOKAHEAD * (point_hz - earlier_hz)
    return point_hz > arm_hz or (point_hz > QUIET_SHARE * arm_hz and ahead_hz > arm_hz)
