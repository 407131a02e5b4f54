"""A plant of 1000 MW, so that a write moves its base by up to 20 MW, and a change tells from 50 MW on."""

import pytest

from ffc_edge.converters.modbus.dispatch import Dispatch
from ffc_edge.model.modbus_link import ModbusLink, VendorLink
from ffc_edge.model.points import PowerGauge, Setpoint

LIVE = {"port": "line", "base": PowerGauge(address=10, type="int32", unit="kW"), "min_mw": -500, "max_mw": 800}
ABSOLUTE = ModbusLink(**LIVE)
CHANGE = VendorLink(
    **LIVE, setpoint=Setpoint(address=20, type="int32", unit="kW", kind="change"), setpoint_expires=True
)


def at_rest(link=ABSOLUTE):
    """On a schedule of 200 MW."""
    dispatch = Dispatch(link, 1000)
    dispatch.take(200, 90)
    dispatch.power_to_write_mw(0, 90)
    return dispatch


def acting(change_mw=300, link=ABSOLUTE):
    """Since 100 s."""
    dispatch = at_rest(link)
    dispatch.power_to_write_mw(change_mw, 100)
    return dispatch


def after_acting(change_mw=300, reading_mw=210):
    """For an instant at 100 s, in which the base's register showed `reading_mw`."""
    dispatch = acting(change_mw)
    dispatch.take(reading_mw, 100)
    dispatch.power_to_write_mw(0, 100)
    return dispatch


def bases_mw(dispatch, *readings):
    """The base that a write would get after each reading, which is a time and a power."""
    found_mw = []
    for now_s, reading_mw in readings:
        dispatch.take(reading_mw, now_s)
        found_mw.append(dispatch.next_mw)
    return found_mw


# At rest


@pytest.mark.parametrize(("base_mw", "power_mw"), [(200, 290), (0, 90)])
def test_our_change_is_added_to_a_fixed_base(base_mw, power_mw):
    dispatch = Dispatch(ModbusLink("line", base_mw=base_mw), 1000)
    assert dispatch.power_to_write_mw(90, 100) == power_mw and dispatch.next_mw == base_mw


def test_a_plant_is_taken_over_where_its_own_schedule_has_it():
    dispatch = Dispatch(ABSOLUTE, 1000)
    assert (dispatch.is_echo, dispatch.is_unsettled, dispatch.has_not_come_back) == (False, False, False)
    dispatch.take(500, 100)
    assert dispatch.is_on_its_own and not dispatch.is_unsettled
    assert dispatch.power_to_write_mw(90, 100) == 590 and dispatch.is_on_its_own is False


@pytest.mark.parametrize(("schedule_mw", "written_mw"), [(250, [220, 240, 250]), (150, [180, 160, 150])])
def test_each_write_follows_the_schedule_by_at_most_two_percent_of_the_size(schedule_mw, written_mw):
    dispatch = at_rest()
    dispatch.note_control(follows_us=True)
    dispatch.take(schedule_mw, 91)
    assert [dispatch.power_to_write_mw(0, 91) for _ in range(3)] == written_mw


@pytest.mark.parametrize(
    ("schedule_mw", "change_mw", "written_mw"), [(220, 580, 800), (220, 581, 781), (180, -680, -500), (180, -681, -481)]
)
def test_the_base_waits_where_it_would_take_the_sum_out_of_the_plants_range(schedule_mw, change_mw, written_mw):
    dispatch = at_rest()
    dispatch.take(schedule_mw, 91)
    assert dispatch.power_to_write_mw(change_mw, 91) == written_mw


def test_a_plant_that_adds_our_change_by_itself_is_never_held_to_an_old_base():
    dispatch = acting(link=CHANGE)
    dispatch.note_control(follows_us=False)
    assert bases_mw(dispatch, (101, 500), (200, 500)) == [500, 500] and dispatch.mw == 500
    assert not dispatch.is_unsettled and not dispatch.has_not_come_back


