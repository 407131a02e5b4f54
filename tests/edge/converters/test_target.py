import pytest

from ffc_edge.converters.target import Target


def target_of(change_mw, is_withdrawn=False):
    target = Target()
    target.give(change_mw, is_withdrawn, held_mw=300, now_s=10)
    return target


def test_there_is_nothing_to_act_on_before_the_first_tick():
    target = Target()
    assert (target.change_mw, target.withdrawn_to_mw, target.is_unwritten) == (None, None, False)
    assert not target.is_recent(0)


def test_nothing_holds_the_first_setpoint_back():
    target = target_of(300)
    assert (target.is_misinformed, target.is_unwritten) == (False, True) and target.next_step_s <= 10


def test_a_setpoint_is_kept_up_for_half_a_second_after_the_controller_last_spoke():
    target = target_of(300)
    assert target.change_mw == 300 and target.is_recent(10.49) and not target.is_recent(10.5)


def test_the_setpoints_of_a_controller_that_does_not_know_what_the_converter_holds_count_for_nothing():
    target = target_of(300)
    target.discard()
    target.give(390, False, 0, 11)
    assert target.change_mw is None and not target.is_recent(11)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("held_mw", "then_mw", "stands"), [(300, 299, True), (0.5, 0, True), (300, 300, False), (0, -90, False)]
)
def test_a_withdrawal_stands_only_while_the_converter_is_beyond_the_setpoint(sign, held_mw, then_mw, stands):
    target = target_of(0, is_withdrawn=True)
    target.give(sign * then_mw, False, sign * held_mw, 10.1)
    assert target.withdrawn_to_mw == (0 if stands else None)


def test_the_driver_steps_by_itself_two_ticks_after_a_ticks_write_and_then_on_every_tick():
    target = target_of(600)
    target.note_write(10)
    assert (target.next_step_s, target.is_unwritten) == (pytest.approx(10.2), False)
    target.note_write(10.2)
    assert target.next_step_s == pytest.approx(10.3)
