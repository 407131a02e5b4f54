import pytest

from ffc_edge.converters.pace import Pace
from ffc_edge.converters.polling import Polling


def polled_at_10_s(answer_s, revert_s=6):
    pace = Pace(1)
    pace.answered(answer_s, was_write=False)
    polling = Polling(pace, revert_s)
    polling.read_s = polling.status_s = 10
    return polling


def test_a_converter_that_has_never_been_asked_is_due_at_once():
    polling = Polling(Pace(1), 3)
    assert polling.next_read_s < 0 and polling.next_status_s < 0


@pytest.mark.parametrize(("revert_s", "read_s"), [(6, 11), (1.5, 10.5)])
def test_the_setpoint_is_read_once_a_second_and_at_least_three_times_in_a_dead_man(revert_s, read_s):
    assert polled_at_10_s(0.004, revert_s).next_read_s == read_s


def test_the_status_is_read_twice_a_second():
    assert polled_at_10_s(0.004).next_status_s == 10.5


def test_a_slow_converter_is_read_once_in_three_answers_and_asked_for_its_status_once_in_eight():
    polling = polled_at_10_s(0.5)
    assert (polling.next_read_s, polling.next_status_s) == (11.5, 14)


@pytest.mark.parametrize(("answer_s", "read_s"), [(0.004, 10.4), (0.04, 11)])
def test_only_a_quick_converter_is_read_back_150_ms_after_a_write(answer_s, read_s):
    polling = polled_at_10_s(answer_s)
    polling.unread_write_s = 10.25
    assert polling.next_read_s == pytest.approx(read_s)
