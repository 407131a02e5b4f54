"""A ceiling that opens at once and closes slowly."""

from dataclasses import replace

import pytest

from ffc_edge.control.fence import FenceKeeper
from ffc_edge.control.guard import Direction
from support.control import FENCE

INJECT, ABSORB = Direction


def ceilings(keeper, deviations_hz, direction=INJECT, elapsed_s=0.1):
    found = []
    for deviation_hz in deviations_hz:
        keeper.run_down(elapsed_s)
        found.append(keeper.band([deviation_hz] * 20, direction, True).ceiling)
    return found


def slow():
    return FenceKeeper(replace(FENCE, closes_per_s=2.0), 0.2)


@pytest.mark.parametrize("direction", Direction)
def test_it_opens_with_its_curve_and_closes_at_its_rate_down_to_that_curve(direction):
    deviations_hz = [direction * own for own in (0.647, 0.2494, 0.2494, 0.2494, 0.2494, 0.2494, 0, 0, 0.3985)]
    assert ceilings(slow(), deviations_hz, direction) == pytest.approx([1, 0.8, 0.6, 0.4, 0.2, 0.2, 0, 0, 0.5])
    assert ceilings(FenceKeeper(FENCE, 0.2), deviations_hz[:2], direction) == pytest.approx([1, 0.2])


def test_what_opened_one_way_allows_nothing_the_other_way_and_is_kept_meanwhile():
    keeper = slow()
    assert ceilings(keeper, [0.3985], ABSORB) == [0] and ceilings(keeper, [0], INJECT) == pytest.approx([0.3])


def test_what_the_floor_calls_for_the_other_way_is_taken_off_it():
    keeper = slow()
    ceilings(keeper, [0.647])
    assert keeper.band([-0.55] * 20, INJECT, True) == pytest.approx((0, 0.75))
    assert ceilings(keeper, [-0.6, -0.7, 0]) == pytest.approx([0.3, 0, 0.4])


def test_it_closes_without_data_too():
    keeper = slow()
    ceilings(keeper, [0.647])
    keeper.run_down(0.6)
    assert keeper.openings == {INJECT: 0, ABSORB: 0}
