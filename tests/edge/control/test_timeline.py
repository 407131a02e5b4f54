import pytest

from ffc_edge.control.timeline import Instant, Timeline
from support.control import START_US


def running():
    """The last stamp is START_US, which was a tick."""
    timeline = Timeline()
    return timeline, timeline.place(START_US, False).own_us


def place(timeline, *stamps, leap=False):
    return [timeline.place(START_US + stamp, leap) for stamp in stamps]


def ticks(instants):
    return [instant.stamp_us - START_US for instant in instants if instant and instant.is_tick]


def test_a_recording_that_counts_from_zero_keeps_its_own_time():
    timeline = Timeline()
    assert [timeline.place(stamp, False) for stamp in (0, 1)] == [Instant(0, 0, True), Instant(1, 1, False)]
    assert Timeline().place(399_999, False) == Instant(399_999, 399_999, True)
    assert Timeline().place(400_000, False) == Instant(400_000, 800_000, True)


@pytest.mark.parametrize(("first", "is_tick"), [(-501, False), (-500, True), (0, True), (500, True), (501, False)])
def test_the_first_frame_is_a_tick_only_on_a_round_stamp(first, is_tick):
    assert place(Timeline(), first)[0].is_tick is is_tick


def test_a_tick_is_the_first_sample_at_or_past_each_100_ms_give_or_take_a_hair():
    stamps = [99_499, 99_500, 100_000, 199_499, 230_000, 299_499, 299_500, 650_000, 699_499, 699_500]
    assert ticks(place(running()[0], *stamps)) == [99_500, 230_000, 299_500, 650_000, 699_500]
    assert ticks(place(running()[0], 199_499, 199_500)) == [199_499, 199_500]


def test_a_gap_of_up_to_400_ms_follows_on():
    timeline, own_us = running()
    assert place(timeline, 400_000, 800_001) == [Instant(START_US + 400_000, own_us + 400_000, True), None]


def test_repeated_and_wild_stamps_are_dropped_and_counted():
    timeline, own_us = running()
    assert place(timeline, 0, 0, -1, 10**9, 0) == [None] * 5 and timeline.dropped == 5
    assert place(timeline, 20_000) == [Instant(START_US + 20_000, own_us + 20_000, False)]


@pytest.mark.parametrize("jump", [10**9, -(10**9)])
@pytest.mark.parametrize(
    ("stamps", "believed"),
    [
        ((0, 1, 2), True),
        ((0, 100_000, 200_000), True),
        ((0, 100_001, 200_001), False),
        ((0, 20_000, 20_000), False),
        ((40_000, 20_000, 0), False),
    ],
)
def test_a_jump_is_believed_once_three_frames_in_a_row_agree(jump, stamps, believed):
    first, second, third = place(running()[0], *(jump + stamp for stamp in stamps))
    assert (first, second, third is not None) == (None, None, believed)


def test_a_good_frame_between_them_ends_a_rival():
    assert place(running()[0], 10**9, 10**9 + 20_000, 20_000, 10**9 + 40_000)[-1] is None


@pytest.mark.parametrize("jump", [10**9, -(10**9)])
@pytest.mark.parametrize(("phase", "passed_us"), [(0, 60_000), (10_000, 70_000), (10_001, 50_001)])
def test_own_time_goes_on_by_three_frames_and_stays_on_the_stamps_grid(jump, phase, passed_us):
    timeline, own_us = running()
    for _ in range(2):
        start = timeline.last_us - START_US + jump + phase
        *_, instant = place(timeline, start + 20_000, start + 40_000, start + 60_000)
        assert instant.own_us == own_us + passed_us
        own_us = instant.own_us


@pytest.mark.parametrize("jump", [10**9, -(10**9)])
@pytest.mark.parametrize(("first", "tick"), [(0, 40_000), (500, 40_500), (501, 100_501), (-20_000, 20_000)])
def test_the_new_timelines_ticks_count_from_its_first_frame(jump, first, tick):
    found = ticks(place(running()[0], *(jump + first + n * 20_000 for n in range(6))))
    assert found[0] == jump + tick


@pytest.mark.parametrize(
    ("gap", "believed"), [(-899_999, False), (-900_000, True), (-1_100_000, True), (-1_100_001, False), (10**6, True)]
)
def test_a_flagged_leap_second_is_believed_at_once(gap, believed):
    assert (place(running()[0], gap, leap=True) != [None]) is believed
    assert place(running()[0], gap) == [None]


def test_after_silence_a_later_stamp_is_believed_at_once_and_the_gap_is_too_long_to_bridge():
    timeline, own_us = running()
    timeline.is_broken = True
    assert place(timeline, 5_020_000, 10**9) == [Instant(START_US + 5_020_000, own_us + 800_000, True), None]


def test_after_silence_an_earlier_stamp_still_needs_three_frames():
    timeline, own_us = running()
    timeline.is_broken = True
    instants = place(timeline, *range(-5_000_000, -4_900_000, 20_000))
    assert instants[:3] == [None, None, Instant(START_US - 4_960_000, own_us + 800_000, True)]
