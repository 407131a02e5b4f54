"""A contracted block's timer."""

import pytest

from ffc_base.fence_terms import Block
from ffc_edge.control.block import BlockTimer


def started():
    """Half the size for 1 s, and then 2.5 s of release."""
    timer = BlockTimer(Block(0.3, 0.5, 1), 0.2)
    timer.watch(0.3, -0.3, True)
    return timer


def shares(timer, ticks, hertz):
    found = []
    for _ in range(ticks):
        timer.run_down(0.1)
        timer.watch(hertz, -hertz, True)
        found.append(timer.share)
    return found


def test_it_starts_at_its_trigger_and_only_if_it_may():
    timer = BlockTimer(Block(0.3, 0.5, 1), 0.2)
    for hertz, may_start, share in ((0.2999, True, 0), (0.4, False, 0), (0.3, True, 0.5)):
        timer.watch(hertz, -hertz, may_start)
        assert timer.share == share


@pytest.mark.parametrize("hertz", [0.4, 0, -0.2999])
def test_it_stands_for_its_time_whatever_the_frequency_and_is_then_released_once(hertz):
    assert shares(started(), 50, hertz) == pytest.approx([0.5] * 10 + [0.48 - 0.02 * n for n in range(25)] + [0] * 15)


def test_an_event_the_other_way_ends_it():
    assert shares(started(), 1, -0.3) == [0]


@pytest.mark.parametrize(("back_hz", "share"), [(0.15, 0), (0.1499, 0.5)])
def test_it_starts_again_only_after_it_is_over_and_the_frequency_is_halfway_back(back_hz, share):
    timer = started()
    shares(timer, 34, 0)
    shares(timer, 1, back_hz)
    assert shares(timer, 1, 0.4) == [share]
