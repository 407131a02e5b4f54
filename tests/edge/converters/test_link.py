"""A link's thread in simulated time, with a converter that knows no protocol."""

import logging
import threading
from types import SimpleNamespace

import pytest

from ffc_edge.control.limits import Limits, Room
from ffc_edge.converters.driver import Driver
from ffc_edge.converters.interface import Charge, Holding, NoAnswer, Status, Unfit
from ffc_edge.converters.ledger import Ledger
from ffc_edge.converters.link import ConverterLink, Inherited
from ffc_edge.converters.pace import Pace
from simulated_site.scheduler import Process, Scheduler

LIMITS = Limits(size_mw=600, inject_mw=600, absorb_mw=600, rise_mw=90, fall_mw=60, release_mw_s=600, energy_mw_s=36000)
TERMS = {"port": "line", "timeout_s": 0.75, "revert_s": 3, "follow_s": 0.5, "min_soc": 0.1, "max_soc": 0.9}
AS_FOUND, UNCONTROLLED = {"timer_s": 60, "change_mw": 0}, {"timer_s": 0, "change_mw": 0}
ONLINE = "INFO online, a battery"
NO_INHERITANCE = Inherited()


class Clock(Process):
    """A thread that never waits would stop simulated time, and so hang the test. This fails it instead."""

    looked_us = looks = 0

    def now_s(self):
        self.looks = self.looks + 1 if self.looked_us == self.scheduler.now_us else 0
        self.looked_us = self.scheduler.now_us
        assert self.looks < 200, "the link spins"
        return super().now_s()

    def start(self, name, work):
        self.started = name
        return super().start(name, work)


class Battery:
    """It has no timer: a test says when its setpoint lapses."""

    uncontrolled, base_mw = UNCONTROLLED, 200

    def __init__(self, clock, pace):
        self._clock, self._pace = clock, pace
        self.settings, self.count_mw, self.said, self.headroom = dict(AS_FOUND), 0.01, Status(), None
        self.answer_s, self.has_live_values, self.rating_mw, self.is_closed = 0.002, False, 600, False
        self.errors, self.asked, self.written, self.asked_as_discovery = {}, [], [], set()
        self.drift_mw = 0  # what someone else adds to its setpoint before each reading

    def _answer(self, name):
        self.asked.append(name)
        if self._pace.is_discovering:
            self.asked_as_discovery.add(name)
        self._clock.sleep(self.answer_s)
        if name in self.errors:
            raise self.errors[name]

    def discover(self):
        self._answer("discover")
        return self.said

    def status(self, is_whole=False):
        self._answer("whole status" if is_whole else "status")
        return self.said

    def read(self):
        self._answer("read")
        self.settings["change_mw"] += self.drift_mw
        return Holding(self.settings["change_mw"], self.count_mw, self.settings["timer_s"] == 3, dict(self.settings))

    def arm(self):
        self._answer("arm")
        self.settings["timer_s"] = 3

    def write(self, change_mw):
        self._answer("write")
        self.settings["change_mw"] = change_mw
        self.written.append(change_mw)

    def restore(self, settings):
        self._answer("restore")
        self.settings = dict(settings)

    def close(self):
        self.is_closed = True

    def last_status(self):
        return self.said

    def room(self):
        return self.headroom

    def describe(self):
        return "a battery"

    def shortfall(self, limits):
        return "it is rated too low" if limits.size_mw > self.rating_mw else None

    def change_in(self, settings):
        return settings["change_mw"]


