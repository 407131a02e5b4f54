import pytest

from ffc_edge.control.arming import is_armed


def history(now, then):
    """Each is a point and the point 320 ms before it: the newest, and the one 60 ms ago. The rest would arm."""
    points = [9.0] * 20
    (points[0], points[16]), (points[3], points[19]) = now, then
    return points


@pytest.mark.parametrize(
    ("point", "earlier", "armed"),
    [
        (0.626, 9, True),
        (0.625, 9, False),
        (0.625, 0.625, False),
        (0.25, 0, False),
        (0.25, -0.001, True),
        (0.126, -9, True),
        (0.125, -9, False),
        (-1, -9, False),
    ],
)
def test_outside_the_band_or_heading_out_both_now_and_60_ms_ago(point, earlier, armed):
    outside, quiet = (1, 1), (0, 0)
    assert is_armed(history((point, earlier), outside), 0.625) is armed
    assert is_armed(history(outside, (point, earlier)), 0.625) is armed
    assert not is_armed(history((point, earlier), quiet), 0.625)
    assert not is_armed(history(quiet, (point, earlier)), 0.625)
