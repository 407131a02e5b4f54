"""From samples to cues, modes and ticks, with actors whose answers are known."""

import math
from dataclasses import replace

import pytest

from ffc_edge.control import snapshot
from ffc_edge.control import state as bits
from ffc_edge.control.budget import NOTHING, Storage
from ffc_edge.control.controller import Controller
from ffc_edge.control.journal import (
    Decision,
    HeldReport,
    LossReport,
    RoomReport,
    Sample,
    Silence,
    SpentReport,
    Stop,
    StorageReport,
)
from ffc_edge.control.limits import Room
from ffc_edge.control.spec import Headroom, Tuning
from ffc_edge.control.state import Tick, describe
from support.control import SPEC, START_US, grid_at, stream, wobbling

NAN = math.nan
LONE = wobbling(49.5, NAN, NAN, NAN)


def pushing(**options):
    return Controller(SPEC, lambda _: [10, 1], **options)


def supporting(**options):
    """At 50 and 5 MW."""
    controller = pushing(**options)
    assert stream(controller, 0.5, grid_at(49.5))[-1].setpoints_mw == [50, 5]
    return controller


def told(ticks):
    return [(tick.setpoints_mw[0], describe(tick.state)) for tick in ticks]


def spent(controller):
    return controller.guard.channels[0].budget.spent_mw_s


def test_a_tick_holds_the_stamp_the_frequency_and_its_change_over_60_ms():
    controller = pushing()
    assert (controller.decide(), controller.mode) == (None, "idle")
    tick = stream(controller, 0.2, lambda t: [50 - t / 10] * 4)[-1]
    assert tick == Tick(START_US + 200_000, pytest.approx(49.98), pytest.approx(-0.1), [0, 0], 0)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_actor_sees_mirrored_history_its_last_sizes_and_whether_frames_were_lost(sign):
    seen = []
    controller = Controller(SPEC, lambda inputs: seen.append(inputs) or [10, 1])
    ticks = stream(controller, 0.5, lambda t: [50 - sign * (0.5 + t)] * 4)
    assert seen[0][20:] == [0] * 7 and ticks[-1].setpoints_mw == [sign * 50, sign * 5]
    assert seen[-1] == pytest.approx([*(1 - 0.02 * age for age in range(20)), 40, 4, 30, 3, 20, 2, 0])
    stream(controller, 0.1, grid_at(50 - sign), rate=20)
    assert seen[-1][-1] == 1


def test_an_actor_of_the_papers_kind_sees_each_station_mirrored():
    seen = []
    controller = Controller(replace(SPEC, observation="stations"), lambda inputs: seen.append(inputs) or [1, 1])
    stream(controller, 0.1, lambda t: [50.5, 50.25, 50.75, 50.5])
    assert seen == [[0.5, 0.25, 0.75, 0.5, 0, 0, 0, 0]]


@pytest.mark.parametrize(("hertz", "direction"), [(49.99, 1), (50, -1), (50.01, -1)])
def test_at_rest_it_faces_the_way_that_the_frequency_leans(hertz, direction):
    controller = pushing()
    stream(controller, 0.1, lambda t: [hertz if t == 0.1 else 50 + direction / 100] * 4)
    assert controller.guard.direction == direction


def test_an_event_the_other_way_waits_until_every_setpoint_is_back_at_zero():
    # A jump of a whole hertz is first taken for a short circuit.
    ticks = stream(supporting(), 3, grid_at(50.5))[3:]
    assert [tick.setpoints_mw[0] for tick in ticks[:5]] == [38, 26, 14, 2, 0]
    first = next(n for n, tick in enumerate(ticks) if tick.setpoints_mw[0] < 0)
    assert ticks[first - 1].setpoints_mw == [0, 0] != ticks[first - 2].setpoints_mw


def test_an_event_that_the_actor_does_not_answer_is_active_at_zero():
    controller = Controller(SPEC, lambda _: [-1, -1])
    assert told(stream(controller, 0.1, grid_at(49.5))) == [(0, "active")] and controller.mode == "armed"
    assert told(stream(controller, 0.1, LONE)) == [(0, "degraded")] and controller.mode == "idle"


def test_a_quiet_grid_releases():
    controller = supporting()
    assert told(stream(controller, 0.1, grid_at(50))) == [(38, "active+releasing")]
    assert told(stream(controller, 3, grid_at(50)))[-1] == (0, "idle")


def test_one_station_goes_on_with_an_activation_and_two_start_one():
    assert told(stream(supporting(), 0.1, LONE)) == [(60, "active+degraded")]
    assert told(stream(pushing(), 0.1, LONE)) == [(0, "degraded")]
    assert told(stream(pushing(), 0.1, wobbling(49.5, 49.5, NAN, NAN))) == [(10, "active+degraded")]
    alone = Controller(replace(SPEC, pmu_buses=(1,)), lambda _: [10, 1])
    assert told(stream(alone, 0.1, wobbling(49.5))) == [(10, "active")]


