from pytest import approx

from ffc_edge.converters.pace import Pace


def pace_after(*answers_s, were_writes=False, failures=0):
    pace = Pace(longest_timeout_s=2)
    for taken_s in answers_s:
        pace.answered(taken_s, were_writes)
    pace.failures += failures
    return pace


def test_a_converter_that_has_never_answered_gets_200_ms_or_its_own_timeout_if_that_is_less():
    assert (pace_after().timeout_s, Pace(0.1).timeout_s) == (0.2, 0.1)


def test_a_converter_is_taken_to_serve_in_turn_and_to_need_no_patience_for_a_discovery_until_that_is_said():
    assert (pace_after().reorders, pace_after().is_discovering) == (False, False)


def test_it_waits_three_times_the_slowest_of_the_last_five_answers_and_at_least_50_ms():
    assert pace_after(0.1, *[0.02] * 4).timeout_s == approx(0.3)
    assert pace_after(0.1, *[0.02] * 5).timeout_s == approx(0.06)
    assert pace_after(0.001).timeout_s == 0.05


def test_the_wait_doubles_with_each_failure_up_to_the_timeout_however_long_the_outage():
    assert [pace_after(0.001, failures=n).timeout_s for n in (1, 2, 5, 6, 10**6)] == [0.1, 0.2, 1.6, 2, 2]


def test_the_pause_before_another_try_doubles_from_5_ms_up_to_200_ms():
    assert [pace_after(failures=n).pause_s for n in (0, 1, 5, 6, 10**6)] == [0.005, 0.01, 0.16, 0.2, 0.2]


def test_a_converter_that_has_applied_writes_out_of_turn_gets_the_whole_timeout_for_writes_only():
    pace = pace_after(0.001)
    assert pace.write_timeout_s == 0.05
    pace.reorders = True
    assert (pace.write_timeout_s, pace.timeout_s) == (2, 0.05)


def test_a_converter_is_quick_until_its_answers_take_over_25_ms():
    assert pace_after().is_quick and pace_after(0.025).is_quick and not pace_after(0.0251).is_quick


def test_two_slow_answers_in_five_leave_a_converter_quick_and_three_do_not():
    assert pace_after(0.01, 0.5, 0.5, 0.02, 0.01).typical_s == 0.02
    assert pace_after(0.3, 0.5, 0.01, 0.4, 0.01).typical_s == 0.3


def test_steps_grow_beyond_one_ticks_worth_only_after_three_writes_in_a_row_that_each_took_longer():
    assert pace_after(0.3, 0.3, 0.3, were_writes=True).step_s(0.4) == 0.4
    for writes_s in ([0.3, 0.3], [0.3, 0.3, 0.05, 0.3, 0.3], [0.1, 0.1, 0.1]):
        assert pace_after(*writes_s, were_writes=True).step_s(0.4) == 0.1
    assert pace_after(0.3, 0.3, 0.3, were_writes=False).step_s(0.4) == 0.1


def test_a_slow_converters_step_makes_up_from_one_tick_to_twice_its_quickest_write():
    pace = pace_after(0.4, 0.3, 0.5, were_writes=True)
    assert [pace.step_s(since_s) for since_s in (0.05, 0.5, 10)] == [0.1, 0.5, 0.6]
