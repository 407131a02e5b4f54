"""Late lines, wrong clocks and old data, on the simulated site."""

import math
import random
from dataclasses import replace

import pytest

from ffc_edge.control.journal import Sample
from ffc_edge.wire.freshness import Freshness
from simulated_site.grid import Excursion, ScriptedGrid
from simulated_site.layout import Layout
from simulated_site.site import Site
from support.common import slow
from support.sites import EVENT_S, logged, site_before_an_event, told

SPREADS = [((1,), (2, 3, 4)), ((1, 2), (3, 4)), ((1,), (2,)), ((1,), (2,), (3,), (4,)), ((1, 2, 3), (4,))]
TROUBLES = [
    *(("latency_us", us) for us in (60_000, 130_000, 210_000)),
    *(("clock_error_us", sign * us) for us in (300_000, 37_000_000, 3_600_000_000) for sign in (1, -1)),
]


@pytest.mark.parametrize("lines", [SPREADS[0], *map(slow, SPREADS[1:])])
@pytest.mark.parametrize("line", [0, -1])
def test_two_good_stations_start_a_response_however_they_are_spread(stack, lines, line):
    for from_s in (0, 3.8):
        for name, value in TROUBLES:
            with stack:
                site = site_before_an_event(stack, lines=lines, event_s=4)
                site.scheduler.run(from_s)
                setattr(site.pmus[line], name, value)
                site.scheduler.run(5.3 - site.scheduler.now_s)
                assert site.meters[0].change_mw > 200, (name, value, from_s)


def test_a_late_line_outvotes_a_liar_beside_one_good_station(stack):
    site = site_before_an_event(stack, lines=((1, 2), (3, 4)))
    site.pmus[0].readings, site.pmus[1].latency_us = {1: lambda hertz: 50 + hertz % 1e-3}, 200_000
    site.scheduler.run(EVENT_S + 1)
    assert site.meters[0].change_mw > 200


def test_one_station_starts_nothing_and_that_is_logged_and_recorded(stack):
    site = site_before_an_event(stack, depth_hz=0.8)
    site.pmus[0].readings = dict.fromkeys((2, 3, 4), lambda _: math.nan)
    site.trouble(99, *(("station", bus) for bus in (2, 3, 4)))
    site.scheduler.run(EVENT_S + 3)
    assert not told(site, 1) and len(logged(site, "no response at 49.")) == 1
    assert min(tick.frequency_hz for tick in site.recorded_ticks()) < 49.25


def test_a_station_that_stays_outside_the_band_is_recorded_for_a_minute_only(stack):
    site = site_before_an_event(stack, depth_hz=0)
    site.pmus[0].readings = {1: lambda hertz: hertz - 1}
    site.scheduler.run(100)
    assert 600 <= len(site.recorded_ticks()) <= 660


def test_the_log_names_a_time_base_that_the_stamps_do_not_fit(stack):
    site = site_before_an_event(stack, depth_hz=0)
    site.pmus[0].config = replace(site.pmus[0].config, time_base=2**24 - 1)
    site.pmus[0].plug(False)
    site.pmus[0].plug(True)
    site.trouble(99, *(("station", bus) for bus in (1, 2, 3, 4)))
    site.scheduler.run(8)
    assert len(logged(site, "FRACSEC does not fit TIME_BASE")) == 1


def send_old(site, age_s, per_read, apart_s):
    line, start_us = site.pmus[0], site.scheduler.now_us - round(age_s * 1e6)
    frames = [line.frame(start_us + n * 20_000, 49.2 + n % 7 * 1e-3) for n in range(min(500, round(age_s * 25)))]
    for n in range(0, len(frames), per_read):
        site.scheduler.after(n / per_read * apart_s, line.send, b"".join(frames[n : n + per_read]))


