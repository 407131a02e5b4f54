import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ffc_edge.control.vote import Vote, plausible, take_vote


@pytest.mark.parametrize(
    ("readings", "vote"),
    [
        ([49.5], Vote(0.5, 0, 1)),
        ([49.5, 49.75], Vote(0.25, 0.25, 2)),
        ([50.25, 50.5], Vote(-0.25, 0.25, 2)),
        ([49.75, 51], Vote(0.25, 1.25, 2)),
        ([51, 49, 49.5], Vote(0.5, 2, 3)),
        ([49.75, 51, 49, 49.5], Vote(0.375, 2, 4)),
        ([49.75, 51, 49, 49.5, 48], Vote(0.5, 3, 5)),
        ([math.nan, 65.536, 49.5, -math.inf], Vote(0.5, 0, 1)),
        ([math.nan, 0], None),
    ],
)
def test_the_median_or_of_two_the_nearer_to_nominal(readings, vote):
    assert take_vote(readings, 50) == vote


def test_plausible_is_within_6_percent():
    assert plausible([46.999, 47, 53, 53.001], 50) == [47, 53]
    assert plausible([56.39, 56.41, 63.59, 63.61], 60) == [56.41, 63.59]


@given(st.lists(st.floats(47, 53), min_size=2, max_size=7), st.floats())
def test_one_liar_cannot_move_it_outside_what_the_honest_stations_read(honest, lie):
    assert 50 - max(honest) <= take_vote([*honest, lie], 50).deviation_hz <= 50 - min(honest)