# During and after an activation


@pytest.mark.parametrize("change_mw", [300, -300, 0.5])
def test_the_base_is_held_until_five_seconds_after_an_activation(change_mw):
    dispatch = after_acting(change_mw)
    assert bases_mw(dispatch, (102, 210), (105, 210), (105.01, 210)) == [200, 200, 210]
    assert not dispatch.is_unsettled


@pytest.mark.parametrize(("reading_mw", "bases"), [(215, [215, 215, 215]), (215.1, [200, 200, 215.1])])
def test_it_is_held_on_until_the_register_has_stayed_within_half_a_percent_for_two_seconds(reading_mw, bases):
    assert bases_mw(after_acting(), (110, reading_mw), (111.99, reading_mw), (112, reading_mw)) == bases


def test_a_register_that_never_steadies_is_followed_after_a_minute():
    assert bases_mw(after_acting(), (159, 190), (160, 210), (160.01, 190)) == [200, 200, 190]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("change_mw", "moved_mw", "still_s", "is_followed"),
    [(300, 6, 2, True), (300, 6.1, 2, False), (300, 6, 1.99, False), (50, 1, 2, True), (49.9, 0.5, 2, False)],
)
def test_a_register_that_stands_still_for_two_seconds_under_a_telling_change_is_followed_while_we_act(
    sign, change_mw, moved_mw, still_s, is_followed
):
    dispatch, still_mw = acting(sign * change_mw), 200 + sign * moved_mw
    *_, base_mw = bases_mw(dispatch, (100, still_mw), (100 + still_s, still_mw), (103, 215))
    assert base_mw == (215 if is_followed else 200)


def test_a_register_that_moves_has_to_stand_still_for_two_seconds_anew():
    readings = (100, 201), (101, 210), (102, 201), (103, 201), (104, 201)
    assert bases_mw(acting(), *readings) == [200, 200, 200, 200, 201]


def test_standing_still_once_our_change_has_ended_proves_nothing():
    assert bases_mw(after_acting(reading_mw=201), (101, 201), (104, 201)) == [200, 200]


def test_a_register_that_has_proved_independent_stays_so_for_that_activation_and_no_longer():
    dispatch = acting()
    assert bases_mw(dispatch, (100, 200), (102, 200), (102.5, 210), (103, 201), (103.5, 202))[2:] == [210, 201, 202]
    dispatch.power_to_write_mw(0, 104)
    bases_mw(dispatch, (110, 202), (112, 202))
    dispatch.power_to_write_mw(300, 120)
    assert bases_mw(dispatch, (120, 207), (122, 207)) == [202, 207]


def test_a_change_that_goes_on_does_not_make_the_register_prove_itself_again():
    dispatch = acting()
    dispatch.take(201, 100)
    dispatch.power_to_write_mw(310, 101)
    assert bases_mw(dispatch, (102, 201)) == [201]


# A register that shows our own change


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("change_mw", "along_mw", "back_mw", "is_echo"),
    [
        (300, 150.5, 59.5, True),
        (300, 150, 0, False),
        (300, -300, 0, False),
        (300, 300, 60, False),
        (300, 300, -60, False),
        (50.5, 50, 0, True),
        (50, 50, 0, False),
    ],
)
def test_a_register_that_went_over_half_way_with_our_change_and_came_back_to_within_a_fifth_is_an_echo(
    sign, change_mw, along_mw, back_mw, is_echo
):
    dispatch = after_acting(sign * change_mw, 200 + sign * along_mw)
    bases_mw(dispatch, (104, 200 + sign * back_mw), (106, 200 + sign * back_mw))
    assert dispatch.is_echo is is_echo