@pytest.mark.parametrize("age_s", [3, 600])
@pytest.mark.parametrize(("per_read", "apart_s"), [(1, 0.001), (1, 0.01), (5, 0.005), (50, 0.1), (50, 0.6), (500, 1)])
@pytest.mark.parametrize("is_instead_of_live", [True, False])
def test_a_backfill_commands_nothing(stack, age_s, per_read, apart_s, is_instead_of_live):
    site = site_before_an_event(stack, depth_hz=0)
    site.scheduler.run(5)
    site.pmus[0].is_mute = is_instead_of_live
    send_old(site, age_s, per_read, apart_s)
    site.scheduler.run(8)
    assert not told(site, 1) and logged(site, "old frames are being withheld")


def test_a_backfill_that_is_the_first_thing_heard_commands_nothing(stack):
    site = site_before_an_event(stack)
    line = site.pmus[0]
    line.is_jammed = True
    site.scheduler.run(1)
    send_old(site, 600, 1, 0.001)
    site.scheduler.run(1)
    line.is_jammed = False
    site.scheduler.run(EVENT_S)
    assert told(site, 1)[0][0] > EVENT_S


def test_a_line_that_falls_ever_further_behind_commands_nothing(stack):
    site = site_before_an_event(stack, event_s=30)
    site.scheduler.run(12)
    site.trouble(99, *(("station", bus) for bus in (1, 2, 3, 4)))
    for _ in range(300):
        site.pmus[0].latency_us += 8000
        site.scheduler.run(0.1)
    assert not told(site, 1)


@pytest.mark.parametrize("step_s", [-3600, -1, 1, 3600])
def test_a_clock_that_is_set_in_an_event_is_ridden_through(stack, step_s):
    site = site_before_an_event(stack)
    site.scheduler.run(EVENT_S + 2)
    site.pmus[0].clock_error_us = step_s * 10**6
    site.scheduler.run(5)
    assert told(site, 1, EVENT_S + 2) == []


@pytest.mark.parametrize("step_s", [-3600, -37, -1, 3600])
@pytest.mark.parametrize("set_after_s", [0.5, 1.8])
@pytest.mark.parametrize("is_jam", [True, False])
def test_a_clock_that_is_set_inside_a_backlog_is_still_taken_for_a_clock(stack, step_s, set_after_s, is_jam):
    site = site_before_an_event(stack, event_s=17)
    line, held_back = site.pmus[0], []
    site.scheduler.run(14)
    if is_jam:
        line.send = held_back.append
    else:
        site.computer.stall(2.1)
    site.scheduler.run(set_after_s)
    line.clock_error_us = step_s * 10**6
    site.scheduler.run(2.1 - set_after_s)
    if is_jam:
        del line.send
        line.send(b"".join(held_back))
    site.scheduler.run(2.5)
    assert site.meters[0].change_mw > 200


def drain(site, held_back, per_read, apart_s):
    """The jam ends. What the PMU sends meanwhile queues behind the backlog."""
    line = site.pmus[0]
    while held_back:
        type(line).send(line, b"".join(held_back[:per_read]))
        del held_back[:per_read]
        site.scheduler.run(apart_s)
    del line.send


@pytest.mark.parametrize("step_s", [-3600, -37, -1])
@pytest.mark.parametrize("set_after_s", [0.1, 0.5, 1.2, 2.0])
@pytest.mark.parametrize(("per_read", "apart_s"), [(1, 0.005), (29, 0.015)])
def test_and_so_it_is_if_the_backlog_comes_in_pieces(stack, step_s, set_after_s, per_read, apart_s):
    site = site_before_an_event(stack, event_s=17.5, modbus=False)
    line, held_back = site.pmus[0], []
    site.scheduler.run(14)
    line.send = held_back.append
    site.scheduler.run(set_after_s)
    line.clock_error_us = step_s * 10**6
    site.scheduler.run(2.1 - set_after_s)
    drain(site, held_back, per_read, apart_s)
    site.scheduler.run(18.6 - site.scheduler.now_s)
    assert site.meters[0].change_mw > 200


@pytest.mark.parametrize("lost_from", [10, 150])
def test_and_if_that_backlog_has_also_lost_frames(stack, lost_from):
    site = site_before_an_event(stack, event_s=21, modbus=False)
    line, held_back = site.pmus[0], []
    site.scheduler.run(14)
    line.send = held_back.append
    site.scheduler.run(2)
    line.clock_error_us = -3600 * 10**6
    site.scheduler.run(3)
    del held_back[lost_from : lost_from + 30]
    drain(site, held_back, 29, 0.015)
    site.scheduler.run(22 - site.scheduler.now_s)
    assert site.meters[0].change_mw > 200