class Site:
    """The link's thread first runs when time first passes, so a test can set the battery up until then."""

    def __init__(self, caplog, inherited=NO_INHERITANCE, shadow=False, has_base=True):
        self._caplog, self.scheduler = caplog, Scheduler()
        self.scheduler.run(10)
        self.clock, pace = Clock(self.scheduler, self.scheduler.fail), Pace(1)
        self.battery, self.ledger = Battery(self.clock, pace), Ledger(36000, 3600, 0, 10)
        terms = SimpleNamespace(**TERMS, has_base=has_base)
        self.link = ConverterLink(7, self.battery, terms, pace, LIMITS, self.ledger, inherited, shadow, self.clock)

    def wait(self, seconds):
        self.scheduler.run(seconds)
        return self

    def tick(self, wanted_mw, times=1, is_withdrawn=False):
        """Returns the values written."""
        self.battery.written = []
        for _ in range(times):
            self.link.take_correction()
            self.link.command(wanted_mw, is_withdrawn)
            self.wait(0.1)
        return self.battery.written

    def stop(self, wait=True):
        """Returns how long that kept its caller."""
        began_s, ended_s, self.battery.written = self.scheduler.now_s, [], []
        self.link.leave()
        self.clock.start("main", lambda: (self.link.close(wait), ended_s.append(self.scheduler.now_s)))
        self.wait(10)
        return ended_s[0] - began_s

    def log(self):
        """Since it was last asked. Every line must name the converter."""
        own = [record for record in self._caplog.records if record.thread == threading.get_ident()]
        lines = [(record.levelname, *record.getMessage().split(": ", 1)) for record in own]
        self._caplog.clear()
        assert {name for _, name, _ in lines} <= {"converter at bus 7 (line)"}
        return [f"{level} {words}" for level, _, words in lines]


@pytest.fixture
def new_site(caplog, stack):
    caplog.set_level(logging.INFO, "ffc")

    def build(**options):
        site = Site(caplog, **options)
        stack.callback(site.clock.kill)
        return site

    return build


@pytest.fixture
def site(new_site):
    """Its converter is online and at rest, with its dead-man set."""
    site = new_site().wait(0.1)
    site.tick(0)
    site.log()
    return site


def test_a_converter_is_found_on_a_thread_of_its_own_and_said_to_be_online_once(new_site):
    site = new_site()
    link = site.link
    assert not link.is_online and not link.is_usable and site.clock.started == "converter 7"
    assert (link.bus, link.charge, link.warnings, link.lapses_s, link.held_mw) == (7, None, (), None, 0)
    site.wait(1.1)
    assert link.is_online and link.is_usable and (link.errors, link.losses, link.take_correction()) == (0, 0, 0)
    assert site.battery.asked == ["discover", "read", "status", "read", "status"]
    assert site.battery.asked_as_discovery == {"discover"} and site.log() == [ONLINE]


def test_a_converter_that_cannot_take_every_setpoint_is_online_with_an_error_that_says_why(new_site):
    site = new_site()
    site.battery.rating_mw = 599
    assert site.wait(0.1).log() == [ONLINE, "ERROR it is rated too low"]


def test_a_setpoint_goes_out_as_soon_as_it_is_given_and_winds_the_dead_man(site):
    given_s = site.scheduler.now_s
    site.link.command(90, False)
    site.wait(0.005)
    assert site.battery.settings["change_mw"] == site.link.held_mw == 90
    assert site.link.lapses_s == pytest.approx(given_s + 3, abs=0.005)


@pytest.mark.parametrize(("is_withdrawn", "written"), [(False, [120]), (True, [90])])
def test_a_setpoint_that_the_fence_withdraws_comes_down_at_the_rise_rate(site, is_withdrawn, written):
    site.tick(180, times=2)
    assert site.tick(0, is_withdrawn=is_withdrawn) == written


def test_in_shadow_mode_nothing_is_written(new_site):
    site = new_site(shadow=True).wait(0.1)
    site.tick(90, times=3)
    site.stop()
    assert set(site.battery.asked) == {"discover", "read"} and site.battery.is_closed and site.log() == [ONLINE]


def test_a_setpoint_is_cut_at_once_to_the_converters_own_room_and_to_new_limits(site):
    site.tick(270, times=3)
    site.battery.headroom = Room(inject_mw=150, absorb_mw=600)
    assert site.tick(270) == [150] and site.link.room() == (150, 600)
    site.link.set_limits(LIMITS._replace(inject_mw=50))
    assert site.tick(270) == [50]


def test_new_limits_that_come_just_before_a_write_do_not_take_away_the_converters_own_room(site, monkeypatch):
    def with_new_limits(driver, now_s, next_request=Driver.next_request):
        site.link.set_limits(LIMITS)
        return next_request(driver, now_s)

    monkeypatch.setattr(Driver, "next_request", with_new_limits)
    site.battery.headroom = Room(inject_mw=20, absorb_mw=600)
    assert site.tick(90) == [20]


# What its status says


