import pytest

from ffc_edge.control.budget import NOTHING, UNLIMITED, Budget, Storage


def having_spent(mw_s):
    budget = Budget(1000)
    budget.spent_mw_s = mw_s
    return budget


def left(budget):
    return budget.left_mw_s(True), budget.left_mw_s(False)


def test_it_is_net():
    assert (left(Budget(1000)), left(having_spent(300)), left(having_spent(-300))) == (
        (1000, 1000),
        (700, 1300),
        (1300, 700),
    )


def test_a_converters_report_can_only_tighten_it():
    budget = having_spent(300)
    for storage, expected in ((Storage(50, 70), (50, 70)), (NOTHING, (0, 0)), (UNLIMITED, (700, 1300))):
        budget.report(storage)
        assert left(budget) == expected


@pytest.mark.parametrize(("spent", "after"), [(300, 175), (-300, -175), (100, 0), (-100, 0), (0, 0)])
def test_a_refill_moves_towards_zero_and_never_past_it(spent, after):
    budget = having_spent(spent)
    budget.refill(0.125)
    assert left(budget) == (1000 - after, 1000 + after)


@pytest.mark.parametrize("spent", [300, -300])
def test_what_a_converter_reports_is_not_refilled(spent):
    budget = having_spent(spent)
    budget.report(Storage(50, 70))
    budget.refill(0.125)
    assert left(budget) == (50, 70)


def test_no_limit_is_the_number_that_records_store():
    assert Storage(1e18, 1e18) == UNLIMITED
