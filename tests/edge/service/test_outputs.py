"""Size, rate and energy at the converter, through faults and restarts. The site's own invariants hold throughout."""

import json
import random
from itertools import pairwise

import pytest

from ffc_edge.control import state as bits
from ffc_edge.converters.modbus import sunspec
from ffc_edge.service.engine import Engine
from simulated_site import engineer
from simulated_site.grid import Excursion, ScriptedGrid
from simulated_site.host import FOLDER
from simulated_site.layout import Layout
from simulated_site.site import Site
from support.control import START_US
from support.sites import EVENT_S, logged, site_at_full_power, site_before_an_event, told


def controls(converter):
    return converter.device.registers[70:137]


def put(converter, offset, *values):
    converter.device.registers[70 + offset : 70 + offset + len(values)] = values


@pytest.mark.parametrize("nth", range(3))
@pytest.mark.parametrize("mishap", ["lost request", "lost reply", "busy", "reset"])
def test_one_mishap_in_the_rise_costs_less_than_a_tick(stack, mishap, nth):
    site = site_before_an_event(stack)
    site.scheduler.run(EVENT_S + 0.45)
    site.converters["modbus1"].mishaps += [None] * nth + [mishap]
    site.scheduler.run(2)
    own, other = told(site, 1), told(site, 2)
    assert max(later - earlier for (earlier, _), (later, _) in pairwise(own)) < 0.2
    assert own[-1] == (pytest.approx(other[-1][0], abs=0.11), 600)


def test_a_late_reply_is_followed_by_single_steps(stack):
    site = site_at_full_power(stack, stay_s=1.5)
    site.scheduler.run(3)
    site.converters["modbus1"].mishaps.append("late reply")
    site.scheduler.run(9)
    sizes = told(site, 1, EVENT_S + 4)
    assert max(later - earlier for (earlier, _), (later, _) in pairwise(sizes)) > 0.7 and sizes[-1][1] == 0


def test_a_converter_that_is_always_slow_gets_the_full_rate_in_larger_steps(stack):
    site = site_before_an_event(stack)
    site.converters["modbus1"].extra_s = site.meters[0].slow_s = 0.5
    site.meters[0].slow_until_s = 99
    site.trouble(99, ("converter", 1))
    site.scheduler.run(EVENT_S + 2.5)
    assert site.meters[0].change_mw == pytest.approx(600) and len(told(site, 1)) <= 4
    site.scheduler.run(35)
    assert site.meters[0].change_mw == 0


@pytest.mark.parametrize("away_s", [2.8, 2.85, 2.9, 2.95, 3.0, 3.6])
def test_a_converter_that_comes_back_as_its_setpoint_lapses_is_never_stepped(stack, away_s):
    site = site_at_full_power(stack)
    converter = site.converters["modbus1"]
    converter.is_reachable = False
    site.trouble(away_s, ("converter", 1))
    site.scheduler.run(away_s)
    converter.is_reachable = True
    site.scheduler.run(8)
    assert converter.meter.change_mw == pytest.approx(600)


def test_a_converter_that_restarts_unnoticed_rejoins_from_zero_with_its_timer_set(stack):
    site = site_at_full_power(stack)
    site.converters["modbus1"].restart()
    site.scheduler.run(2)
    sizes = [mw for _, mw in told(site, 1, EVENT_S + 2)]
    assert 0 < sizes[0] <= 90 and sizes[-1] == 600
    site.computer.kill_service(restart_s=99)
    site.scheduler.run(3.5)
    assert site.meters[0].change_mw == 0


@pytest.mark.parametrize("at_s", [5, 5.3, EVENT_S + 0.5, EVENT_S + 0.515, EVENT_S + 3])
@pytest.mark.parametrize("keeps_counts", [True, False])
def test_a_new_scale_factor_is_noticed_and_the_dead_man_is_scaled_too(stack, at_s, keeps_counts):
    site = site_before_an_event(stack)
    site.scheduler.run(at_s)
    converter = site.converters["modbus1"]
    converter.rescale(3, keeps_counts)
    site.scheduler.run(EVENT_S + 5 - at_s)
    assert converter.meter.change_mw == pytest.approx(600)
    site.computer.kill_service(restart_s=99)
    site.scheduler.run(3.5)
    assert converter.meter.change_mw == 0