def test_nothing_starts_while_the_history_warms_up():
    controller = pushing()
    controller.observe(Sample(START_US, [49.5] * 4))
    assert told([controller.decide()]) == [(0, "idle")] and controller.mode == "waiting"


@pytest.mark.parametrize(("hold_s", "ticks"), [(0, 0), (0.3, 3), (0.29, 2), (1, 10)])
def test_bad_data_is_held_for_hold_s_each_time_and_then_released(hold_s, ticks):
    controller = supporting(tuning=Tuning(hold_s=hold_s))
    for _ in range(2):
        size = controller.guard.sizes_mw()[0]
        blind = [
            (mw, words.removesuffix("+lossy")) for mw, words in told(stream(controller, ticks / 10 + 0.1, grid_at(NAN)))
        ]
        assert blind == [(size, "active+holding+bad_data")] * ticks + [(size - 12, "active+releasing+bad_data")]
        stream(controller, 0.2, grid_at(49.5))


def test_silence_is_held_and_released_on_the_hosts_clock():
    controller = supporting(tuning=Tuning(hold_s=0.5))
    ticks = [controller.silence(elapsed_s, 5) for elapsed_s in (0.25, 0.25, 0.125)]
    assert ticks[0] == Tick(START_US + 750_000, pytest.approx(49.5, abs=1e-3), 0, [50, 5], ticks[1].state)
    assert ticks[0].frequency_hz == 50 - controller.observer.history.deviations_hz[0]
    assert told(ticks[1:]) == [(50, "active+holding+silent"), (38, "active+releasing+silent")]
    assert spent(controller) == 10 + 50 * 0.625


def test_before_any_pmu_silence_is_stamped_by_the_wall_clock():
    controller = pushing(tuning=Tuning(hold_s=0.3))
    assert controller.silence(0.3, 777).time_us == 777 and controller.mode == "waiting"
    assert controller.silence(2, 999).time_us == 2_000_777 and pushing().silence(0.3).time_us == 0


def test_after_silence_a_later_stamp_is_answered_at_once_as_one_tick():
    controller = supporting()
    controller.silence(0.3)
    controller.observe(Sample(START_US + 9_000_000, [49.5] * 4))
    assert told([controller.decide()]) == [(50, "active+holding+lossy")] and spent(controller) == 10 + 15 + 5


def test_a_leap_second_costs_no_tick():
    controller = supporting()
    controller.observe(Sample(START_US - 500_000, [49.5] * 4, leap=True))
    assert controller.decide().setpoints_mw == [60, 6]


def test_a_backlog_gets_one_answer_and_its_whole_time_is_booked():
    controller = supporting()
    for n in range(26, 41):
        controller.observe(Sample(START_US + n * 20_000, grid_at(49.5)(n)))
    tick = controller.decide()
    assert (tick.time_us, tick.setpoints_mw, controller.decide()) == (START_US + 800_000, [60, 6], None)
    assert (controller.skipped_ticks, spent(controller)) == (2, 10 + 50 * 0.3)


@pytest.mark.parametrize(
    "broken",
    [lambda _: 1 / 0, lambda _: [NAN, 0], lambda _: [-1e12, 0], lambda _: [1], lambda _: [1] * 3, lambda _: None],
)
def test_an_unusable_actor_is_flagged_even_on_a_quiet_grid_and_counts_as_no_data(broken):
    assert told(stream(Controller(SPEC, broken), 0.1, wobbling(50, 50, 50, NAN))) == [(0, "degraded+actor_fault")]
    controller = supporting(tuning=Tuning(hold_s=0.1))
    controller.actor = broken
    assert told(stream(controller, 0.2, grid_at(49.5))) == [
        (50, "active+holding+actor_fault"),
        (38, "active+releasing+actor_fault"),
    ]


def test_a_huge_but_finite_change_is_only_limited():
    assert told(stream(Controller(SPEC, lambda _: [9.9e11, 0]), 0.1, grid_at(49.5))) == [(90, "active")]


def test_headroom_and_reported_storage_limit_each_converter_and_are_flagged():
    controller = supporting(headroom=[Headroom(inject_mw=55), Headroom()])
    assert told(stream(controller, 0.1, grid_at(49.5))) == [(55, "active+limited")]
    assert told(stream(controller, 0.1, LONE)) == [(55, "active+degraded+limited")]
    controller.report_storage(1, NOTHING)
    assert stream(controller, 0.1, grid_at(49.5))[0].setpoints_mw == [55, 6.8]