@pytest.mark.parametrize(("has_live_values", "times"), [(False, 2), (True, 10)])
def test_live_values_are_read_on_each_tick_and_a_plain_status_twice_a_second(new_site, has_live_values, times):
    site = new_site()
    site.battery.has_live_values = has_live_values
    assert site.wait(1.09).battery.asked.count("status") == times


def test_the_state_of_charge_limits_the_energy_and_a_jump_in_it_has_to_stand(new_site):
    site = new_site()
    site.battery.said = Status(Charge(0.3, capacity_mwh=1))
    assert site.wait(0.1).ledger.left(10.1) == pytest.approx((720, 2160))
    site.battery.said = Status(Charge(0.8, capacity_mwh=1))
    assert site.wait(4.5).link.charge.share == 0.3 and site.wait(1).link.charge.share == 0.8


def test_a_converter_that_is_discovered_anew_is_believed_about_its_charge_at_once(new_site):
    site = new_site()
    site.battery.said, site.battery.errors = Status(Charge(0.3, 1)), {"read": Unfit("it has gone")}
    site.wait(0.1)
    site.battery.said = Status(Charge(0.8, 1))
    assert site.wait(1).link.charge.share == 0.8


def test_a_fault_and_its_end_are_each_logged_once_and_a_warning_stops_nothing(site):
    site.battery.said = Status(fault="it has tripped")
    site.tick(0, times=12)
    assert not site.link.is_usable and site.log() == ["ERROR it has tripped"]
    site.battery.said = Status(warnings=("its meter cannot be read",))
    site.tick(0, times=12)
    assert site.link.is_usable and site.link.warnings == ("its meter cannot be read",) and site.log() == [ONLINE]


def test_a_converter_that_is_found_with_a_fault_is_never_said_to_be_online(new_site):
    site = new_site()
    site.battery.said = Status(fault="it has tripped")
    assert site.wait(1).log() == ["ERROR it has tripped"]


def test_what_an_operator_has_written_is_not_booked_once_the_whole_status_shows_the_fault(site):
    site.battery.said, site.battery.settings["change_mw"] = Status(fault="it is under local control"), 100
    site.wait(1)
    assert "whole status" in site.battery.asked and site.link.held_mw == 0
    assert site.ledger.spent_mw_s(site.scheduler.now_s) < 1


@pytest.mark.parametrize(("has_base", "base_mw", "change_mw"), [(True, 200, 30), (False, None, None)])
def test_the_meter_is_compared_with_what_is_held_beyond_a_base_that_is_known(new_site, has_base, base_mw, change_mw):
    site = new_site(has_base=has_base)
    site.battery.has_live_values = True
    site.wait(0.1).tick(90)
    site.battery.said = Status(measured_mw=230)
    site.tick(90, times=10)
    assert site.link.base_mw == base_mw and site.link.delivery.last[:3] == (90, 230, change_mw)
    assert site.link.delivery.follows is not has_base


# Errors and surprises


@pytest.mark.parametrize(("error", "words"), [(NoAnswer("silence"), "silence"), (KeyError(5), "KeyError(5)")])
def test_whatever_an_exchange_throws_is_logged_once_and_the_converter_is_tried_again(new_site, error, words):
    site = new_site()
    site.battery.errors = {"discover": error}
    site.battery.said = Status(warnings=("of some other device",))
    site.wait(1)
    assert (site.link.errors, site.link.losses, site.link.warnings) == (len(site.battery.asked), 0, ())
    assert site.link.errors > 4 and site.log() == [f"ERROR {words}"]
    site.battery.errors = {}
    assert site.wait(0.3).link.is_online and site.log() == [ONLINE]


def test_errors_of_a_converter_that_is_following_count_as_losses_and_what_was_read_before_them_counts(site):
    site.battery.errors, site.battery.said = {"read": NoAnswer("silence")}, Status(warnings=("it is hot",))
    site.tick(90)
    assert site.link.losses == site.link.errors == 5 and site.link.warnings == ("it is hot",)
    assert site.link.is_usable and not site.link.is_online and site.log() == ["ERROR silence"]


def test_a_converter_that_has_been_given_no_setpoint_for_a_dead_mans_time_is_logged_as_offline(site):
    assert site.wait(2.8).log() == [] and site.wait(1).log() == ["ERROR it has taken no setpoint lately"]


