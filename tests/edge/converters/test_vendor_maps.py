"""Register maps from the site file: the real service in virtual time, on two made-up vendors' plants."""

from itertools import pairwise

import pytest

from ffc_edge.control.journal import RoomReport
from ffc_edge.model.inference import load_actor
from ffc_edge.service.record_format import Power
from ffc_edge.tools.record import parse_record, replay_record
from simulated_site.grid import Excursion, ScriptedGrid
from support.batteries import Alder, Birch, LockedAlder
from support.modbus import site_with
from support.sites import logged


@pytest.fixture
def start(stack, monkeypatch):
    return lambda *vendors, **options: site_with(stack, monkeypatch, *vendors, **options)


def steps_mw(vendor):
    return [later - earlier for (_, earlier), (_, later) in pairwise([(0, 0), *vendor.asked])]


def records(site):
    files = sorted(item for item in site.computer.card.files.items() if item[0].suffix == ".ffcrec")
    return [parse_record(bytes(content.data), path.name) for path, content in files]


@pytest.mark.parametrize("loss", [0, 0.03])
def test_both_answer_an_event_within_the_rates_and_are_left_as_they_were_found(start, loss):
    alder, birch = vendors = Alder(), Birch()
    found = dict(alder.holding)
    site = start(*vendors, loss=loss)
    site.until(14)
    assert [vendor.asked_mw for vendor in vendors] == [600, 600]
    site.until(16)
    site.computer.stop_service()
    site.scheduler.run(0.1)
    site.computer.start_service = lambda: None
    site.until(30)
    for vendor in vendors:
        assert min(steps_mw(vendor)) >= -12.2 and max(steps_mw(vendor)) <= 90.2 and vendor.asked_mw == 0
    assert alder.holding == found and (birch.holding[700], birch.is_enabled) == (0, False)


def test_after_a_quick_restart_they_go_on_from_what_they_hold(start):
    vendors = Alder(), Birch()
    site = start(*vendors)
    site.until(13)
    site.computer.kill_service()
    site.until(17)
    assert [(min(steps_mw(vendor)) >= -12.2, vendor.asked_mw) for vendor in vendors] == [(True, 600)] * 2


@pytest.mark.parametrize("away_s", [2.9, 3.0, 3.2, 20])
def test_a_setpoint_that_has_lapsed_is_not_brought_back_to_life(start, away_s):
    vendors = Alder(), Birch()
    site = start(*vendors)
    site.until(13)
    site.computer.kill_service(away_s)
    site.until(36)
    assert [(max(steps_mw(vendor)) <= 90.2, vendor.asked_mw) for vendor in vendors] == [(True, 0)] * 2


def test_a_setpoint_that_is_found_with_no_memory_of_it_is_zeroed_before_the_first_beat(start):
    birch = Birch()
    birch.holding[700], birch.is_enabled = 0x10000 - 6000, True
    site = start(Alder(), birch)
    site.until(5)
    site.computer.stop_service()
    site.scheduler.run(1)
    assert birch.writes > 3 and not birch.asked and birch.holding[700] == 0


def test_a_heartbeat_does_not_keep_alive_a_setpoint_that_cannot_be_changed(start):
    birch = Birch()
    site = start(Alder(), birch)
    site.until(13)
    write = birch.write
    birch.write = lambda function, address, *rest: address != 700 and write(function, address, *rest)
    site.until(16.5)
    assert birch.look(16.5) == 0


def test_a_plant_that_is_not_ready_is_ramped_out_and_rejoins(start):
    alder = Alder()
    site = start(alder, Birch(), grid=ScriptedGrid([Excursion(10, 0.9, 0.5, 20)]))
    site.until(12)
    alder.state = 9
    site.until(19)
    assert alder.asked_mw == 0 and min(steps_mw(alder)) >= -12.2 and logged(site, "register 50 reads 9")
    alder.state = 4
    site.until(23)
    assert alder.asked_mw == 600


def test_the_plants_schedule_goes_on_at_rest_and_in_an_event_and_the_headroom_follows(start, unfenced):
    alder = Alder()
    site = start(alder, Birch(), grid=ScriptedGrid([Excursion(20, 0.9, 0.5, 15)]))
    site.until(5)
    alder.schedule_mw = 100
    site.until(19)
    assert alder.setpoint_mw == 100
    site.until(25)
    assert alder.setpoint_mw == 700
    alder.schedule_mw, totals_mw = 500, []
    for _ in range(80):
        site.scheduler.run(0.1)
        totals_mw.append(alder.setpoint_mw)
    assert 699 < min(totals_mw) <= max(totals_mw) <= 850 and alder.asked_mw == 350
    alder.available_mw = 600
    site.until(35)
    assert alder.setpoint_mw == 600
    site.until(60)
    (record,) = records(site)
    assert alder.setpoint_mw == 500 and RoomReport(0, (350, 1350)) in record.entries
    assert replay_record(record, unfenced.spec, load_actor(unfenced)) == record.ticks


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_base_that_shows_our_own_change_is_not_added_to_again(start, is_killed):
    alder = Alder(dead_time_s=0.3, lag_s=0.15)
    alder.shows_power_as_schedule = True
    site = start(alder, Birch())
    site.until(14)
    if is_killed:
        site.computer.kill_service()
    site.until(60)
    assert max(mw for _, mw in alder.asked) == pytest.approx(600, abs=0.1) and alder.look(60) == 0
    assert logged(site, "its base moves with our own change")


