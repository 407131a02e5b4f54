"""The driver alone, asked and answered by hand."""

import pytest

from ffc_edge.control.limits import Limits
from ffc_edge.converters.driver import Action, Driver
from ffc_edge.converters.interface import ConverterError, Holding
from ffc_edge.converters.ledger import Ledger
from ffc_edge.converters.pace import Pace

LIMITS = Limits(size_mw=600, inject_mw=600, absorb_mw=600, rise_mw=90, fall_mw=12, release_mw_s=120, energy_mw_s=36000)


class Converter:
    """It holds 300 MW, and was last written at `written_s`."""

    def __init__(self, answer_s):
        self.driver = Driver(LIMITS, Ledger(36000, 3600, 0, 0), Pace(1), revert_s=3, shadow=False)
        self.now_s, self.answer_s, self.held_mw, self.written_s = 0.0, answer_s, 300.0, None
        self.serve()
        self.driver.take_correction(self.now_s)
        self.tick(300)

    def tick(self, wanted_mw):
        self.driver.command(wanted_mw, self.now_s)
        return self.serve()

    def serve(self):
        """Answers until nothing more is asked. Returns the values written."""
        written = []
        while request := self.driver.next_request(self.now_s):
            self.now_s += self.answer_s
            if request.action is Action.READ:
                self.driver.took_reading(request, Holding(self.held_mw, 1e-4, True, {}), self.now_s)
                continue
            if request.action is Action.WRITE:
                self.held_mw, self.written_s = request.change_mw, request.sent_s
                written.append(request.change_mw)
            self.driver.done(request, self.now_s)
        return written


def test_after_a_write_with_no_answer_even_a_converter_that_is_not_quick_is_read_first():
    converter = Converter(answer_s=0.04)
    converter.driver.command(390, converter.now_s)
    request = converter.driver.next_request(converter.now_s)
    assert (request.action, request.change_mw) == (Action.WRITE, 390)
    converter.driver.failed(request, ConverterError("no answer"), converter.now_s)
    converter.held_mw, converter.now_s = 390, converter.now_s + 0.1
    assert converter.tick(0) == [] and converter.tick(0) == [378]


@pytest.mark.parametrize(("since_s", "written"), [(2.8, [390]), (2.95, []), (3.05, [])])
def test_nothing_is_written_while_the_dead_man_may_be_running_out(since_s, written):
    converter = Converter(answer_s=0.004)
    converter.now_s = converter.written_s + since_s
    assert converter.tick(390) == written


def test_with_no_new_tick_it_catches_up_for_half_a_second_and_then_lets_the_timer_run():
    converter = Converter(answer_s=0.004)
    written = converter.tick(600)
    for _ in range(15):
        converter.now_s += 0.19
        written += converter.serve()
    assert written == [390, 480]


def test_with_no_new_tick_a_release_goes_on_at_the_release_rate():
    converter = Converter(answer_s=0.004)
    written = converter.tick(0)
    for _ in range(100):
        converter.now_s += 0.01
        written += converter.serve()
    assert 7 <= len(written) <= converter.now_s / 0.1 + 1 and written[:3] == [288, 276, 264]


def test_a_quick_converter_is_read_back_soon_after_a_write_whatever_else_was_asked_since():
    converter = Converter(answer_s=0.004)
    converter.now_s += 0.45
    assert converter.tick(390) == [390]
    converter.now_s += 0.1
    converter.serve()  # its status is due
    converter.now_s += 0.06
    assert converter.driver.next_request(converter.now_s).action is Action.READ


def test_what_the_fence_withdraws_comes_down_at_the_rise_rate_until_the_converter_has_caught_up():
    converter = Converter(answer_s=0.004)
    for missed_mw in (210, 120):
        converter.driver.command(missed_mw, converter.now_s, is_withdrawn=True)
    assert [converter.tick(wanted_mw) for wanted_mw in (120, 120, 0, 0)] == [[210], [120], [108], [96]]


def test_a_converter_whose_energy_has_ended_stays_at_zero_until_the_controller_has_rested():
    converter = Converter(answer_s=0.004)
    converter.driver.held.ledger = ledger = Ledger(36000, 60, 36000, converter.now_s)
    written = []
    for wanted_mw in [300] * 40 + [0] * 10 + [300]:
        converter.now_s += 0.1
        written += converter.tick(wanted_mw)
        ledger.refill(converter.now_s, is_resting=not wanted_mw)
    assert written[:-1] == sorted(written[:-1], reverse=True) and written[-2:] == [0, 90]


def test_a_withdrawal_that_the_setpoint_has_come_back_from_hastens_no_later_fall():
    converter = Converter(answer_s=0.004)
    converter.driver.command(210, converter.now_s, is_withdrawn=True)
    assert [converter.tick(wanted_mw) for wanted_mw in (300, 390, 0)] == [[300], [390], [378]]