def test_a_refused_value_is_not_believed_and_what_is_taken_stays(stack):
    site = site_before_an_event(stack)
    site.converters["modbus1"].most_mw = 50
    site.trouble(99, ("converter", 1))
    site.scheduler.run(EVENT_S + 6)
    assert 35 < site.meters[0].change_mw <= 50
    assert max(abs(tick.setpoints_mw[0]) for tick in site.recorded_ticks()[-20:]) <= 50 + 2 * 90


def test_a_converter_that_refuses_every_write_is_offline_and_its_timer_runs_out(stack):
    site = site_at_full_power(stack)
    site.converters["modbus1"].most_mw = -1
    site.trouble(99, ("converter", 1))
    site.scheduler.run(3.5)
    assert site.meters[0].change_mw == 0 and logged(site, "bus 1 (modbus1): illegal value")
    assert site.recorded_ticks()[-1].setpoints_mw[0] == 0


def test_a_converter_that_does_not_keep_its_revert_timer_is_never_commanded(stack):
    site = site_before_an_event(stack)
    converter = site.converters["modbus1"]
    write = converter.write
    converter.write = lambda *request: (write(*request), put(converter, sunspec.WSET_RVRT_TMS, 0, 0))
    site.trouble(99, ("converter", 1))
    site.scheduler.run(EVENT_S + 3)
    assert not converter.device.is_controlled and told(site, 2) and logged(site, "no dead-man switch")


@pytest.mark.parametrize("nth", range(8))
def test_a_busy_reply_anywhere_in_discovery_never_hides_an_empty_battery(stack, nth):
    site = site_before_an_event(stack)
    converter = site.converters["modbus1"]
    converter.device.state_of_charge, converter.meter.is_empty = 0.02, True
    converter.mishaps += [None] * nth + ["busy"]
    site.scheduler.run(EVENT_S + 2)
    assert not told(site, 1) and told(site, 2)


@pytest.mark.parametrize(("seconds", "is_cut"), [(1.5, False), (7, True)])
def test_a_jump_in_the_state_of_charge_is_believed_only_if_it_stays(stack, seconds, is_cut):
    site = site_at_full_power(stack)
    site.converters["modbus1"].device.state_of_charge = 0
    site.scheduler.run(seconds)
    assert (site.meters[0].change_mw < 599) == is_cut


def test_a_converter_in_error_is_ramped_out_and_rejoins(stack):
    site = site_at_full_power(stack)
    registers = site.converters["modbus1"].device.registers
    registers[143] = 2
    site.trouble(8, ("converter", 1))
    site.scheduler.run(7)
    assert site.meters[0].change_mw == 0 and logged(site, "storage is in an error state")
    registers[143] = 0
    site.scheduler.run(3)
    assert site.meters[0].change_mw == pytest.approx(600)


@pytest.mark.parametrize("modbus", [True, False])
def test_after_kill_9_it_goes_on_from_what_the_converter_holds(stack, modbus):
    site = site_at_full_power(stack, modbus=modbus)
    site.computer.kill_service()
    site.scheduler.run(4)
    assert [mw for _, mw in told(site, 1, EVENT_S + 2)] == [] and site.meters[0].change_mw == pytest.approx(600)


@pytest.mark.parametrize("modbus", [True, False])
@pytest.mark.parametrize("ending", ["kill_service", "stop_service", "cut_power"])
def test_spent_energy_survives_every_kind_of_restart(stack, modbus, ending):
    site = site_at_full_power(stack, modbus=modbus, energy_mwh=2, stay_s=60)
    site.scheduler.run(2)
    getattr(site.computer, ending)()
    site.scheduler.run(50)
    assert 0.85 < site.meters[0].spent_mw_s(1) / 7200 <= 1.01 and site.meters[0].change_mw == 0