@pytest.mark.parametrize("sign", [1, -1])
def test_an_echo_is_judged_by_the_largest_change_of_the_activation(sign):
    dispatch = acting(sign * 10)
    for change_mw in (300, 10, 0):
        dispatch.power_to_write_mw(sign * change_mw, 100)
    bases_mw(dispatch, (101, 200 + sign * 200), (104, 200), (106, 200))
    assert dispatch.is_echo


def test_an_echo_is_never_followed_again_whatever_a_later_activation_shows():
    dispatch = after_acting(reading_mw=500)
    bases_mw(dispatch, (104, 200), (106, 200))
    dispatch.power_to_write_mw(10, 110)
    assert bases_mw(dispatch, (120, 210), (130, 210)) == [200, 200] and dispatch.is_echo


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("shifted_mw", "now_s", "is_alarm"), [(20.5, 160.01, True), (20, 161, False), (-99, 161, False), (99, 160, False)]
)
def test_a_base_that_is_over_two_percent_further_our_way_a_minute_later_raises_the_alarm(
    sign, shifted_mw, now_s, is_alarm
):
    dispatch = after_acting(sign * 300)
    dispatch.take(200 + sign * shifted_mw, now_s)
    assert dispatch.has_not_come_back is is_alarm


def test_the_alarm_stands_until_the_base_has_come_back_and_a_later_move_does_not_raise_it():
    dispatch = after_acting()
    for now_s, reading_mw, is_alarm in ((161, 300, True), (162, 300, True), (163, 200, False), (164, 300, False)):
        dispatch.take(reading_mw, now_s)
        assert dispatch.has_not_come_back is is_alarm


@pytest.mark.parametrize(("again_s", "is_alarm"), [(160, True), (160.01, False)])
def test_activations_within_a_minute_are_judged_together_from_the_base_before_the_first(again_s, is_alarm):
    dispatch = after_acting(reading_mw=215)
    dispatch.take(215, 110)
    dispatch.power_to_write_mw(0, 110)
    dispatch.power_to_write_mw(300, again_s)
    dispatch.take(230, 300)
    assert dispatch.has_not_come_back is is_alarm


# A plant that has let go in mid-activation


def let_go():
    dispatch = acting()
    dispatch.note_control(follows_us=False)
    return dispatch


def unsettled(dispatch, *readings):
    found = []
    for now_s, reading_mw in readings:
        dispatch.note_control(follows_us=False)
        dispatch.take(reading_mw, now_s)
        found.append(dispatch.is_unsettled)
    return found


@pytest.mark.parametrize(("reading_mw", "base_mw"), [(205, 205), (195, 195), (205.1, 200)])
def test_a_plant_that_has_let_go_is_taken_over_at_once_if_its_register_has_not_moved(reading_mw, base_mw):
    dispatch = let_go()
    assert unsettled(dispatch, (101, reading_mw)) == [base_mw == 200] and dispatch.mw == base_mw


def test_if_its_register_has_moved_it_is_watched_for_two_seconds_and_then_taken_over_there():
    dispatch = let_go()
    assert unsettled(dispatch, (101, 400), (102.99, 400), (103, 400)) == [True, True, False]
    assert dispatch.power_to_write_mw(0, 103) == 400


@pytest.mark.parametrize(
    ("readings_mw", "is_coming_back"), [((400, 400, 394.9), True), ((400, 400, 395), False), ((400, 450, 440), True)]
)
def test_it_is_watched_for_as_long_as_its_register_comes_nearer_by_over_half_a_percent(readings_mw, is_coming_back):
    assert unsettled(let_go(), *zip((101, 102, 103), readings_mw))[-1] is is_coming_back


def test_a_register_that_comes_all_the_way_back_after_the_plant_has_let_go_is_an_echo():
    dispatch = let_go()
    assert unsettled(dispatch, (101, 500), (102, 350), (103, 200)) == [True, True, False] and dispatch.is_echo


def test_a_plant_that_lets_go_again_is_watched_anew():
    dispatch = let_go()
    unsettled(dispatch, (101, 300), (103, 300))
    dispatch.power_to_write_mw(300, 110)
    assert unsettled(dispatch, (111, 600), (113, 600)) == [True, False]


