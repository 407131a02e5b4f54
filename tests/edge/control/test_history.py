import math
from dataclasses import replace

import pytest

from ffc_edge.control.controller import Controller
from ffc_edge.control.history import History
from ffc_edge.control.journal import Sample
from support.control import FENCE, SPEC, grid_at, stream

BY_STATION = replace(SPEC, observation="stations", pmu_buses=(1, 2))


def started(spec=SPEC):
    """Flat at 0.5 Hz, up to 1 s."""
    history = History(spec)
    history.add(1_000_000, 0.5, 0.5, [49.5, 49.5])
    return history


@pytest.mark.parametrize("spec", [SPEC, BY_STATION])
def test_it_starts_flat_and_needs_60_ms_to_warm_up(spec):
    history = started(spec)
    assert list(history.deviations_hz) == [0.5] * 20
    assert (history.next_point_us, history.warm_from_us, history.lossy_until_us) == (1_020_000, 1_059_500, 0)


def test_a_recording_from_zero_starts_from_a_grid_at_nominal():
    history = History(SPEC)
    history.add(0, 0.5, 0.5, [])
    assert (list(history.deviations_hz), history.warm_from_us) == ([0.5] + [0] * 19, 0)
    assert History(BY_STATION).stations_hz[0] == History(BY_STATION).station_rocofs_hz_s() == [0] * 2


@pytest.mark.parametrize(("time_us", "next_us"), [(1_019_499, 1_020_000), (1_019_500, 1_040_000)])
def test_a_stamp_a_hair_early_reaches_its_point_with_its_own_value(time_us, next_us):
    for history in (History(SPEC), started()):
        history.add(time_us, 0.75, 0.25, [])
        assert history.next_point_us == next_us
    assert history.deviations_hz[0] == (0.75 if next_us > 1_020_000 else 0.5)


def test_a_gap_of_400_ms_is_bridged_by_a_straight_line():
    history = started()
    history.add(1_400_000, 0.9, 0.4, [])
    assert list(history.deviations_hz) == pytest.approx([0.9 - 0.02 * age for age in range(20)])
    assert history.warm_from_us == 1_059_500


def test_a_longer_gap_starts_it_again():
    history = started()
    history.add(1_400_001, 0.9, 0.4, [])
    assert (list(history.deviations_hz), history.warm_from_us) == ([0.9] * 20, 1_459_501)


@pytest.mark.parametrize(("gap_us", "until_us"), [(30_000, 0), (30_001, 6_050_001)])
def test_a_gap_half_as_long_again_as_the_last_is_a_loss_for_5_s(gap_us, until_us):
    history = started()
    for time_us in (1_020_000, 1_020_000 + gap_us):
        history.add(time_us, 0.5, 0, [])
    assert history.lossy_until_us == until_us


@pytest.mark.parametrize(
    ("reading_hz", "seen_hz"), [(49.25, 0.75), (48.25, 1.75), (48.2, 0.75), (51, 0.75), (math.nan, 0.75)]
)
def test_each_station_and_its_trend_with_the_vote_in_place_of_a_lost_one(reading_hz, seen_hz):
    history = started(BY_STATION)
    for n in (1, 2, 3):
        history.add(1_000_000 + n * 20_000, 0.75, 0.25 * (n == 1), [49.5 - n / 8, reading_hz])
    assert history.stations_hz[0] == pytest.approx([0.875, seen_hz])
    assert history.station_rocofs_hz_s() == pytest.approx([0.375 / 0.06, (seen_hz - 0.5) / 0.06])
    assert history.station_offsets_hz() == pytest.approx([0, 0.75 * (seen_hz - 0.75)])
    assert len(history.stations_hz) == 4


def after_a_gap(gap_us, phase_us, readings, fence=FENCE, ahead_us=0):
    """The ticks of a greedy network. `readings` are the first frames' after the gap, and the last of them goes on."""
    controller, ticks = Controller(replace(SPEC, fence=fence), lambda _: [90, 1]), []
    stream(controller, 1 + phase_us / 1e6, grid_at(50.02))
    start_us = controller.timeline.last_us + gap_us
    if gap_us > 400_000:
        controller.silence(0.5)
    for n, hertz in enumerate(readings + readings[-1:] * 25):
        controller.observe(Sample(start_us + n * 20_000 + ahead_us * (n == 0), grid_at(hertz)(n / 50)))
        ticks += filter(None, [controller.decide()])
    return ticks


@pytest.mark.parametrize("phase_us", range(0, 100_000, 20_000))
@pytest.mark.parametrize("wild_hz", [49.0, 47.6, 50.6])
def test_one_wild_frame_after_a_gap_does_not_stand_for_the_gap(phase_us, wild_hz):
    for gap_us, ahead_us in ((80_000, 0), (200_000, 0), (400_000, 0), (10**6, 0), (10**6, 10**9)):
        for readings in ([wild_hz, 50.02], [50.02, wild_hz, 50.02]):
            ticks = after_a_gap(gap_us, phase_us, readings, ahead_us=ahead_us)
            assert not any(any(tick.setpoints_mw) for tick in ticks), (gap_us, ahead_us, readings)


@pytest.mark.parametrize("phase_us", range(0, 100_000, 20_000))
@pytest.mark.parametrize("gap_us", [200_000, 10**6])
def test_an_event_that_began_in_a_gap_is_answered_within_a_tick_of_80_ms(phase_us, gap_us):
    ticks = after_a_gap(gap_us, phase_us, [49.5, 49.35, 49.2])
    first_us = next(tick.time_us for tick in ticks if tick.setpoints_mw[0])
    assert first_us - ticks[0].time_us < 180_000


def test_a_controller_with_no_fence_keeps_its_law_after_a_gap():
    assert after_a_gap(200_000, 0, [49.0, 50.02], fence=None)[0].setpoints_mw[0] == 90


def warm_after_us(*votes):
    """How long after the last of these (gap, deviation) a fenced history lets the controller decide."""
    history, time_us, before_hz = History(replace(SPEC, fence=FENCE)), 10**6, 0.0
    for gap_us, deviation_hz in votes:
        time_us += gap_us
        history.add(time_us, deviation_hz, deviation_hz - before_hz, [])
        before_hz = deviation_hz
    return max(0, history.warm_from_us - time_us)


@pytest.mark.parametrize(("first_hz", "wait_us"), [(0.0, 39_500), (0.05, 39_500), (0.051, 59_500)])
def test_a_history_starts_again_if_its_first_vote_was_over_50_mhz_further_out(first_hz, wait_us):
    assert warm_after_us((0, first_hz), (20_000, 0.0)) == wait_us


@pytest.mark.parametrize(("gap_us", "wait_us"), [(400_000, 0), (420_000, 59_500)])
def test_only_a_gap_that_is_not_bridged_makes_a_first_vote(gap_us, wait_us):
    assert warm_after_us((0, 0.0), (gap_us, 0.1), (20_000, 0.0)) == wait_us


@pytest.mark.parametrize(
    ("gap_us", "deviation_hz", "wait_us"), [(60_501, 0.201, 79_500), (60_500, 0.201, 0), (60_501, 0.2, 0)]
)
def test_a_bridge_of_over_60_ms_to_a_vote_over_200_mhz_further_out_must_be_borne_out(gap_us, deviation_hz, wait_us):
    assert warm_after_us((0, 0.0), (100_000, 0.0), (gap_us, deviation_hz)) == wait_us