@pytest.mark.parametrize(
    ("battery", "follows"),
    [
        ({"dead_time_s": 0.3, "lag_s": 0.15, "noise_mw": 2}, True),
        ({"gain": 0.5}, False),
        ({"gain": -1}, False),
        ({"gain": 2}, False),
        ({"dead_time_s": 3}, False),
    ],
    ids=["slow", "half", "the wrong way", "double", "very late"],
)
def test_what_is_delivered_is_recorded_and_one_that_does_not_follow_raises_the_alarm(start, battery, follows):
    site = start(Alder(), Birch(**battery))
    site.until(13.9)
    assert bool(logged(site, "the power at bus 2: does not follow")) != follows
    assert not logged(site, "the power at bus 1: does not")
    readings = [own.delivered for own in records(site)[0].entries if isinstance(own, Power) and own.converter == 0]
    assert len(readings) > 90 and readings[-1] == (600, pytest.approx(800, abs=1), pytest.approx(600, abs=1), True)


def test_in_shadow_mode_nothing_is_written_and_the_headroom_still_follows(start):
    vendors = Alder(), Birch()
    site = start(*vendors, top="shadow = true\n")
    site.until(5)
    vendors[0].schedule_mw = 500
    site.until(14)
    assert site.recorded_ticks()[-1].setpoints_mw == [350, 600] and not any(vendor.writes for vendor in vendors)


def test_with_no_dead_man_a_setpoint_that_was_left_is_ramped_out(start):
    birch = Birch()
    birch.holding[700], birch.is_enabled, birch.is_alive, birch.has_dead_man = 0x10000 - 3000, True, True, False
    birch.asked_mw = 300.0
    site = start(Alder(), birch, edit=lambda text: text.replace("heartbeat = {", "accept_no_dead_man = true #"))
    site.until(8)
    assert birch.asked[0][1] >= 287 and birch.asked_mw == 0 and logged(site, "with NO dead-man")


@pytest.mark.parametrize(("battery", "away_s"), [({"dead_time_s": 0.3}, 3.0), ({"ramp_mw_s": 60}, 5), ({}, 8)])
def test_a_base_that_is_still_coming_back_from_our_change_is_not_taken_at_a_restart(start, battery, away_s):
    alder = Alder(**battery)
    alder.shows_power_as_schedule = True
    site = start(alder, Birch(), grid=ScriptedGrid([Excursion(10, 0.9, 0.5, 14)]))
    site.until(24)
    site.computer.kill_service(away_s)
    site.until(60)
    assert abs(alder.look(60)) < 4


def test_a_plant_that_adds_our_change_itself_has_its_headroom_follow_a_moving_schedule(start):
    birch = Birch()
    table = birch.table
    birch.table = lambda function, mw: table(function, mw) | {600: round(birch.schedule_mw)}
    live = 'base = { address = 600, type = "int16", unit = "MW" }\nmin_mw = -850\nmax_mw = 850'
    site = start(Alder(), birch, edit=lambda text: text.replace("base_mw = 200", live))
    site.until(10)
    for _ in range(90):
        birch.schedule_mw += 2
        site.scheduler.run(0.1)
    assert 835 < birch.schedule_mw + birch.asked_mw < 865


def test_a_plant_that_would_be_enabled_onto_a_stale_setpoint_is_left_alone_unless_the_site_accepts_that(stack, start):
    site = start(alder := LockedAlder(), Birch())
    site.until(14)
    assert not alder.asked and logged(site, "enable_first = true")
    stack.close()
    site = start(alder := LockedAlder(), Birch(), more="enable_first = true\n")
    site.until(14)
    assert alder.asked[1][0] - alder.asked[0][0] < 0.01 and alder.asked_mw == 600 and alder.holding[102] == 30


def test_a_command_to_enable_is_sent_again_if_it_was_lost_or_the_plant_has_been_reset(start):
    birch, refusals = Birch(), [False]
    write = birch.write
    birch.write = lambda f, address, *rest: refusals.pop() if address == 720 and refusals else write(f, address, *rest)
    site = start(Alder(), birch)
    site.until(5)
    assert birch.is_enabled and not refusals
    birch.holding, birch.is_enabled = dict.fromkeys(birch.holding, 0), False
    site.until(14)
    assert birch.asked_mw == 600 and max(steps_mw(birch)) <= 90.2


def test_an_idle_setpoint_is_put_back_only_once_the_plant_has_let_go(start):
    alder, written = Alder(), []
    site, take = start(alder, Birch()), alder.take
    site.until(5)
    alder.take = lambda values, now_s: written.append((now_s, values)) or take(values, now_s)
    site.computer.stop_service()
    site.until(7.5)
    (off_s,) = (at_s for at_s, values in written if values == {101: 0})
    assert written[-1][1] == {110: 0, 111: 0} and written[-1][0] - off_s >= 2


@pytest.mark.parametrize("at_s", [12.0, 12.13, 12.26, 12.39])
def test_a_plant_that_its_operator_has_taken_away_is_not_enabled_again(start, at_s):
    site = start(alder := Alder(), Birch())
    site.until(at_s)
    alder.state = 9
    alder.write(16, 101, [0], at_s)
    before = len(alder.asked)
    site.until(18)
    assert len(alder.asked) == before and not alder.is_remote