def test_a_register_that_has_proved_independent_is_not_watched():
    dispatch = acting()
    bases_mw(dispatch, (100, 200), (102, 200))
    assert unsettled(dispatch, (103, 400)) == [False] and dispatch.mw == 400


# After a restart of the edge


def resumed(change_mw, lapse_s):
    dispatch = Dispatch(ABSOLUTE, 1000)
    dispatch.resume(200, change_mw, lapse_s, now_s=100)
    return dispatch


@pytest.mark.parametrize(("change_mw", "lapse_s", "base_mw"), [(300, 40.5, 200), (300, 40, 500), (0, 101, 500)])
def test_the_base_of_an_activation_is_held_across_a_restart_within_a_minute(change_mw, lapse_s, base_mw):
    assert bases_mw(resumed(change_mw, lapse_s), (100, 500)) == [base_mw]


@pytest.mark.parametrize(("lapse_s", "free_s"), [(98, 103), (102, 105)])
def test_the_five_seconds_count_from_the_end_of_the_dead_man_or_from_a_restart_before_it(lapse_s, free_s):
    dispatch = resumed(300, lapse_s)
    assert bases_mw(dispatch, (100, 210), (free_s, 210), (free_s + 0.01, 210)) == [200, 200, 210]


def test_an_echo_is_found_across_a_restart():
    dispatch = resumed(300, 101)
    bases_mw(dispatch, (100, 500), (104, 200), (106, 200))
    assert dispatch.is_echo


@pytest.mark.parametrize("size_mw", [1000, 10])
def test_standing_still_after_a_restart_proves_nothing_until_we_have_written(size_mw):
    dispatch = Dispatch(ABSOLUTE, size_mw)
    dispatch.resume(2, 3, lapse_s=101, now_s=100)
    assert bases_mw(dispatch, (100, 2), (102, 2), (103, 2.1)) == [2, 2, 2]


# A setpoint that is read back


@pytest.mark.parametrize(("power_mw", "change_mw"), [(251, 0), (149, 0), (251.1, 51.1), (148.9, -51.1)])
def test_a_setpoint_within_half_a_count_of_the_base_is_no_change(power_mw, change_mw):
    dispatch = Dispatch(ModbusLink("line", base_mw=200), 1000)
    assert dispatch.find_change_mw(power_mw, count_mw=100) == pytest.approx(change_mw)


@pytest.mark.parametrize(("power_mw", "change_mw"), [(551, 300), (449, 300), (551.1, 351.1)])
def test_a_setpoint_within_half_a_count_of_a_write_is_that_write(power_mw, change_mw):
    assert acting().find_change_mw(power_mw, count_mw=100) == pytest.approx(change_mw)


@pytest.mark.parametrize(("writes", "base_mw", "change_mw"), [(19, 200, 0), (20, 600, -400)])
def test_a_setpoint_of_one_of_the_last_twenty_writes_takes_the_base_back_to_that_writes(writes, base_mw, change_mw):
    dispatch = at_rest()
    dispatch.take(800, 91)
    for _ in range(writes):
        dispatch.power_to_write_mw(0, 91)
    assert (dispatch.find_change_mw(200, count_mw=1), dispatch.mw) == (change_mw, base_mw)


def test_of_two_writes_with_the_same_sum_the_later_one_is_meant():
    dispatch = at_rest()
    dispatch.take(220, 91)
    assert dispatch.power_to_write_mw(-20, 91) == 200 and dispatch.find_change_mw(200, count_mw=1) == -20


def test_writes_from_before_the_plant_let_go_explain_nothing():
    dispatch = at_rest()
    unsettled(dispatch, (91, 300))
    assert (dispatch.find_change_mw(200, count_mw=1), dispatch.mw) == (-100, 300)
