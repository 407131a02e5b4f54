"""Each check on its own, on both sides of its boundary."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_edge.control import limits as check
from ffc_edge.control.limits import Limits, limits_of
from ffc_edge.control.spec import Headroom
from support.control import SPEC

LIMITS = Limits(size_mw=600, inject_mw=400, absorb_mw=500, rise_mw=90, fall_mw=12, release_mw_s=120, energy_mw_s=900)


def test_limits_come_from_the_bundle_and_a_site_can_only_tighten_the_budget():
    assert limits_of(SPEC, SPEC.converters[0], Headroom(400, 500, 1)) == pytest.approx(LIMITS)
    assert limits_of(SPEC, SPEC.converters[0], Headroom(energy_mwh=0.125)).energy_mw_s == 450


def test_rise():
    assert [check.limit_rise(mw, LIMITS) for mw in (-99, 89.9, 90.1, math.inf)] == [-99, 89.9, 90, 90]


def test_fall():
    assert [check.limit_fall(mw, LIMITS) for mw in (99, -11.9, -12.1, -math.inf, math.nan)] == [
        99,
        -11.9,
        -12,
        -12,
        -12,
    ]


def test_direction():
    assert str([check.limit_direction(mw) for mw in (0.1, -0.0, -0.1)]) == "[0.1, 0.0, 0.0]"


def test_size():
    assert [check.limit_size(mw, LIMITS) for mw in (599.9, 600.1)] == [599.9, 600]


def test_headroom():
    assert [check.limit_headroom(mw, True, LIMITS) for mw in (399.9, 400.1)] == [399.9, 400]
    assert [check.limit_headroom(mw, False, LIMITS) for mw in (499.9, 500.1)] == [499.9, 500]


@given(st.floats(1.21, 600))
def test_what_is_affordable_costs_just_what_is_left(size_mw):
    assert check.affordable_mw(size_mw * 0.5 + size_mw**2 / 240, LIMITS) == pytest.approx(size_mw)


def test_the_last_tenth_of_a_ticks_fall_is_cut_off():
    assert [check.affordable_mw(left, LIMITS) for left in (-1e9, 0, 0.605)] == [0, 0, 0]
    on_the_edge = LIMITS._replace(release_mw_s=2, fall_mw=10)
    assert check.affordable_mw(0.75, on_the_edge) == 0 < check.affordable_mw(0.751, on_the_edge)


@pytest.mark.parametrize(
    ("left_mw_s", "elapsed_s", "allowed_mw"),
    [(1e6, 0.1, 290), (360, 0.1, 240), (0, 0.1, 188), (0, 0.02, 188), (0, 0.3, 164), (0, 0.5, 140), (0, 9, 140)],
)
def test_energy_on_the_way_from_200_to_290_mw(left_mw_s, elapsed_s, allowed_mw):
    assert check.limit_energy(290, 200, left_mw_s, elapsed_s, LIMITS) == pytest.approx(allowed_mw)
