import pytest

from ffc_edge.converters.refusals import Refusals


def refused_at_10_s(refused_mw, held_mw):
    refusals = Refusals()
    refusals.note(refused_mw, held_mw, tick_rise_mw=90, now_s=10)
    return refusals


def test_a_converter_that_has_refused_nothing_is_asked_for_everything():
    assert Refusals().limit(600, 0) == 600


@pytest.mark.parametrize("sign", [1, -1])
def test_after_a_refusal_half_that_rise_is_tried_and_anything_less_is_left_as_it_is(sign):
    refusals = refused_at_10_s(sign * 390, sign * 300)
    assert [refusals.limit(sign * wanted_mw, 10) for wanted_mw in (600, 320)] == [sign * 345, sign * 320]


@pytest.mark.parametrize(("refused_mw", "most_mw"), [(319, 309.5), (318, 300), (288, 300)])
def test_halving_ends_at_a_tenth_of_a_ticks_rise_and_the_converter_keeps_what_it_holds(refused_mw, most_mw):
    assert refused_at_10_s(refused_mw, 300).limit(600, 10) == most_mw


def test_a_refusal_binds_for_one_second():
    assert [refused_at_10_s(390, 300).limit(600, now_s) for now_s in (10.99, 11)] == [345, 600]


def test_an_internal_error_is_a_refusal_from_the_third_on():
    refusals = Refusals()
    assert [refusals.count_internal_error() for _ in range(4)] == [False, False, True, True]
