import pytest

from ffc_edge.converters.delivery import Delivered, Delivery


class Meter:
    """Of a converter of 600 MW on a base of 200 MW, which has 1.5 s to follow. It is read twice a second."""

    def __init__(self, knows_base=True):
        self.delivery, self.now_s = Delivery(600, 1.5, knows_base), 10.0

    def read(self, held_mw, delivered_mw, times=1, base_mw=200):
        """Returns each reading's verdict."""
        verdicts = []
        for _ in range(times):
            self.now_s += 0.5
            self.delivery.take(base_mw + delivered_mw, base_mw, held_mw, self.now_s)
            verdicts.append(self.delivery.last.follows)
        return verdicts


def test_a_converter_is_taken_to_follow_until_its_meter_shows_otherwise():
    delivery = Meter().delivery
    assert (delivery.follows, delivery.last) == (True, None)


def test_what_is_delivered_leaves_out_the_meters_error_at_rest_and_any_move_of_the_base():
    meter = Meter()
    meter.read(0, 7)
    meter.read(300, 297, base_mw=250)
    assert meter.delivery.last == Delivered(held_mw=300, measured_mw=547, change_mw=290, follows=None)


def test_a_plant_that_is_still_coming_back_is_not_taken_for_the_meters_error():
    meter = Meter()
    meter.read(300, 300)
    meter.read(0, 40, times=3)
    assert meter.delivery.last.change_mw == 40
    meter.read(0, 7)
    assert meter.delivery.last.change_mw == 0


@pytest.mark.parametrize(("knows_base", "change_mw", "verdict"), [(True, 300, True), (False, None, None)])
def test_a_plant_that_has_never_been_seen_at_rest_is_judged_only_if_its_base_is_known(knows_base, change_mw, verdict):
    meter = Meter(knows_base)
    assert meter.read(300, 300, times=4)[-1] is verdict and meter.delivery.last.change_mw == change_mw


def test_a_setpoint_is_judged_only_once_it_has_been_held_for_the_time_to_follow():
    meter = Meter()
    assert meter.read(300, 300, times=4) == [None, None, None, True]
    assert meter.read(-300, -300, times=4) == [None, None, None, True]


def test_a_meter_that_is_read_less_often_than_the_time_to_follow_is_judged_by_its_last_two_readings():
    meter = Meter()
    meter.read(0, 0)
    for verdict in (None, True):
        meter.now_s += 2
        assert meter.read(300, 300) == [verdict]


@pytest.mark.parametrize(("held_mw", "verdict"), [(60, False), (-60, False), (59, None)])
def test_a_setpoint_under_a_tenth_of_the_size_is_not_judged(held_mw, verdict):
    assert Meter().read(held_mw, 0, times=6)[-1] is verdict


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("delivered_mw", "follows"), [(149, False), (150, True), (800, True), (801, False)])
def test_it_follows_from_75_percent_of_the_least_to_125_percent_of_the_most_plus_half_its_size(
    sign, delivered_mw, follows
):
    meter = Meter()
    for held_mw in (200, 400) * 3:
        meter.read(sign * held_mw, sign * delivered_mw)
    assert meter.delivery.follows is follows


def test_three_readings_in_a_row_raise_the_alarm_and_three_end_it():
    meter = Meter()
    meter.read(300, 300, times=3)
    assert meter.read(300, 0, times=2) + meter.read(300, 300) == [None, None, True]
    assert meter.read(300, 0, times=3) == [None, None, False]
    assert meter.read(300, 300, times=3) == [None, None, True]


def test_the_alarm_stands_through_a_rest():
    meter = Meter()
    meter.read(300, 0, times=6)
    assert meter.read(0, 0, times=8) == [None] * 8 and not meter.delivery.follows
