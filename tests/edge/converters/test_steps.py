from hypothesis import given
from hypothesis import strategies as st

from ffc_edge.control.limits import Limits
from ffc_edge.converters.steps import next_write_mw

LIMITS = Limits(size_mw=600, inject_mw=900, absorb_mw=250, rise_mw=90, fall_mw=12, release_mw_s=120, energy_mw_s=900)


@given(st.floats(-250, 600), st.floats(allow_nan=False), st.floats(0.1, 2), st.floats(-1e4, 1e5))
def test_a_write_is_within_size_rate_and_energy_of_whatever_is_held(held_mw, wanted_mw, step_s, left_mw_s):
    written_mw = next_write_mw(held_mw, wanted_mw, step_s, left_mw_s, LIMITS)
    assert -250 <= written_mw <= 600 and written_mw * held_mw >= 0
    assert -120 * step_s - 1e-9 <= abs(written_mw) - abs(held_mw) <= 900 * step_s + 1e-9
    is_releasing = abs(written_mw) <= max(0, abs(held_mw) - 120 * step_s) + 1e-9
    assert is_releasing or abs(written_mw) / 2 + written_mw**2 / 240 <= left_mw_s + 1e-6


def test_what_is_beyond_its_size_is_brought_within_it_at_once():
    assert [next_write_mw(held_mw, 0, 0.1, 1e9, LIMITS) for held_mw in (2000, -2000)] == [600, -250]
