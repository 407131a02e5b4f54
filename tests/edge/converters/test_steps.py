import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_edge.control.limits import Limits
from ffc_edge.converters.steps import next_write_mw

LIMITS = Limits(size_mw=600, inject_mw=900, absorb_mw=250, rise_mw=90, fall_mw=12, release_mw_s=120, energy_mw_s=900)


@pytest.mark.slow_for_mutants
@given(st.floats(-250, 600), st.floats(allow_nan=False), st.floats(0.1, 2), st.floats(-1e4, 1e5))
def test_a_write_is_within_size_rate_and_energy_of_whatever_is_held(held_mw, wanted_mw, step_s, left_mw_s):
    written_mw = next_write_mw(held_mw, wanted_mw, step_s, left_mw_s, LIMITS)
    assert -250 <= written_mw <= 600 and written_mw * held_mw >= 0
    assert -120 * step_s - 1e-9 <= abs(written_mw) - abs(held_mw) <= 900 * step_s + 1e-9
    is_releasing = abs(written_mw) <= max(0, abs(held_mw) - 120 * step_s) + 1e-9
    assert is_releasing or abs(written_mw) / 2 + written_mw**2 / 240 <= left_mw_s + 1e-6


def test_what_is_beyond_its_size_is_brought_within_it_at_once():
    assert [next_write_mw(held_mw, 0, 0.1, 1e9, LIMITS) for held_mw in (2000, -2000)] == [600, -250]


def test_a_small_setpoint_is_held_to_the_headroom_of_its_own_direction():
    limits = LIMITS._replace(inject_mw=0.25, absorb_mw=0.5)
    assert [next_write_mw(0, wanted_mw, 0.1, 1e9, limits) for wanted_mw in (1, -1)] == [0.25, -0.5]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("wanted_mw", "step_s", "written_mw"), [(600, 0.1, 140), (600, 0.2, 230), (0, 0.1, 38), (0, 0.2, 26), (45, 0.1, 45)]
)
def test_a_write_makes_up_the_whole_rise_or_release_of_its_time_and_no_more(sign, wanted_mw, step_s, written_mw):
    assert next_write_mw(sign * 50, sign * wanted_mw, step_s, 1e9, LIMITS) == sign * written_mw


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reversal_stops_at_a_plain_zero_before_it_rises_the_other_way(sign):
    written_mw = [next_write_mw(sign * held_mw, -sign * 200, 0.1, 1e9, LIMITS) for held_mw in (20, 8, 0)]
    assert written_mw == [sign * 8, 0, -sign * 90] and math.copysign(1, written_mw[1]) == 1


def test_energy_stops_a_rise_at_what_can_be_ramped_out_but_never_hastens_a_release():
    assert next_write_mw(100, 600, 0.1, 120, LIMITS) == pytest.approx(120)
    assert next_write_mw(100, 600, 0.1, 0, LIMITS) == 88


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("withdrawn_to_mw", "step_s", "written_mw"), [(0, 0.1, 150), (0, 0.2, 60), (200, 0.1, 200), (235, 0.1, 228)]
)
def test_only_what_the_fence_has_withdrawn_comes_down_at_the_rise_rate(sign, withdrawn_to_mw, step_s, written_mw):
    assert next_write_mw(sign * 240, 0, step_s, 1e9, LIMITS, sign * withdrawn_to_mw) == sign * written_mw
