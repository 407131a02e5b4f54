"""What the fence reads, and its curves."""

import pytest

from ffc_base.fence_terms import Point
from ffc_edge.control.curves import ahead_hz, lasting_hz, level_hz, share_at

KINKED = Point(0.1, 0), Point(0.3, 0.1), Point(0.5, 0.1), Point(0.75, 0.6)


@pytest.mark.parametrize(
    ("hertz", "share"), [(-1, 0), (0.1, 0), (0.15, 0.025), (0.3, 0.1), (0.4, 0.1), (0.6, 0.3), (0.75, 0.6), (2, 0.6)]
)
def test_a_curve_is_zero_then_straight_between_its_points_and_then_level(hertz, share):
    assert share_at(KINKED, hertz) == pytest.approx(share)


def test_on_a_ramp_the_level_is_90_ms_old_and_the_ceiling_looks_ahead_from_there():
    ramp = [0.6 - 0.5 * 0.02 * age for age in range(20)]
    assert level_hz(ramp) == lasting_hz(ramp) == ahead_hz(ramp, 0) == pytest.approx(0.555)
    assert ahead_hz(ramp, 0.3) == pytest.approx(0.705)


@pytest.mark.parametrize("age", range(8))
def test_wherever_a_spike_of_60_ms_falls_it_counts_for_150_mhz_at_most(age):
    points = [0.1 + 2.5 * (age <= own < age + 3) for own in range(20)]
    assert (level_hz(points), lasting_hz(points), lasting_hz(points, 0)) == pytest.approx((0.85, 0.25, 0.1))
    assert lasting_hz([-point for point in points]) == -lasting_hz(points)
    assert lasting_hz([point - 0.3 for point in points]) == 0 == lasting_hz([0.3 - point for point in points])


def test_what_lasts_for_80_ms_is_no_spike():
    assert lasting_hz([float(3 <= age <= 6) for age in range(20)]) == pytest.approx(0.4)