def test_a_damaged_memory_is_logged_and_does_not_stop_the_start(stack):
    site = site_before_an_event(stack)
    site.computer.card.put(FOLDER / "memory.json", b'{"converters": 3}')
    site.scheduler.run(EVENT_S + 2)
    assert logged(site, "energy spent before this start is not known") and told(site, 1)
    assert json.loads(site.computer.card.files[FOLDER / "memory.json"].data)["format"] == 1


@pytest.mark.parametrize("is_killed_first", [False, True])
@pytest.mark.parametrize("found", [(), (1, 1, 35, 6240, 0, 77, 0, 0, 0, 0, 0), (1, 0, 0, 5, 0, 0, 900, 0, 1, 0, 600)])
def test_after_a_clean_stop_a_converter_is_as_it_was_found(stack, found, is_killed_first):
    """Found disabled, at another master's 230 MW, or with a setpoint in percent and a timer of its own."""
    site = site_before_an_event(stack, stay_s=3)
    converter = site.converters["modbus1"]
    put(converter, sunspec.WSET_ENA, *found)
    # The other master set this before the edge came, so it is where the meter starts from.
    converter.meter.drift(converter.device.change_mw(site.scheduler.now_s))
    before = controls(converter)
    site.scheduler.run(EVENT_S + 1)
    if is_killed_first:
        site.computer.kill_service()
    site.scheduler.run(2)
    assert controls(converter) != before
    site.computer.stop_service()
    while site.computer.host:
        site.scheduler.run(0.1)
    assert controls(converter) == before


def test_a_crash_is_not_a_clean_stop_so_a_model_that_crashes_the_edge_is_rolled_back(stack, monkeypatch):
    site = site_before_an_event(stack, depth_hz=0)
    site.scheduler.run(25)
    site.engineer.flash("y")
    site.scheduler.run(1)
    crashing, take = logged(site, "is in control")[-1].split()[-4], Engine.take
    monkeypatch.setattr(Engine, "take", lambda own, *rest: 1 / 0 if own.model_id == crashing else take(own, *rest))
    site.expects_crashes = True
    site.computer.kill_service()
    site.scheduler.run(10)
    assert logged(site, "the edge died 2 times") and crashing not in logged(site, "is in control")[-1]


def test_a_hot_flash_to_a_larger_budget_still_refills(stack):
    site = site_before_an_event(stack, stay_s=100, energy_mwh=99, refill_s=60, modbus=False, again_s=200)
    for meter in site.meters:
        meter.budget_mw_s = 12 * 3600
    site.scheduler.run(2)
    site.engineer.flash_bytes(engineer.with_budget(12))
    site.scheduler.run(300)
    for start_s in (EVENT_S, 200):
        at_full_s, lowered_s = (
            next(at for at, mw in told(site, 1, since_s) if is_it(mw))
            for since_s, is_it in ((start_s, lambda mw: mw == 600), (start_s + 5, lambda mw: mw < 600))
        )
        assert (lowered_s - at_full_s) * 600 > 11 * 3600


def test_a_converter_that_comes_back_empty_is_not_raised_towards_a_setpoint_that_is_being_ramped_out(stack):
    site = site_before_an_event(stack)
    converter = site.converters["modbus1"]
    site.scheduler.run(EVENT_S - 0.5)
    converter.is_reachable, converter.device.state_of_charge, converter.meter.is_empty = False, 0.02, True
    site.scheduler.run(4)
    converter.is_reachable = True
    site.scheduler.run(4)
    assert not told(site, 1) and logged(site, "bus 1 (modbus1): online")[1:]


