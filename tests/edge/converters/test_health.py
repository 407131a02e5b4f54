from ffc_edge.converters.health import Health
from ffc_edge.converters.pace import Pace


def obeyed_at_10_s(failures=0):
    pace = Pace(1)
    pace.failures = failures
    health = Health(pace, revert_s=3)
    health.heard_s = health.obeyed_s = 10
    return health


def test_a_converter_that_has_never_answered_is_not_counted_on():
    health = Health(Pace(1), revert_s=3)
    assert health.is_away(0) and not health.is_usable(0)
    assert (health.fault, health.error, health.trouble(0)) == (None, None, "it has taken no setpoint lately")


def test_a_converter_is_counted_on_until_its_dead_man_has_run_out():
    health = obeyed_at_10_s()
    assert health.is_usable(13) and not health.is_away(13) and health.trouble(13) is None
    assert not health.is_usable(13.01) and health.is_away(13.01) and health.trouble(13.01)


def test_four_failures_in_a_row_put_it_offline_though_it_still_holds_its_setpoint():
    assert obeyed_at_10_s(failures=3).trouble(10) is None
    assert obeyed_at_10_s(failures=4).trouble(10) and obeyed_at_10_s(failures=4).is_usable(10)


def test_its_own_fault_stops_it_and_is_named_before_any_error_of_the_link():
    health = obeyed_at_10_s()
    health.error = "no answer"
    assert (health.trouble(10), health.trouble(14)) == (None, "no answer")
    health.fault = "it is under local control"
    assert not health.may_follow(10) and health.trouble(10) == "it is under local control"


def test_one_that_does_not_keep_its_dead_man_is_tried_again_after_a_second_but_not_yet_counted_on():
    health = obeyed_at_10_s()
    health.note_unarmed("it has no dead-man", 10)
    assert not health.may_follow(10.99) and health.may_follow(11)
    assert health.trouble(11) == "it has no dead-man"
