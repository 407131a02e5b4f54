import math

import pytest

from ffc_edge.converters.held import Held
from ffc_edge.converters.interface import Holding
from ffc_edge.converters.ledger import Ledger


def reading(change_mw, count_mw=0.5, is_armed=True):
    return Holding(change_mw, count_mw, is_armed, {})


def new(revert_s=3):
    """With a count of 0.5 MW, rounding explains 2 MW."""
    return Held(Ledger(36000, 3600, 0, 0), revert_s, rounding_mw=1.5)


def holding(change_mw, revert_s=3, at_s=10):
    """It was written at `at_s`, and has been read back."""
    held = new(revert_s)
    held.acknowledge(change_mw, at_s, at_s)
    held.read(reading(change_mw), at_s)
    return held


def booked_from(now_s, held):
    """Until its dead-man has long ended."""
    return -held.ledger.spent_mw_s(now_s) + held.ledger.spent_mw_s(1000)


def test_a_converter_at_its_base_is_no_surprise_and_has_no_dead_man_running():
    held = new()
    assert (held.reading, held.is_foreign, held.is_rescaled, held.has_reordered) == (None, False, False, False)
    assert held.read(reading(0), 10) is False
    assert (held.change_mw, held.lapse_s()) == (0, (-math.inf, -math.inf))


def test_a_write_is_booked_until_the_end_of_the_dead_man_that_began_when_it_was_sent():
    held = new()
    held.acknowledge(300, sent_s=10, now_s=10.5)
    assert (held.change_mw, held.lapse_s(), booked_from(0, held)) == (300, (13, 13), 750)


@pytest.mark.parametrize(("read_mw", "held_mw"), [(297.9, 297.9), (298, 300), (302, 300), (302.1, 302.1)])
def test_a_reading_within_rounding_of_the_last_write_counts_as_that_write(read_mw, held_mw):
    held = holding(300)
    assert held.read(reading(read_mw), 11) is (held_mw != 300)
    assert held.change_mw == held_mw


@pytest.mark.parametrize(("found_mw", "is_foreign"), [(-100, True), (0, False)])
def test_what_no_write_explains_is_taken_as_held_and_booked_for_a_whole_dead_man(found_mw, is_foreign):
    held = holding(300)
    assert held.read(reading(found_mw), 11)
    assert (held.change_mw, held.is_foreign, booked_from(11, held)) == (found_mw, is_foreign, 3 * found_mw)
    held.acknowledge(90, 1000, 1000)
    assert not held.is_foreign


# A write that got no answer


@pytest.mark.parametrize(("held_mw", "sent_mw", "booked_mw"), [(300, 390, 390), (300, 288, 300), (-300, -390, -390)])
def test_until_a_reading_settles_a_write_with_no_answer_the_larger_of_the_two_is_booked(held_mw, sent_mw, booked_mw):
    held = holding(held_mw)
    held.doubt(sent_mw, sent_s=11, now_s=11.5)
    assert (held.change_mw, booked_from(11.5, held)) == (held_mw, 2.5 * booked_mw)


def test_a_write_with_no_answer_that_is_read_back_has_been_applied_and_has_wound_the_dead_man():
    held = holding(300)
    held.doubt(390, 11, 11.25)
    assert held.read(reading(391.5), 11.5) is False
    assert (held.change_mw, held.lapse_s(), booked_from(11.5, held)) == (390, (14, 14), 2.5 * 390)


def test_a_write_with_no_answer_that_is_not_read_back_is_no_longer_booked():
    held = holding(300)
    held.doubt(390, 11, 11.25)
    assert held.read(reading(300), 11.5) is False
    assert (held.change_mw, held.lapse_s(), booked_from(11.5, held)) == (300, (13, 13), 3 * 300)


@pytest.mark.parametrize(("sent_mw", "read_mw", "written_s"), [(301, 301, 11), (301, 300.4, 10), (300, 300, 10)])
def test_a_small_write_with_no_answer_counts_only_if_the_reading_is_nearer_to_it(sent_mw, read_mw, written_s):
    held = holding(300)
    held.doubt(sent_mw, 11, 11)
    assert not held.read(reading(read_mw), 11.5) and held.written_s == written_s


def test_a_reading_that_is_neither_the_old_setpoint_nor_the_unanswered_one_is_a_surprise():
    held = holding(300)
    held.doubt(390, 11, 11)
    assert held.read(reading(392), 11.5) and (held.change_mw, held.written_s) == (392, 10)


def test_a_plain_reading_does_not_prolong_what_is_booked():
    held = holding(300)
    held.read(reading(300), 12)
    assert booked_from(12, held) == 300


def given_up_at_11_s():
    held = holding(300)
    held.doubt(390, 11, 11)
    held.read(reading(300), 11.1)
    held.acknowledge(288, 11.2, 11.2)
    held.read(reading(288), 11.3)
    return held