@pytest.mark.parametrize("modbus", [True, False])
def test_energy_that_never_reached_a_converter_is_no_credit_the_other_way(stack, modbus):
    site = site_before_an_event(stack, stay_s=8, modbus=modbus, energy_mwh=1.5, again_s=40, again_hz=-0.9, refill_s=1e6)
    link, name = (site.converters["modbus1"], "is_reachable") if modbus else (site.setpoint_line, "is_blocked")
    site.scheduler.run(EVENT_S + 0.3)
    setattr(link, name, not modbus)
    site.trouble(14, ("converter", 1), ("converter", 2), undo=lambda: setattr(link, name, modbus))
    site.scheduler.run(60)
    assert 0.9 < site.meters[0].spent_mw_s(-1) / 5400 <= 1.01


@pytest.mark.parametrize("modbus", [True, False])
def test_energy_booked_for_a_line_that_caught_up_is_no_credit_the_other_way(stack, modbus):
    site = site_before_an_event(stack, stay_s=4, modbus=modbus, energy_mwh=1.5, again_s=40, again_hz=-0.9, refill_s=1e6)
    site.pmus[0].latency_us = 200_000
    site.scheduler.run(EVENT_S + 2)
    site.pmus[0].latency_us = 10_000
    site.scheduler.run(60)
    assert 0.9 < site.meters[0].spent_mw_s(-1) / 5400 <= 1.005


@pytest.mark.parametrize("sign", [1, -1], ids=["empty", "full"])
def test_a_budget_that_refills_gives_a_battery_no_more_than_it_has(stack, sign):
    site = site_before_an_event(
        stack, 0.9 * sign, stay_s=4, again_s=100, again_hz=0.9 * sign, energy_mwh=1.5, refill_s=60
    )
    site.trouble(999, ("converter", 1))
    site.scheduler.run(EVENT_S + 12)
    # About 2500 MW·s are left to it: more than is left of its budget now, and less than the whole.
    site.converters["modbus1"].device.state_of_charge = 0.5 - sign * 0.443
    site.scheduler.run(105 - site.scheduler.now_s)
    assert 0 < sign * site.meters[0].change_mw < 400 and sign * site.meters[1].change_mw > 590


def test_shadow_mode_keeps_the_same_net_energy_as_a_live_edge(stack, monkeypatch):
    def absorbed_mw_s():
        with stack:
            site = site_before_an_event(stack, stay_s=4, energy_mwh=1.5, again_s=40, again_hz=-0.9, refill_s=1e6)
            site.violated = lambda *_: None  # in shadow mode no response comes
            site.scheduler.run(75)
            return sum(min(0, tick.setpoints_mw[0]) for tick in site.recorded_ticks()) * -0.1

    live_mw_s, site_file = absorbed_mw_s(), Layout.site_file
    monkeypatch.setattr(Layout, "site_file", lambda own: "shadow = true\n" + site_file(own))
    assert live_mw_s > 9000 and absorbed_mw_s() == pytest.approx(live_mw_s, rel=0.02)


@pytest.mark.parametrize("modbus", [True, False])
def test_a_converter_that_stays_out_of_reach_is_remembered_at_zero(stack, modbus):
    site = site_at_full_power(stack, modbus=modbus)
    link, name = (site.converters["modbus1"], "is_reachable") if modbus else (site.setpoint_line, "is_blocked")
    setattr(link, name, not modbus)
    site.trouble(99, ("converter", 1), ("converter", 2))
    site.scheduler.run(8)
    assert json.loads(site.computer.card.files[FOLDER / "memory.json"].data)["converters"][0]["change_mw"] == 0


@pytest.mark.parametrize("nth", range(10))
def test_two_lost_replies_in_a_restart_do_not_let_the_setpoint_lapse(stack, nth):
    site = site_at_full_power(stack)
    site.computer.kill_service()
    site.converters["modbus1"].mishaps += [None] * nth + ["lost reply"] * 2
    for _ in range(50):
        site.scheduler.run(0.1)
        assert site.meters[0].change_mw > 500