def test_a_wild_stamp_does_not_confirm_a_clock_that_has_just_gone_forward():
    freshness = Freshness(is_only_line=True)
    errors_s = [0] * 100 + [1, 1, 3600] + [1] * 50
    for frame, error_s in enumerate(errors_s):
        freshness.admit([Sample(frame * 20_000 + error_s * 10**6, [50.0])], frame * 20_000, 0)
    assert freshness.old_frames == 0


@pytest.mark.parametrize("step_s", [18, 3600])
@pytest.mark.parametrize("before", ["the clock went forward", "the line caught up"])
def test_an_event_that_is_over_commands_nothing_from_a_backlog_in_which_the_clock_is_set_back(stack, step_s, before):
    grid = ScriptedGrid([Excursion(14.1, 0.6, fall_s=0.5, stay_s=0.7, return_s=0.7)])
    site = stack.enter_context(Site(random.Random(0), Layout(), grid, story_lines=None))
    line, held_back = site.pmus[0], []
    site.trouble(99, *(("station", bus) for bus in (1, 2, 3, 4)))
    line.latency_us = 200_000 if before == "the line caught up" else 10_000
    site.scheduler.run(13.5)
    line.latency_us = 10_000
    site.scheduler.run(0.5)
    line.send = held_back.append
    site.scheduler.run(0.3)
    line.clock_error_us = step_s * 10**6 * (before == "the clock went forward")
    site.scheduler.run(0.9)
    line.clock_error_us -= step_s * 10**6
    site.scheduler.run(3.3)
    drain(site, held_back, 999, 0)
    site.scheduler.run(3)
    assert not told(site, 1)


@pytest.mark.parametrize("wild_s", [1, -1, 18])
@pytest.mark.parametrize("place", range(1, 5))
def test_a_wild_stamp_anywhere_in_a_read_costs_only_its_frame(stack, wild_s, place):
    site = site_before_an_event(stack, event_s=15, modbus=False, bunch=5)
    line, frame = site.pmus[0], site.pmus[0].frame

    def with_a_wild_stamp(time_us):
        line.clock_error_us = wild_s * 10**6 * (time_us == 15_100_000 + place * 20_000)
        return frame(time_us)

    line.frame = with_a_wild_stamp
    site.scheduler.run(16)
    assert told(site, 1)[0][0] < 15.25


def test_a_stream_that_is_too_slow_commands_nothing_and_says_so(stack):
    site = site_before_an_event(stack, rate=10)
    site.trouble(99, *(("station", bus) for bus in (1, 2, 3, 4)))
    site.scheduler.run(EVENT_S + 3)
    assert not told(site, 1) and logged(site, "10 frames/s is below the 25 needed")


def test_stations_frozen_near_nominal_are_reported_and_coarse_healthy_ones_are_not(stack):
    for reading, is_reported in ((lambda _: 50.003, True), (lambda hertz: round(hertz, 2), False)):
        with stack:
            site = site_before_an_event(stack, depth_hz=0.4, stay_s=30)
            site.pmus[0].readings = dict.fromkeys((1, 2, 3, 4), reading)
            site.scheduler.run(45)
            assert bool(logged(site, "frozen")) == is_reported and not logged(site, "bad_data")


@pytest.mark.parametrize(("lines", "frozen"), [(((1, 2), (3, 4)), (1, 2)), (((1, 2, 3), (4,)), (1, 2))])
@pytest.mark.parametrize(("name", "value"), [("latency_us", 100_000), ("clock_error_us", 3_600_000_000)])
def test_two_good_stations_are_heard_past_two_frozen_ones_that_come_sooner(stack, lines, frozen, name, value):
    site = site_before_an_event(stack, lines=lines)
    site.pmus[0].readings = dict.fromkeys(frozen, lambda _: 50.0)
    site.trouble(99, *(("station", bus) for bus in (1, 2, 3, 4)))
    setattr(site.pmus[1], name, value)
    site.scheduler.run(EVENT_S + 3)
    assert site.meters[0].change_mw > 200