@pytest.mark.parametrize(
    ("settings", "count_mw", "words"),
    [
        ({"change_mw": 123.456}, 0.01, "holds +123.5 MW, which is not what it was last given"),
        ({"change_mw": 900}, 0.1, "its scale factor has changed"),
        ({"change_mw": 0, "timer_s": 60}, 0.01, "has lost its dead-man, as at a restart"),
    ],
)
def test_a_surprise_is_logged_by_its_likeliest_cause(site, settings, count_mw, words):
    site.tick(90)
    site.battery.settings |= settings
    site.battery.count_mw = count_mw
    assert site.wait(0.1).log() == [f"WARNING {words}"]


@pytest.mark.parametrize(("answer_s", "logged_mw"), [(0, [10, 70]), (1 / 32, [10, 60])])
def test_surprises_are_logged_over_five_seconds_apart(new_site, answer_s, logged_mw):
    """It is read one second after each answer, so the sixth reading is 5 s after the first, or a little more."""
    site = new_site(shadow=True)
    site.battery.answer_s, site.battery.drift_mw = answer_s, 10
    warnings = [line for line in site.wait(8).log() if line != ONLINE]
    assert warnings == [f"WARNING holds +{mw} MW, which is not what it was last given" for mw in logged_mw]


# Stopping, and what an earlier run has left


def test_a_stop_ramps_out_and_puts_the_converter_back_as_it_was_found(site):
    site.tick(180, times=2)
    assert site.link.found == AS_FOUND
    assert site.stop() < 0.3 and site.battery.written == [120, 60, 0]
    assert (site.battery.settings, site.link.found, site.battery.is_closed, site.log()) == (AS_FOUND, None, True, [])


def test_a_converter_that_was_found_off_its_base_is_stepped_back_there_before_it_is_restored(new_site):
    site = new_site()
    site.battery.settings["change_mw"] = 100
    site.wait(0.1).tick(0, times=2)
    site.stop()
    assert site.battery.written == [90, 100] and site.battery.settings == AS_FOUND | {"change_mw": 100}


def test_settings_that_come_with_a_restart_of_the_converter_are_not_how_it_was_found(site):
    site.battery.settings["timer_s"] = 10
    site.tick(90, times=2)
    assert site.link.found == AS_FOUND


@pytest.mark.parametrize(
    ("remembered", "timer_s", "left"),
    [
        (AS_FOUND, 3, AS_FOUND),
        (AS_FOUND, 10, AS_FOUND),
        (None, 3, UNCONTROLLED),
        ({"another map": 1}, 3, UNCONTROLLED),
        ({"another map": 1}, 60, AS_FOUND),
    ],
)
def test_after_a_crash_it_is_put_back_as_the_earlier_run_found_it_or_else_left_uncontrolled(
    new_site, remembered, timer_s, left
):
    site = new_site(inherited=Inherited(found=remembered))
    site.battery.settings["timer_s"] = timer_s
    site.wait(0.1).tick(90)
    site.stop()
    assert site.battery.settings == left


def test_nothing_is_written_while_an_earlier_runs_dead_man_may_be_running_out(new_site):
    site = new_site(inherited=Inherited(lapse_s=(10.1, 10.35)))
    site.battery.settings = {"timer_s": 3, "change_mw": 300}
    assert site.wait(0.1).link.lapses_s == 10.1
    assert site.tick(300, times=3) == [] and site.tick(300) == [300]


def test_a_stop_waits_for_twice_the_longest_ramp_and_four_timeouts_and_then_says_that_it_has_failed(site):
    site.tick(90)
    site.battery.errors = {"restore": NoAnswer("silence")}
    assert site.stop() == pytest.approx(2 * 600 / 600 + 4 * 0.75)
    assert "ERROR could not be put back as it was found" in site.log()
    assert site.link.found == AS_FOUND and site.battery.is_closed


def test_a_link_that_is_closed_without_waiting_ends_at_once_and_leaves_the_rest_to_the_dead_man(site):
    site.tick(90)
    site.link.close(wait=False)
    assert site.wait(0.001).battery.is_closed and site.battery.settings["change_mw"] == 90 and site.log() == []