@pytest.mark.parametrize(("lag_s", "counts"), [(0.15, 0), (0.6, 0), (0, -1), (0, 300)])
def test_a_read_back_that_is_late_or_rounded_slows_nothing(stack, lag_s, counts):
    site = site_before_an_event(stack)
    converter, copies = site.converters["modbus1"], []
    before, read = controls(converter), converter.read

    def read_inexactly(address, count):
        values = read(address, count)
        if count > sunspec.WSET_SF and converter.device.is_controlled:
            copies.append((site.scheduler.now_s, values))
            values = list(next(own for at_s, own in copies if at_s >= site.scheduler.now_s - lag_s))
            values[sunspec.WSET + 1] = max(0, min(0xFFFF, values[sunspec.WSET + 1] + counts))
        return values

    converter.read = read_inexactly
    site.scheduler.run(EVENT_S + 2)
    assert told(site, 1)[-1] == (pytest.approx(told(site, 2)[-1][0], abs=0.11), 600)
    site.computer.stop_service()
    site.scheduler.run(5.5)
    assert controls(converter) == before and not logged(site, "not what it was last given")


def test_a_converter_that_lets_a_write_be_overtaken_is_waited_for_from_then_on(stack):
    site = site_before_an_event(stack, stay_s=3)
    converter, steps = site.converters["modbus1"], []
    converter.meter._check_rate = lambda before_mw, after_mw, *_: steps.append(after_mw - before_mw)
    for at_s in (EVENT_S + 0.45, EVENT_S + 6.55):
        site.scheduler.run(at_s - site.scheduler.now_s)
        steps.clear()
        converter.mishaps += ["overtaken"] * 3
        site.scheduler.run(2)
        assert (max(map(abs, steps)) > 90) == (at_s < EVENT_S + 1)
    assert -12.1 < min(steps) <= max(steps) <= 0


def test_how_a_converter_was_found_outlasts_a_kill_and_an_edit_of_the_site_file(stack):
    site = site_before_an_event(stack)
    converter = site.converters["modbus1"]
    before = controls(converter)
    site.scheduler.run(2)
    site.computer.kill_service()
    site.computer.card.put(
        FOLDER / "site.toml", site.layout.site_file().replace("base_mw", "revert_s = 2, base_mw").encode()
    )
    site.scheduler.run(3)
    site.computer.stop_service()
    site.scheduler.run(1)
    assert controls(converter) == before


def test_a_new_scale_factor_after_a_long_outage_is_no_activation(stack):
    site = site_before_an_event(stack, depth_hz=0)
    converter = site.converters["modbus1"]
    site.scheduler.run(2)
    converter.is_reachable = False
    site.trouble(5, ("converter", 1), undo=lambda: setattr(converter, "is_reachable", True))
    converter.rescale(3, keeps_counts=True)
    site.scheduler.run(8)
    assert logged(site, "scale factor has changed") and not logged(site, "activation")
    assert converter.device.change_mw(site.scheduler.now_s) == 0


def test_a_battery_below_its_least_charge_does_not_give_back_what_it_has_just_taken(stack):
    site = site_before_an_event(stack, depth_hz=-0.9, stay_s=4, again_s=30)
    site.converters["modbus1"].device.state_of_charge, site.meters[0].is_empty = 0.02, True
    site.scheduler.run(33)
    assert min(mw for _, mw in told(site, 1)) == -600 and not told(site, 1, 30) and told(site, 2, 30)


@pytest.mark.parametrize("modbus", [True, False])
def test_energy_is_booked_by_the_hosts_clock_when_the_pmus_time_hides_some(stack, modbus):
    site = site_at_full_power(stack, modbus=modbus, energy_mwh=1.5)
    for _ in range(6):
        site.pmus[0].latency_us += 70_000
        site.scheduler.run(0.5)
    site.scheduler.run(9)
    assert 0.99 < site.meters[0].spent_mw_s(1) / 5400 <= 1