def with_a_line_that_slips(stack, from_s, seconds, share, event_s):
    site = site_before_an_event(stack, event_s=event_s)
    site.trouble(999, *(("station", bus) for bus in (1, 2, 3, 4)))
    site.scheduler.run(from_s)
    for _ in range(round(seconds * 50)):
        site.pmus[0].latency_us += round(share * 20_000)
        site.scheduler.run(0.02)
    return site


@pytest.mark.parametrize("share", [0.15, 0.5])
def test_a_line_that_is_too_slow_from_the_start_commands_nothing(stack, share):
    site = with_a_line_that_slips(stack, 0, 30, share, event_s=8)
    assert not told(site, 1) and logged(site, "old frames are being withheld")


@pytest.mark.parametrize(("slipped_s", "is_believed"), [(0.55, True), (0.7, False)])
def test_a_line_that_has_slipped_is_believed_only_as_far_as_clocks_drift(stack, slipped_s, is_believed):
    site = with_a_line_that_slips(stack, 12, 3, slipped_s / 3, event_s=80)
    site.scheduler.run(70)
    assert (site.meters[0].change_mw > 200) == is_believed


@pytest.mark.parametrize("next_age_s", [599, 601], ids=["with a gap", "with a repeat"])
def test_a_backfill_at_real_pace_commands_nothing_on_the_only_line(stack, next_age_s):
    site = site_before_an_event(stack, depth_hz=0)
    site.scheduler.run(5)
    site.pmus[0].is_mute = True
    for age_s in (600, next_age_s):
        send_old(site, age_s, 1, 0.02)
        site.scheduler.run(10)
    assert not told(site, 1)


def test_a_wild_stamp_does_not_make_a_backfill_believed(stack):
    site = site_before_an_event(stack, depth_hz=0)
    site.scheduler.run(5)
    line = site.pmus[0]
    line.is_mute = True
    send_old(site, 600, 1, 0.02)
    site.scheduler.after(1.001, line.send, line.frame(10**12))
    site.scheduler.run(4)
    assert not told(site, 1)


@pytest.mark.parametrize(
    ("age_s", "pace"),
    [(6, 1), (10.1, 1), (10.1, 1.3), (10, 1.3), (10, 1.1)],
    ids=["its last seconds", "an overlap", "an overlap, faster", "all of it, faster", "all of it, a little faster"],
)
def test_a_line_that_sends_its_buffer_after_an_outage_commands_nothing(stack, age_s, pace):
    site = site_before_an_event(stack, depth_hz=0)
    site.scheduler.run(5)
    site.pmus[0].is_mute = True
    site.scheduler.run(10)
    send_old(site, age_s, 1, 0.02 / pace)
    site.scheduler.run(3)
    assert not told(site, 1)


@pytest.mark.parametrize("live_s", [3, 12])
def test_one_stray_old_frame_on_a_jammed_line_is_not_taken_for_a_bench_that_waits(stack, live_s):
    site = site_before_an_event(stack, depth_hz=0)
    site.scheduler.run(live_s + 0.015)
    line = site.pmus[0]
    line.is_jammed = True
    site.scheduler.run(1.3)
    line.send(line.frame(live_s * 10**6 + 300_000, 49.0))
    site.scheduler.run(3)
    assert not told(site, 1)


@pytest.mark.parametrize("late_us", [170_000, 200_000])
def test_a_short_circuit_that_a_late_line_brings_afterwards_starts_nothing(stack, late_us):
    site = site_before_an_event(stack, lines=((1, 2), (3, 4)), fenced=True, modbus=False)
    site.pmus[1].latency_us = late_us
    for line in site.pmus:
        line.short_circuit = 5_040_000, 5_190_000, -1.5
    site.scheduler.run(9)
    assert told(site, 1) == []
    site.scheduler.run(3)
    assert site.meters[0].change_mw == 600
