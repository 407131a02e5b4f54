import pytest

from ffc_edge.control.budget import UNLIMITED
from ffc_edge.converters.charge import ChargeWatch, storage_of
from ffc_edge.converters.interface import Charge


def believed(first, *readings):
    """What is believed after each reading, which is a time and a share. None is no state of charge."""
    watch, shares = ChargeWatch(), []
    for now_s, share in [(0, first), *readings]:
        watch.take(None if share is None else Charge(share, 10), now_s)
        shares.append(watch.charge and watch.charge.share)
    return shares[1:]


@pytest.mark.parametrize(("share", "then"), [(0.1, 0.1), (0.099, 0.2), (0.299, 0.299), (0.301, 0.2)])
def test_a_move_of_up_to_ten_points_is_believed_at_once(share, then):
    assert believed(0.2, (10, share)) == [then]


@pytest.mark.parametrize("share", [0.9, None])
def test_a_jump_or_a_reading_that_vanishes_is_believed_once_it_has_stood_for_four_and_a_half_seconds(share):
    assert believed(0.5, (10, share), (14.49, share), (14.5, share)) == [0.5, 0.5, share]


def test_one_credible_reading_makes_a_jump_wait_anew():
    assert believed(0.5, (10, 0.9), (12, 0.5), (14, 0.9), (18, 0.9), (18.5, 0.9)) == [0.5, 0.5, 0.5, 0.5, 0.9]


@pytest.mark.parametrize(("first", "second"), [(0.9, 0.1), (0.9, None), (None, 0.9)])
def test_a_second_jump_must_stand_for_its_own_time(first, second):
    assert believed(0.5, (10, first), (14.5, second), (18.9, second), (19, second)) == [0.5, 0.5, 0.5, second]


def test_a_credible_reading_is_believed_at_once_after_one_that_was_not():
    assert believed(0.5, (10, 0.9), (11, 0.48)) == [0.5, 0.48]


def test_a_first_state_of_charge_is_believed_at_once():
    assert believed(None, (10, 0.9)) == [0.9]


@pytest.mark.parametrize(("share", "mwh"), [(0.3, (2, 6)), (0.05, (0, 8.5)), (0.95, (8.5, 0))])
def test_a_battery_offers_what_lies_between_its_charge_and_each_of_its_bounds(share, mwh):
    assert storage_of(Charge(share, 10), 0.1, 0.9) == pytest.approx([3600 * own for own in mwh])


def test_with_no_capacity_a_charge_counts_only_as_empty_or_full_and_with_no_charge_nothing_is_limited():
    empty, full = (storage_of(Charge(share, None), 0.1, 0.9) for share in (0.1, 0.9))
    assert empty.inject_mw_s == full.absorb_mw_s == 0 and min(empty.absorb_mw_s, full.inject_mw_s) > 1e15
    assert storage_of(None, 0.1, 0.9) == UNLIMITED