@pytest.mark.parametrize("is_killed", [False, True])
def test_energy_booked_while_a_converter_was_restarting_is_no_credit_the_other_way(stack, is_killed):
    site = site_at_full_power(stack, stay_s=4, again_s=30, again_hz=-0.9, energy_mwh=1.5, refill_s=1e9)
    converter = site.converters["modbus1"]
    converter.restart()
    converter.is_reachable = False
    site.trouble(2, ("converter", 1), undo=lambda: setattr(converter, "is_reachable", True))
    if is_killed:
        site.scheduler.after(13, site.computer.kill_service)
    site.scheduler.run(45)
    assert 0.9 * 5400 < site.meters[0].spent_mw_s(-1) <= 5400
    last_us = max(tick.time_us for tick in site.recorded_ticks() if tick.setpoints_mw[0])
    assert (last_us - START_US) / 1e6 == pytest.approx(told(site, 1)[-1][0], abs=0.5)


@pytest.mark.parametrize("away_ms", range(2550, 2800, 30))
def test_a_restart_that_ends_as_the_setpoint_lapses_never_steps_the_converter(stack, away_ms):
    site = site_at_full_power(stack)
    site.converters["modbus1"].extra_s, site.meters[0].slow_s, site.meters[0].slow_until_s = 0.02, 0.02, 99
    site.trouble(9, ("converter", 1))
    site.computer.kill_service(restart_s=away_ms / 1e3)
    site.scheduler.run(5)
    assert site.meters[0].change_mw == pytest.approx(600)


@pytest.mark.parametrize("modbus", [True, False])
def test_a_withdrawal_reaches_the_converter_and_is_logged_counted_and_recorded(stack, modbus):
    grid = ScriptedGrid([Excursion(EVENT_S, 0.9, 0.5, 2, return_s=0.3)])
    site = stack.enter_context(Site(random.Random(0), Layout(modbus=modbus, fenced=True), grid, story_lines=None))
    site.scheduler.run(EVENT_S + 2.7)
    for converter in site.converters.values():
        converter.mishaps += ["late reply"]
    site.scheduler.run(10)
    assert told(site, 1)[-1] < (EVENT_S + (4.6 if modbus else 3.6), 0) and site.meters[0].change_mw == 0
    assert logged(site, "the fence decided: ") and site.inspector.check_records() == 1
    assert sum(bool(tick.state & bits.CEILING) for tick in site.recorded_ticks()) >= 6


def test_a_flash_brings_the_fence_and_a_rollback_takes_it_away(stack):
    site = site_before_an_event(stack, event_s=100)
    site.scheduler.run(30)
    site.engineer.flash_bytes(engineer.signed("x", 0, has_fence=True))
    site.scheduler.run(30)
    site.engineer.roll_back()
    site.scheduler.run(50)
    names = [line.split()[4] for line in logged(site, "is in control")]
    assert names[0] == names[2] != names[1] and site.meters[0].change_mw == pytest.approx(600)


def test_the_revert_timer_undoes_the_setpoint_of_a_killed_edge(stack):
    site = site_at_full_power(stack, fenced=True)
    site.scheduler.run(4)  # longer than the timer, which the edge keeps rewinding
    assert [round(meter.change_mw) for meter in site.meters] == [600, 600]
    site.computer.kill_service(restart_s=99)
    site.scheduler.run(3.1)
    assert [meter.change_mw for meter in site.meters] == [0, 0]


def test_an_empty_battery_is_not_asked_to_inject_and_still_absorbs(stack):
    site = site_before_an_event(stack, stay_s=3, again_s=30, again_hz=-0.9, fenced=True)
    site.converters["modbus2"].device.state_of_charge, site.meters[1].is_empty = 0.04, True
    site.scheduler.run(EVENT_S + 2)
    assert site.meters[0].change_mw > 100 and site.recorded_ticks()[-1].setpoints_mw[1] == 0 and not told(site, 2)
    site.scheduler.run(20)
    assert max(meter.change_mw for meter in site.meters) < -100