@pytest.mark.parametrize(
    ("read_mw", "now_s", "has_reordered"), [(392, 13.99, True), (393, 12, False), (390, 14, False)]
)
def test_a_write_that_was_given_up_and_lands_after_a_later_one_shows_a_device_that_reorders(
    read_mw, now_s, has_reordered
):
    held = given_up_at_11_s()
    assert held.read(reading(read_mw), now_s)
    assert (held.change_mw, held.has_reordered) == (read_mw, has_reordered)


def test_a_device_that_has_reordered_once_is_never_trusted_not_to():
    held = given_up_at_11_s()
    assert held.read(reading(390), 11.4) and held.read(reading(0), 11.5) and held.has_reordered


# A gateway that answers from a copy


@pytest.mark.parametrize(
    ("revert_s", "copy", "now_s", "is_copy"),
    [
        (3, reading(302), 11.99, True),
        (3, reading(303), 11.5, False),
        (3, reading(300), 12, False),
        (3, reading(300, is_armed=False), 11.5, False),
        (0.5, reading(300), 11.49, True),
        (0.5, reading(300), 11.5, False),
    ],
)
def test_a_value_of_the_last_second_is_a_gateways_copy_unless_the_dead_man_is_gone(revert_s, copy, now_s, is_copy):
    held = holding(300, revert_s)
    held.acknowledge(390, 11, 11.25)
    assert held.read(copy, now_s) is not is_copy
    assert held.change_mw == (390 if is_copy else copy.change_mw)


def test_once_the_readings_have_caught_up_an_older_value_is_no_copy():
    held = holding(300)
    held.acknowledge(390, 11, 11)
    assert [held.read(reading(read_mw), 11.5) for read_mw in (300, 390, 300)] == [False, False, True]


@pytest.mark.parametrize(("writes", "is_surprise"), [(20, False), (21, True)])
def test_a_copy_may_be_twenty_writes_behind(writes, is_surprise):
    held = holding(300)
    for n in range(writes):
        held.acknowledge(310 + 10 * n, 11, 11)
    assert held.read(reading(300), 11.5) is is_surprise


# A new scale factor


def test_after_a_new_scale_factor_it_goes_on_from_what_was_meant_until_the_next_write():
    held = holding(300)
    assert [held.read(reading(3000, count_mw=5), now_s) for now_s in (11, 13)] == [False, False]
    assert held.is_rescaled and held.change_mw == 300
    held.acknowledge(300, 13, 13)
    assert not held.is_rescaled


@pytest.mark.parametrize(("read_mw", "now_s"), [(3000, 13.01), (0, 11)])
def test_a_rescaled_converter_is_at_zero_if_it_reads_so_or_its_dead_man_has_run_out(read_mw, now_s):
    held = holding(300)
    assert held.read(reading(read_mw, count_mw=5), now_s) and held.change_mw == 0


def test_a_rescaled_converter_that_was_at_rest_is_no_surprise_when_its_dead_man_has_run_out():
    assert holding(0).read(reading(1800, count_mw=5), 14) is False


def test_a_new_scale_factor_before_the_first_write_leaves_the_reading_believed():
    held = new()
    held.read(reading(0), 10)
    assert held.read(reading(100, count_mw=5), 11) and (held.change_mw, held.is_rescaled) == (100, False)


# The end of the dead-man


@pytest.mark.parametrize(
    ("from_s", "until_s", "may_lapse"), [(-1, -0.1, False), (-1, -0.099, True), (0.099, 1, True), (0.1, 1, False)]
)
def test_a_dead_man_may_run_out_within_100_ms_of_its_nominal_end(from_s, until_s, may_lapse):
    assert holding(300, at_s=-3).may_lapse(from_s, until_s) is may_lapse


def test_a_converter_at_its_base_has_nothing_to_lose_to_its_dead_man():
    assert not holding(0).may_lapse(12, 14)


def test_an_earlier_runs_dead_man_counts_from_its_earliest_to_its_latest_end_until_the_first_write():
    held = new()
    held.inherited_lapse_s = 11, 12
    held.read(reading(300), 10)
    assert [held.may_lapse(now_s, now_s) for now_s in (10.8, 11, 12, 12.2)] == [False, True, True, False]
    held.acknowledge(300, 10.5, 10.5)
    assert held.lapse_s() == (13.5, 13.5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("is_answered", [True, False])
def test_a_slow_write_that_raises_the_power_is_booked_from_when_it_went_out_and_one_that_lowers_it_from_its_answer(
    sign, is_answered
):
    held = Held(Ledger(36000, 3600, 0, 0), revert_s=3, rounding_mw=0.6)
    held.acknowledge(sign * 100, 0, 0)
    (held.acknowledge if is_answered else held.doubt)(sign * 400, 1, 1.5)
    held.read(Holding(sign * 400, 0.1, True, {}), 2)
    assert held.ledger.spent_mw_s(2) == sign * 500
    held.acknowledge(sign * 200, 2, 2.5)
    assert held.ledger.spent_mw_s(3) == sign * 800
