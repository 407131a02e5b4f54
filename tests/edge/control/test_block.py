"""A contracted block's timer."""

import pytest

from ffc_base.fence_terms import Block
from ffc_edge.control.block import BlockTimer
from ffc_edge.control.guard import Direction

INJECT, ABSORB = Direction


def started(direction=INJECT):
    """Half the size for 1 s, and then 2.5 s of release."""
    timer = BlockTimer(Block(0.3, 0.5, 1), 0.2)
    timer.watch(direction * 0.3, None, True)
    return timer


def shares(timer, ticks, hertz, called=None):
    found = []
    for _ in range(ticks):
        timer.run_down(0.1)
        timer.watch(hertz, called, True)
        found.append(timer.share(INJECT) - timer.share(ABSORB))
    return found


def test_it_starts_at_its_trigger_and_only_if_it_may():
    timer = BlockTimer(Block(0.3, 0.5, 1), 0.2)
    for hertz, may_start, share in ((0.2999, True, 0), (0.4, False, 0), (0.3, True, 0.5)):
        timer.watch(hertz, None, may_start)
        assert (timer.share(INJECT), timer.share(ABSORB)) == (share, 0)


@pytest.mark.parametrize("hertz", [0.4, 0, -0.2999])
def test_it_stands_for_its_time_whatever_the_frequency_and_is_then_released_once(hertz):
    expected = [0.5] * 10 + [0.48 - 0.02 * n for n in range(25)] + [0] * 15
    assert shares(started(), 50, hertz, INJECT) == pytest.approx(expected)


@pytest.mark.parametrize("way", Direction)
@pytest.mark.parametrize(("hertz", "is_called"), [(0.3, False), (0.1, True)])
def test_an_event_the_other_way_cuts_it_for_good_and_none_starts_until_its_time_is_over(way, hertz, is_called):
    timer = started(way)
    assert shares(timer, 1, -way * hertz, Direction(-way) if is_called else None) == [0]
    assert not any([*shares(timer, 10, 0), *shares(timer, 10, 0.4), *shares(timer, 10, -0.4), *shares(timer, 5, 0)])
    assert shares(timer, 1, -way * 0.4) == [-way * 0.5]


@pytest.mark.parametrize(("back_hz", "share"), [(0.15, 0), (-0.15, 0), (0.1499, 0.5)])
def test_it_starts_again_only_after_it_is_over_and_the_frequency_is_halfway_back(back_hz, share):
    timer = started()
    shares(timer, 34, 0)
    shares(timer, 1, back_hz)
    shares(timer, 1, 0.2)
    assert shares(timer, 1, 0.4) == [share]


def test_its_time_is_counted_in_whole_microseconds():
    timer = started()
    timer.run_down(2.5)
    assert (timer.left_us, timer.share(INJECT)) == (1_000_000, 0.2)