@pytest.mark.parametrize("sign", [1, -1])
def test_room_narrows_the_sites_headroom_and_gives_it_back(sign):
    journal, controller = [], Controller(SPEC, lambda _: [10, 0], headroom=[Headroom(55, 55), Headroom()])
    controller.journal = journal.append
    for room, expected_mw in ((Room(*(30, 99)[::sign]), 30), (Room(*(99, 0)[::sign]), 55)):
        controller.report_room(0, room)
        assert journal[-1] == RoomReport(0, room)
        twin = Controller(SPEC, controller.actor, headroom=controller.headroom)
        snapshot.restore(twin, snapshot.take(controller))
        assert twin.guard.channels[0].limits == controller.guard.channels[0].limits
        tick = stream(controller, 1, grid_at(50 - sign / 2))[-1]
        assert tick.setpoints_mw[0] == sign * expected_mw and tick.state & bits.LIMITED


def test_the_budget_refills_only_when_idle():
    controller = Controller(SPEC, lambda _: [0, 0], Tuning(refill_s=90, hold_s=0.1))
    controller.guard.channels[0].budget.spent_mw_s = 100
    for hertz, expected in ((49.5, 100), (NAN, 100), (NAN, 99), (50, 98)):
        stream(controller, 0.1, grid_at(hertz))
        assert spent(controller) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("hertz", "at_zero", "after"),
    [
        (grid_at(49.5), "active+stopping", "active+stopping"),
        (LONE, "active+degraded+stopping", "degraded+stopping"),
        (grid_at(50), "stopping", "stopping"),
        (grid_at(NAN), "bad_data+stopping", "bad_data+stopping"),
    ],
)
def test_a_stop_releases_whatever_is_seen(hertz, at_zero, after):
    controller = Controller(SPEC, lambda _: [10, 0])
    stream(controller, 0.2, grid_at(49.5))
    controller.stop()
    ticks = stream(controller, 0.3, hertz)
    flags = bits.ACTIVE | bits.RELEASING | bits.STOPPING
    assert (ticks[0].setpoints_mw, ticks[0].state & flags) == ([8, 0], flags)
    assert told(ticks[1:]) == [(0, at_zero), (0, after)]


def test_calm_is_2_s_of_rest_on_a_steady_or_silent_grid():
    controller = Controller(replace(SPEC, arm_hz=0.625), lambda _: [0, 0])
    for _ in range(2):
        stream(controller, 1.9, lambda t: [49.875] * 4)
        assert not controller.is_calm()
        stream(controller, 0.1, lambda t: [49.875] * 4)
        assert controller.is_calm()
        stream(controller, 0.1, grid_at(49.2))
    stream(controller, 3, lambda t: [49.875] * 4)
    for hertz, calm in ((49.9374, True), (49.9375, False)):
        stream(controller, 0.1, lambda t, hertz=hertz: [hertz] * 4)
        assert controller.is_calm() is calm
    controller.silence(0.3)
    assert controller.is_calm()


def test_the_journal_has_every_input_and_every_tick_in_order():
    controller, journal, sample = pushing(), [], Sample(START_US, [50] * 4)
    controller.journal = journal.append
    controller.observe(sample)
    controller.observe(sample)
    first = controller.decide()
    controller.report_storage(1, Storage(2, 3))
    controller.stop()
    second = controller.silence(0.3, 9)
    assert journal == [
        sample,
        sample,
        Decision(first),
        StorageReport(1, Storage(2, 3)),
        Stop(),
        Silence(0.3, 9, second),
    ]


@pytest.mark.parametrize("sign", [1, -1])
def test_it_goes_on_from_what_a_converter_is_found_to_hold(sign):
    seen, journal = [], []
    controller = Controller(SPEC, lambda inputs: seen.append(inputs) or [10, 0])
    controller.journal = journal.append
    controller.report_held(1, sign * 7.0)
    controller.report_spent(1, sign * 30.0)
    assert controller.mode == "holding" and journal == [HeldReport(1, sign * 7), SpentReport(1, sign * 30)]
    assert stream(controller, 0.1, grid_at(50 - sign / 2))[0].setpoints_mw == [sign * 10, sign * 7]
    assert seen[0][20:26] == [0, 7] * 3 and controller.guard.channels[1].budget.spent_mw_s == sign * 30.7
    for converter, mode in ((0, "supporting"), (1, "armed")):
        controller.report_held(converter, 0.0)
        assert controller.mode == mode


def test_a_late_setpoint_is_told_to_the_actor_for_5_s():
    controller, journal = pushing(), []
    stream(controller, 1, grid_at(50))
    controller.journal = journal.append
    controller.report_loss()
    assert journal == [LossReport()]
    assert [tick.state for tick in stream(controller, 5, grid_at(50))] == [bits.LOSSY] * 49 + [0]


def test_it_says_when_a_tick_is_due():
    controller = pushing()
    controller.observe(Sample(START_US, [50] * 4))
    assert controller.has_tick_due() and controller.decide() and not controller.has_tick_due()
